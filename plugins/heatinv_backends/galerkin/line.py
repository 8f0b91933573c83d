"""Lagrange elements on Gauss–Lobatto nodes along a line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from heatinv.plugin import Problem, Ranks
from heatinv_backends.conduction.elements import Elements
from heatinv_backends.conduction.intervals import Element, Intervals
from heatinv_backends.conduction.layers import curvature
from heatinv_backends.conduction.space import Form
from heatinv_backends.galerkin.serial import Serial

_element = cache(Element)


@dataclass(frozen=True, eq=False)
class Cells:
    """A Site: some elements, or a face as one element with one node and one quadrature point."""

    size: int  # of the whole line, in nodes
    indices: np.ndarray  # elements by their nodes
    weights: np.ndarray  # elements by points
    values: np.ndarray  # points by nodes
    slopes: np.ndarray  # elements by points by nodes
    intervals: Intervals

    def elements(self) -> Sequence[Elements]:
        return [self.intervals]

    @property
    def nodes(self) -> np.ndarray:
        return np.unique(self.indices)

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        functions = self.values if form == "mass" else self.slopes
        weights = self.weights * (coefficient[self.indices] @ self.values.T)
        return self._gather(functions.swapaxes(-1, -2) @ (weights[:, :, None] * functions))

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        if form == "mass":
            return self.matrix(form, field)
        gradients = self.slopes @ field[self.indices][:, :, None]
        weights = self.weights[:, :, None] * gradients
        return self._gather(self.slopes.swapaxes(1, 2) @ (weights * self.values))

    def _gather(self, blocks: np.ndarray) -> sparse.csr_array:
        """Assemble each element's matrix."""
        rows, columns = np.broadcast_arrays(self.indices[:, :, None], self.indices[:, None, :])
        return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (self.size, self.size))


class Line(Serial):
    """A Space that every rank holds whole."""

    ranks = Ranks()

    def __init__(self, problem: Problem, edges: np.ndarray, layers: np.ndarray, degree: int) -> None:
        """`layers` gives the layer of each element between the `edges`."""
        self._edges = edges
        self._element = _element(degree)
        self._names = np.array([layer.name for layer in problem.geometry.layers])[layers]
        self._power, self._factor = curvature(problem)
        self._indices = degree * np.arange(len(layers))[:, None] + np.arange(degree + 1)
        self.points = np.append(self._mapped(self._element.nodes[:-1]), edges[-1])[:, None]
        super().__init__(len(self.points))

    def region(self, name: str) -> Cells:
        element = self._element
        own = self._names == name
        halves = np.diff(self._edges)[own, None] / 2
        areas = self._factor * self._mapped(element.points)[own] ** self._power
        weights = element.weights * halves * areas
        ends = np.column_stack([self._edges[:-1], self._edges[1:]])[own]
        intervals = Intervals(1, self._indices[own], element, ends, (self._power, self._factor))
        slopes = element.slopes / halves[:, :, None]
        return Cells(len(self.points), self._indices[own], weights, element.values, slopes, intervals)

    def face(self, *boundaries: str, region: str | None = None) -> Cells:
        ends = {0 if name == "left" else -1 for name in boundaries}
        if len(ends) != 1:
            return self._point([])
        end = ends.pop()
        in_region = region in (None, self._names[end])
        return self._point([self._indices[end, end]] if in_region else [])

    def interface(self, one: str, other: str) -> Cells:
        return self._point(np.intersect1d(self.region(one).nodes, self.region(other).nodes).tolist())

    def periodic_labels(self) -> Sequence[np.ndarray]:
        return []

    def probe(self, points: np.ndarray, names: Sequence[str], regions: Sequence[str | None]) -> sparse.csr_array:
        x = points[:, 0]
        edges = self._edges
        cells = np.clip(np.searchsorted(edges, x) - 1, 0, len(edges) - 2)
        reference = 2 * (x - edges[cells]) / np.diff(edges)[cells] - 1
        weights = self._element.at(np.clip(reference, -1, 1))
        starts = np.arange(len(x) + 1) * weights.shape[1]
        return sparse.csr_array((weights.ravel(), self._indices[cells].ravel(), starts), (len(x), len(self.points)))

    def lift(
        self, dirichlet: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array]
    ) -> sparse.csr_array:
        return values

    def with_copies(self, extra: np.ndarray) -> Serial:
        return Serial(len(extra) + extra.sum())

    def _point(self, nodes: list[int]) -> Cells:
        indices = np.array(nodes, int).reshape(-1, 1)
        area = self._factor * self.points[indices, 0] ** self._power
        point = Intervals(0, indices, self._element, self.points[indices[:, [0, 0]], 0], (self._power, self._factor))
        return Cells(len(self.points), indices, area, np.ones((1, 1)), np.zeros((len(indices), 1, 1)), point)

    def _mapped(self, reference: np.ndarray) -> np.ndarray:
        """Points of the reference element in every element: elements by points."""
        return self._edges[:-1, None] + np.diff(self._edges)[:, None] * (reference + 1) / 2
