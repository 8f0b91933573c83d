"""The inverses of many small matrices, for which LAPACK's cost per call is too high."""

import numpy as np

from heatinv_backends.stepping.instants import SINGULAR, Unphysical

# With fewer matrices, or a band wider than this share of them, LAPACK's calls cost less than a loop over the nodes.
_FEWEST = 24
_WIDEST = 1 / 3
_MOST_WIDTH = 10  # the same for a mesh's band, whose elimination does not stay in the cache


def inverses(matrices: np.ndarray, width: int) -> np.ndarray:
    """Instants by rows by columns, from rows by columns by instants, which it overwrites. `width` is their band's."""
    size, _, count = matrices.shape
    if count < _FEWEST or width > min(_WIDEST * size, _MOST_WIDTH):
        try:
            return np.linalg.inv(matrices.transpose(2, 0, 1))
        except np.linalg.LinAlgError:
            raise Unphysical(SINGULAR) from None
    with np.errstate(all="ignore"):
        found = _eliminated(matrices)
    # A zero pivot anywhere reaches the first row.
    if not np.isfinite(found[0]).all():
        raise Unphysical(SINGULAR)
    return np.ascontiguousarray(found.transpose(2, 0, 1))


def _eliminated(matrices: np.ndarray) -> np.ndarray:
    """Solves  matrix @ inverse = I  by Gauss's elimination within the band, on all instants at once.

    A step's matrix is near a definite one, and needs no pivoting.
    """
    size = len(matrices)
    coupled = matrices.any(axis=2)
    coupled |= coupled.T | np.eye(size, dtype=bool)
    first_neighbours = coupled.argmax(axis=0)
    ends_of_fill = np.maximum.accumulate(size - coupled[::-1].argmax(axis=0))
    found = np.zeros_like(matrices)
    for node, end in enumerate(ends_of_fill.tolist()):
        later = slice(node + 1, end)
        so_far = slice(node + 1)
        reciprocal = 1 / matrices[node, node]
        found[node, node] = 1
        found[node, so_far] *= reciprocal
        matrices[node, later] *= reciprocal
        found[later, so_far] -= matrices[later, node, None] * found[node, so_far]
        matrices[later, later] -= matrices[later, node, None] * matrices[node, later]
    for node in range(size - 1, 0, -1):
        earlier = slice(first_neighbours[node], node)
        found[earlier] -= matrices[earlier, node, None] * found[node]
    return found
