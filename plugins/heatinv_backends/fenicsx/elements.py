"""A mesh's cells and facets point by point, for the integrals that have no compiled form."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import basix
import numpy as np

from heatinv_backends.conduction.elements import NO_FUNCTIONS, Tabulated

if TYPE_CHECKING:
    from heatinv_backends.fenicsx.space import MeshSpace


class MeshElements:
    """The Elements of `conduction.elements`. `rows` holds cells, or for each facet a cell and its side."""

    def __init__(self, space: "MeshSpace", rows: np.ndarray) -> None:
        mesh = space.domain.mesh
        self._space = space
        self._on_facets = rows.ndim == 2
        self._rows = rows
        self._cells = rows[:, 0] if self._on_facets else rows
        self._shape = mesh.basix_cell()
        self._element = space.functions.element.basix_element
        self._geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
        self._is_simplex = len(basix.geometry(self._shape)) == space.dimension + 1
        self.dimension = space.dimension - 1 if self._on_facets else space.dimension
        self.degree = space.degree
        self.indices = space.functions.dofmap.list[self._cells]
        if self._on_facets:
            # Only the shape functions of a facet's own nodes are not zero on it.
            self._own_nodes = np.array(self._element.entity_closure_dofs[self.dimension])[rows[:, 1]]
            self.indices = np.take_along_axis(self.indices, self._own_nodes, axis=1)

    def at(self, elements: np.ndarray, places: np.ndarray, derivatives: int = 0) -> Tabulated:
        weights = np.ones(len(places))
        if self._is_simplex:
            # Duffy's collapse of the cube: each coordinate takes its share of what the earlier ones leave.
            left = np.cumprod(np.column_stack([weights, 1 - places[:, :-1]]), axis=1)
            places = places * left
            weights = left.prod(axis=1)
        return self._tabulated(elements, places, weights, derivatives)

    def gauss(self, elements: np.ndarray, derivatives: int) -> Tabulated:
        power, _ = self._space.weight
        places, weights = basix.make_quadrature(self._shape, 2 * self.degree + power + 1)
        count = len(elements)
        owners = np.repeat(elements, len(weights))
        return self._tabulated(owners, np.tile(places, (count, 1)), np.tile(weights, count), derivatives)

    @cached_property
    def _sides(self) -> np.ndarray:
        """Sides by corners by coordinates in the reference cell: a side's origin, and the ends of its axes."""
        corners = np.array(basix.topology(self._shape)[self.dimension])[:, : self.dimension + 1]
        return basix.geometry(self._shape)[corners]

    def _tabulated(self, elements: np.ndarray, places: np.ndarray, weights: np.ndarray, derivatives: int) -> Tabulated:
        """`places` are in the reference cell, or in the reference facet."""
        space = self._space
        geometry = space.domain.mesh.geometry
        if self._on_facets:
            corners = self._sides[self._rows[elements, 1]]
            axes = corners[:, 1:] - corners[:, :1]
            places = corners[:, 0] + np.einsum("pa,pad->pd", places, axes)
        vertices = geometry.x[geometry.dofmaps[0][self._cells[elements]], : space.dimension]
        # The Jacobians are points by reference coordinates by coordinates.
        if vertices.shape[1] == space.dimension + 1:
            jacobians = vertices[:, 1:] - vertices[:, :1]
            points = vertices[:, 0] + np.einsum("pr,prd->pd", places, jacobians)
        else:
            mapping = _table(self._geometry, 1, places)
            points = np.einsum("pn,pnd->pd", mapping[0], vertices)
            jacobians = mapping[1:].swapaxes(0, 1) @ vertices
        power, factor = space.weight
        weights = (
            weights * _measures(axes @ jacobians if self._on_facets else jacobians) * factor * points[:, 0] ** power
        )
        gradients = hessians = np.zeros(0)
        if derivatives == NO_FUNCTIONS:
            return Tabulated(points, weights, np.zeros(0), gradients, hessians)

        table = _table(self._element, derivatives, places)
        values = np.take_along_axis(table[0], self._own_nodes[elements], axis=1) if self._on_facets else table[0]
        if derivatives >= 1:
            inverses = np.linalg.inv(jacobians)
            gradients = np.einsum("pdr,rpn->pnd", inverses, table[1 : space.dimension + 1])
        if derivatives >= 2:
            # The bending of a curved cell is left out; these serve only to stabilise.
            units = np.eye(space.dimension, dtype=int)
            second = table[[[basix.index(*(one + other)) for one in units] for other in units]]
            hessians = np.einsum("pdr,pes,rspn->pnde", inverses, inverses, second, optimize=True)
        return Tabulated(points, weights, values, gradients, hessians)


def _measures(tangents: np.ndarray) -> np.ndarray:
    """The length, area or volume that each point's one, two or three tangents span."""
    if tangents.shape[1] == 1:
        return np.linalg.norm(tangents[:, 0], axis=1)
    if tangents.shape[2] == 2:
        return np.abs(tangents[:, 0, 0] * tangents[:, 1, 1] - tangents[:, 0, 1] * tangents[:, 1, 0])
    normals = np.cross(tangents[:, 0], tangents[:, 1])
    if tangents.shape[1] == 2:
        return np.linalg.norm(normals, axis=1)
    return np.abs(np.einsum("pd,pd->p", normals, tangents[:, 2]))


def _table(element: Any, derivatives: int, places: np.ndarray) -> np.ndarray:
    """Derivatives by points by shape functions."""
    if not len(places):
        return element.tabulate(derivatives, np.zeros((1, places.shape[1])))[:, :0, :, 0]
    return element.tabulate(derivatives, np.ascontiguousarray(places))[..., 0]
