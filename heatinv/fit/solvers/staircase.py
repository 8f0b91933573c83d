"""The smoothest products of an unknown's eigenvectors in time and space, and a Jacobian's normal matrix on them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from heatinv.model.factored import Factors

_NUMBERS_AT_ONCE = 4_000_000
_FEWEST_READINGS_AT_ONCE = 64
_FUNCTIONS_AT_ONCE = 16  # enough for a matrix product to run at full speed


class Staircase:
    """For each spatial function, its first `heights` time functions. They are listed in turn, the tallest first."""

    def __init__(self, heights: np.ndarray) -> None:
        self._spatial_count = len(heights)
        self.functions = np.argsort(-heights, kind="stable")[: np.count_nonzero(heights)]
        self.heights = heights[self.functions]
        self.starts = np.append(0, np.cumsum(self.heights))
        self.size = int(self.starts[-1])
        self.tallest = int(heights.max())

    @classmethod
    def holding(cls, marked: np.ndarray) -> "Staircase":
        """The least that holds the marks among time functions by spatial functions."""
        return cls(np.where(marked, np.arange(1, len(marked) + 1)[:, None], 0).max(axis=0))

    @cached_property
    def mask(self) -> np.ndarray:
        """Its spatial functions by time functions."""
        return np.arange(self.tallest) < self.heights[:, None]

    @cached_property
    def places(self) -> np.ndarray:
        """Among all the time functions by spatial functions, flattened."""
        return (np.arange(self.tallest) * self._spatial_count + self.functions[:, None])[self.mask]

    def cut(self, factors: Factors) -> Factors:
        return Factors(factors.time[:, :, : self.tallest], factors.space[:, :, self.functions])


def normal_matrix(factors: Sequence[Factors], stairs: Sequence[Staircase], weights: np.ndarray) -> np.ndarray:
    """The upper triangle of JᵀWJ, for `weights` as times by sensors.

    Where a sensor's weight is the same at all times that separates, and costs nothing per reading.
    """
    cut = [own.cut(whole) for whole, own in zip(factors, stairs, strict=True)]
    ends = np.cumsum([0, *(own.size for own in stairs)])
    matrix = np.zeros((ends[-1], ends[-1]))
    usual = np.median(weights, axis=0)
    usual[(weights == usual).mean(axis=0) <= 0.5] = 0
    for one in range(len(cut)):
        for other in range(one, len(cut)):
            block = matrix[ends[one] : ends[one + 1], ends[other] : ends[other + 1]]
            if block.size and usual.any():
                _separable(block, (cut[one], cut[other]), (stairs[one], stairs[other]), usual)
    _add_readings(matrix, cut, stairs, weights - usual)
    return matrix


def _add_readings(matrix: np.ndarray, cut: Sequence[Factors], stairs: Sequence[Staircase], weights: np.ndarray) -> None:
    """Adds JᵀWJ reading by reading, for those that have a weight."""
    times, sensors = np.nonzero(weights)
    per_reading = max(
        stair.mask.size + len(own.time) * (stair.tallest + len(stair.functions))
        for own, stair in zip(cut, stairs, strict=True)
    )
    count = max(_FEWEST_READINGS_AT_ONCE, _NUMBERS_AT_ONCE // per_reading)
    for first in range(0, len(times), count):
        time, sensor = times[first : first + count], sensors[first : first + count]
        rows = np.hstack(
            [
                (own.space[:, sensor].transpose(1, 2, 0) @ own.time[:, time].swapaxes(0, 1))[:, stair.mask]
                for own, stair in zip(cut, stairs, strict=True)
            ]
        )
        matrix += (rows.T * weights[time, sensor]) @ rows


def _separable(
    block: np.ndarray, factors: tuple[Factors, Factors], stairs: tuple[Staircase, Staircase], weights: np.ndarray
) -> None:
    """Fills a block with the sum over pairs of terms of (inner products in time) ⊗ (inner products in space)."""
    one, other = factors
    rows, columns = stairs
    on_diagonal = one is other
    # Time functions by pairs of terms by time functions.
    in_time = np.tensordot(one.time, other.time, (1, 1)).transpose(1, 0, 2, 3)
    in_time = in_time.reshape(rows.tallest, -1, columns.tallest)
    left = np.ascontiguousarray(one.space.transpose(2, 0, 1))
    right = np.ascontiguousarray((other.space * weights[:, None]).transpose(1, 2, 0))
    for begin in range(0, len(rows.functions), _FUNCTIONS_AT_ONCE):
        skipped = begin if on_diagonal else 0
        some = left[begin : begin + _FUNCTIONS_AT_ONCE].reshape(-1, len(weights))
        in_space = some @ right[:, skipped:].reshape(len(weights), -1)
        in_space = in_space.reshape(-1, len(one.time), len(columns.functions) - skipped, len(other.time))
        for function, own in enumerate(in_space, begin):
            first = function if on_diagonal else 0
            tallest = columns.heights[first]
            pairs = own[:, first - skipped :].swapaxes(0, 1).reshape(len(columns.functions) - first, -1)
            products = pairs @ in_time[: rows.heights[function], :, :tallest]
            own_rows = slice(rows.starts[function], rows.starts[function + 1])
            block[own_rows, columns.starts[first] :] = products[:, columns.mask[first:, :tallest]]
