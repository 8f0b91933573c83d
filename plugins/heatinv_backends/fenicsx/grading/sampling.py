"""Points spread over some cells or sides, the same in every run."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from heatinv_backends.fenicsx.meshing.cells import measures

_COUNT = {1: 2_000, 2: 20_000, 3: 20_000}  # by dimension; more would find narrower peaks, slowly
_NEIGHBOURS = 4  # of each point, between which a jump is looked for
_NO_EXTENT = 1e-9  # of a cell's size: an extent below this is rounding


class Sample:
    """Random points in the cells of dimension `dim` with these `vertices`, and all their corners.

    Attributes:
        points: (points, the body's dimensions).
        cells, local: Each point's cell, and its place there in the unit cube, as `place` takes them.
        across: For each point and axis, whether its cell has no extent along that axis.
    """

    def __init__(self, vertices: np.ndarray, dim: int) -> None:
        self.dim = dim
        self._vertices = vertices
        self.random = np.random.default_rng(0)
        sizes = measures(vertices, dim)
        self.measure = float(sizes.sum())
        inner = self.random.choice(len(vertices), _COUNT[dim], p=sizes / self.measure)
        self._cube_corners = (np.arange(2**dim)[:, None] >> np.arange(dim)) & 1
        self.cells = np.append(inner, np.repeat(np.arange(len(vertices)), 2**dim))
        self.local = np.vstack([self.random.random((len(inner), dim)), np.tile(self._cube_corners, (len(vertices), 1))])
        self.points = self.place(self.cells, self.local)
        extents = np.ptp(vertices, axis=1)
        self.across = (extents <= _NO_EXTENT * extents.max(axis=1, keepdims=True))[self.cells]

    def place(self, cells: np.ndarray, local: np.ndarray) -> np.ndarray:
        """The points of `cells` for places in the unit cube."""
        if self._vertices.shape[1] == self.dim + 1:
            # The gaps between sorted numbers are barycentric coordinates.
            weights = np.diff(np.sort(local, axis=1), prepend=0, append=1)
        else:
            weights = np.where(self._cube_corners, local[:, None], 1 - local[:, None]).prod(axis=2)
        return np.einsum("pc,pcx->px", weights, self._vertices[cells])

    @cached_property
    def pairs(self) -> np.ndarray:
        """Rows of two points that are near each other."""
        _, nearest = KDTree(self.points).query(self.points, k=np.arange(2, _NEIGHBOURS + 2))
        return np.column_stack([np.repeat(np.arange(len(nearest)), _NEIGHBOURS), nearest.ravel()])
