"""Tensor products of B-splines. A constant and a polynomial (in Bernstein's form) are special cases."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Axis:
    """The B-splines along one argument. They sum to one, and are constant beyond the first and last break."""

    argument: str
    breaks: np.ndarray
    degree: int

    @property
    def size(self) -> int:
        return len(self.breaks) - 1 + self.degree

    @property
    def length(self) -> float:
        return float(self.breaks[-1] - self.breaks[0])

    @cached_property
    def _knots(self) -> np.ndarray:
        return np.pad(self.breaks, self.degree, "edge")

    def coordinate(self, points: Mapping[str, np.ndarray]) -> np.ndarray:
        return points[self.argument]

    def interval(self, points: np.ndarray) -> np.ndarray:
        """The interval that holds each point, which is also the first function that is non-zero there."""
        return self.breaks[1:-1].searchsorted(points, "right")

    def local(self, points: np.ndarray, derivative: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The indices and values of the functions that are non-zero at each point."""
        # De Boor's recurrence. Importing scipy.interpolate for it would take longer than a small inversion.
        degree = self.degree
        inside = np.clip(points, self.breaks[0], self.breaks[-1])
        first = self.interval(inside)
        knots = self._knots[first + np.arange(1, 2 * degree + 1)[:, None]]
        values = np.full((1, len(inside)), 1.0 if derivative <= degree else 0.0)
        for order in range(1, degree + 1):
            left = knots[degree - order : degree]
            right = knots[degree : degree + order]
            shares = values / (right - left)
            values = np.zeros((order + 1, len(inside)))
            differentiated = order > degree - derivative
            values[:-1] = shares * (-order if differentiated else right - inside)
            values[1:] += shares * (order if differentiated else inside - left)
        if derivative:
            values[:, inside != points] = 0
        return first[:, None] + np.arange(degree + 1), values.T

    def design(self, points: np.ndarray, derivative: int = 0) -> sparse.csr_array:
        """Every function's value at every point."""
        return _rows(*self.local(points, derivative), self.size)

    @cached_property
    def sites(self) -> np.ndarray:
        """Greville's points, at which values determine the coefficients."""
        if self.degree == 0:
            return (self.breaks[:-1] + self.breaks[1:]) / 2
        return np.lib.stride_tricks.sliding_window_view(self._knots[1:-1], self.degree).mean(axis=1)


@dataclass(frozen=True, eq=False)
class Basis:
    """The functions of which one unknown is a sum. Time, if it is an argument, is the first and slowest axis."""

    axes: tuple[Axis, ...] = ()
    penalised: bool = False
    logarithmic: bool = False  # the sum is the unknown's logarithm, which keeps it positive

    @property
    def size(self) -> int:
        return math.prod(axis.size for axis in self.axes)

    @property
    def time(self) -> Axis | None:
        return self.axes[0] if self.axes and self.axes[0].argument == "t" else None

    @property
    def space(self) -> "Basis":
        """The factor that does not depend on time."""
        return replace(self, axes=self.axes[1:]) if self.time else self

    def design(self, points: Mapping[str, np.ndarray], derivative: str | None = None) -> sparse.csr_array:
        """Every function's value, or its `derivative` by one argument, at points given as one array per argument."""
        count = max((len(values) for values in points.values()), default=1)
        indices = np.zeros((count, 1), int)
        values = np.ones((count, 1))
        for axis in self.axes:
            index, value = axis.local(axis.coordinate(points), int(axis.argument == derivative))
            shape = (count, indices.shape[1] * index.shape[1])
            indices = (indices[:, :, None] * axis.size + index[:, None, :]).reshape(shape)
            values = (values[:, :, None] * value[:, None, :]).reshape(shape)
        return _rows(indices, values, self.size)

    def values(self, coefficients: np.ndarray, points: Mapping[str, np.ndarray]) -> np.ndarray:
        """The unknown at the points."""
        total = self.design(points) @ coefficients
        return np.exp(total) if self.logarithmic else total

    def slopes(self, coefficients: np.ndarray, points: Mapping[str, np.ndarray]) -> sparse.csr_array:
        """The derivatives of `values` with respect to the coefficients."""
        design = self.design(points)
        return sparse.diags_array(np.exp(design @ coefficients)) @ design if self.logarithmic else design

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """The coefficients of the unknown that has `values` on the grid of the axes' sites."""
        values = np.log(values) if self.logarithmic else values
        if (values == values.flat[0]).all():
            return values.astype(float).ravel()
        from scipy.sparse.linalg import spsolve

        for number, axis in enumerate(self.axes):
            lines = np.moveaxis(values, number, 0)
            solved = spsolve(axis.design(axis.sites).tocsc(), lines.reshape(axis.size, -1))
            values = np.moveaxis(solved.reshape(lines.shape), 0, number)
        return values.ravel()


def grid_points(axes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """All the points of a grid, the last axis running fastest."""
    return {name: mesh.ravel() for name, mesh in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)}


def _rows(indices: np.ndarray, values: np.ndarray, size: int) -> sparse.csr_array:
    count, width = indices.shape
    return sparse.csr_array((values.ravel(), indices.ravel(), np.arange(count + 1) * width), shape=(count, size))
