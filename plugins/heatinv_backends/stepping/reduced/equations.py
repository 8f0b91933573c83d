"""Galerkin's projection of the heat balance, in the form that the steps and their tangents take."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from heatinv.plugin import Ranks
from heatinv_backends.conduction.space import Solve
from heatinv_backends.stepping.algebra import Corrector
from heatinv_backends.stepping.equations import Equations, State
from heatinv_backends.stepping.instants import SINGULAR, Instants, Setting, Unphysical
from heatinv_backends.stepping.reduced.sums import Tested, TestedSum
from heatinv_backends.stepping.scheme import dirichlet_stages, sweep
from heatinv_backends.stepping.sums import Evaluated, Sum, Window

# The shares to which the slopes are kept: in a Jacobian of the readings, and in Newton's method, which only converges
# a little more slowly for their error.
_SLOPES_OF_TANGENT = 5e-5
SLOPES_OF_NEWTON = 2e-3
_ALIKE = 4 * SLOPES_OF_NEWTON  # the change over stages that share the middle one's factorisation in Newton's method
# Numbers in one array over a run of steps. More would leave the cache, and fewer would cost more calls.
_NUMBERS_AT_ONCE = 600_000
_FEWEST_STEPS_AT_ONCE = 8  # with fewer, a product with the fields takes as long as reading them from memory
_TIMES_AT_ONCE = 64  # which bounds the memory on a large mesh


class ReducedEquations(Equations):
    """Vᵀ (d(stores)/dt + flows) = 0  for the temperatures  T = offset + V z,  with the fields V of a subspace.

    The amplitudes z stand where the nodes' temperatures do in `whole`, and every rank has them all. The offset is
    the initial temperature, and the given one at the Dirichlet nodes. Neither may depend on an unknown.
    """

    def __init__(self, whole: Equations, opening: Instants, first_field: np.ndarray | None) -> None:
        """The first temperatures are `first_field`, or else those that the case states. `adopt` must follow."""
        self.whole = whole
        self.ranks = Ranks()
        self.ties = None
        self._melting = []
        self._tolerance = _SLOPES_OF_TANGENT
        self._first_field = first_field
        self._start, self._first_corrections = np.split(whole.initial(opening).value[0], [whole.nodes])
        if first_field is not None:
            self._start = first_field
            self._first_corrections = np.zeros(whole.rows - whole.nodes)
        self._has_faces = bool(whole.ranks.sum(whole.dirichlet.sum()))
        self._dirichlet_nodes = np.flatnonzero(whole.dirichlet)
        self._tested_stores = TestedSum(whole.stores, whole.ranks)
        self._tested_flows = TestedSum(whole.flows, whole.ranks)
        self.has_sensor_rows = any(whole.ranks.gather(whole.has_sensor_rows))
        self.sensor_rows_vary = self.has_sensor_rows

    def adopt(self, fields: np.ndarray, kept: int) -> None:
        """Go on with other fields, of which the first so many are as they were."""
        self.fields = fields
        self.nodes = fields.shape[1]
        self.rows = self.nodes + self.whole.rows - self.whole.nodes
        self.dirichlet = np.zeros(self.nodes, bool)
        self._faces = Sum([], self.rows, self.nodes)
        self._tested_stores.adopt(fields, kept)
        self._tested_flows.adopt(fields, kept)

    def for_newton(self) -> Self:
        """The same, with rougher derivatives."""
        rough = copy(self)
        rough._tolerance = SLOPES_OF_NEWTON
        return rough

    def lifted(self, setting: Setting, times: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """The temperatures at the nodes, as times by nodes."""
        temperatures = self._without_faces(amplitudes)
        if self._has_faces:
            temperatures[:, self._dirichlet_nodes] = self._at_faces(Instants(setting, times))
        return temperatures

    def at_stages(self, instants: Instants, amplitudes: np.ndarray) -> np.ndarray:
        """The same at the stages of some steps, or at one instant."""
        temperatures = self._without_faces(amplitudes)
        if self._has_faces:
            opened = instants.opened(instants.times)
            temperatures[:, self._dirichlet_nodes] = dirichlet_stages(self._at_faces(opened))
        return temperatures

    def offsets(self, probe: sparse.csr_array, setting: Setting, times: np.ndarray) -> np.ndarray:
        """What a probe reads of the offset, as times by its rows."""
        read = probe @ np.where(self.whole.dirichlet, 0, self._start)
        on_faces = probe[:, self._dirichlet_nodes]
        if self.whole.ranks.sum(on_faces.nnz):
            blocks = np.array_split(times, len(times) // _TIMES_AT_ONCE + 1)
            read = read + np.vstack([self._at_faces(Instants(setting, some)) @ on_faces.T for some in blocks])
        return self.whole.ranks.sum(read)

    def evaluate(self, instants: Instants, temperatures: np.ndarray) -> State:
        nodal = self.at_stages(instants, temperatures)
        return State(Tested(self._tested_stores, instants, nodal), Tested(self._tested_flows, instants, nodal))

    def initial(self, instants: Instants) -> Evaluated:
        evaluated = self.faces(instants)
        evaluated.value[:, self.nodes :] = self.whole.ranks.sum(self._first_corrections)
        return evaluated

    def first_heat(self, instants: Instants) -> Evaluated:
        if self._first_field is not None:
            return Tested(self._tested_stores, instants, self._first_field[None])
        return _FirstHeat(self.whole.first_heat(instants), self)

    def whole_first_heat(self, instants: Instants) -> np.ndarray:
        """This rank's share of the first heat content, at the nodes and the sensors."""
        if self._first_field is None:
            return self.whole.first_heat(instants).value[0]
        return self.whole.evaluate(instants, self._first_field[None]).stores.value[0]

    def derivatives(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Instants by the entries of dense matrices."""
        stores, flows = state
        assert isinstance(stores, Tested) and isinstance(flows, Tested)
        return stores.derivatives(self._tolerance), flows.derivatives(self._tolerance)

    def _without_faces(self, amplitudes: np.ndarray) -> np.ndarray:
        temperatures = amplitudes @ self.fields.T
        temperatures += self._start
        return temperatures

    def _at_faces(self, instants: Instants) -> np.ndarray:
        return self.whole.faces(instants).value[:, self._dirichlet_nodes]


class _FirstHeat(Evaluated):
    """The whole equations' heat content at the start, tested with the fields."""

    def __init__(self, whole: Evaluated, equations: ReducedEquations) -> None:
        self._whole = whole
        self._equations = equations
        self.value = self._tested(whole.value.T).T

    def by_unknowns(self, windows: Mapping[str, Window], width: int) -> np.ndarray | None:
        slopes = self._whole.by_unknowns(windows, width)
        return None if slopes is None else self._tested(slopes[0])[None]

    def _tested(self, columns: np.ndarray) -> np.ndarray:
        fields = self._equations.fields
        at_nodes, at_sensors = np.split(columns, [len(fields)])
        return self._equations.whole.ranks.sum(np.vstack([fields.T @ at_nodes, at_sensors]))


class ReducedAlgebra:
    """The Algebra of ReducedEquations, by dense LU factorisations."""

    def __init__(self, equations: ReducedEquations, nodes_per_rank: int, shares_factors: bool = False) -> None:
        """If it `shares_factors` among like stages, a corrector is made sooner and converges more slowly."""
        self._shares_factors = shares_factors
        self._shape = (equations.rows, equations.nodes)
        per_stage = max(nodes_per_rank, equations.rows * equations.nodes)
        self.batch = self.run = max(_FEWEST_STEPS_AT_ONCE, _NUMBERS_AT_ONCE // (2 * per_stage))

    def matrices(self, entries: np.ndarray) -> Any:
        return entries.reshape(len(entries), *self._shape)

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        size = self._shape[1]
        inverses = (
            lapack.dgetri(*_factorised(matrix[:size]), overwrite_lu=True)[0].T for matrix in self.matrices(entries)
        )
        return [lambda loads, inverse=inverse: inverse.dot(loads[:size]) for inverse in inverses]

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        size = self._shape[1]
        matrices = self.matrices(entries)[:, :size]
        solvers: list[Solve] = []
        for first, stop in pairwise(_runs_of_alike(matrices) if self._shares_factors else range(len(matrices) + 1)):
            solvers += [partial(_solved, *_factorised(matrices[(first + stop) // 2]))] * (stop - first)
        capacities = self.matrices(stores)

        def correct(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            _, changes, heats = zip(*sweep(np.zeros(residual.shape[1]), solvers, capacities, residual), strict=True)
            return np.array(changes), heats[-1]

        return correct


def _runs_of_alike(matrices: np.ndarray) -> list[int]:
    """The ends of runs of matrices whose diagonals are so alike that one factorisation serves them all."""
    diagonals = np.einsum("ijj->ij", matrices)
    changes = np.abs(diagonals[1:] / diagonals[:-1] - 1).max(axis=1)
    runs = np.append(0, np.cumsum(changes)) // _ALIKE
    return [0, *(np.flatnonzero(np.diff(runs)) + 1).tolist(), len(matrices)]


def _factorised(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The LU factors and pivots of the transpose, which is in LAPACK's order."""
    factors, pivots, singular = lapack.dgetrf(matrix.T)
    if singular:
        raise Unphysical(SINGULAR)
    return factors, pivots


def _solved(factors: np.ndarray, pivots: np.ndarray, loads: np.ndarray) -> np.ndarray:
    return lapack.dgetrs(factors, pivots, loads[: len(pivots)], 1)[0]
