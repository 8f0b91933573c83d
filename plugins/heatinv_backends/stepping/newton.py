"""Newton's method on a run of steps at once, which keeps Python out of the inner loop for a small body."""

from typing import NamedTuple

import numpy as np

from heatinv.plugin import ComputationError
from heatinv_backends.stepping.algebra import Algebra, Corrector
from heatinv_backends.stepping.equations import Equations, State
from heatinv_backends.stepping.instants import Instants, Unphysical
from heatinv_backends.stepping.scheme import dirichlet_stages, right_sides

# Changes, relative to the largest temperature.
_TOLERANCE = 1e-11  # the fit compares objectives, so readings must be smooth in the unknowns
_ROUNDING = 1e-8  # one that fresh derivatives no longer shrink is rounding, if it is this small
_LINEAR = 0.1  # a last one whose square is this share of the tolerance is not worth another look at the equations
_SMALL_FIRST = 1e-3  # over a first one this small the equations are nearly linear
_LEAST_LEVEL = 1.0  # kelvin; a body at 0 °C has the rounding of any other

# Contractions: the size of a change over that of the one before.
_SLOW = 0.15  # above this, new derivatives pay
_SLOW_IN_RUNS = 0.03  # the same for many steps at once, whose derivatives are cheap
_CONVERGING = 0.5  # below this, the error that is left can be extrapolated
_STALLED = 0.9

_MOST_ITERATIONS = 15  # after these, a shorter run of steps is the cheaper cure
_MOST_PATIENT_ITERATIONS = 100
# The same for iterations that stop at a melting range. A front needs about two for each node that it passes.
_MOST_STOPS = 40
_MOST_PATIENT_STOPS = 400
_STOPS_PER_ITERATION = 4  # how many of them count as one in how hard a run was
_SIMILAR_STEP = 0.2  # a relative change in the step's length that the last derivatives outlast
# The damping is the share of a change that is taken. It falls quickly and recovers slowly, so that it cannot cycle.
_DAMPING_WHEN_STALLED = 0.5
_DAMPING_WHEN_INVALID = 0.25
_DAMPING_RECOVERY = 1.5
_LEAST_DAMPING = 1e-6


class Solved(NamedTuple):
    temperatures: np.ndarray  # at the stages
    heat: np.ndarray  # the content after the last
    fluxes: np.ndarray  # this rank's share of the sensors', at the stages
    iterations: int


class Newton:
    """Keeps its last derivatives for as long as they give a fast contraction, even from one step to the next."""

    def __init__(
        self,
        equations: Equations,
        algebra: Algebra,
        tolerance: float = _TOLERANCE,
        first_contraction: float | None = None,
    ) -> None:
        """With a `first_contraction` that new derivatives are known to reach, a small first change may be the last."""
        self._tolerance = tolerance
        self._first_contraction = first_contraction
        self._equations = equations
        self._algebra = algebra
        self._correct: Corrector
        self._lengths = np.zeros((0, 1))  # those of the stages that `_correct` was made for

    def solve(
        self, instants: Instants, lengths: np.ndarray, heat: np.ndarray, guess: np.ndarray, patient: bool
    ) -> Solved:
        """Solve  stores + lengths × flows = the scheme's right sides,  at all the stages at `instants`.

        `guess` is for their temperatures, and `heat` is the heat content before the first step. A steady problem is
        one stage, of length one. Raises Unphysical if it fails; unless `patient`, at the first sign of trouble.
        """
        equations = self._equations
        nodes = equations.nodes
        faces = dirichlet_stages(equations.faces(instants.opened(lengths)).value[:, :nodes])
        temperatures = np.where(equations.dirichlet, faces, equations.tied(guess))
        state = equations.evaluate(instants, temperatures)
        fresh = not self._can_reuse_derivatives(lengths)  # whether this iteration takes new ones
        slow = _SLOW if len(lengths) <= 2 else _SLOW_IN_RUNS
        last_size = np.inf
        damping = 1.0
        last_changes = np.zeros(temperatures.shape)
        iteration = 0
        stops = 0  # iterations that only moved a melting front, which are not held against the others
        while iteration < (_MOST_PATIENT_ITERATIONS if patient else _MOST_ITERATIONS):
            iteration += 1
            residual = _residual(state, lengths, heat)
            if fresh:
                self._linearise(state, lengths, rough=iteration == 1 and not (patient or stops))
            try:
                with np.errstate(all="ignore"):
                    changes, heat_gained = self._correct(residual)
            except ComputationError:
                changes = np.full(temperatures.shape, np.nan)
            size, level = self._sizes(changes, temperatures)
            if not np.isfinite(size):
                break
            stopped = equations.stopped(instants, temperatures, temperatures + damping * changes)
            if stopped is not None and size > self._tolerance * level:
                stops += 1
                if stops > (_MOST_PATIENT_STOPS if patient else _MOST_STOPS):
                    break
                temperatures = stopped
                state = equations.evaluate(instants, temperatures)
                iteration -= 1
                fresh = True
                last_size = np.inf
                continue
            contraction = size / last_size
            done = _has_converged(size / level, self._tolerance, contraction, fresh, damping)
            if iteration == 1 and fresh and self._first_contraction is not None:
                done |= size / level <= _SMALL_FIRST and size / level * self._first_contraction <= self._tolerance
            stalled = contraction > _STALLED and not done
            if stalled and not fresh:
                fresh = True
                last_size = np.inf
                continue
            if stalled and not patient:
                break
            if done and (size / level) ** 2 <= _LINEAR * self._tolerance and not equations.sensor_rows_vary:
                fluxes = residual[:, nodes:] / lengths
                return Solved(
                    temperatures + changes,
                    state.stores.value[-1] + heat_gained,
                    fluxes,
                    iteration + stops // _STOPS_PER_ITERATION,
                )
            # Across a sharp peak in a property, full steps would leap back and forth for ever. Steps that keep their
            # direction, as down an exponential, are getting there.
            leaps_back = stalled and equations.ranks.sum(np.vdot(changes, last_changes)) <= 0
            last_changes = changes
            damping = _DAMPING_WHEN_STALLED * damping if leaps_back else min(1.0, _DAMPING_RECOVERY * damping)
            temperatures, state, damping = self._moved(instants, temperatures, changes, damping, patient)
            if done:
                fluxes = _residual(state, lengths, heat)[:, nodes:] / lengths
                return Solved(temperatures, state.stores.value[-1], fluxes, iteration + stops // _STOPS_PER_ITERATION)
            fresh = contraction > slow or damping < 1
            last_size = size
        self._lengths = self._lengths[:0]
        raise Unphysical("")

    def _can_reuse_derivatives(self, lengths: np.ndarray) -> bool:
        """Only from one single step to another of about its length."""
        if len(lengths) != 2 or len(self._lengths) != 2:
            return False
        return abs(lengths[0, 0] / self._lengths[0, 0] - 1) <= _SIMILAR_STEP

    def _sizes(self, changes: np.ndarray, temperatures: np.ndarray) -> tuple[float, float]:
        """The largest change on any rank, and the level of temperature that it is held against."""
        own = [np.abs(changes).max(initial=0), np.abs(temperatures).max(initial=0)]
        size, level = np.max(self._equations.ranks.gather(own), axis=0)
        return size, max(level, size, _LEAST_LEVEL)

    def _moved(
        self, instants: Instants, temperatures: np.ndarray, changes: np.ndarray, damping: float, patient: bool
    ) -> tuple[np.ndarray, State, float]:
        """Take as much of the step as keeps every quantity valid."""
        while True:
            try:
                moved = temperatures + damping * changes
                return moved, self._equations.evaluate(instants, moved), damping
            except Unphysical:
                if not patient or damping < _LEAST_DAMPING:
                    raise
                damping *= _DAMPING_WHEN_INVALID

    def _linearise(self, state: State, lengths: np.ndarray, rough: bool) -> None:
        stores, flows = self._equations.derivatives(state)
        with np.errstate(all="ignore"):
            self._correct = self._algebra.corrector(stores, stores + lengths * flows, rough)
        self._lengths = lengths


def _has_converged(size: float, tolerance: float, contraction: float, fresh: bool, damping: float) -> bool:
    """Whether the error that will be left after a change of this relative size is within the tolerance, or rounding."""
    if 0 < contraction < _CONVERGING and damping == 1:
        return size * contraction / (1 - contraction) <= tolerance
    is_rounding = fresh and contraction > _CONVERGING and size <= _ROUNDING
    return is_rounding or size <= tolerance


def _residual(state: State, lengths: np.ndarray, heat: np.ndarray) -> np.ndarray:
    flows = state.flows.value
    is_steady = len(lengths) == 1
    if is_steady:
        return flows
    stores = state.stores.value
    return stores + lengths * flows - right_sides(heat, stores)
