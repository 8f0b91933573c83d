"""Dense lower triangles of some hundred rows, in Fortran's order."""

import numpy as np
from scipy.linalg import blas, lapack

_SMALLEST_HALVED = 64  # rows; LAPACK inverts a larger triangle far more slowly than it multiplies


def lower_gram(rows: np.ndarray) -> np.ndarray:
    """The lower triangle of rows @ rowsᵀ."""
    if not rows.size:
        return np.zeros((len(rows), len(rows)), order="F")
    if rows.flags.f_contiguous:
        return blas.dsyrk(1.0, rows, lower=True)
    return blas.dsyrk(1.0, rows.T, trans=True, lower=True)


def inverse_of_lower(lower: np.ndarray) -> np.ndarray:
    """By halves:  [A 0; B C]⁻¹ = [A⁻¹ 0; −C⁻¹ B A⁻¹, C⁻¹]."""
    inverse = np.zeros(lower.shape, order="F")
    _invert(lower, inverse)
    return inverse


def _invert(lower: np.ndarray, inverse: np.ndarray) -> None:
    if len(lower) <= _SMALLEST_HALVED:
        inverse[:] = lapack.dtrtri(lower, lower=True)[0]
        return
    half = len(lower) // 2
    first = inverse[:half, :half]
    second = inverse[half:, half:]
    _invert(lower[:half, :half], first)
    _invert(lower[half:, half:], second)
    # On the transposes, whose products come in the order that is wanted.
    inverse[half:, :half] = -(first.T @ lower[half:, :half].T @ second.T).T
