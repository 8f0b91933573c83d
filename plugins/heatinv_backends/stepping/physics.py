"""The true temperatures and fluxes at the sensors of a stepped problem, their derivatives, and their error."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from heatinv.plugin import Context, InputError, Jacobian, Parameters, Quantity, Transition
from heatinv_backends.accuracy import largest_gap, too_coarse
from heatinv_backends.conduction.terms import FLOATING, Balance
from heatinv_backends.stepping.algebra import algebra_for
from heatinv_backends.stepping.clock import Clock, divided
from heatinv_backends.stepping.equations import Equations
from heatinv_backends.stepping.instants import Instants, Setting
from heatinv_backends.stepping.march import Guide, History, march, settle
from heatinv_backends.stepping.motion import Motion
from heatinv_backends.stepping.newton import Newton
from heatinv_backends.stepping.tangent import Tangent
from heatinv_backends.stepping.transition import OneReading

# A second-order scheme would need too many steps for an error below this share of the signal.
_FINEST = 2e-6
_MOST_ROUNDS = 12


class Stepped:
    def __init__(self, balance: Balance, parameters: Parameters, context: Context, clock: Clock) -> None:
        problem = self._problem = balance.problem
        self._balance, self._parameters, self._context, self._clock = balance, parameters, context, clock
        self._motion, self._ranks = Motion.of(problem), balance.space.ranks
        with context.progress("Assembling"):
            self._equations = Equations(balance, parameters, self._motion)
            self._algebra = algebra_for(self._equations)
        self._on_line = balance.space.points.shape[1] == 1 and self._ranks.size == 1
        self._history: History | None = None
        self._kept: dict[Hashable, Any] = {}
        if problem.transient:
            clock.wind(balance)
        elif not self._ranks.sum(balance.held.sum()) and not any(
            term.load and (term.operand or "T" in term.load.arguments) for term in balance.terms
        ):
            raise InputError(FLOATING, ("boundary",))

    @property
    def choices(self) -> dict[str, int]:
        return {"steps": len(self._clock.edges) - 1} if self._problem.transient else {}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._readings(self._solved(coefficients))

    def jacobian(self, coefficients: np.ndarray, frozen: bool = False) -> Jacobian:
        history = self._solved(coefficients)
        equations = self._frozen if frozen else self._equations
        algebra = algebra_for(equations) if frozen else self._algebra
        tangent = Tangent(equations, algebra, history, self._probe, self._problem.readings.times)
        with self._context.progress("Computing the sensitivities") as tick:
            return tangent.transient(tick) if self._problem.transient else tangent.steady()

    def fields(self, coefficients: np.ndarray, times: np.ndarray, rows: sparse.csr_array | None = None) -> np.ndarray:
        """The temperature at the nodes, or `rows` @ that, as one column for each of `times`."""
        history = self._solved(coefficients)
        blocks = (history.at(block).T for block in np.array_split(times, len(times) // 64 + 1))
        return (
            np.hstack(list(blocks)) if rows is None else self._ranks.sum(np.hstack([rows @ block for block in blocks]))
        )

    def first_state(self) -> np.ndarray:
        opening = Instants(Setting(self._parameters, self._parameters.guess, self._motion), self._clock.edges[:1])
        return self._equations.initial(opening).value[0, : self._equations.nodes]

    def transition(self, coefficients: np.ndarray, index: int, state: np.ndarray) -> Transition:
        times, edges = self._problem.readings.times, self._clock.edges
        first, last = np.searchsorted(edges, [times[index - 1] if index else edges[0], times[index]])
        # All unknowns depend on time, so what a Setting keeps does not depend on them.
        setting = Setting(self._parameters, coefficients, self._motion, self._kept)
        newton = Newton(self._equations, self._algebra)
        history = march(
            self._equations, newton, self._algebra.run, setting, edges[first : last + 1], None, lambda: None, state
        )
        rows, factors = self._probe(index)
        readings = (rows @ history.temperatures[-1:].T + factors * history.fluxes[-1:].T)[:, 0]
        tangent = OneReading(
            self._equations, self._algebra, history, lambda _: (rows, factors), times[index : index + 1]
        )
        return tangent.transition(state, readings)

    def reached(self, coefficients: np.ndarray, quantity: Quantity, between: bool = False) -> np.ndarray:
        """The lowest and highest temperature that a quantity meets at the readings' times, or `between` them too."""
        history = self._solved(coefficients)
        terms = [term for term in self._balance.terms if term.balances and quantity in (*term.factors, term.load)]
        moments = history.at_edges[
            np.searchsorted(history.edges, np.union1d(history.edges[0], self._problem.readings.times))
        ]
        seen = [
            moments[:, term.site.nodes]
            if term.partners is None
            else (moments[:, term.site.nodes] + moments[:, term.partners]) / 2
            for term in terms
        ]
        if between:
            # Extremes arise where heat or a temperature is applied. Elsewhere a short step may show mere ripple.
            applied = self._balance.held.copy()
            for term in self._balance.terms:
                applied[term.site.nodes] |= bool(term.load and term.balances)
            seen += [
                history.at_edges[:, term.site.nodes[applied[term.site.nodes]]]
                for term in terms
                if term.partners is None
            ]
        extremes = self._ranks.gather([(own.min(initial=np.inf), own.max(initial=-np.inf)) for own in seen])
        return np.array([np.min(np.array(extremes)[..., 0]), np.max(np.array(extremes)[..., 1])])

    def sharpen(self, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        """Add steps until halving them all would change no reading by much, and say whether any were added."""
        problem, clock = self._problem, self._clock
        if not problem.transient or clock.fixed:
            return False
        count, excess, stalls = len(clock.edges), np.inf, 0
        for attempt in range(_MOST_ROUNDS + 1):
            coarse = self._solved(coefficients)
            fine = self._march(coarse.setting, divided(coarse.edges, 2), coarse.at)
            predicted = self._readings(fine)
            errors = largest_gap(problem, predicted, self._readings(coarse)) * 4 / 3
            limits = np.maximum(0.2 * noise, _FINEST * problem.readings.span(predicted))
            excess, before = (errors / limits).max(), excess
            stalls = stalls + 1 if excess > before / 1.3 else 0
            if excess <= 1:
                break
            if clock.spent or stalls > 2 or attempt == _MOST_ROUNDS:
                clock.spent = True
                break
            # If the steps that looked worst were not the cause, halve them all.
            shares = self._shares(coarse.edges, fine, problem.readings.quantities[np.argmax(errors / limits)])
            clock.divide(np.full(len(shares), 2) if stalls else _pieces(shares, 2 * excess))
        worry = np.maximum(noise, 2 * limits)
        remedy = "Look for a load or a property that changes abruptly."
        if warning := too_coarse(problem, errors, np.full(len(errors), np.nan), worry, "The time step is", remedy):
            self._context.warn(warning)
        return len(clock.edges) > count

    def _shares(self, edges: np.ndarray, fine: History, quantity: str) -> np.ndarray:
        """About how much each step adds to the error in the next reading of a quantity."""
        halves, times = fine.at(divided(edges, 2)), self._problem.readings.times
        first, middle, last = halves[:-1:2], halves[1::2], halves[2::2]
        own = [np.abs(change).max(axis=1, initial=0) for change in (first - 2 * middle + last, last - first)]
        bends, rises = np.max(self._ranks.gather(own), axis=0)
        bends = np.maximum(bends, 1e-12 * bends.max() + 1e-100)
        # An error fades on the time scale of what caused it, so that of a sudden change is soon gone.
        lengths, waits = np.diff(edges), times[np.searchsorted(times, edges[1:])] - edges[1:]
        shares = bends * lengths / (lengths * np.maximum(rises / bends / 4, 1) + waits)
        # A flux feels the last few steps most.
        return shares / (lengths + waits) if quantity == "flux" else shares

    @cached_property
    def _frozen(self) -> Equations:
        return Equations(self._balance, self._parameters, self._motion, frozen=True)

    def _solved(self, coefficients: np.ndarray) -> History:
        last, transient = self._history, self._problem.transient
        if (
            last
            and np.array_equal(last.setting.coefficients, coefficients)
            and (not transient or last.edges is self._clock.edges)
        ):
            return last
        setting = Setting(self._parameters, coefficients.copy(), self._motion)
        if transient:
            self._history = self._march(setting, self._clock.edges, last.at if last else self._borrowed())
            self._clock.edges = self._history.edges
            if self._on_line:
                self._clock.latest = self._balance.space.points[:, 0], self._history
        else:
            # Radiation has no slope at absolute zero, and Newton's method approaches it best from above.
            levels = self._balance.typical_temperature + np.array([0, 300, 3000])
            guesses = [
                *([last.temperatures] if last else []),
                *(np.full((1, self._equations.nodes), level) for level in levels),
            ]
            with self._context.progress("Solving"):
                self._history = settle(self._equations, Newton(self._equations, self._algebra), setting, guesses)
        return self._history

    def _borrowed(self) -> Guide | None:
        """The latest history on another grid, at these nodes."""
        if not self._on_line or self._clock.latest is None:
            return None
        (points, history), own = self._clock.latest, self._balance.space.points[:, 0]
        order = np.argsort(points)
        places = np.interp(own, points[order], np.arange(len(points)))
        below, above, share = order[np.floor(places).astype(int)], order[np.ceil(places).astype(int)], places % 1
        return lambda times: (found := history.at(times))[:, below] * (1 - share) + found[:, above] * share

    def _march(self, setting: Setting, edges: np.ndarray, like: Guide | None) -> History:
        with self._context.progress("Stepping") as tick:
            return march(
                self._equations, Newton(self._equations, self._algebra), self._algebra.run, setting, edges, like, tick
            )

    def _readings(self, history: History) -> np.ndarray:
        edges = np.searchsorted(history.edges, self._problem.readings.times)
        temperatures = history.at_edges[edges]
        if self._motion is None:
            return self._ranks.sum((self._balance.probe @ temperatures.T).T) + history.fluxes[edges]
        rows, factors = self._moving_probes
        entries, sensors = rows.tocoo(), factors.shape[1]
        seen = np.bincount(entries.row, entries.data * temperatures[entries.row // sensors, entries.col], rows.shape[0])
        return self._ranks.sum(seen.reshape(-1, sensors)) + factors * history.fluxes[edges]

    def _probe(self, index: int) -> tuple[sparse.csr_array | np.ndarray, np.ndarray | float]:
        if self._motion is None:
            return self._still_probe, 1.0
        rows, factors = self._moving_probes
        sensors = factors.shape[1]
        return rows[index * sensors : (index + 1) * sensors], factors[index, :, None]

    @cached_property
    def _still_probe(self) -> sparse.csr_array | np.ndarray:
        probe = self._balance.probe
        return probe.toarray() if probe.shape[0] * probe.shape[1] < 10_000 else probe

    @cached_property
    def _moving_probes(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The thermometers' rows for each time in turn, and what turns the sensors' heat flows into fluxes."""
        motion, sensors, times = self._motion, self._problem.sensor, self._problem.readings.times
        assert motion is not None
        swept = np.array(
            [s.quantity == "temperature" and s.at is not None and s.at[0] > motion.anchor for s in sensors]
        )
        points = motion.origins(times, np.array([(sensor.at or (0.0,))[0] for sensor in sensors])[swept]).reshape(-1, 1)
        found = self._balance.space.probe(points, [""] * len(points), [motion.layer] * len(points))
        source = np.tile(np.arange(len(sensors)), (len(times), 1))
        source[:, swept] = len(sensors) + np.arange(len(points)).reshape(len(times), -1)
        areas = motion.areas(times, np.array([motion.anchor + motion.first]))
        factors = np.where([sensor.on == "right" for sensor in sensors], 1 / areas, 1)
        return sparse.vstack([self._balance.probe, found], format="csr")[source.ravel()], factors


def _pieces(shares: np.ndarray, gain: float) -> np.ndarray:
    """How to cut each step so that the sum of `shares`, each of which goes as the step squared, falls by `gain`."""
    target = shares.sum() / min(gain, 200)
    for level in shares.max() * 0.7 ** np.arange(1, 200):
        pieces = np.clip(np.ceil((shares / level) ** (1 / 3)), 1, 16)
        if (shares / pieces**2).sum() <= target:
            break
    return pieces
