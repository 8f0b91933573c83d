"""An unknown's spatial modes: the eigenfunctions of the curvature penalty, from the smoothest to the roughest."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from heatinv.plugin import Basis
from heatinv_strategies.splines import mean_products

# About the least mean square curvature of a mode that bends at all (a free beam's first), on an axis of unit length.
GENTLEST_BEND = 500.0
# A smaller curvature is the rounding error of a plane.
PLANE = 1.0
# A combination of columns with less than this share of the largest mean square repeats the others.
_DEPENDENT = 1e-12


class SpatialModes(NamedTuple):
    coefficients: np.ndarray  # spatial basis functions by modes; each mode has a mean square of one
    curvatures: np.ndarray  # each mode's mean square curvature, with the longest axis as the unit of length


def spatial_modes(basis: Basis, subspace: np.ndarray | None = None) -> SpatialModes:
    """Solve R v = curvature G v, where G and R hold the mean products of the functions and of their curvatures.

    The modes span the whole basis, or the columns of `subspace`.
    """
    if not basis.axes:
        return SpatialModes(np.ones((1, 1)), np.zeros(1))
    longest = max(axis.length for axis in basis.axes)
    grams = [mean_products(axis, 0) for axis in basis.axes]
    gram = reduce(np.kron, grams)
    penalty = np.zeros_like(gram)
    for number, axis in enumerate(basis.axes):
        factors = list(grams)
        factors[number] = longest**4 * mean_products(axis, 2)
        penalty += reduce(np.kron, factors)

    if subspace is None:
        subspace = np.eye(basis.size)
    # Columns that nearly repeat others would make the eigenproblem singular.
    mean_squares, rotation = eigh(subspace.T @ gram @ subspace)
    independent = mean_squares > _DEPENDENT * mean_squares[-1]
    orthonormal = subspace @ (rotation[:, independent] / np.sqrt(mean_squares[independent]))
    curvatures, rotation = eigh(orthonormal.T @ penalty @ orthonormal)
    return SpatialModes(orthonormal @ rotation, np.where(curvatures > PLANE, curvatures, 0))
