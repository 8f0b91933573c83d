"""The temperature's whole history."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heatinv.plugin import ComputationError, InputError
from heatinv_backends.stepping.equations import Equations
from heatinv_backends.stepping.instants import Instants, Setting, Unphysical
from heatinv_backends.stepping.newton import Newton, Solved
from heatinv_backends.stepping.scheme import stages

_LIKELY = "A likely cause is a property that changes too abruptly with T, or a source or flux that runs away with it"
# Halving gives up at this share of a step as planned, or at this many times the planned steps and so many more.
_SHORTEST = 1e-6
_MOST_TIMES_PLANNED = 20
_SPARE_STEPS = 500
# Steps are solved in runs. A long run saves calls, but needs a better guess and wastes more when it fails.
_FIRST_RUN = 4
_FIRST_GUIDED_RUN = 64
_SHRINKING = 4  # the factor by which a run that failed is shortened
_EASY_ITERATIONS = 7  # a run that took no more than these is followed by one twice as long

type Guide = Callable[[np.ndarray], np.ndarray]  # from times to the temperatures at the nodes


@dataclass(frozen=True, eq=False)
class History:
    """`temperatures` are those at the start and then at each stage; `fluxes` are the sensors' at each edge."""

    setting: Setting
    edges: np.ndarray
    temperatures: np.ndarray
    fluxes: np.ndarray
    # The temperatures that the first heat content came from, unless the case states them. They differ from the
    # first `temperatures` where a Dirichlet face jumps at the start.
    start: np.ndarray | None = None

    @property
    def at_edges(self) -> np.ndarray:
        return self.temperatures[::2]

    def at(self, times: np.ndarray) -> np.ndarray:
        """The temperatures at any times, linear between stages."""
        stage_times, _ = stages(self.edges)
        known = np.append(self.edges[0], stage_times)
        if len(known) == 1:
            return self.temperatures[[0] * len(times)]
        before = np.clip(np.searchsorted(known, times) - 1, 0, len(known) - 2)
        share = ((times - known[before]) / (known[before + 1] - known[before]))[:, None]
        return (1 - share) * self.temperatures[before] + share * self.temperatures[before + 1]


def march(
    equations: Equations,
    newton: Newton,
    batch: int,
    setting: Setting,
    edges: np.ndarray,
    like: Guide | None,
    tick: Callable[[], None],
    start: np.ndarray | None = None,
) -> History:
    """Step from edge to edge, halving any step that Newton's method fails on. `like` gives a history to guess from.

    It begins from the temperatures `start`, by default those that the case states, and solves up to `batch` steps
    at once.
    """
    first, heat, first_fluxes = _opening(equations, Instants(setting, edges[:1]), start)
    temperatures = [first]
    fluxes = [first_fluxes]
    failures = _Failures(edges)
    trend = np.zeros(equations.nodes)  # the last step's rate of change
    run = min(batch, _FIRST_GUIDED_RUN if like else _FIRST_RUN)
    done = 0
    while done < len(edges) - 1:
        own_edges = edges[done : done + run + 1]
        steps = len(own_edges) - 1
        now = temperatures[-1][-1]
        try:
            solved = _solve_run(newton, setting, own_edges, heat, now, _guess(own_edges, now, trend, like))
        except Unphysical as error:
            run = max(1, steps // _SHRINKING)
            failures.note(error, own_edges)
            if steps == 1:
                edges = failures.halved(edges, done)
            continue
        heat = solved.heat
        temperatures.append(solved.temperatures)
        fluxes.append(solved.fluxes[1::2])
        before_last_step = solved.temperatures[-3] if steps > 1 else now
        trend = (solved.temperatures[-1] - before_last_step) / (own_edges[-1] - own_edges[-2])
        done += steps
        if solved.iterations <= _EASY_ITERATIONS:
            run = min(batch, 2 * run)
        tick()
    return History(setting, edges, np.vstack(temperatures), equations.ranks.sum(np.vstack(fluxes)), start)


def settle(equations: Equations, newton: Newton, setting: Setting, time: float, guesses: list[np.ndarray]) -> History:
    """The steady state under the loads of one time, from the first of `guesses` that leads to it."""
    times = np.array([time])
    cause = _LIKELY + ", so that there is no steady state"
    for guess in guesses:
        try:
            solved = newton.solve(
                Instants(setting, times), np.ones((1, 1)), np.zeros(equations.rows), guess, patient=True
            )
        except Unphysical as error:
            cause = f"The likely cause: {error}" if str(error) else cause
            continue
        return History(setting, times, solved.temperatures, equations.ranks.sum(solved.fluxes))
    raise ComputationError(f"Newton's method did not converge to a steady state. {cause}")


def _opening(
    equations: Equations, instant: Instants, start: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first temperatures, heat content and sensors' rows. Dirichlet nodes have their own temperature at once."""
    nodes = equations.nodes
    try:
        if start is None:
            initial, corrections = np.split(equations.initial(instant).value, [nodes], axis=1)
            heat = equations.first_heat(instant).value[0]
        else:
            initial = start[None]
            corrections = np.zeros((1, equations.rows - nodes))
            heat = equations.evaluate(instant, initial).stores.value[0]
        first = np.where(equations.dirichlet, equations.faces(instant).value[:, :nodes], initial)
        flows = equations.evaluate(instant, first).flows.value
    except Unphysical as error:
        raise InputError(f"at the start, {error}; correct it, or the initial and held temperatures") from None
    return first, heat, flows[:, nodes:] + corrections


def _guess(edges: np.ndarray, now: np.ndarray, trend: np.ndarray, like: Guide | None) -> np.ndarray:
    """For the stages of a run: the guide's change from now on, or else the trend, followed for one step."""
    times, _ = stages(edges)
    if like is None:
        return now + trend * np.minimum(times - edges[0], edges[1] - edges[0])[:, None]
    guided = like(np.append(edges[0], times))
    return guided[1:] + (now - guided[0])


def _solve_run(
    newton: Newton, setting: Setting, edges: np.ndarray, heat: np.ndarray, now: np.ndarray, guess: np.ndarray
) -> Solved:
    """A single step that fails is tried again, patiently and from the present temperatures."""
    times, lengths = stages(edges)
    try:
        return newton.solve(Instants(setting, times, edges[0]), lengths, heat, guess, patient=False)
    except Unphysical:
        if len(edges) > 2:
            raise
    return newton.solve(Instants(setting, times, edges[0]), lengths, heat, np.array([now, now]), patient=True)


class _Failures:
    """Halves the steps that fail, and remembers why, for the message if that does not help."""

    def __init__(self, planned: np.ndarray) -> None:
        self._planned = planned
        self._cause = ""
        self._until = -np.inf  # the end of the run that had that cause

    def note(self, error: Unphysical, edges: np.ndarray) -> None:
        # Beside an invalid value Newton's method may only stall, so keep what a longer step ran into.
        if str(error) or edges[0] >= self._until:
            self._cause = str(error)
            self._until = edges[-1]

    def halved(self, edges: np.ndarray, step: int) -> np.ndarray:
        planned = self._planned
        begin, end = edges[step : step + 2]
        after = np.searchsorted(planned, begin, "right")
        is_too_short = end - begin < _SHORTEST * (planned[after] - planned[after - 1])
        if is_too_short or len(edges) > _MOST_TIMES_PLANNED * len(planned) + _SPARE_STEPS:
            cause = f"The likely cause: {self._cause}" if self._cause else _LIKELY
            raise ComputationError(f"Newton's method did not converge at t = {begin:.6g} s. {cause}") from None
        return np.insert(edges, step + 1, (begin + end) / 2)
