"""One explicit step on a box of even nodes."""

import numpy as np
from numba import njit


@njit(cache=True, fastmath=True)
def advance(field: np.ndarray, new: np.ndarray, down: np.float32, along: np.float32) -> None:
    """All faces are insulated. `down` and `along` are the step's Fourier numbers."""
    nodes, rows, columns = field.shape
    middle = np.float32(1 - 2 * down - 4 * along)
    for node in range(nodes):
        layer = field[node]
        layer[0] = layer[1]
        layer[-1] = layer[-2]
        layer[:, 0] = layer[:, 1]
        layer[:, -1] = layer[:, -2]
        above = field[abs(node - 1)]
        below = field[node + 1 if node + 1 < nodes else node - 1]
        for row in range(1, rows - 1):
            own, out = layer[row], new[node, row]
            before, after, up, under = layer[row - 1], layer[row + 1], above[row], below[row]
            for c in range(columns - 2):
                sides = own[c] + own[c + 2] + before[c + 1] + after[c + 1]
                out[c + 1] = middle * own[c + 1] + along * sides + down * (up[c + 1] + under[c + 1])
