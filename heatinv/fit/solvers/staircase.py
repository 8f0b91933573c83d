"""The smoothest products of an unknown's eigenvectors in time and space, and a Jacobian's normal matrix on them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from heatinv.fit.solvers.panels import Layout, Triangle
from heatinv.model.factored import Factors
from heatinv.parallel import Ranks

_NUMBERS_AT_ONCE = 4_000_000
_FEWEST_READINGS_AT_ONCE = 64
_FUNCTIONS_AT_ONCE = 16  # enough for a matrix product to run at full speed
_ROWS_AT_ONCE = 48  # the same for the functions that those are paired with; more would differ more in height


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


def layout_of(stairs: Sequence[Staircase], ranks: Ranks) -> Layout:
    """For the stairs one after another. No panel ends within a spatial function."""
    return Layout.cut_at(np.cumsum(np.concatenate([[0], *(stair.heights for stair in stairs)])), ranks)


def normal_matrix(
    factors: Sequence[Factors], stairs: Sequence[Staircase], weights: np.ndarray, layout: Layout
) -> Triangle:
    """This rank's panels of JᵀWJ, for `weights` as times by sensors.

    Where a sensor's weight is the same at all times that separates, and costs nothing per reading.
    """
    cut = [own.cut(whole) for whole, own in zip(factors, stairs, strict=True)]
    ends = np.cumsum([0, *(own.size for own in stairs)])
    matrix = Triangle.zeros(layout)
    usual = np.median(weights, axis=0)
    usual[(weights == usual).mean(axis=0) <= 0.5] = 0
    for one in range(len(cut) if usual.any() else 0):
        starts = ends[one] + stairs[one].starts
        for other in range(one, len(cut)):
            blocks = {
                function: columns[max(ends[other] - starts[function], 0) : ends[other + 1] - starts[function]]
                for function, columns in matrix.runs(starts)
            }
            _separable(blocks, cut[one], cut[other], stairs[other], usual)
    _add_readings(matrix, cut, stairs, weights - usual)
    return matrix


def _add_readings(matrix: Triangle, cut: Sequence[Factors], stairs: Sequence[Staircase], weights: np.ndarray) -> None:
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
        for span, panel in matrix:
            panel += rows[:, span.start :].T @ (weights[time, sensor, None] * rows[:, span])


def _separable(
    blocks: dict[int, np.ndarray], one: Factors, other: Factors, rows: Staircase, weights: np.ndarray
) -> None:
    """Fills blocks with the sum over pairs of terms of (inner products in time) ⊗ (inner products in space).

    Each block has the columns of one spatial function of `one`, and the `rows` of `other`. If those are the same
    unknown, its rows begin at that function's own.
    """
    on_diagonal = one is other
    # Pairs of terms by the rows' time functions by the columns'.
    in_time = (
        np.tensordot(one.time, other.time, (1, 1)).transpose(0, 2, 3, 1).reshape(-1, rows.tallest, one.time.shape[2])
    )
    left = np.ascontiguousarray(one.space.transpose(2, 0, 1))
    right = np.ascontiguousarray((other.space * weights[:, None]).transpose(1, 2, 0))
    functions = list(blocks)
    for begin in range(0, len(functions), _FUNCTIONS_AT_ONCE):
        some = functions[begin : begin + _FUNCTIONS_AT_ONCE]
        skipped = some[0] if on_diagonal else 0
        in_space = left[some].reshape(-1, len(weights)) @ right[:, skipped:].reshape(len(weights), -1)
        in_space = in_space.reshape(len(some), len(one.time), len(rows.functions) - skipped, len(other.time))
        for function, own in zip(some, in_space, strict=True):
            first = function if on_diagonal else 0
            pairs = own[:, first - skipped :].swapaxes(0, 1).reshape(len(rows.functions) - first, -1)
            _fill(blocks[function], pairs, in_time, rows, first)


def _fill(block: np.ndarray, pairs: np.ndarray, in_time: np.ndarray, rows: Staircase, first: int) -> None:
    """`pairs` are the products in space with the functions of `rows` from the `first` on, by pairs of terms."""
    width = block.shape[1]
    needed = in_time[:, : rows.heights[first], :width].reshape(len(in_time), -1)
    for begin in range(first, len(rows.functions), _ROWS_AT_ONCE):
        end = min(begin + _ROWS_AT_ONCE, len(rows.functions))
        tallest = rows.heights[begin]
        products = pairs[begin - first : end - first] @ needed[:, : tallest * width]
        own_rows = slice(*rows.starts[[begin, end]] - rows.starts[first])
        block[own_rows] = products.reshape(-1, tallest, width)[rows.mask[begin:end, :tallest]]
