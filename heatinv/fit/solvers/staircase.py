"""The smoothest products of an unknown's waves in time and space, and the normal matrix of a Jacobian on them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from heatinv.model.factored import Factors

_CHUNK = 4_000_000  # numbers held at once


class Staircase:
    """For each shape, its first `heights` time functions. They are listed shape by shape, the tallest first."""

    def __init__(self, heights: np.ndarray) -> None:
        self.shapes = np.argsort(-heights, kind="stable")[: np.count_nonzero(heights)]
        self.heights, self._count = heights[self.shapes], len(heights)
        self.starts = np.append(0, np.cumsum(self.heights))
        self.size, self.tallest = int(self.starts[-1]), int(heights.max())

    @classmethod
    def holding(cls, marked: np.ndarray) -> "Staircase":
        """The least that holds the marks among time functions by shapes."""
        return cls((marked * np.arange(1, len(marked) + 1)[:, None]).max(axis=0))

    @cached_property
    def mask(self) -> np.ndarray:
        """Its shapes by time functions."""
        return np.arange(self.tallest) < self.heights[:, None]

    @cached_property
    def places(self) -> np.ndarray:
        """Among all the time functions by shapes, flattened."""
        return (np.arange(self.tallest) * self._count + self.shapes[:, None])[self.mask]

    def cut(self, factors: Factors) -> Factors:
        return Factors(factors.time[:, :, : self.tallest], factors.space[:, :, self.shapes])


def normal_matrix(factors: Sequence[Factors], stairs: Sequence[Staircase], weights: np.ndarray) -> np.ndarray:
    """The upper triangle of JᵀWJ, for `weights` as times by sensors.

    Where a sensor's weight is the same at all times that separates, and costs nothing per reading.
    """
    cut = [own.cut(whole) for whole, own in zip(factors, stairs, strict=True)]
    ends = np.cumsum([0, *(own.size for own in stairs)])
    matrix, usual = np.zeros((ends[-1], ends[-1])), np.median(weights, axis=0)
    usual *= (weights == usual).mean(axis=0) > 0.5
    for one in range(len(cut)):
        for other in range(one, len(cut)):
            block = matrix[ends[one] : ends[one + 1], ends[other] : ends[other + 1]]
            if block.size and usual.any():
                _separable(block, (cut[one], cut[other]), (stairs[one], stairs[other]), usual)
    times, sensors = np.nonzero(weights != usual)
    count = max(
        64,
        _CHUNK
        // max(
            own.mask.size + len(whole.time) * (own.tallest + len(own.shapes))
            for whole, own in zip(cut, stairs, strict=True)
        ),
    )
    for first in range(0, len(times), count):
        time, sensor = times[first : first + count], sensors[first : first + count]
        rows = np.hstack(
            [
                (whole.space[:, sensor].transpose(1, 2, 0) @ whole.time[:, time].swapaxes(0, 1))[:, own.mask]
                for whole, own in zip(cut, stairs, strict=True)
            ]
        )
        matrix += (rows.T * (weights[time, sensor] - usual[sensor])) @ rows
    return matrix


def _separable(
    block: np.ndarray, factors: tuple[Factors, Factors], stairs: tuple[Staircase, Staircase], weights: np.ndarray
) -> None:
    (one, other), (rows, columns) = factors, stairs
    # Functions by pairs of terms by functions, in time and then in space.
    in_time = (
        np.tensordot(one.time, other.time, (1, 1)).transpose(1, 0, 2, 3).reshape(rows.tallest, -1, columns.tallest)
    )
    right = np.ascontiguousarray((other.space * weights[:, None]).transpose(1, 2, 0))
    left, count = np.ascontiguousarray(one.space.transpose(2, 0, 1)), len(other.time)
    for begin in range(0, len(rows.shapes), 16):
        skipped = begin if one is other else 0
        in_space = left[begin : begin + 16].reshape(-1, len(weights)) @ right[:, skipped:].reshape(len(weights), -1)
        for shape, own in enumerate(in_space.reshape(-1, len(one.time), len(columns.shapes) - skipped, count), begin):
            first = shape if one is other else 0
            height, tallest = rows.heights[shape], columns.heights[first]
            pairs = own[:, first - skipped :].swapaxes(0, 1).reshape(len(columns.shapes) - first, -1)
            products = pairs @ in_time[:height, :, :tallest]
            block[rows.starts[shape] : rows.starts[shape + 1], columns.starts[first] :] = products[
                :, columns.mask[first:, :tallest]
            ]
