"""Newton's method on a run of steps at once, which keeps Python out of the inner loop for a small body."""

from typing import NamedTuple

import numpy as np

from heatinv.plugin import ComputationError
from heatinv_backends.stepping.algebra import Algebra, Corrector
from heatinv_backends.stepping.equations import Equations, State
from heatinv_backends.stepping.instants import Instants, Unphysical
from heatinv_backends.stepping.scheme import held_stages, right_sides

# Relative to the largest temperature. The fit compares objectives, so readings must be smooth in the unknowns.
_TOLERANCE = 1e-11
_ROUNDING = 1e-8
_LEAST_LEVEL = 1.0  # kelvin; a body at 0 °C has the rounding of any other
_SLOW = 0.15  # a contraction at which new derivatives pay
_SLOW_IN_RUNS = 0.03  # the same for many steps at once, whose derivatives are cheap
_LINEAR = 1e-6  # a last change this small is not worth another look at the equations


class Solved(NamedTuple):
    temperatures: np.ndarray  # at the stages
    heat: np.ndarray  # the content after the last
    fluxes: np.ndarray  # this rank's share of the sensors', at the stages
    iterations: int


class Newton:
    """Keeps its last derivatives for as long as they give a fast contraction, even from one step to the next."""

    def __init__(self, equations: Equations, algebra: Algebra) -> None:
        self._equations, self._algebra = equations, algebra
        self._lengths = np.zeros((0, 1))
        self._correct: Corrector

    def solve(
        self, instants: Instants, lengths: np.ndarray, heat: np.ndarray, guess: np.ndarray, patient: bool
    ) -> Solved:
        """The stages at `instants`, from a `guess` of their temperatures.

        `heat` is the heat content before the first step. A steady problem is one stage, of length one.
        Raises Unphysical if it fails; unless `patient`, at the first sign of trouble.
        """
        equations, ranks = self._equations, self._equations.space.ranks
        faces = held_stages(equations.faces(instants.opened(lengths)).value[:, : equations.nodes])
        temperatures = np.where(equations.held, faces, guess)
        state = equations.evaluate(instants, temperatures)
        fresh = (
            len(lengths) != len(self._lengths)
            or len(lengths) != 2
            or abs(lengths[0, 0] / self._lengths[0, 0] - 1) > 0.2
        )
        last, damping, slow = np.inf, 1.0, _SLOW if len(lengths) <= 2 else _SLOW_IN_RUNS
        for iteration in range(1, 101 if patient else 16):
            residual = _residual(state, lengths, heat)
            if fresh:
                self._linearise(state, lengths, rough=iteration == 1 and not patient)
            try:
                with np.errstate(all="ignore"):
                    changes, gained = self._correct(residual)
            except ComputationError:
                changes = np.full(temperatures.shape, np.nan)
            size, level = np.max(
                ranks.gather([np.abs(array).max(initial=0) for array in (changes, temperatures)]), axis=0
            )
            if not np.isfinite(size):
                break
            ratio, level = size / last, max(level, size, _LEAST_LEVEL)
            left = size * ratio / (1 - ratio) if 0 < ratio < 0.5 and damping == 1 else size
            done = left <= _TOLERANCE * level or (size <= _ROUNDING * level and ratio > 0.5 and fresh)
            if ratio > 0.9 and fresh and not done and not patient:
                break
            if ratio > 0.9 and not fresh and not done:
                fresh, last = True, np.inf
                continue
            if done and size <= _LINEAR * level and not equations.gauged:
                fluxes = residual[:, equations.nodes :] / lengths
                return Solved(temperatures + changes, state.stores.value[-1] + gained, fluxes, iteration)
            # Across a sharp peak in a property, full steps would leap back and forth for ever.
            damping = damping / 2 if ratio > 0.9 and not done else min(1.0, 1.5 * damping)
            temperatures, state, damping = self._moved(instants, temperatures, changes, damping, patient)
            if done:
                fluxes = _residual(state, lengths, heat)[:, equations.nodes :] / lengths
                return Solved(temperatures, state.stores.value[-1], fluxes, iteration)
            fresh, last = ratio > slow or damping < 1, size
        self._lengths = self._lengths[:0]
        raise Unphysical("")

    def _moved(
        self, instants: Instants, temperatures: np.ndarray, changes: np.ndarray, damping: float, patient: bool
    ) -> tuple[np.ndarray, State, float]:
        """Take as much of the step as keeps every quantity valid."""
        while True:
            try:
                moved = temperatures + damping * changes
                return moved, self._equations.evaluate(instants, moved), damping
            except Unphysical:
                if not patient or damping < 1e-6:
                    raise
                damping /= 4

    def _linearise(self, state: State, lengths: np.ndarray, rough: bool) -> None:
        stores, flows = self._equations.derivatives(state)
        with np.errstate(all="ignore"):
            self._correct, self._lengths = self._algebra.corrector(stores, stores + lengths * flows, rough), lengths


def _residual(state: State, lengths: np.ndarray, heat: np.ndarray) -> np.ndarray:
    stores, flows = state.stores.value, state.flows.value
    return stores + lengths * flows - right_sides(heat, stores) if len(lengths) > 1 else flows
