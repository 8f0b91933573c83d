"""Beck's function specification: each new value is the one that fits best if it were to last through the look-ahead."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from heatinv.plugin import ComputationError
from heatinv_strategies.sequential.plant import Plant, Step
from heatinv_strategies.sequential.window import UNTOLD, Lookahead, widening

# Holding the value constant smears a change. This share of the change within one look-ahead counts as a deviation.
_SMEAR = 0.25
_NOISE_MEMORY = 2000.0  # readings


class Beck(Lookahead):
    """Its state is the body's, then the unknowns."""

    def __init__(self, plant: Plant, settings: Mapping[str, np.ndarray]) -> None:
        super().__init__(plant, settings)
        self._vague, self._fineness = settings["vague"], settings["fineness"]
        self._resolved, size = settings["resolved"], plant.size + len(self._vague)
        self._state, self._slope = np.zeros(size), np.zeros(len(self._vague))
        self._rows: deque[tuple[int, float, np.ndarray, np.ndarray]] = deque()
        # The state's error from noise: the covariance due to past rows, and its derivative by the waiting readings.
        self._settled, self._by_noise = np.zeros((size, size)), np.zeros((size, 0))
        self._recent: deque[np.ndarray] = deque(maxlen=4)
        self._noise_sum = self._noise_count = self._coasted = 0.0
        self._unseen = np.diag(self._vague)

    @property
    def noise_factor(self) -> float:
        return math.sqrt(max(self._noise_sum / max(self._noise_count, 1e-300), self._least_variance))

    def _absorb(self, length: float, residuals: np.ndarray, noise: np.ndarray) -> None:
        self._rows.append((self._row, length, residuals, noise))
        if length > 3 * self._length:
            self._recent.clear()
        self._recent.append(residuals / noise)
        # Third differences remove a smooth signal and multiply white noise's variance by 20.
        jitter = np.diff(np.array(self._recent), 3, axis=0)
        jitter, keep = jitter[jitter == jitter], 1 - len(residuals) / (_NOISE_MEMORY + len(residuals))
        self._noise_sum = keep * self._noise_sum + jitter @ jitter / 20
        self._noise_count = keep * self._noise_count + len(jitter)

    def _oldest(self, complete: bool) -> tuple[np.ndarray, np.ndarray]:
        unknowns, length = slice(self._plant.size, None), self._rows[0][1]
        if complete or not self._rows[0][0]:
            self._specify()
        else:
            # Ever shorter windows would amplify the noise without limit.
            self._coasted += length
        self._rows.popleft()
        scale = 1.0 if self._stated else UNTOLD
        if not self._stated and self._noise_count:
            # Neighbouring differences overlap, so they count for less than their number.
            scale = self.noise_factor**2 * widening(max(int(self._noise_count / 2.5), 1))
        by_noise, mean = self._by_noise[unknowns], self._state[unknowns].copy()
        noisy = self._settled[unknowns, unknowns] + by_noise @ by_noise.T
        if np.trace(noisy / self._vague) > 1e4:
            raise ComputationError(
                "function specification is unstable here. Raise `lookahead` under [solver.sequential]"
            )
        smear = self._slope * (_SMEAR * self._ahead + self._coasted / 2)
        # The shapes that were left out may be as large as the finest one that was fitted.
        unresolved = np.diag(self._fineness @ mean**2)
        return mean, scale * (noisy + self._unseen) + np.outer(smear, smear) + unresolved

    def _specify(self) -> None:
        size, count, sensors = self._plant.size, len(self._vague), len(self._rows[0][2])
        now = self._state[size:]
        # Rows are derivatives: by the state, by the change of the unknowns, and last the value itself.
        body = np.vstack([np.eye(size + 2 * count, size), self._state[:size]])
        before = np.vstack([np.eye(size + 2 * count, count, -size), now])
        after = before + np.eye(len(before), count, -size - count)
        first, seen = None, []
        for row, length, residuals, noise in self._rows:
            step: Step = self._plant.step(row, length, body[-1], now, now)
            joint = step.carry(body) + before @ step.before.T + after @ step.after.T
            joint[-1] += step.offset
            joint[-1, size:] -= residuals
            seen.append(np.where(residuals == residuals, joint[:, size:] / noise, 0))
            body, before = joint[:, :size], after
            first = np.hstack([body, after]) if first is None else first
        assert first is not None
        window, change = np.hstack(seen), slice(size + count, -1)
        spread, fitted = np.zeros((count, count)), np.ix_(self._resolved, self._resolved)
        spread[fitted] = np.linalg.inv((window[change] @ window[change].T + np.diag(1 / self._vague))[fitted])
        gain = first[change].T @ spread @ window[change]
        closed = first[: size + count].T - gain @ window[: size + count].T
        self._state = first[-1] - gain @ window[-1]
        self._unseen = spread / self._vague @ spread
        leaving, staying = closed @ self._by_noise[:, :sensors], closed @ self._by_noise[:, sensors:]
        self._settled = closed @ self._settled @ closed.T + leaving @ leaving.T
        self._by_noise = gain + np.pad(staying, ((0, 0), (0, gain.shape[1] - staying.shape[1])))
        if length := self._rows[0][1]:
            self._slope = (self._state[size:] - now) / length
