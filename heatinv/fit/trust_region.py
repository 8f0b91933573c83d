"""One step of a nonlinear fit: toward the minimum of the linearisation, as far as that can be trusted."""

from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from heatinv.errors import HeatinvError
from heatinv.fit.objective import Objective, Point
from heatinv.fit.solvers.chain import Chain, Damping

# The objective is a χ², so a gain this small moves no coefficient by more than a thirtieth of its deviation.
CONVERGED = 1e-3
# A Jacobian is kept while it errs by less than this share, which changes the band by as much, and the answer by
# about that share of its deviation.
STALE = 0.01
_MOST_TRIALS = 12
_MOST_CORRECTIONS = 3
_MOST_DAMPINGS = 12
_DAMPING_RANGE = 40.0  # of its logarithm, below the greatest that can be needed
_DAMPING_STEP = 4.0  # the most by which that falls at once
# Shares of the expected gain: the least that is accepted, and those at which the radius shrinks or grows.
_ACCEPTED = 1e-3
_POOR = 0.25
_GOOD = 0.6
_SHRINKING = 3.0
_GROWTH = 2.5


class Progress(Enum):
    WHOLE = "the step went all the way"
    PARTIAL = "it was shortened"
    NONE = "no step helps"


class _Trial(NamedTuple):
    value: float  # of the objective; infinite where the model fails
    coefficients: np.ndarray
    residual: np.ndarray


def step_length(objective: Objective, start: np.ndarray, end: np.ndarray) -> float:
    """The largest change of a coefficient, in units of its first trusted step."""
    change = np.clip(end, *objective.parameters.bounds) - start
    return float(np.max(np.abs(change) / objective.per_coefficient("step")))


class TrustRegion:
    """The present `point`, and the `radius` within which its linearisation is trusted."""

    def __init__(self, objective: Objective, point: Point) -> None:
        self._objective = objective
        self.point = point
        self.anchor = point.coefficients  # where the Jacobian was taken
        self.radius = 1.0
        self.last_failure = ""

    @property
    def is_fresh(self) -> bool:
        return np.array_equal(self.anchor, self.point.coefficients)

    def linearise(self) -> None:
        self.anchor = self.point.coefficients
        self.point = replace(self.point, jacobian=self._objective.model.jacobian(self.anchor))

    def value(self, chain: Chain, precisions: np.ndarray) -> float:
        return self._objective.value(chain, precisions, self.point.coefficients, self.point.residual)

    def gain(self, chain: Chain, precisions: np.ndarray, target: np.ndarray) -> float:
        """The decrease that the linearisation expects at `target`."""
        point = self.point
        residual = point.residual - point.jacobian.apply(target - point.coefficients)
        return self.value(chain, precisions) - self._objective.value(chain, precisions, target, residual)

    def surprise(self, before: Point, noise_precisions: np.ndarray, reach: float) -> float:
        """The χ² of what the Jacobian did not foretell of the step from `before`, which bounds the next step's gain.

        Infinite if the Jacobian is too far off to keep, or was taken beyond `reach` of the coefficients' natural sizes.
        """
        objective, point = self._objective, self.point
        if np.max(np.abs(point.coefficients - self.anchor) / objective.per_coefficient("size")) > reach:
            return np.inf
        foretold = point.jacobian.apply(point.coefficients - before.coefficients)
        missed = before.residual - point.residual - foretold
        scales = objective.noise.scales
        # Over the step, the slope was on average half as far off as it is at the end.
        if 2 * np.abs(missed * scales).max() > STALE * np.abs(foretold * scales).max():
            return np.inf
        return float(noise_precisions @ objective.noise.misfits(missed))

    def advance(self, chain: Chain, precisions: np.ndarray, target: np.ndarray) -> Progress:
        """Move toward the undamped `target`, by Levenberg's method."""
        objective, start = self._objective, self.point.coefficients
        now = self.value(chain, precisions)
        excess = self.gain(chain, precisions, target)
        for _ in range(_MOST_TRIALS):
            damping, aim = None, target
            if step_length(objective, start, target) > self.radius:
                damping, free = self._damped(chain, precisions, excess)
                aim = objective.bounded(chain, precisions, free, damping)
            expected = self.gain(chain, precisions, aim)
            length = step_length(objective, start, aim)
            found = self._corrected(chain, precisions, damping, self._tried(chain, precisions, aim), now - expected / 2)
            quality = (now - found.value) / max(expected, np.finfo(float).tiny ** 0.5)
            if quality < _POOR:
                self.radius = min(length or self.radius, self.radius) / _SHRINKING
            elif quality > _GOOD:
                self.radius = min(max(self.radius, _GROWTH * length), 1.0)
            if quality > _ACCEPTED:
                self.point = replace(self.point, coefficients=found.coefficients, residual=found.residual)
                return Progress.WHOLE if damping is None else Progress.PARTIAL
            if expected < CONVERGED / 10 or length == 0:
                break
        return Progress.NONE

    def _corrected(
        self, chain: Chain, precisions: np.ndarray, damping: Damping | None, found: _Trial, enough: float
    ) -> _Trial:
        """In a narrow, curved valley a step leaves the floor; the same Jacobian leads back to it."""
        objective = self._objective
        for _ in range(_MOST_CORRECTIONS):
            if not enough < found.value < np.inf:
                break
            there = objective.observations(Point(found.coefficients, found.residual, self.point.jacobian))
            again = chain.with_readings(there.targets, there.scales)
            back = objective.bounded(again, precisions, again.minimise(precisions, damping), damping)
            if step_length(objective, self.point.coefficients, back) > 2 * self.radius:
                break
            better = self._tried(chain, precisions, back)
            if better.value >= found.value:
                break
            found = better
        return found

    def _tried(self, chain: Chain, precisions: np.ndarray, coefficients: np.ndarray) -> _Trial:
        try:
            residual = self._objective.residual(coefficients)
        except HeatinvError as error:
            # The step has left the range in which the model works; a shorter one may not.
            self.last_failure = f" The last trial failed: {error}."
            return _Trial(np.inf, coefficients, self.point.residual)
        return _Trial(self._objective.value(chain, precisions, coefficients, residual), coefficients, residual)

    def _damped(self, chain: Chain, precisions: np.ndarray, excess: float) -> tuple[Damping, np.ndarray]:
        """The damping that makes the step about one radius long, by bisection; and the chain's minimum under it.

        `excess` is how far the objective lies above the undamped minimum.
        """
        objective, start = self._objective, self.point.coefficients
        guess = objective.parameters.guess
        unit = objective.per_coefficient("step") ** -2
        # With this much damping, a step longer than the radius would cost more than all that it can gain.
        high = logarithm = np.log(excess / self.radius**2)
        low = high - _DAMPING_RANGE
        best = None
        for _ in range(_MOST_DAMPINGS):
            damping = Damping(np.exp(logarithm) * unit, start - guess)
            offset = chain.minimise(precisions, damping)
            length = step_length(objective, start, guess + offset)
            if length <= self.radius or best is None:
                best = damping, offset
                high = logarithm
                if length > self.radius / 2:
                    break
                logarithm = max((low + high) / 2, logarithm - _DAMPING_STEP)
            else:
                low = logarithm
                logarithm = (low + high) / 2
        assert best is not None
        return best
