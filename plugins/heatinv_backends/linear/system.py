"""The semi-discrete equations of a linear problem, and their projection on a few fields."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from heatinv.plugin import Quantity
from heatinv_backends.conduction.terms import Balance, Term
from heatinv_backends.linear.loads import Loads
from heatinv_backends.linear.values import Values
from heatinv_backends.modal.modes import Modes


@dataclass(frozen=True, eq=False)
class Projected:
    """With the temperature = fields @ a + lift @ g for loads g:

    capacity a' + conductance a = push g - lag g',  capacity a + lag g = heat g at the start,
    readings = reads a + reads_rate a' + direct g + direct_rate g'.
    """

    capacity: np.ndarray
    conductance: np.ndarray
    push: np.ndarray
    lag: np.ndarray
    heat: np.ndarray
    reads: np.ndarray
    reads_rate: np.ndarray
    direct: np.ndarray
    direct_rate: np.ndarray
    at_start: np.ndarray

    def mixed(self, mix: np.ndarray) -> "Projected":
        """The same system under the loads g = mix @ (new loads)."""
        names = ("push", "lag", "heat", "direct", "direct_rate", "at_start")
        return replace(self, **{name: getattr(self, name) @ mix for name in names})

    def diagonalised(self, shift: float) -> tuple[Modes, np.ndarray]:
        """The modes, and the mix of the fields that each is."""
        # Solving for time constants keeps the slow modes accurate; on a graded grid the rates span too much.
        constants, mix = eigh(self.capacity, self.conductance + shift * self.capacity, check_finite=False)
        constants, mix = np.maximum(constants, 1e-16 / shift)[::-1], mix[:, ::-1]
        rates, mix = np.maximum(1 / constants - shift, 0), mix / np.sqrt(constants)
        lag, reads, reads_rate = mix.T @ self.lag, self.reads @ mix, self.reads_rate @ mix
        # Each mode's heat content, a + lag g, obeys an equation without g'.
        forcing = mix.T @ self.push + rates[:, None] * lag
        direct = self.direct - reads @ lag + reads_rate @ forcing
        direct_rate = self.direct_rate - reads_rate @ lag
        return Modes(
            rates, reads - reads_rate * rates, forcing, direct, direct_rate, mix.T @ self.heat, self.at_start
        ), mix


class System:
    """capacity T' + conductance T = forcing g, with T = lift g at the held nodes and T = start g at first.

    Sensors read  reads T + reads_rate T' + direct g.
    """

    def __init__(self, balance: Balance, loads: Loads, values: Values) -> None:
        self.space, self.held = balance.space, balance.held
        size, sensors = balance.size, balance.probe.shape[0]

        def zeros(rows: int, columns: int) -> sparse.csr_array:
            return sparse.csr_array((rows, columns))

        self.capacity, self.conductance, self.forcing = zeros(size, size), zeros(size, size), zeros(size, loads.width)
        self.reads, self.reads_rate, self.direct = balance.probe, zeros(sensors, size), zeros(sensors, loads.width)
        self.exchange = np.zeros(size)  # conductance to the surroundings
        for term in balance.terms:
            with self.space.ranks.together():
                nodal = coefficient(term, values, size)
            matrix = term.site.matrix(term.form, nodal)
            if term.operand == "rate":
                self.capacity, self.reads_rate = self.capacity + matrix, self.reads_rate + term.read_by @ matrix
            elif term.operand:
                self.reads = self.reads + term.read_by @ matrix
                if term.balances:
                    self.conductance = self.conductance + matrix
                    self.exchange += matrix.sum(axis=1) if term.load else 0
            if term.load:
                applied = matrix @ loads.shapes[term.load]
                self.direct = self.direct - term.read_by @ applied
                self.forcing = self.forcing + applied if term.balances else self.forcing
        held = sum((loads.shapes[quantity] for quantity in balance.held_by), zeros(size, loads.width))
        fluxes = {str(quantity.key[1]): shapes for quantity, shapes in loads.shapes.items() if quantity.kind == "flux"}
        self.lift = self.space.lift(self.held, held, fluxes)
        self.initial = loads.shapes[balance.initial] if balance.initial else zeros(size, loads.width)
        self.start = sparse.diags_array(~self.held, dtype=float) @ self.initial + held

    @cached_property
    def sources(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """`Projected`'s push, lag and heat before projection."""
        return self.forcing - self.conductance @ self.lift, self.capacity @ self.lift, self.capacity @ self.initial

    @cached_property
    def ports(self) -> sparse.csr_array:
        """The sources and the sensors as rows of one matrix, so that one product projects them all."""
        return sparse.vstack([*(source.T for source in self.sources), self.reads, self.reads_rate], format="csr")

    @cached_property
    def bypass(self) -> tuple[np.ndarray, ...]:
        """`Projected`'s direct, direct_rate and at_start, which pass through no field."""
        paths = self.reads @ self.lift + self.direct, self.reads_rate @ self.lift, self.reads @ self.start + self.direct
        return tuple(self.space.ranks.sum(path.toarray()) for path in paths)

    def project(self, fields: np.ndarray) -> Projected:
        """On `fields`, columns that vanish at the held nodes."""
        total = self.space.ranks.sum
        capacity, conductance = (total(fields.T @ (matrix @ fields)) for matrix in (self.capacity, self.conductance))
        return self.unpack(capacity, conductance, total(self.ports @ fields))

    def unpack(self, capacity: np.ndarray, conductance: np.ndarray, ports: np.ndarray) -> Projected:
        width, sensors = self.lift.shape[1], self.reads.shape[0]
        push, lag, heat, reads, reads_rate = np.split(ports, np.cumsum([width, width, width, sensors]))
        return Projected(capacity, conductance, push.T, lag.T, heat.T, reads, reads_rate, *self.bypass)


def coefficient(term: Term, values: Values, size: int, by: Quantity | None = None) -> np.ndarray:
    """A term's coefficient at all nodes, or its derivative `by` one of its factors."""
    nodal = np.zeros(size)
    nodal[term.site.nodes] = 1
    for factor in term.factors:
        own, power = values(factor, term.site.nodes), -1 if factor.kind == "resistance" else 1
        nodal[term.site.nodes] *= power * own ** (power - 1) if factor is by else own**power
    return nodal
