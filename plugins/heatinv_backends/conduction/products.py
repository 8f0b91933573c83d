"""Inner products of many fields with many others."""

import numpy as np

# Up to this many fields on either side, BLAS spends longer on rearranging long columns than on multiplying them.
_NARROW = 32
# Rows that are multiplied at once, and so stay in the cache: of narrow blocks, and of others.
_NARROW_ROWS = 512
_WIDE_ROWS = 1024


def inner_products(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """oneᵀ other, for arrays of nodes by fields."""
    count = len(one) // _NARROW_ROWS
    if count < 2 or max(one.shape[1], other.shape[1]) > _NARROW:
        return one.T @ other
    end = count * _NARROW_ROWS
    left, right = (own[:end].reshape(count, _NARROW_ROWS, own.shape[1]) for own in (one, other))
    return (left.mT @ right).sum(axis=0) + one[end:].T @ other[end:]


def weighted_products(one: np.ndarray, weights: np.ndarray, other: np.ndarray) -> np.ndarray:
    """oneᵀ diag(weights) other, without an array of their size."""
    total = np.zeros((one.shape[1], other.shape[1]))
    for first in range(0, len(one), _WIDE_ROWS):
        rows = slice(first, first + _WIDE_ROWS)
        total += one[rows].T @ (weights[rows, None] * other[rows])
    return total
