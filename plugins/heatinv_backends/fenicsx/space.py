"""Lagrange elements on a distributed DOLFINx mesh."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import dolfinx
import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Parameters, Problem, Quantity
from heatinv_backends.conduction.elements import Elements
from heatinv_backends.conduction.layers import curvature
from heatinv_backends.conduction.space import MANY_LOADS, Form
from heatinv_backends.fenicsx import footprint
from heatinv_backends.fenicsx.arc import trace
from heatinv_backends.fenicsx.elements import MeshElements
from heatinv_backends.fenicsx.forms import Integral, Kind, lagrange
from heatinv_backends.fenicsx.meshing import Domain, locate
from heatinv_backends.fenicsx.periodic import periodic_labels
from heatinv_backends.fenicsx.sharing import Sharing
from heatinv_backends.fenicsx.solver import Distributed


class Entities:
    """A Site: this rank's cells of a region, or its facets of a face.

    `rows` holds the cells, or for each facet a cell and its side. `entities` holds their indices in the mesh.
    """

    def __init__(self, space: "MeshSpace", rows: np.ndarray) -> None:
        self._space = space
        self.rows = rows
        self.on_facets = rows.ndim == 2
        if self.on_facets:
            self.dimension = space.dimension - 1
            self.entities = np.sort(space.cell_facets[rows[:, 0], rows[:, 1]])
        else:
            self.dimension = space.dimension
            self.entities = rows
        self._integrals: dict[Kind, Integral] = {}

    @cached_property
    def nodes(self) -> np.ndarray:
        """The nodes on it, including those that this rank holds only through a neighbouring cell. Collective."""
        space = self._space
        marks = np.zeros(len(space.points))
        if self.on_facets:
            marks[dolfinx.fem.locate_dofs_topological(space.functions, self.dimension, self.entities, remote=False)] = 1
        else:
            marks[space.functions.dofmap.list[self.entities]] = 1
        return np.flatnonzero(space.assembled(marks))

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        return self._integral("face" if self.on_facets else form).assemble(coefficient)

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        if form == "mass":  # ∫ a u v is symmetric in a and u
            return self.matrix(form, field)
        return self._integral("stiffness_slope").assemble(field)

    def elements(self) -> Sequence[Elements]:
        return [MeshElements(self._space, self.rows)]

    def _integral(self, kind: Kind) -> Integral:
        if kind not in self._integrals:
            space = self._space
            self._integrals[kind] = Integral(kind, self.rows, space.scratch, space.weight, space.ranks)
        return self._integrals[kind]


class MeshSpace(Distributed):
    """The Space of the fenicsx backend; `conduction.space` says what each method gives."""

    def __init__(self, problem: Problem, domain: Domain, degree: int, petsc: Mapping[str, Any]) -> None:
        mesh = domain.mesh
        self._problem = problem
        self.domain = domain
        self.ranks = domain.ranks
        self.dimension = mesh.topology.dim
        self.degree = degree
        self.functions = dolfinx.fem.functionspace(mesh, lagrange(mesh.basix_cell(), degree))
        # Each Function holds a communicator, of which there are few, so all integrals share this one.
        self.scratch = dolfinx.fem.Function(self.functions)
        self.points = self.functions.tabulate_dof_coordinates()[:, : self.dimension]
        # The power and the factor of factor × x^power, by which a curved body weights every integral.
        self.weight = (1, 2 * np.pi) if problem.geometry.axisymmetric else curvature(problem)
        sharing = Sharing(self.functions.dofmap.index_map, self.ranks)
        many_adjoints = not problem.transient and bool(problem.unknowns) and len(problem.sensor) > MANY_LOADS
        super().__init__(sharing, self.dimension, petsc, self.points, many_adjoints)
        facets_per_cell = dolfinx.cpp.mesh.cell_num_entities(mesh.topology.cell_type, self.dimension - 1)
        facets = mesh.topology.connectivity(self.dimension, self.dimension - 1).array
        self.cell_facets = facets.reshape(-1, facets_per_cell)
        self._sites: dict[Any, Entities] = {}

    def body(self) -> Entities:
        return Entities(self, np.arange(len(self.cell_facets), dtype=np.int32))

    def region(self, name: str) -> Entities:
        key = self.domain.region(name)
        if key not in self._sites:
            self._sites[key] = Entities(self, self.domain.regions[key])
        return self._sites[key]

    def face(self, *boundaries: str, region: str | None = None) -> Entities:
        groups = frozenset(map(self.domain.boundary, boundaries))
        key = (groups, region)
        if key not in self._sites:
            facets = reduce(np.intersect1d, [self.domain.boundaries[group] for group in groups])
            cells = self.region(region) if region else self.body()
            self._sites[key] = self.sides_of(cells, facets)
        return self._sites[key]

    def interface(self, one: str, other: str) -> Entities:
        key = (one, other, "interface")
        if key not in self._sites:
            # The cell on the other side may belong to another rank.
            sharing = Sharing(self.domain.mesh.topology.index_map(self.dimension - 1), self.ranks)
            marks = np.zeros((len(sharing.numbers), 1))
            marks[self.cell_facets[self.region(other).entities]] = 1
            facets_of_other = np.flatnonzero(sharing.spread(sharing.collect(marks)))
            self._sites[key] = self.sides_of(self.region(one), facets_of_other)
        return self._sites[key]

    def periodic_labels(self) -> Sequence[np.ndarray]:
        return self._periodic_labels

    @cached_property
    def _periodic_labels(self) -> Sequence[np.ndarray]:
        return periodic_labels(self._problem, self)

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
        rows = np.repeat(found.index, nodes.shape[1])
        return sparse.csr_array((weights.ravel(), (rows, nodes.ravel())), shape)

    def lift(
        self, dirichlet: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array]
    ) -> sparse.csr_array:
        """Lagrange's coefficients are values at the nodes, so the values are their own lifting."""
        return values

    def sides_of(self, cells: Entities, facets: np.ndarray) -> Entities:
        """Those sides of the cells that are among the facets."""
        cell, side = np.nonzero(np.isin(self.cell_facets[cells.entities], facets))
        return Entities(self, np.column_stack([cells.entities[cell], side]))


def site_of(problem: Problem, space: MeshSpace, quantity: Quantity) -> Entities:
    """Where a quantity stands."""
    table = quantity.key[0]
    name = str(quantity.key[1])
    if table == "initial":
        return space.body()
    if table == "region":
        return space.region(name)
    if table == "contact":
        return space.interface(*problem.contact[name].between)
    return space.face(name)


def path_of(problem: Problem, space: MeshSpace, quantity: Quantity) -> np.ndarray:
    """The vertices, in order, of the curve on which a quantity stands."""
    site = site_of(problem, space, quantity)
    return trace(space.domain, site.dimension, site.entities, quantity)


def parameters_on(problem: Problem, space: MeshSpace) -> Parameters:
    """The layout of the unknowns, whose default bases span the places where they stand."""

    def extent(quantity: Quantity) -> np.ndarray:
        return footprint.bounding_box(space.domain, space.points[site_of(problem, space, quantity).nodes])

    return Parameters(problem, extent, path=lambda quantity: path_of(problem, space, quantity))
