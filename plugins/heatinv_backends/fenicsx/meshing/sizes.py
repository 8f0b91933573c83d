"""How large the cells of an automatic mesh may be, from place to place."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

_GROWTH = 0.6  # of the size with distance from a fine spot; more saves cells, and gives worse ones
_NEIGHBOURS = 16  # spots that are asked for the size at a point; a farther one seldom sets it


class Spots(NamedTuple):
    """Places that need small cells, in metres. Both arrays are (spots, dimensions)."""

    points: np.ndarray
    sizes: np.ndarray  # along each axis; infinite along one that needs nothing

    @classmethod
    def joined(cls, parts: list["Spots"], dim: int) -> "Spots":
        none = np.empty((0, dim))
        return cls(
            np.vstack([none, *(part.points for part in parts)]), np.vstack([none, *(part.sizes for part in parts)])
        )

    def take(self, chosen: np.ndarray) -> "Spots":
        return Spots(self.points[chosen], self.sizes[chosen])

    def thinned(self) -> "Spots":
        """For cells of one size in all directions: only those spots that no finer one nearby stands for."""
        sizes = self.sizes.min(axis=1)
        order = np.argsort(sizes, kind="stable")
        octaves = np.floor(np.log2(sizes[order]))
        boxes = np.floor(self.points[order] / 2 ** octaves[:, None])
        kept = np.zeros(0, int)
        for octave in np.unique(octaves):
            alike = octaves == octave
            _, first_in_box = np.unique(boxes[alike], axis=0, return_index=True)
            new = order[alike][first_in_box]
            if len(kept):
                new = new[_size_at(self.points[kept], sizes[kept], _GROWTH, self.points[new]) > sizes[new]]
            kept = np.append(kept, new)
        return Spots(self.points[kept], np.repeat(sizes[kept, None], self.points.shape[1], axis=1))


@dataclass(frozen=True, eq=False)
class Sizes:
    """The size at x is factor × min(largest, the least of each spot's size + growth × its distance from x)."""

    largest: np.ndarray  # along each axis
    spots: Spots
    planes: tuple[np.ndarray, ...]  # for each axis, where a box needs an edge between cells
    factor: float = 1.0
    growth: float = _GROWTH

    def scaled(self, factor: float) -> Self:
        return replace(self, factor=self.factor * factor)

    def along(self, axis: int, x: np.ndarray) -> np.ndarray:
        """The sizes of a box's cells at these coordinates."""
        wanted = self.spots.sizes[:, axis] < self.largest[axis]
        distances = np.abs(x[:, None] - self.spots.points[wanted, axis])
        sizes = self.spots.sizes[wanted, axis] + self.growth * distances
        return self.factor * sizes.min(axis=1, initial=self.largest[axis])

    def at(self, points: np.ndarray) -> np.ndarray:
        """The sizes of gmsh's cells at these points."""
        sizes = np.full(len(points), self.largest.min())
        if len(self.spots.points) and len(points):
            sizes = np.minimum(sizes, _size_at(self.spots.points, self.spots.sizes.min(axis=1), self.growth, points))
        return self.factor * sizes


def _size_at(spots: np.ndarray, sizes: np.ndarray, growth: float, points: np.ndarray) -> np.ndarray:
    distances, nearest = KDTree(spots).query(points, k=np.arange(1, min(_NEIGHBOURS, len(spots)) + 1))
    return (sizes[nearest] + growth * distances).min(axis=1)
