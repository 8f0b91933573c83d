"""An unknown's shapes in space, from the smoothest to the roughest."""

from functools import reduce

import numpy as np
from scipy.linalg import eigh

from heatinv.plugin import Basis
from heatinv_strategies.splines import mean_products


def smooth_shapes(basis: Basis, within: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Columns of coefficients whose mean square is one, and each one's mean square curvature.

    They span the whole basis, or the columns `within`.
    """
    if not basis.axes:
        return np.ones((1, 1)), np.zeros(1)
    longest = max(axis.length for axis in basis.axes)
    grams = [mean_products(axis, 0) for axis in basis.axes]
    gram = reduce(np.kron, grams)
    rough = sum(
        reduce(np.kron, [*grams[:number], longest**4 * mean_products(axis, 2), *grams[number + 1 :]])
        for number, axis in enumerate(basis.axes)
    )
    within = np.eye(basis.size) if within is None else within
    # Columns that nearly repeat others would make the eigenproblem singular.
    sizes, turn = eigh(within.T @ gram @ within)
    within = within @ (turn / np.sqrt(np.abs(sizes)))[:, sizes > 1e-12 * sizes[-1]]
    roughness, turn = eigh(within.T @ rough @ within)
    # A curve bends by at least 500 in these units, and a plane by rounding.
    return within @ turn, np.where(roughness > 1, roughness, 0)
