"""The loops over the fronts' entries, in numpy.

A front's panel is  [A₁₁⁻¹; −A₂₁ A₁₁⁻¹],  with 1 for its pivots and 2 for its border.
"""

import numpy as np

from heatinv_backends.fenicsx.cholesky.fronts import Fronts


def add_block(target: np.ndarray, rows: np.ndarray, columns: np.ndarray, block: np.ndarray) -> None:
    """target[rows × columns] += block, for a contiguous target. Flat indices are several times quicker than two."""
    places = rows[:, None] * target.shape[1] + columns
    np.add.at(target.reshape(-1), places.ravel(), block.ravel())


def extend_add(panel: np.ndarray, update: np.ndarray, places: np.ndarray, child: np.ndarray) -> None:
    """Add a child's update to the lower triangle of a front, whose columns are those of `panel` and `update`."""
    width = panel.shape[1]
    count = places.searchsorted(width)
    add_block(panel, places, places[:count], child[:, :count])
    later = places[count:] - width
    add_block(update, later, later, child[count:, count:])


def forward(fronts: Fronts, panels: np.ndarray, values: np.ndarray) -> None:
    """For each front but the last, in place:  x₂ −= A₂₁ A₁₁⁻¹ x₁,  and  x₁ = A₁₁⁻¹ x₁."""
    for front in fronts.each[:-1]:
        if front.width:
            product = panels[front.panel].reshape(-1, front.width) @ values[front.pivots]
            values[front.pivots] = product[: front.width]
            values[front.border] += product[front.width :]


def backward(fronts: Fronts, panels: np.ndarray, values: np.ndarray) -> None:
    """For the same fronts in reverse:  x₁ −= A₁₁⁻¹ A₁₂ x₂."""
    for front in fronts.each[-2::-1]:
        if front.width:
            coupling = panels[front.panel].reshape(-1, front.width)[front.width :]
            values[front.pivots] += coupling.T @ values[front.border]
