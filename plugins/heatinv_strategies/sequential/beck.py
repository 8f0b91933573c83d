"""Beck's function specification: each new value is the one that fits best if it were to last through the look-ahead."""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from heatinv.plugin import ComputationError
from heatinv_strategies.sequential.plant import Plant
from heatinv_strategies.sequential.scatter import DIFFERENCE_GAIN, DIFFERENCE_ORDER
from heatinv_strategies.sequential.window import NOISE_MEMORY, UNKNOWN_VARIANCE, Lookahead, widening

# Holding the value constant smears a change. This share of the change within one look-ahead counts as a deviation.
_SMEAR = 0.25
# Neighbouring third differences overlap, so it takes this many of them to make one degree of freedom.
_DIFFERENCES_PER_FREEDOM = 2.5
# Across a pause of this many usual steps, a difference shows the signal and not the noise.
_PAUSE = 3
# An error whose variance is this many times that of the vague prior is growing without limit.
_UNSTABLE = 1e4


class _Row(NamedTuple):
    number: int
    length: float  # seconds since the row before
    residuals: np.ndarray
    noise: np.ndarray


class Beck(Lookahead):
    """Its state is the body's, then the unknowns. The unknowns' change Δ over the oldest waiting step minimises

    Σ ((readings − model(state, Δ)) / noise)² + Σ Δ² / vague,

    over the waiting rows, in which the unknowns keep their new values.
    """

    def __init__(self, plant: Plant, settings: Mapping[str, np.ndarray]) -> None:
        super().__init__(plant, settings)
        self._vague = settings["vague"]
        self._resolved = settings["resolved"]
        self._unresolved_allowance = settings["fineness"]
        self._rows: deque[_Row] = deque()
        size = plant.size + len(self._vague)
        self._state = np.zeros(size)
        self._slope = np.zeros(len(self._vague))
        self._coasted = 0.0  # seconds for which the last value has been kept, at the end of the record

        # The state's error from noise: the covariance due to past rows, and its derivative by the waiting readings.
        self._past_covariance = np.zeros((size, size))
        self._by_noise = np.zeros((size, 0))
        # The unknowns' error from what the readings leave to the vague prior.
        self._prior_covariance = np.diag(self._vague)

        self._recent: deque[np.ndarray] = deque(maxlen=DIFFERENCE_ORDER + 1)
        self._noise_sum = 0.0
        self._noise_count = 0.0

    @property
    def noise_factor(self) -> float:
        variance = self._noise_sum / self._noise_count if self._noise_count else 0.0
        return math.sqrt(max(variance, self._least_variance))

    def _absorb(self, length: float, residuals: np.ndarray, noise: np.ndarray) -> None:
        self._rows.append(_Row(self._row, length, residuals, noise))
        if length > _PAUSE * self._usual_step:
            self._recent.clear()
        self._recent.append(residuals / noise)
        differences = np.diff(np.array(self._recent), DIFFERENCE_ORDER, axis=0)
        differences = differences[~np.isnan(differences)]
        fading = 1 - len(residuals) / (NOISE_MEMORY + len(residuals))
        self._noise_sum = fading * self._noise_sum + differences @ differences / DIFFERENCE_GAIN
        self._noise_count = fading * self._noise_count + len(differences)

    def _oldest(self, complete: bool) -> tuple[np.ndarray, np.ndarray]:
        if complete or self._rows[0].number == 0:
            self._specify()
        else:
            # Ever shorter windows would amplify the noise without limit.
            self._coasted += self._rows[0].length
        self._rows.popleft()

        unknowns = slice(self._plant.size, None)
        mean = self._state[unknowns].copy()
        by_noise = self._by_noise[unknowns]
        from_noise = self._past_covariance[unknowns, unknowns] + by_noise @ by_noise.T
        if np.trace(from_noise / self._vague) > _UNSTABLE:
            raise ComputationError(
                "function specification is unstable here. Raise `lookahead` under [solver.sequential]"
            )
        smear = self._slope * (_SMEAR * self._lookahead + self._coasted / 2)
        # The spatial modes that were left out may be as large as the finest one that was fitted.
        unresolved = np.diag(self._unresolved_allowance @ mean**2)
        propagated = self._noise_variance() * (from_noise + self._prior_covariance)
        return mean, propagated + np.outer(smear, smear) + unresolved

    def _noise_variance(self) -> float:
        """The factor on covariances that were found for the stated noise, or for a noise of one."""
        if self._noise_is_stated:
            return 1.0
        if not self._noise_count:
            return UNKNOWN_VARIANCE
        freedom = max(int(self._noise_count / _DIFFERENCES_PER_FREEDOM), 1)
        return self.noise_factor**2 * widening(freedom)

    def _specify(self) -> None:
        """Move the state to the oldest waiting row, and carry its error along."""
        oldest = self._rows[0]
        size = len(self._state)
        unknowns = self._state[self._plant.size :]
        next_state, misfits = self._look_ahead()
        change = slice(size, -1)

        fitted = np.ix_(self._resolved, self._resolved)
        normal = misfits[change] @ misfits[change].T + np.diag(1 / self._vague)
        inverse = np.zeros_like(normal)
        inverse[fitted] = np.linalg.inv(normal[fitted])
        gain = next_state[change].T @ inverse @ misfits[change]
        self._state = next_state[-1] - gain @ misfits[-1]
        self._prior_covariance = inverse / self._vague @ inverse
        if oldest.length:
            self._slope = (self._state[self._plant.size :] - unknowns) / oldest.length

        # The oldest row's readings are used for the last time, so their share of the error joins that of the past.
        closed_loop = next_state[:size].T - gain @ misfits[:size].T
        sensors = len(oldest.residuals)
        leaving = closed_loop @ self._by_noise[:, :sensors]
        staying = closed_loop @ self._by_noise[:, sensors:]
        self._past_covariance = closed_loop @ self._past_covariance @ closed_loop.T + leaving @ leaving.T
        self._by_noise = gain + np.pad(staying, ((0, 0), (0, gain.shape[1] - staying.shape[1])))

    def _look_ahead(self) -> tuple[np.ndarray, np.ndarray]:
        """The state at the oldest waiting row, and the misfits of all the waiting readings in noise levels.

        Each has a row for its derivative by each entry of the state, one for that by each unknown's change, and
        last a row for its value without a change.
        """
        size = self._plant.size
        count = len(self._vague)
        unknowns = self._state[size:]
        body = np.vstack([np.eye(size + 2 * count, size), self._state[:size]])
        before = np.vstack([np.eye(size + 2 * count, count, -size), unknowns])
        after = before + np.eye(len(before), count, -size - count)
        next_state = None
        misfits = []
        for row in self._rows:
            step = self._plant.step(row.number, row.length, body[-1], unknowns, unknowns)
            joint = step.carry(body) + before @ step.before.T + after @ step.after.T
            joint[-1] += step.offset
            joint[-1, size:] -= row.residuals
            misfits.append(np.where(np.isnan(row.residuals), 0, joint[:, size:] / row.noise))
            body = joint[:, :size]
            before = after
            if next_state is None:
                next_state = np.hstack([body, after])
        assert next_state is not None
        return next_state, np.hstack(misfits)
