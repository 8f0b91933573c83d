"""Splines along a curve, in its arc length."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heatinv.problem.basis import Axis

# The segments with the nearest middles are searched for the nearest point. More would bear less even lengths.
_SEGMENTS_SEARCHED = 8
_ROUNDING = 1e-9  # of the whole length


@dataclass(frozen=True, eq=False)
class Path:
    """A line of straight segments in the plane, along which an unknown of the arc length s runs.

    Attributes:
        vertices: The x and y of its corners in order, shape (corners, 2), in metres. A loop ends on its first one.

    Example:
        >>> Path(np.array([[0.0, 0.0], [3.0, 4.0]])).at(np.array([2.5]))
        {'x': array([1.5]), 'y': array([2.])}
    """

    vertices: np.ndarray

    @cached_property
    def lengths(self) -> np.ndarray:
        """The arc length at each vertex, in metres."""
        return np.append(0, np.cumsum(np.linalg.norm(np.diff(self.vertices, axis=0), axis=1)))

    def at(self, lengths: np.ndarray) -> dict[str, np.ndarray]:
        """The "x" and "y" of the points at these arc lengths, each in the shape of `lengths`."""
        return {name: np.interp(lengths, self.lengths, line) for name, line in zip("xy", self.vertices.T, strict=True)}

    def nearest(self, points: Mapping[str, np.ndarray]) -> np.ndarray:
        """The arc length of the line's nearest point to each of `points`, which has an "x" and a "y" of shape (n,)."""
        targets = np.column_stack([points["x"], points["y"]])
        count = min(_SEGMENTS_SEARCHED, len(self.vertices) - 1)
        _, segments = self._middles.query(targets, count)
        segments = segments.reshape(len(targets), count)

        # The projection of p on the segment from a along d is a + share d, with share = (p - a)·d / d·d in [0, 1].
        starts = self.vertices[segments]
        directions = np.diff(self.vertices, axis=0)[segments]
        offsets = targets[:, None] - starts
        shares = np.clip(np.sum(offsets * directions, axis=2) / np.sum(directions**2, axis=2), 0, 1)
        distances = np.linalg.norm(starts + shares[:, :, None] * directions - targets[:, None], axis=2)
        lengths = self.lengths[segments] + shares * np.diff(self.lengths)[segments]
        found = lengths[np.arange(len(targets)), distances.argmin(axis=1)]
        if not self.closed:
            return found
        # Where a loop closes, rounding would pick either end, and not the same one on every rank.
        return np.where(found > self.lengths[-1] * (1 - _ROUNDING), 0, found)

    @property
    def closed(self) -> bool:
        """Whether it is a loop."""
        return np.array_equal(self.vertices[0], self.vertices[-1])

    @cached_property
    def _middles(self) -> Any:
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        return KDTree((self.vertices[:-1] + self.vertices[1:]) / 2)


@dataclass(frozen=True, eq=False)
class ArcAxis(Axis):
    """The `Axis` of an unknown of the arc length. Its argument is "s", and its breaks are in metres along `path`."""

    path: Path

    def coordinate(self, points: Mapping[str, np.ndarray]) -> np.ndarray:
        """The arc length of each point: its "s" if `points` has that, and else from its "x" and "y"."""
        return points["s"] if "s" in points else self.path.nearest(points)
