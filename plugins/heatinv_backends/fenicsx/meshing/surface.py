"""The surface of the body, for points that lie on or just outside it."""

import numpy as np
from scipy.sparse import csr_array

from .cells import corners, element, entities
from .nearest import least, near_pairs, project

# Facets that meet at more than this form an edge of the body. gmsh's coarsest circle turns by 51°.
_SMOOTH = np.cos(np.radians(55))


class Surface:
    """All outer facets, each given as the nodes of its cell, their numbers, and which side of the cell it is."""

    def __init__(self, shape: str, degree: int, nodes: np.ndarray, numbers: np.ndarray, side: np.ndarray) -> None:
        self._shape, self._degree, self._nodes, self._side = shape, degree, nodes, side
        rows = np.arange(len(side))[:, None]
        local = entities(shape, -2)[side]
        self._corners, self._numbers = nodes[rows, local], numbers[rows, local]
        self._own = nodes[rows, np.array(element(shape, degree).entity_closure_dofs[-2])[side]]
        self._normals = self._outward_normals()
        self.low, self.high = self._own.min(axis=(0, 1)), self._own.max(axis=(0, 1))

    def snap(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The points that count as on the surface: their indices, facets, reference coordinates and distances."""
        rounding, bulge = self._rounding(), self._bulge()
        low, high = self._own.min(axis=1), self._own.max(axis=1)
        reach = (rounding + bulge + (self._degree > 1) * 0.25 * (high - low).max(axis=1))[:, None]
        point, facet = near_pairs(points, low - reach, high + reach)
        reference, gap = self._nearest(points[point], facet)
        distance = np.linalg.norm(gap, axis=1)
        # The true surface lies over a facet, not beside it: beside it may be a flat face.
        height = (gap * self._normals[facet]).sum(axis=1)
        over = (distance <= bulge[facet] + rounding[facet]) & (height >= 0.8 * distance)
        taken = np.flatnonzero(over | (distance <= rounding[facet]))
        best = taken[least(point[taken], distance[taken])]
        return point[best], facet[best], reference[best], distance[best]

    def distance(self, point: np.ndarray) -> float:
        reach = np.linalg.norm(self._own - point, axis=2).min(axis=1)
        facets = np.flatnonzero(reach - np.linalg.norm(np.ptp(self._own, axis=1), axis=1) <= reach.min())
        return float(np.linalg.norm(self._nearest(np.tile(point, (len(facets), 1)), facets)[1], axis=1).min())

    def _nearest(self, points: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest point of a facet is inside it, on one of its edges or at a corner."""
        reference, gap = np.zeros_like(points), np.full_like(points, np.inf)
        for side, around in enumerate(entities(self._shape, -2)):
            rows = np.flatnonzero(self._side[facets] == side)
            parts = (part for dim in range(points.shape[1]) for part in entities(self._shape, dim))
            for part in (part for part in parts if np.isin(part, around).all()):
                at, left = project(self._shape, self._degree, self._nodes[facets[rows]], points[rows], part)
                nearer = np.linalg.norm(left, axis=1) < np.linalg.norm(gap[rows], axis=1)
                reference[rows[nearer]], gap[rows[nearer]] = at[nearer], left[nearer]
        return reference, gap

    def _outward_normals(self) -> np.ndarray:
        at = self._corners
        away = at.mean(axis=1) - self._nodes[:, : len(corners(self._shape))].mean(axis=1)
        if at.shape[2] == 1:
            return np.sign(away)
        if at.shape[2] == 2:
            normals = (at[:, 1] - at[:, 0])[:, ::-1] * [1, -1]
        else:
            normals = np.cross(at[:, -1] - at[:, 0], at[:, 2] - at[:, 1])
        return normals * (np.copysign(1, (normals * away).sum(axis=1)) / np.linalg.norm(normals, axis=1))[:, None]

    def _rounding(self) -> np.ndarray:
        """How far off a point may be for having been typed, or the mesh saved, with few digits."""
        ends = self._nodes[:, entities(self._shape, 1)]
        shortest = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).min(axis=1)
        size = (self.high - self.low).max()
        return np.clip(1e-3 * shortest, 1e-7 * size, 1e-4 * size)

    def _bulge(self) -> np.ndarray:
        """How far the true surface may stand above each facet, judged by how the neighbours turn away from it."""
        count, width = self._numbers.shape
        slots = np.arange(count * width)
        at_node = csr_array((np.ones(len(slots)), (slots, self._numbers.ravel())))
        # Every pair of a facet's corner and a facet that touches it there.
        slot, other = (at_node @ at_node.T).nonzero()
        facet, neighbour = slot // width, self._normals[other // width]
        cosine = (self._normals[facet] * neighbour).sum(axis=1)
        offsets = self._corners.reshape(len(slots), 1, -1)[slot] - self._corners[facet]
        drop = (offsets * neighbour[:, None]).sum(axis=2).max(axis=1)
        bulge = np.zeros(count)
        # An arc stands an eighth of this drop above its chord. The rest allows for uneven facets.
        np.maximum.at(bulge, facet, np.where(cosine > _SMOOTH, drop / 3, 0))
        # A corner with one plane all round it shows that the facet is part of a flat face.
        bent = np.bincount(slot, cosine < 1 - 1e-10, len(slots)).reshape(count, width) > 0
        bulge[~bent.all(axis=1)] = 0
        # A curved facet has followed most of the bulge already.
        rise = np.abs(((self._own - self._own[:, :1]) * self._normals[:, None]).sum(axis=2))[:, width:]
        return np.where(rise.max(axis=1, initial=0) > 0.05 * bulge, 0.1 * bulge, bulge)
