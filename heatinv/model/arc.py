"""Splines along a curve, in its arc length."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heatinv.problem.basis import Axis


@dataclass(frozen=True, eq=False)
class Path:
    """A line through `vertices`."""

    vertices: np.ndarray

    @cached_property
    def lengths(self) -> np.ndarray:
        """The arc length at each vertex."""
        return np.append(0, np.cumsum(np.linalg.norm(np.diff(self.vertices, axis=0), axis=1)))

    def at(self, lengths: np.ndarray) -> dict[str, np.ndarray]:
        return {name: np.interp(lengths, self.lengths, line) for name, line in zip("xy", self.vertices.T, strict=True)}

    def nearest(self, points: Mapping[str, np.ndarray]) -> np.ndarray:
        """The arc length of the line's nearest point to each x and y."""
        where = np.column_stack([points["x"], points["y"]])
        count = min(8, len(self.vertices) - 1)
        pieces = self._middles.query(where, count)[1].reshape(len(where), count)
        first, along = self.vertices[pieces], np.diff(self.vertices, axis=0)[pieces]
        shares = np.clip(np.sum((where[:, None] - first) * along, axis=2) / np.sum(along**2, axis=2), 0, 1)
        best = np.linalg.norm(first + shares[:, :, None] * along - where[:, None], axis=2).argmin(axis=1)[:, None]
        found = np.take_along_axis(self.lengths[pieces] + shares * np.diff(self.lengths)[pieces], best, axis=1)[:, 0]
        # Where a loop closes, rounding would pick either end, and not the same one on every rank.
        return np.where(self.closed & (found > self.lengths[-1] * (1 - 1e-9)), 0, found)

    @property
    def closed(self) -> bool:
        return np.array_equal(self.vertices[0], self.vertices[-1])

    @cached_property
    def _middles(self) -> Any:
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        return KDTree((self.vertices[:-1] + self.vertices[1:]) / 2)


@dataclass(frozen=True, eq=False)
class ArcAxis(Axis):
    path: Path

    def coordinate(self, points: Mapping[str, np.ndarray]) -> np.ndarray:
        return points["s"] if "s" in points else self.path.nearest(points)
