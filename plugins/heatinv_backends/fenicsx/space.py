"""Lagrange elements on a distributed DOLFINx mesh."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import dolfinx
import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Problem
from heatinv_backends.conduction.layers import curvature
from heatinv_backends.conduction.space import Form, Solve
from heatinv_backends.fenicsx.forms import Integral, lagrange
from heatinv_backends.fenicsx.meshing import Domain, locate
from heatinv_backends.fenicsx.solver import Sharing, Solver, default_options


class Entities:
    """A Site: this rank's cells of a region, or its facets of a face."""

    def __init__(self, space: "MeshSpace", entities: np.ndarray, dimension: int) -> None:
        self._space, self.entities, self.dimension = space, entities, dimension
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

    def stiffness_slope(self, field: np.ndarray) -> sparse.csr_array:
        return self._integral("stiffness_slope").assemble(field)

    def _integral(self, kind: str) -> Integral:
        if kind not in self._integrals:
            space = self._space
            self._integrals[kind] = Integral(kind, self.entities, space.scratch, space.weight, space.ranks)
        return self._integrals[kind]


class MeshSpace:
    def __init__(self, problem: Problem, domain: Domain, degree: int, petsc: Mapping[str, Any]) -> None:
        mesh = domain.mesh
        self.domain, self.ranks, self.dimension = domain, domain.ranks, mesh.topology.dim
        self.functions = dolfinx.fem.functionspace(mesh, lagrange(mesh.basix_cell(), degree))
        # Each Function holds a communicator, of which there are few, so all integrals share this one.
        self.scratch = dolfinx.fem.Function(self.functions)
        self.points = self.functions.tabulate_dof_coordinates()[:, : self.dimension]
        self.weight = (1, 2 * np.pi) if problem.geometry.axisymmetric else curvature(problem)
        self.sharing = Sharing(self.functions.dofmap.index_map, self.ranks)
        # A user who names the preconditioner gets none of the defaults that belong to another one.
        self.petsc = (
            {"ksp_rtol": 1e-10} if "pc_type" in petsc else default_options(self.sharing, self.dimension)
        ) | dict(petsc)
        self._sites: dict[Any, Entities] = {}

    def region(self, name: str) -> Entities:
        key = self.domain.region(name)
        if key not in self._sites:
            self._sites[key] = Entities(self, self.domain.regions[key], self.dimension)
        return self._sites[key]

    def face(self, *boundaries: str) -> Entities:
        keys = tuple(sorted({self.domain.boundary(name) for name in boundaries}))
        if keys not in self._sites:
            facets = reduce(np.intersect1d, [self.domain.boundaries[key] for key in keys])
            self._sites[keys] = Entities(self, facets, self.dimension - 1)
        return self._sites[keys]

    def probe(self, points: np.ndarray, names: Sequence[str]) -> sparse.csr_array:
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

    def assembled(self, shares: np.ndarray) -> np.ndarray:
        return self.sharing.spread(self.sharing.collect(shares[:, None]))[:, 0]

    def lift(
        self, held: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array]
    ) -> sparse.csr_array:
        return values

    def factorise(self, matrix: sparse.csr_array, held: np.ndarray) -> Solve:
        return Solver(matrix, held, self.sharing, self.petsc)
