"""The exact derivatives of the stepped readings, carried through the linearised steps and cut into stages.

Here a Stage is a stretch of the record in a Jacobian, and a stage, in lower case, is one of the scheme's two in a step.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from heatinv.plugin import Jacobian, Ranks, Stage
from heatinv_backends.staging import time_stages, time_window
from heatinv_backends.stepping.algebra import Algebra
from heatinv_backends.stepping.equations import Equations, State
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.march import History
from heatinv_backends.stepping.probes import Probe
from heatinv_backends.stepping.scheme import dirichlet_stages, stages, sweep
from heatinv_backends.stepping.sums import Evaluated, Window

# What a Stage hands on is cut to the directions that hold more than this share of any unknown's effect.
_FORGOTTEN = 1e-7
_MOST_AT_ONCE = 200_000  # numbers in the derivatives of a batch of steps; more would leave the cache


class Change(NamedTuple):
    """The derivatives at one stage, with a column for each working column."""

    temperature: np.ndarray
    flux: np.ndarray | None  # in the sensors' own rows, if this rank has any
    heat: np.ndarray


class Tangent:
    """Differentiates the scheme's equations along a history; see `scheme.sweep`.

    Its working columns are a Stage's coefficients, followed by the state that the Stage inherits.
    """

    def __init__(
        self, equations: Equations, algebra: Algebra, history: History, probe: Callable[[int], Probe], times: np.ndarray
    ) -> None:
        """`probe` takes the index of one of the readings' `times`."""
        self._equations = equations
        self._ranks = equations.ranks
        self._algebra = algebra
        self._history = history
        self._probe = probe
        self._times = times
        self._parameters = history.setting.parameters
        self._edge_of_reading = np.searchsorted(history.edges, times)
        self._windows: dict[str, Window] = {}
        self._width = 0  # the number of working columns

    def steady(self) -> Jacobian:
        self._lay_out(self._time_windows(0.0, slice(0, 1)), state=0)
        change = self._steady_change()
        return Jacobian.dense(self._ranks.sum(self._reading(0, change.temperature, change.flux))[None])

    def transient(self, tick: Callable[[], None]) -> Jacobian:
        """An unknown of time hands its effect on through a compressed state. Any other keeps its own columns."""
        found = []
        edge = 0
        inherited = np.zeros((self._equations.rows, 0))  # the heat content of each direction of the state
        lasting = np.zeros(0)  # that of each coefficient that is in every Stage
        for rows in self._stages():
            columns = self._lay_out(self._time_windows(self._history.edges[edge], rows), state=inherited.shape[1])
            passing = self._passing_columns()
            responses = []
            if rows.start == 0:
                heat, at_start = self._opening()
                if self._edge_of_reading[0] == 0:
                    responses.append(at_start)
            else:
                heat = self._zeros()
                heat[:, len(columns) :] = inherited
                heat[:, ~passing] = lasting

            last = Change(np.zeros((self._equations.nodes, self._width)), None, heat)
            end = int(self._edge_of_reading[rows.stop - 1])
            batch = self._batch(heat)
            for first in range(edge, end, batch):
                read, last = self._advance(first, min(first + batch, end), last.heat)
                for change in read:
                    responses.append(self._reading(rows.start + len(responses), change.temperature, change.flux))
            edge = end

            lasting = last.heat[:, ~passing]
            transition = np.zeros((0, self._width))
            if rows.stop < len(self._times):
                mix, transition = _compressed(last.temperature, self._weights(last.temperature, passing), self._ranks)
                inherited = last.heat @ mix
            found.append(Stage(columns, self._ranks.sum(np.array(responses)), transition))
            tick()
        return Jacobian(found, self._parameters.size)

    def _stages(self) -> list[slice]:
        return time_stages(self._parameters, self._times)

    def _batch(self, heat: np.ndarray) -> int:
        """How many steps to take together."""
        return min(self._algebra.batch, max(1, _MOST_AT_ONCE // max(heat.size, 1)))

    def _steady_change(self) -> Change:
        """That of the history's first temperatures, for equations without a heat content."""
        history = self._history
        instants = Instants(history.setting, history.edges[:1])
        return next(self._changes(instants, np.ones((1, 1)), history.temperatures[:1], self._zeros(), [True]))

    def _start_change(self) -> np.ndarray:
        """That of the history's own `start`, which here is given."""
        return self._zeros()[: self._equations.nodes]

    def _time_windows(self, begin: float, rows: slice) -> dict[str, slice]:
        end = self._times[rows.stop - 1]
        bases = self._parameters.bases
        return {name: time_window(basis.time, begin, end, rows, len(self._times)) for name, basis in bases.items()}

    def _lay_out(self, time_windows: dict[str, slice], state: int) -> np.ndarray:
        """Set the working columns for these time functions and a state of this size. Returns their coefficients."""
        columns = [np.zeros(0, int)]
        self._width = 0
        for name, window in time_windows.items():
            in_space = self._parameters.bases[name].space.size
            own = slice(window.start * in_space, window.stop * in_space)
            self._windows[name] = Window(self._width, own)
            self._width += own.stop - own.start
            columns.append(self._parameters.slices[name].start + np.arange(own.start, own.stop))
        self._width += state
        return np.concatenate(columns)

    def _columns_of(self, name: str) -> slice:
        first_column, own = self._windows[name]
        return slice(first_column, first_column + own.stop - own.start)

    def _passing_columns(self) -> np.ndarray:
        """A mask of the working columns that pass their effect on through the state."""
        passing = np.ones(self._width, bool)
        for name, basis in self._parameters.bases.items():
            passing[self._columns_of(name)] = basis.time is not None
        return passing

    def _advance(self, first: int, stop: int, heat: np.ndarray) -> tuple[list[Change], Change]:
        """Go from one edge to another. Returns the changes at the readings on the way, and at the end."""
        history = self._history
        times, lengths = stages(history.edges[first : stop + 1])
        readings = slice(*np.searchsorted(self._edge_of_reading, [first + 1, stop + 1]))
        read_stages = 2 * (self._edge_of_reading[readings] - first) - 1
        wanted = np.zeros(len(times), bool)
        wanted[read_stages] = True
        wanted[-1] = True
        temperatures = history.temperatures[2 * first + 1 : 2 * stop + 1]
        instants = Instants(history.setting, times, history.edges[first])
        changes = list(self._changes(instants, lengths, temperatures, heat, wanted))
        return changes[: len(read_stages)], changes[-1]

    def _zeros(self) -> np.ndarray:
        return np.zeros((self._equations.rows, self._width))

    def _direct(self, evaluated: Evaluated) -> np.ndarray:
        """The derivatives of one instant at fixed temperatures."""
        slopes = evaluated.by_unknowns(self._windows, self._width)
        return self._zeros() if slopes is None else slopes[0]

    def _matrices(self, state: State) -> tuple[Any, Any]:
        """The derivatives of one instant's stores and flows by the temperatures."""
        stores, flows = self._equations.derivatives(state)
        return self._algebra.matrices(stores)[0], self._algebra.matrices(flows)[0]

    def _opening(self) -> tuple[np.ndarray, np.ndarray]:
        """The change in the first heat content, and in the readings at the start."""
        equations = self._equations
        nodes = equations.nodes
        instants = Instants(self._history.setting, self._history.edges[:1])
        start = self._history.start
        if start is None:
            change, corrections = np.split(self._direct(equations.initial(instants)), [nodes])
            heat = self._direct(equations.first_heat(instants))
        else:
            change = self._start_change()
            corrections = self._zeros()[nodes:]
            state = equations.evaluate(instants, start[None])
            capacity, _ = self._matrices(state)
            heat = capacity @ change + self._direct(state.stores)
        # The sensors see the Dirichlet nodes at their own temperatures already.
        change = np.where(equations.dirichlet[:, None], self._direct(equations.faces(instants))[:nodes], change)
        state = equations.evaluate(instants, self._history.temperatures[:1])
        _, conductance = self._matrices(state)
        flows = conductance @ change + self._direct(state.flows)
        return heat, self._reading(0, change, flows[nodes:] + corrections)

    def _changes(
        self,
        instants: Instants,
        lengths: np.ndarray,
        temperatures: np.ndarray,
        heat: np.ndarray,
        wanted: np.ndarray | list[bool],
    ) -> Iterator[Change]:
        """At the `wanted` stages of some steps, from the change `heat` in the heat content before them."""
        equations = self._equations
        algebra = self._algebra
        nodes = equations.nodes
        state = equations.evaluate(instants, temperatures)
        stores, flows = equations.derivatives(state)
        entries = stores + lengths * flows
        capacities = algebra.matrices(stores)
        stored = state.stores.by_unknowns(self._windows, self._width)
        faces = equations.faces(instants.opened(lengths)).by_unknowns(self._windows, self._width)
        rows, loads = self._loads(state, lengths, stored, in_all_rows=stored is not None or faces is not None)
        rows_vary = equations.sensor_rows_vary
        matrices: Sequence[Any] = algebra.matrices(entries) if faces is not None or rows_vary else []
        if faces is not None:
            # A change at the Dirichlet nodes is known, so it goes among the loads.
            faces = dirichlet_stages(faces)[:, :nodes]
            loads += [matrix @ face for matrix, face in zip(matrices, faces, strict=True)]
            lifted = np.array([capacity @ face for capacity, face in zip(capacities, faces, strict=True)])
            stored = lifted if stored is None else stored + lifted
        swept = sweep(heat, algebra.solvers(entries), capacities, loads, stored, rows)
        for index, (net, change, content) in enumerate(swept):
            if not wanted[index]:
                continue
            flux = None
            if equations.has_sensor_rows:
                through_temperatures = matrices[index][nodes:] @ change if rows_vary else 0
                flux = (through_temperatures - net[nodes:]) / lengths[index]
            yield Change(change if faces is None else change + faces[index], flux, content)

    def _loads(
        self, state: State, lengths: np.ndarray, stored: np.ndarray | None, in_all_rows: bool
    ) -> tuple[np.ndarray | slice, np.ndarray]:
        """The stages' left sides, differentiated at fixed temperatures: some rows, and stages by those by columns."""
        found = state.flows.by_unknowns_in_rows(self._windows, self._width)
        rows, flows = found or (np.zeros(0, int), np.zeros((len(lengths), 0, self._width)))
        loads = flows * lengths[:, :, None]
        if in_all_rows:
            whole = np.zeros((len(lengths), self._equations.rows, self._width)) if stored is None else stored.copy()
            whole[:, rows] += loads
            return slice(None), whole
        are_consecutive = len(rows) and rows[-1] - rows[0] < len(rows)
        # A slice is quicker than a list of rows.
        return (slice(rows[0], rows[-1] + 1) if are_consecutive else rows), loads

    def _reading(self, index: int, temperature: np.ndarray, flux: np.ndarray | None) -> np.ndarray:
        weights, factor = self._probe(index)
        reading = weights.dot(temperature)
        return reading if flux is None else reading + factor * flux

    def _weights(self, change: np.ndarray, passing: np.ndarray) -> np.ndarray:
        """Factors that bring each unknown's largest effect to one. The inherited state is already in those units."""
        sizes = np.sqrt(self._ranks.sum(np.einsum("ij,ij->j", change, change)))
        weights = passing.astype(float)
        for name in self._windows:
            own = self._columns_of(name)
            weights[own] /= sizes[own].max() or 1.0
        return weights


def _compressed(change: np.ndarray, weights: np.ndarray, ranks: Ranks) -> tuple[np.ndarray, np.ndarray]:
    """`mix` and `transition`, such that change @ mix @ transition is `change` in the columns that have weight.

    It is a truncated singular value decomposition of the weighted columns, from their Gram matrix.
    """
    scaled = change * weights
    squares, directions = np.linalg.eigh(ranks.sum(scaled.T @ scaled))
    directions = directions[:, squares > _FORGOTTEN**2 * max(squares[-1], 1.0)]
    unscale = np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)
    return weights[:, None] * directions, directions.T * unscale
