"""The triangle of a QR factorisation, by whichever LAPACK routine is quickest at its size."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

# Up to this many entries the calls around a QR factorisation cost as much as its algebra.
_SMALL = 8192


def triangle(matrix: np.ndarray) -> np.ndarray:
    """R of the QR factorisation."""
    size = min(matrix.shape)
    if size == 0:
        return matrix[:0]
    if matrix.size > _SMALL:
        return np.triu(lapack.dgeqrt(min(size, 32), matrix)[0][:size])
    return lapack.dgeqrf(matrix)[0][:size] * _upper(size, matrix.shape[1])


@lru_cache(maxsize=64)
def _upper(rows: int, columns: int) -> np.ndarray:
    return np.tri(columns, rows).T
