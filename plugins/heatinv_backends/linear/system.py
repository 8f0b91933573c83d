"""The semi-discrete equations of a linear problem, and their projection on a few fields."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from heatinv_backends.conduction.heat_balance import Term
from heatinv_backends.conduction.starts import start_of
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.linear.loads import Loads
from heatinv_backends.linear.values import Values
from heatinv_backends.modal.modes import Modes

# A time constant below this share of the largest possible one is rounding, and may have come out negative.
_ROUNDING = 1e-16


@dataclass(frozen=True, eq=False)
class Projected:
    """With the temperature = fields @ a + lift @ g for loads g:

    capacity a' + conductance a = forcing g − lifted_heat g',
    capacity a + lifted_heat g = initial_heat g  at the start,
    readings = reads a + reads_rate a' + direct g + direct_rate g',  and at_start g at the start.
    """

    capacity: np.ndarray
    conductance: np.ndarray
    forcing: np.ndarray
    lifted_heat: np.ndarray
    initial_heat: np.ndarray
    reads: np.ndarray
    reads_rate: np.ndarray
    direct: np.ndarray
    direct_rate: np.ndarray
    at_start: np.ndarray

    def mixed(self, mix: np.ndarray) -> "Projected":
        """The same system under the loads g = mix @ (new loads)."""
        names = ("forcing", "lifted_heat", "initial_heat", "direct", "direct_rate", "at_start")
        return replace(self, **{name: getattr(self, name) @ mix for name in names})

    def from_steady_state(self) -> "Projected":
        """The same system, starting where  conductance a = forcing g."""
        first = np.linalg.solve(self.conductance, self.forcing)
        return replace(
            self, initial_heat=self.capacity @ first + self.lifted_heat, at_start=self.reads @ first + self.direct
        )

    def diagonalised(self, shift: float) -> tuple[Modes, np.ndarray]:
        """The modes, slowest first, and their eigenvectors v as columns, with vᵀ capacity v = 1.

        It solves  capacity v = τ (conductance + shift capacity) v,  so that a mode's rate is 1/τ − shift. Solving
        for τ keeps the slow modes accurate; on a graded grid the rates themselves span too much.
        """
        constants, vectors = eigh(self.capacity, self.conductance + shift * self.capacity, check_finite=False)
        constants = np.maximum(constants, _ROUNDING / shift)[::-1]
        vectors = vectors[:, ::-1] / np.sqrt(constants)
        rates = np.maximum(1 / constants - shift, 0)
        lifted_heat = vectors.T @ self.lifted_heat
        reads = self.reads @ vectors
        reads_rate = self.reads_rate @ vectors
        # The state is each mode's heat content, z = a + lifted_heat g, since its equation has no g'.
        forcing = vectors.T @ self.forcing + rates[:, None] * lifted_heat
        modes = Modes(
            rates=rates,
            output=reads - reads_rate * rates,
            forcing=forcing,
            direct=self.direct - reads @ lifted_heat + reads_rate @ forcing,
            direct_rate=self.direct_rate - reads_rate @ lifted_heat,
            initial=vectors.T @ self.initial_heat,
            at_start=self.at_start,
        )
        return modes, vectors


class Sources(NamedTuple):
    """The ways in which the loads enter a Projected system, before projection: nodes by loads."""

    forcing: sparse.csr_array
    lifted_heat: sparse.csr_array
    initial_heat: sparse.csr_array


class Feedthrough(NamedTuple):
    """The ways from the loads to the readings that pass through no field: sensors by loads."""

    direct: np.ndarray
    direct_rate: np.ndarray
    at_start: np.ndarray


class System:
    """capacity T' + conductance T = forcing g,  with T = lift g at the Dirichlet nodes and T = start g at first.

    Sensors read  reads T + reads_rate T' + direct g.
    """

    def __init__(self, balance: Balance, loads: Loads, values: Values) -> None:
        self.space = balance.space
        self.dirichlet = balance.dirichlet
        self.ties = balance.ties
        self.factorise = balance.factorise
        self.starts_steady = "steady start" in balance.problem.features
        self._problem = balance.problem
        self._loads = loads
        nodes = balance.size
        sensors = balance.probe.shape[0]
        self.capacity = sparse.csr_array((nodes, nodes))
        self.conductance = sparse.csr_array((nodes, nodes))
        self.forcing = sparse.csr_array((nodes, loads.width))
        self.reads = balance.probe
        self.reads_rate = sparse.csr_array((sensors, nodes))
        self.direct = sparse.csr_array((sensors, loads.width))
        self.exchange = np.zeros(nodes)  # each node's conductance to the surroundings
        no_load = sparse.csr_array((nodes, loads.width))
        self._set_start(balance, no_load)
        for term in balance.terms:
            if term.law:
                raise NotImplementedError(f"{term.factors[0].kind} has a law, so its Kind needs nonlinear=True")
            with self.space.ranks.together():
                coefficient = values.of_term(term)
            self._add(term, term.site.matrix(term.form, coefficient), loads)

        prescribed = sum((loads.patterns[temperature] for temperature in balance.dirichlet_nodes), no_load)
        fluxes = {str(load.key[1]): pattern for load, pattern in loads.patterns.items() if load.kind == "flux"}
        self.lift = self.space.lift(self.dirichlet, prescribed, fluxes)
        # At the first instant the Dirichlet nodes have already left the initial temperature.
        self.start = sparse.diags_array(~self.dirichlet, dtype=float) @ self.initial + prescribed

    def first_for(self, term: Term) -> sparse.csr_array:
        """The initial temperature as a term of storage sees it, which is its own region's at all its nodes."""
        start = start_of(self._problem, str(term.factors[0].key[1]))
        return self._loads.patterns[start] if start else self.initial

    def _set_start(self, balance: Balance, no_load: sparse.csr_array) -> None:
        """A steady start is zero here, and is found in each projection."""
        loads = self._loads
        self.initial = no_load
        self._initial_heat = no_load
        self._read_at_start = sparse.csr_array(self.direct.shape)
        for start in balance.starts:
            pattern = loads.patterns[start.quantity][start.nodes]
            self.initial = self.initial + start.field @ pattern
            self._read_at_start = self._read_at_start + start.correction @ pattern
        if balance.first_field is not None and not loads.are_slopes:
            rise = sparse.csr_array((balance.first_field - loads.reference)[:, None])
            self.initial = sparse.csr_array(rise @ sparse.eye_array(1, loads.width))

    def _add(self, term: Term, matrix: sparse.csr_array, loads: Loads) -> None:
        """The term is matrix @ (operand − load). The sensors read it, and it may enter the balance."""
        applied = None
        if term.load:
            applied = loads.patterns[term.load] if term.rule else matrix @ loads.patterns[term.load]
        if term.operand == "rate":
            self.reads_rate = self.reads_rate + term.read_by @ matrix
        if term.operand == "temperature":
            self.reads = self.reads + term.read_by @ matrix
        if term.load:
            self.direct = self.direct - term.read_by @ applied
        if not term.balances:
            return
        if term.operand == "rate":
            self.capacity = self.capacity + matrix
            self._initial_heat = self._initial_heat + matrix @ self.first_for(term)
        if term.operand == "temperature":
            # A sum drops entries that happen to cancel, and a solver would have to analyse each new pattern.
            self.conductance = self.conductance + matrix if self.conductance.nnz else matrix
        if term.load:
            self.forcing = self.forcing + applied
        if term.operand == "temperature" and term.load:
            self.exchange += matrix.sum(axis=1)

    @cached_property
    def sources(self) -> Sources:
        return Sources(
            forcing=self.forcing - self.conductance @ self.lift,
            lifted_heat=self.capacity @ self.lift,
            initial_heat=self._initial_heat,
        )

    @cached_property
    def ports(self) -> sparse.csr_array:
        """The sources and the sensors as rows of one matrix, so that one product projects them all."""
        return sparse.vstack([*(source.T for source in self.sources), self.reads, self.reads_rate], format="csr")

    @cached_property
    def feedthrough(self) -> Feedthrough:
        total = self.space.ranks.sum
        return Feedthrough(
            direct=total((self.reads @ self.lift + self.direct).toarray()),
            direct_rate=total((self.reads_rate @ self.lift).toarray()),
            at_start=total((self.reads @ self.start + self._read_at_start + self.direct).toarray()),
        )

    def project(self, fields: np.ndarray) -> Projected:
        """Galerkin's projection on `fields`, columns that vanish at the Dirichlet nodes."""
        total = self.space.ranks.sum
        capacity = total(fields.T @ (self.capacity @ fields))
        conductance = total(fields.T @ (self.conductance @ fields))
        return self.unpack(capacity, conductance, total(self.ports @ fields))

    def unpack(self, capacity: np.ndarray, conductance: np.ndarray, ports: np.ndarray) -> Projected:
        """From the two matrices and the `ports`, each already projected."""
        loads = self.lift.shape[1]
        sensors = self.reads.shape[0]
        parts = np.split(ports, np.cumsum([loads, loads, loads, sensors]))
        forcing, lifted_heat, initial_heat, reads, reads_rate = parts
        projected = Projected(
            capacity, conductance, forcing.T, lifted_heat.T, initial_heat.T, reads, reads_rate, *self.feedthrough
        )
        return projected.from_steady_state() if self.starts_steady else projected
