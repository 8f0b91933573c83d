"""The surface of the body, for points that lie on or just outside it."""

import numpy as np
from scipy.sparse import csr_array

from .cells import corners, element, entities, side_corners
from .nearest import CURVED_REACH, argmin_by_group, near_pairs, project

# Facets that meet at more than this form an edge of the body. gmsh's coarsest circle turns by 51°.
_SMOOTH_COSINE = np.cos(np.radians(55))
_COPLANAR_COSINE = 1 - 1e-10  # normals that differ by rounding alone
# A point is over a facet if this share of its distance is along the normal. Less would take in points beside it.
_OVER_COSINE = 0.8
# An arc stands an eighth of the drop above its chord. The rest allows for uneven facets.
_BULGE_PER_DROP = 1 / 3
_CURVED_RISE = 0.05  # of the bulge: a facet whose middle nodes rise by more than this follows the true surface
_CURVED_BULGE = 0.1  # the share of the bulge that such a facet may still miss
_ROUNDING_PER_EDGE = 1e-3  # a move by this share of a cell changes a reading far less than the mesh's own error
_LEAST_ROUNDING = 1e-7  # of the body's size: a mesh saved in single precision
_MOST_ROUNDING = 1e-4  # of the body's size: a position typed with four digits


class Surface:
    """All outer facets, each given as the nodes of its cell, their numbers, and which side of the cell it is.

    `low` and `high` are the corners of the body's bounding box.
    """

    def __init__(self, shape: str, degree: int, nodes: np.ndarray, numbers: np.ndarray, side: np.ndarray) -> None:
        self._shape = shape
        self._degree = degree
        self._cell_nodes = nodes
        self._side = side
        rows = np.arange(len(side))[:, None]
        local_corners = side_corners(shape)[side]
        local_nodes = np.array(element(shape, degree).entity_closure_dofs[-2])[side]
        self._corners = nodes[rows, local_corners]
        self._corner_numbers = numbers[rows, local_corners]
        self._nodes = nodes[rows, local_nodes]
        self._normals = self._outward_normals()
        self.low = self._nodes.min(axis=(0, 1))
        self.high = self._nodes.max(axis=(0, 1))

    def snap(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The points that count as on the surface: their indices, facets, reference coordinates and distances."""
        rounding = self._rounding()
        bulge = self._bulge()
        low = self._nodes.min(axis=1)
        high = self._nodes.max(axis=1)
        reach = rounding + bulge
        if self._degree > 1:
            reach += CURVED_REACH * (high - low).max(axis=1)
        point, facet = near_pairs(points, low - reach[:, None], high + reach[:, None])
        reference, gap = self._nearest(points[point], facet)
        distance = np.linalg.norm(gap, axis=1)
        height = (gap * self._normals[facet]).sum(axis=1)
        # The true surface lies over a facet, not beside it: beside it may be a flat face.
        under_bulge = (distance <= bulge[facet] + rounding[facet]) & (height >= _OVER_COSINE * distance)
        taken = np.flatnonzero(under_bulge | (distance <= rounding[facet]))
        best = taken[argmin_by_group(point[taken], distance[taken])]
        return point[best], facet[best], reference[best], distance[best]

    def distance(self, point: np.ndarray) -> float:
        """From one point to the surface."""
        to_nodes = np.linalg.norm(self._nodes - point, axis=2).min(axis=1)
        diameters = np.linalg.norm(np.ptp(self._nodes, axis=1), axis=1)
        candidates = np.flatnonzero(to_nodes - diameters <= to_nodes.min())
        _, gaps = self._nearest(np.tile(point, (len(candidates), 1)), candidates)
        return float(np.linalg.norm(gaps, axis=1).min())

    def _nearest(self, points: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pair of a point and a facet, the facet's nearest reference point and the gap to it."""
        reference = np.zeros_like(points)
        gap = np.full_like(points, np.inf)
        # The nearest point of a facet is at a corner, on one of its edges or inside it.
        parts = [part for dim in range(points.shape[1]) for part in entities(self._shape, dim)]
        for side, around in enumerate(side_corners(self._shape)):
            rows = np.flatnonzero(self._side[facets] == side)
            cell_nodes = self._cell_nodes[facets[rows]]
            for part in parts:
                if not np.isin(part, around).all():
                    continue
                at, left = project(self._shape, self._degree, cell_nodes, points[rows], part)
                nearer = np.linalg.norm(left, axis=1) < np.linalg.norm(gap[rows], axis=1)
                reference[rows[nearer]] = at[nearer]
                gap[rows[nearer]] = left[nearer]
        return reference, gap

    def _outward_normals(self) -> np.ndarray:
        at = self._corners
        cell_centres = self._cell_nodes[:, : len(corners(self._shape))].mean(axis=1)
        outward = at.mean(axis=1) - cell_centres
        dim = at.shape[2]
        if dim == 1:
            return np.sign(outward)
        if dim == 2:
            tangents = at[:, 1] - at[:, 0]
            normals = tangents[:, ::-1] * [1, -1]
        else:  # two edges of a triangle, or the diagonals of a quadrilateral
            normals = np.cross(at[:, -1] - at[:, 0], at[:, 2] - at[:, 1])
        signs = np.copysign(1, (normals * outward).sum(axis=1))
        return normals * (signs / np.linalg.norm(normals, axis=1))[:, None]

    def _rounding(self) -> np.ndarray:
        """How far off a point may be for having been typed, or the mesh saved, with few digits."""
        ends = self._cell_nodes[:, entities(self._shape, 1)]
        shortest = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).min(axis=1)
        size = (self.high - self.low).max()
        return np.clip(_ROUNDING_PER_EDGE * shortest, _LEAST_ROUNDING * size, _MOST_ROUNDING * size)

    def _bulge(self) -> np.ndarray:
        """How far the true surface may stand above each facet, judged by how the neighbours turn away from it.

        The drop is how far the facet falls below the plane of a neighbour.
        """
        count, width = self._corner_numbers.shape
        corner, neighbour = self._neighbours_at_corners()
        facet = corner // width
        neighbour_normals = self._normals[neighbour]
        cosine = (self._normals[facet] * neighbour_normals).sum(axis=1)
        offsets = self._corners.reshape(count * width, 1, -1)[corner] - self._corners[facet]
        drop = (offsets * neighbour_normals[:, None]).sum(axis=2).max(axis=1)
        bulge = np.zeros(count)
        np.maximum.at(bulge, facet, np.where(cosine > _SMOOTH_COSINE, _BULGE_PER_DROP * drop, 0))

        # A corner with one plane all round it shows that the facet is part of a flat face.
        bent = np.zeros(count * width, dtype=bool)
        bent[corner[cosine < _COPLANAR_COSINE]] = True
        bulge[~bent.reshape(count, width).all(axis=1)] = 0

        # A curved facet has followed most of the bulge already.
        heights = ((self._nodes - self._nodes[:, :1]) * self._normals[:, None]).sum(axis=2)
        rise = np.abs(heights[:, width:]).max(axis=1, initial=0)
        return np.where(rise > _CURVED_RISE * bulge, _CURVED_BULGE * bulge, bulge)

    def _neighbours_at_corners(self) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of a corner (facet × corners per facet + its number) and a facet that touches it."""
        numbers = self._corner_numbers.ravel()
        at_node = csr_array((np.ones(len(numbers)), (np.arange(len(numbers)), numbers)))
        corner, other_corner = (at_node @ at_node.T).nonzero()
        return corner, other_corner // self._corner_numbers.shape[1]
