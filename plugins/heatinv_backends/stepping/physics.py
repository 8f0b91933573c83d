"""The true temperatures and fluxes at the sensors of a stepped problem, their derivatives, and their error."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from heatinv.plugin import Context, InputError, Jacobian, Parameters, Quantity, Transition
from heatinv_backends.accuracy import FINEST_WHEN_MELTING, too_coarse, weighty_gap
from heatinv_backends.conduction.terms import FLOATING, FLOATING_START, Balance
from heatinv_backends.stepping.algebra import Algebra, algebra_for, suits_compiling
from heatinv_backends.stepping.clock import Clock, divided
from heatinv_backends.stepping.equations import Equations
from heatinv_backends.stepping.instants import Instants, Setting
from heatinv_backends.stepping.march import Guide, History, march, settle
from heatinv_backends.stepping.motion import Motion
from heatinv_backends.stepping.newton import Newton
from heatinv_backends.stepping.probes import MovingProbes, ReducedProbes, StillProbes
from heatinv_backends.stepping.starts import PeriodicStart, SteadyStart, periodic_history
from heatinv_backends.stepping.step_error import error_shares, pieces_for
from heatinv_backends.stepping.tangent import Tangent
from heatinv_backends.stepping.transition import OneReading

_SHARE_OF_NOISE = 0.2  # for the steps' error, which then adds 4 % to the noise's variance
# A second-order scheme would need too many steps for an error below this share of the signal.
_FINEST = 2e-6
# At second order, halving the steps removes three quarters of the error.
_RICHARDSON = 4 / 3
_MARGIN = 2  # each round aims this far below the limit, and a warning needs an error this far above it
# A round that cuts the error by less than this factor has stalled. So many in a row, or in all, end the search.
_LEAST_GAIN = 1.3
_MOST_STALLS = 3
_MOST_ROUNDS = 12
# Kelvin above the typical temperature from which a steady state is sought. Radiation has no slope at absolute zero,
# and Newton's method approaches it best from above.
_STEADY_STARTS = (0, 300, 3000)
_SNAPSHOTS_AT_ONCE = 64  # which bounds the memory on a large mesh


class Stepped:
    """It keeps the last history that it solved for, both to answer from and as the guess for the next."""

    def __init__(
        self,
        balance: Balance,
        parameters: Parameters,
        context: Context,
        clock: Clock,
        equations: Equations | None = None,
    ) -> None:
        """`equations` are those of this balance and these parameters, if they are assembled already."""
        self._balance = balance
        self._problem = balance.problem
        self._ranks = balance.space.ranks
        self._parameters = parameters
        self._context = context
        self._clock = clock
        self._motion = Motion.of(self._problem)
        with context.progress("Assembling"):
            self._equations = equations or Equations(balance, parameters, self._motion)
        self._on_line = balance.space.points.shape[1] == 1 and self._ranks.size == 1
        self._rule = self._problem.initial.rule if self._problem.initial else None
        self.warnings: list[str] = []  # from the last `sharpen`
        self._history: History | None = None
        self._has_marched_long = False  # enough to ask for the compiled algebra
        self._transitions_cache: dict[Hashable, Any] = {}
        if self._problem.transient:
            clock.wind(balance, parameters)
        must_settle = not self._problem.transient or self._rule in ("steady", "periodic")
        if must_settle and not self._is_anchored():
            raise InputError(FLOATING_START if self._problem.transient else FLOATING, ("boundary",))

    @property
    def choices(self) -> dict[str, int]:
        return {"steps": len(self._clock.edges) - 1} if self._problem.transient else {}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._readings(self._solved(coefficients))

    def jacobian(self, coefficients: np.ndarray, frozen: bool = False) -> Jacobian:
        history = self._solved(coefficients)
        equations = self._frozen_equations if frozen else self._equations
        algebra = algebra_for(equations) if frozen else self._algebra
        arguments = (equations, algebra, history, self._probes.at, self._problem.readings.times)
        tangent: Tangent
        if self._rule == "steady":
            tangent = SteadyStart(*arguments, self._steady)
        elif self._rule == "periodic":
            tangent = PeriodicStart(*arguments, self._end_of_period(history.edges))
        else:
            tangent = Tangent(*arguments)
        with self._context.progress("Computing the sensitivities") as tick:
            return tangent.transient(tick) if self._problem.transient else tangent.steady()

    def fields(self, coefficients: np.ndarray, times: np.ndarray, rows: sparse.csr_array | None = None) -> np.ndarray:
        """The temperature at the nodes, or `rows` @ that, as one column for each of `times`."""
        history = self._solved(coefficients)
        blocks = (
            self._at_nodes(history, some).T for some in np.array_split(times, len(times) // _SNAPSHOTS_AT_ONCE + 1)
        )
        if rows is None:
            return np.hstack(list(blocks))
        return self._ranks.sum(np.hstack([rows @ block for block in blocks]))

    def first_state(self) -> np.ndarray:
        if self._balance.first_field is not None:
            return self._balance.first_field
        setting = Setting(self._parameters, self._parameters.guess, self._motion)
        return self._equations.initial(Instants(setting, self._clock.edges[:1])).value[0, : self._equations.nodes]

    def transition(self, coefficients: np.ndarray, index: int, state: np.ndarray) -> Transition:
        """To the reading of this index, from the temperatures `state` at the one before."""
        times = self._problem.readings.times
        edges = self._clock.edges
        begin = times[index - 1] if index else edges[0]
        first, last = np.searchsorted(edges, [begin, times[index]])
        # All unknowns depend on time, so what a Setting keeps does not depend on them.
        setting = Setting(self._parameters, coefficients, self._motion, self._transitions_cache)
        newton = Newton(self._equations, self._algebra)
        own_edges = edges[first : last + 1]
        history = march(self._equations, newton, self._algebra.run, setting, own_edges, None, lambda: None, state)
        probe = self._probes.at(index)
        weights, factors = probe
        readings = (weights @ history.temperatures[-1:].T + factors * history.fluxes[-1:].T)[:, 0]
        tangent = OneReading(self._equations, self._algebra, history, lambda _: probe, times[index : index + 1])
        return tangent.transition(state, readings)

    def reached(self, coefficients: np.ndarray, quantity: Quantity, between: bool = False) -> np.ndarray:
        """The lowest and highest temperature that a quantity meets at the readings' times, or `between` them too."""
        history = self._solved(coefficients)
        read_times = np.union1d(history.edges[0], self._problem.readings.times)
        at_edges = self._at_edges(history)
        when_read = at_edges[np.searchsorted(history.edges, read_times)]
        seen = []
        for term in self._balance.terms:
            stated = filter(None, (*term.factors, term.load))
            if not term.balances or not any(quantity in (own, *own.operands.values()) for own in stated):
                continue
            nodes = term.site.nodes
            if term.partners is not None:
                seen.append((when_read[:, nodes] + when_read[:, term.partners]) / 2)
                continue
            seen.append(when_read[:, nodes])
            if between:
                # Extremes arise where heat or a temperature is applied. Elsewhere a short step may show mere ripple.
                seen.append(at_edges[:, nodes[self._loaded_nodes[nodes]]])
        lowest = min(own.min(initial=np.inf) for own in seen)
        highest = max(own.max(initial=-np.inf) for own in seen)
        return np.array([min(self._ranks.gather(lowest)), max(self._ranks.gather(highest))])

    def melting_nodes(self, coefficients: np.ndarray) -> np.ndarray:
        """A mask of the nodes that are within a melting range at some time, or pass through it."""
        history = self._solved(coefficients)
        extremes = (history.temperatures.min(axis=0)[None], history.temperatures.max(axis=0)[None])
        return self._equations.meets_melting(Instants(history.setting, history.edges[:1]), *extremes)

    def sharpen(self, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        """Add steps until halving them all would change no reading by much, and say whether any were added."""
        problem = self._problem
        clock = self._clock
        if not problem.transient or clock.fixed:
            return False
        edges_before = len(clock.edges)
        excess = np.inf
        stalls = 0
        finest = FINEST_WHEN_MELTING if "latent heat" in problem.features else _FINEST
        for rounds in range(_MOST_ROUNDS + 1):
            coarse = self._solved(coefficients)
            fine = self._march(coarse.setting, divided(coarse.edges, 2), coarse.at)
            predicted = self._readings(fine)
            errors = _RICHARDSON * weighty_gap(problem, predicted, self._readings(coarse))
            limits = np.maximum(_SHARE_OF_NOISE * noise, finest * problem.readings.span(predicted))
            excess_before = excess
            excess = (errors / limits).max()
            if excess <= 1:
                break
            stalls = stalls + 1 if excess > excess_before / _LEAST_GAIN else 0
            if clock.spent or stalls == _MOST_STALLS or rounds == _MOST_ROUNDS:
                clock.spent = True
                break
            if stalls:
                # The steps that looked worst were not the cause, so halve them all.
                clock.divide(np.full(len(coarse.edges) - 1, 2))
            else:
                in_flux = problem.readings.quantities[np.argmax(errors / limits)] == "flux"
                shares = error_shares(coarse.edges, fine, problem.readings.times, in_flux, self._ranks)
                clock.divide(pieces_for(shares, _MARGIN * excess))
        self._warn_of(errors, np.maximum(noise, _MARGIN * limits))
        return len(clock.edges) > edges_before

    def _warn_of(self, errors: np.ndarray, limits: np.ndarray) -> None:
        no_noise = np.full(len(errors), np.nan)
        remedy = "Look for a load or a property that changes abruptly."
        warning = too_coarse(self._problem, errors, no_noise, limits, "The time step is", remedy)
        self.warnings = [warning] if warning else []

    def _is_anchored(self) -> bool:
        """Whether anything sets a steady body's level: a Dirichlet face, an exchange, or a load that depends on T."""
        if self._ranks.sum(self._balance.dirichlet.sum()):
            return True
        return any(term.load and (term.operand or "T" in term.load.arguments) for term in self._balance.terms)

    @cached_property
    def _loaded_nodes(self) -> np.ndarray:
        """A mask of the nodes at which heat or a temperature is applied."""
        loaded = self._balance.dirichlet.copy()
        for term in self._balance.terms:
            if term.load and term.balances:
                loaded[term.site.nodes] = True
        return loaded

    @cached_property
    def _algebra(self) -> Algebra:
        with self._context.progress("Assembling"):
            return algebra_for(self._equations)

    @cached_property
    def _frozen_equations(self) -> Equations:
        return Equations(self._balance, self._parameters, self._motion, frozen=True)

    @cached_property
    def _steady(self) -> tuple[Equations, Algebra]:
        """The equations without their heat content, and their Algebra."""
        if not self._problem.transient:
            return self._equations, self._algebra
        equations = Equations(self._balance, self._parameters, self._motion, steady=True)
        return equations, algebra_for(equations)

    @cached_property
    def _probes(self) -> StillProbes | MovingProbes | ReducedProbes:
        return MovingProbes(self._balance, self._motion) if self._motion else StillProbes(self._balance)

    def _solved(self, coefficients: np.ndarray) -> History:
        last = self._history
        transient = self._problem.transient
        if last and np.array_equal(last.setting.coefficients, coefficients):
            steps_changed = transient and last.edges is not self._clock.edges
            if not steps_changed:
                return last
        setting = Setting(self._parameters, coefficients.copy(), self._motion)
        if not transient:
            self._history = self._settle(setting)
            return self._history
        self._history = self._march(setting, self._clock.edges, last.at if last else self._borrowed())
        # The march may have had to halve some steps.
        self._clock.edges = self._history.edges
        if self._on_line:
            self._clock.latest = self._balance.space.points[:, 0], self._history
        return self._history

    def _settle(self, setting: Setting) -> History:
        guesses = [self._history.temperatures[:1]] if self._history else []
        for rise in _STEADY_STARTS:
            guesses.append(np.full((1, self._equations.nodes), float(self._balance.typical_temperature + rise)))
        equations, algebra = self._steady
        with self._context.progress("Solving"):
            return settle(equations, Newton(equations, algebra), setting, self._problem.start, guesses)

    def _march(self, setting: Setting, edges: np.ndarray, like: Guide | None) -> History:
        if not self._has_marched_long and suits_compiling(self._problem, self._balance.space, len(edges)):
            self._has_marched_long = True
            with self._context.progress("Assembling"):
                self._algebra = algebra_for(self._equations, compiled=True)
        start = self._balance.first_field
        if self._rule == "steady":
            start = self._settle(setting).temperatures[0]
        if self._rule == "periodic":
            period = self._one_period(setting, edges[: self._end_of_period(edges) + 1], like)
            start = period.start
            edges = np.union1d(edges, period.edges)
        return self._march_from(start, setting, edges, like)

    def _march_from(self, start: np.ndarray | None, setting: Setting, edges: np.ndarray, like: Guide | None) -> History:
        newton = Newton(self._equations, self._algebra)
        with self._context.progress("Stepping") as tick:
            return march(self._equations, newton, self._algebra.run, setting, edges, like, tick, start)

    def _end_of_period(self, edges: np.ndarray) -> int:
        """The index of the edge at which the first period ends."""
        assert self._problem.initial and self._problem.initial.period
        return int(np.abs(edges - edges[0] - self._problem.initial.period).argmin())

    def _one_period(self, setting: Setting, edges: np.ndarray, like: Guide | None) -> History:
        """The history over `edges` that ends as it began."""

        def one_period(start: np.ndarray, last: History | None) -> History:
            return self._march_from(start, setting, last.edges if last else edges, last.at if last else like)

        def tangent(history: History) -> PeriodicStart:
            return PeriodicStart(
                self._equations, self._algebra, history, self._probes.at, edges[:0], len(history.edges) - 1
            )

        uniform = np.full(self._equations.nodes, float(self._balance.typical_temperature))
        return periodic_history(one_period, tangent, like(edges[-1:])[0] if like else uniform, self._ranks)

    def _borrowed(self) -> Guide | None:
        """The latest history on another grid of a line, interpolated to these nodes."""
        if not self._on_line or self._clock.latest is None:
            return None
        other_points, history = self._clock.latest
        order = np.argsort(other_points)
        places = np.interp(self._balance.space.points[:, 0], other_points[order], np.arange(len(order)))
        below = order[np.floor(places).astype(int)]
        above = order[np.ceil(places).astype(int)]
        share = places % 1

        def guide(times: np.ndarray) -> np.ndarray:
            temperatures = history.at(times)
            return temperatures[:, below] * (1 - share) + temperatures[:, above] * share

        return guide

    def _at_nodes(self, history: History, times: np.ndarray) -> np.ndarray:
        """The temperatures, as times by nodes."""
        return history.at(times)

    def _at_edges(self, history: History) -> np.ndarray:
        return history.at_edges

    def _readings(self, history: History) -> np.ndarray:
        edges = np.searchsorted(history.edges, self._problem.readings.times)
        return self._probes.readings(history.at_edges[edges], history.fluxes[edges])
