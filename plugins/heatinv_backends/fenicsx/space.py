"""Lagrange elements on a distributed DOLFINx mesh."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import dolfinx
import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Problem, Quantity
from heatinv_backends.conduction.layers import curvature
from heatinv_backends.conduction.space import Form
from heatinv_backends.fenicsx.forms import Integral, lagrange
from heatinv_backends.fenicsx.meshing import Domain, locate
from heatinv_backends.fenicsx.sharing import Sharing
from heatinv_backends.fenicsx.solver import Distributed


class Entities:
    """A Site: this rank's cells of a region, or its facets of a face as rows of a cell and its side."""

    def __init__(self, space: "MeshSpace", domain: np.ndarray) -> None:
        self._space, self._domain = space, domain
        self.dimension = space.dimension - (domain.ndim - 1)
        self.entities = domain if domain.ndim == 1 else np.sort(space.sides[tuple(domain.T)])
        self._integrals: dict[str, Integral] = {}

    @cached_property
    def nodes(self) -> np.ndarray:
        """Also those that this rank holds only through a neighbouring cell."""
        space = self._space
        space.domain.mesh.topology.create_connectivity(self.dimension, space.dimension)
        marks = np.zeros(len(space.points))
        marks[dolfinx.fem.locate_dofs_topological(space.functions, self.dimension, self.entities, remote=False)] = 1
        return np.flatnonzero(space.assembled(marks))

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        return self._integral(form if self.dimension == self._space.dimension else "face").assemble(coefficient)

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        return self.matrix(form, field) if form == "mass" else self._integral("stiffness_slope").assemble(field)

    def _integral(self, kind: str) -> Integral:
        if kind not in self._integrals:
            space = self._space
            self._integrals[kind] = Integral(kind, self._domain, space.scratch, space.weight, space.ranks)
        return self._integrals[kind]


class MeshSpace(Distributed):
    def __init__(self, problem: Problem, domain: Domain, degree: int, petsc: Mapping[str, Any]) -> None:
        mesh = domain.mesh
        self.domain, self.ranks, self.dimension = domain, domain.ranks, mesh.topology.dim
        self.functions = dolfinx.fem.functionspace(mesh, lagrange(mesh.basix_cell(), degree))
        # Each Function holds a communicator, of which there are few, so all integrals share this one.
        self.scratch = dolfinx.fem.Function(self.functions)
        self.points = self.functions.tabulate_dof_coordinates()[:, : self.dimension]
        self.weight = (1, 2 * np.pi) if problem.geometry.axisymmetric else curvature(problem)
        super().__init__(Sharing(self.functions.dofmap.index_map, self.ranks), self.dimension, petsc)
        # Each cell's facets.
        sides = mesh.topology.connectivity(self.dimension, self.dimension - 1).array
        self.sides = sides.reshape(-1, dolfinx.cpp.mesh.cell_num_entities(mesh.topology.cell_type, self.dimension - 1))
        self._sites: dict[Any, Entities] = {}

    def body(self) -> Entities:
        return Entities(self, np.arange(len(self.sides), dtype=np.int32))

    def region(self, name: str) -> Entities:
        key = self.domain.region(name)
        if key not in self._sites:
            self._sites[key] = Entities(self, self.domain.regions[key])
        return self._sites[key]

    def face(self, *boundaries: str, region: str | None = None) -> Entities:
        key = frozenset(map(self.domain.boundary, boundaries)), region
        if key not in self._sites:
            facets = reduce(np.intersect1d, [self.domain.boundaries[name] for name in key[0]])
            self._sites[key] = self._sides_of(self.region(region) if region else self.body(), facets)
        return self._sites[key]

    def interface(self, one: str, other: str) -> Entities:
        if (key := (one, other, "interface")) not in self._sites:
            # The cell on the other side may belong to another rank.
            facets = Sharing(self.domain.mesh.topology.index_map(self.dimension - 1), self.ranks)
            marks = np.zeros((len(facets.numbers), 1))
            marks[self.sides[self.region(other).entities]] = 1
            self._sites[key] = self._sides_of(self.region(one), np.flatnonzero(facets.spread(facets.collect(marks))))
        return self._sites[key]

    def probe(self, points: np.ndarray, names: Sequence[str], regions: Sequence[str | None]) -> sparse.csr_array:
        shape = (len(points), len(self.points))
        if not len(points):
            return sparse.csr_array(shape)
        try:
            found = locate(self.domain, points, names)
        except InputError as error:
            raise InputError(error.message, ("sensor",)) from None
        nodes = self.functions.dofmap.list[found.cells]
        weights = self.functions.element.basix_element.tabulate(0, found.reference)[0, :, :, 0]
        return sparse.csr_array((weights.ravel(), (np.repeat(found.index, nodes.shape[1]), nodes.ravel())), shape)

    def lift(
        self, held: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array]
    ) -> sparse.csr_array:
        return values

    def _sides_of(self, cells: Entities, facets: np.ndarray) -> Entities:
        cell, side = np.nonzero(np.isin(self.sides[cells.entities], facets))
        return Entities(self, np.column_stack([cells.entities[cell], side]))


def site_of(problem: Problem, space: MeshSpace, quantity: Quantity) -> Entities:
    """Where a quantity stands."""
    table, name = quantity.key[0], str(quantity.key[1])
    if table == "contact":
        return space.interface(*problem.contact[name].between)
    return space.body() if table == "initial" else space.region(name) if table == "region" else space.face(name)
