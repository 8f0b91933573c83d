"""The exact derivatives of the stepped readings, carried through the linearised steps and cut into stages."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from heatinv.plugin import Jacobian, Ranks, Stage
from heatinv_backends.staging import time_stages, time_window
from heatinv_backends.stepping.algebra import Algebra
from heatinv_backends.stepping.equations import Equations, Evaluated
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.march import History
from heatinv_backends.stepping.scheme import held_stages, stages, sweep

# What a stage hands on is cut to the directions that hold more than this share of any unknown's effect.
_FORGOTTEN = 1e-7

# For a reading's index: the thermometers' rows, and the factor on the sensors' fluxes.
type Probe = Callable[[int], tuple[sparse.csr_array | np.ndarray, np.ndarray | float]]


class Tangent:
    """Its working columns are a stage's coefficients, followed by the state that the stage inherits."""

    def __init__(
        self, equations: Equations, algebra: Algebra, history: History, probe: Probe, times: np.ndarray
    ) -> None:
        self._equations, self._algebra, self._history, self._probe, self._times = (
            equations,
            algebra,
            history,
            probe,
            times,
        )
        self._parameters = history.setting.parameters
        # Each reading's place among the edges.
        self._edges = np.searchsorted(history.edges, times)
        self._columns: dict[str, tuple[int, slice]] = {}
        self._width = 0

    def steady(self) -> Jacobian:
        self._lay_out(0.0, slice(0, 1), 0)
        instants = Instants(self._history.setting, np.zeros(1))
        rise, flux, _ = next(
            self._changes(instants, np.ones((1, 1)), self._history.temperatures, self._nothing(), [True])
        )
        return Jacobian.dense(self._equations.space.ranks.sum(self._reading(0, rise, flux))[None])

    def transient(self, tick: Callable[[], None]) -> Jacobian:
        equations, history, parameters = self._equations, self._history, self._parameters
        found, done = [], 0
        lasting, inherited = np.zeros(0), np.zeros((equations.rows, 0))
        for rows in time_stages(parameters, self._times):
            columns, passing = self._lay_out(history.edges[done], rows, inherited.shape[1])
            # An unknown that does not depend on time is in every stage, so it keeps its own sensitivities throughout.
            heat = self._nothing()
            heat[:, len(columns) :] = inherited
            responses = []
            if rows.start == 0:
                heat, first = self._opening()
                responses += [first] * bool(self._edges[0] == 0)
            else:
                heat[:, ~passing] = lasting
            end, rise = int(self._edges[rows.stop - 1]), np.zeros((equations.nodes, self._width))
            while done < end:
                stop = min(end, done + min(self._algebra.batch, max(1, 200_000 // max(heat.size, 1))))
                times, lengths = stages(history.edges[done : stop + 1])
                wanted = np.zeros(len(times), bool)
                wanted[2 * (self._edges[slice(*np.searchsorted(self._edges, [done + 1, stop + 1]))] - done) - 1] = True
                read, wanted[-1] = wanted.sum(), True
                temperatures = history.temperatures[2 * done + 1 : 2 * stop + 1]
                changes = list(self._changes(Instants(history.setting, times), lengths, temperatures, heat, wanted))
                for rise, flux, _ in changes[:read]:
                    responses.append(self._reading(rows.start + len(responses), rise, flux))
                rise, _, heat = changes[-1]
                done = stop
            lasting, transition = heat[:, ~passing], np.zeros((0, self._width))
            if rows.stop < len(self._times):
                mix, transition = _compressed(rise, self._weights(rise, passing), equations.space.ranks)
                inherited = heat @ mix
            found.append(Stage(columns, equations.space.ranks.sum(np.array(responses)), transition))
            tick()
        return Jacobian(found, parameters.size)

    def _lay_out(self, begin: float, rows: slice, state: int) -> tuple[np.ndarray, np.ndarray]:
        """The stage's coefficients, and which working columns pass their effect on through the state."""
        columns: list[np.ndarray] = []
        passing: list[bool] = []
        for name, basis in self._parameters.bases.items():
            window = time_window(basis.time, begin, self._times[rows.stop - 1], rows, len(self._times))
            held = slice(window.start * basis.space.size, window.stop * basis.space.size)
            self._columns[name] = len(passing), held
            columns.append(self._parameters.slices[name].start + np.arange(held.start, held.stop))
            passing += [basis.time is not None] * len(columns[-1])
        self._width = len(passing) + state
        return np.concatenate(columns), np.array(passing + [True] * state)

    def _nothing(self) -> np.ndarray:
        return np.zeros((self._equations.rows, self._width))

    def _direct(self, evaluated: Evaluated) -> np.ndarray:
        slopes = evaluated.by_unknowns(self._columns, self._width)
        return self._nothing() if slopes is None else slopes[0]

    def _opening(self) -> tuple[np.ndarray, np.ndarray]:
        """The change in the first heat content, and in the readings at the start."""
        equations, nodes = self._equations, self._equations.nodes
        instants = Instants(self._history.setting, self._history.edges[:1])
        initial = equations.initial(instants)
        state, rise = equations.evaluate(instants, initial.value[:, :nodes]), self._direct(initial)[:nodes]
        heat = self._algebra.matrices(equations.derivatives(state)[0])[0] @ rise + self._direct(state.stores)
        rise = np.where(equations.held[:, None], self._direct(equations.faces(instants))[:nodes], rise)
        state = equations.evaluate(instants, self._history.temperatures[:1])
        flux = self._algebra.matrices(equations.derivatives(state)[1])[0] @ rise + self._direct(state.flows)
        return heat, self._reading(0, rise, flux[nodes:])

    def _changes(
        self,
        instants: Instants,
        lengths: np.ndarray,
        temperatures: np.ndarray,
        heat: np.ndarray,
        wanted: np.ndarray | list[bool],
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None, np.ndarray]]:
        """At the `wanted` stages: the changes in temperature, in the sensors' fluxes if any, and in heat content."""
        equations, algebra, nodes = self._equations, self._algebra, self._equations.nodes
        state = equations.evaluate(instants, temperatures)
        stores, flows = equations.derivatives(state)
        entries = stores + lengths * flows
        stored, faces = (
            part.by_unknowns(self._columns, self._width)
            for part in (state.stores, equations.faces(instants.opened(lengths)))
        )
        touched, loads = state.flows.by_unknowns_in_rows(self._columns, self._width) or (
            np.zeros(0, int),
            np.zeros((len(lengths), 0, self._width)),
        )
        rows: np.ndarray | slice = touched
        loads = loads * lengths[:, :, None]
        if stored is not None or faces is not None:
            whole = np.zeros((len(lengths), *heat.shape)) if stored is None else stored.copy()
            whole[:, rows] += loads
            rows, loads = slice(None), whole
        elif len(touched) and touched[-1] - touched[0] < len(touched):
            rows = slice(touched[0], touched[-1] + 1)
        capacities = algebra.matrices(stores)
        gauged = equations.gauged
        matrices = algebra.matrices(entries) if faces is not None or gauged else []
        if faces is not None:
            faces = held_stages(faces)
            loads += [matrix @ face[:nodes] for matrix, face in zip(matrices, faces, strict=True)]
            lifted = np.array([capacity @ face[:nodes] for capacity, face in zip(capacities, faces, strict=True)])
            stored = lifted if stored is None else stored + lifted
        swept = sweep(heat, algebra.solvers(entries), capacities, loads, stored, rows)
        for index, (net, rise, content) in enumerate(swept):
            if wanted[index]:
                flux = None
                if equations.metered:
                    flux = ((matrices[index][nodes:] @ rise if gauged else 0) - net[nodes:]) / lengths[index]
                yield rise if faces is None else rise + faces[index, :nodes], flux, content

    def _reading(self, index: int, rise: np.ndarray, flux: np.ndarray | None) -> np.ndarray:
        rows, factor = self._probe(index)
        return rows.dot(rise) if flux is None else rows.dot(rise) + factor * flux

    def _weights(self, rise: np.ndarray, passing: np.ndarray) -> np.ndarray:
        """Factors that bring each unknown's largest effect to one. The inherited state is already in those units."""
        sizes, weights = np.sqrt(self._equations.space.ranks.sum(np.einsum("ij,ij->j", rise, rise))), passing * 1.0
        for first, held in self._columns.values():
            own = slice(first, first + held.stop - held.start)
            weights[own] /= sizes[own].max() or 1.0
        return weights


def _compressed(rise: np.ndarray, weights: np.ndarray, ranks: Ranks) -> tuple[np.ndarray, np.ndarray]:
    """`mix` and `transition`, such that rise @ mix @ transition is rise in the columns that have weight."""
    scaled = rise * weights
    sizes, directions = np.linalg.eigh(ranks.sum(scaled.T @ scaled))
    directions = directions[:, sizes > _FORGOTTEN**2 * max(sizes[-1], 1.0)]
    return weights[:, None] * directions, directions.T * np.where(weights > 0, 1 / np.where(weights > 0, weights, 1), 0)
