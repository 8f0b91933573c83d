"""Fixed-lag Kalman smoothers, from stiff to nimble, averaged by how well each has lately foreseen the readings."""

import math
from collections.abc import Mapping

import numpy as np

from heatinv_strategies.sequential.gains import Gains, Motion
from heatinv_strategies.sequential.plant import Plant
from heatinv_strategies.sequential.window import UNTOLD, Lookahead, widening

# Steps within this share of each other have the same gains; the estimate itself uses the true step.
_JITTER = 0.03
_NOISE_MEMORY = 2000.0  # readings
_NOISE_TRUST = 200.0  # the most readings that the past noise level counts for


class Kalman(Lookahead):
    def __init__(self, plant: Plant, settings: Mapping[str, np.ndarray]) -> None:
        super().__init__(plant, settings)
        self._settings, self._gains = settings, Gains(settings, plant.size)
        filters, self._count = settings["intensity"].shape
        self._states = np.zeros((filters, 2 * self._count + plant.size))
        self._lagged = np.zeros((filters, 0))
        self._weights = np.full(filters, 1 / filters)
        self._recall = float(settings["recall"])
        self._motion: Motion | None = None
        self._nominal: Motion | None = None
        self._pattern, self._seen = b"", np.zeros(0, int)
        # Fading sums over recent rows. The first few readings go into fixing the start, and tell nothing of the noise.
        self._log_determinants, self._misfits, self._readings = np.zeros(filters), np.zeros(filters), 0.0
        self._unspent, self._noise_sum, self._noise_count = float(settings["diffuse"]), 0.0, 0.0

    @property
    def noise_factor(self) -> float:
        return math.sqrt(max(self._noise_sum / max(self._noise_count, 1e-300), self._least_variance))

    def _absorb(self, length: float, residuals: np.ndarray, noise: np.ndarray) -> None:
        gains, motion, size = self._gains, self._next_motion(length), self._states.shape[1]
        pattern = np.isnan(residuals).tobytes() + noise.tobytes()
        nominal = self._nominal
        if not self._plant.linear or nominal is None or abs(length - nominal.length) > _JITTER * nominal.length:
            self._nominal, self._pattern = motion, b""
        if pattern != self._pattern or not gains.settled or gains.variances.shape[1] < len(self._waiting):
            self._seen = np.flatnonzero(residuals == residuals)
            gains.advance(self._nominal or motion, self._seen, noise[self._seen], len(self._waiting) + 1)
            gains.settled &= pattern == self._pattern
            self._pattern = pattern
        joint, count, seen = motion.mean(self._states), self._count, len(self._seen)
        if not self._plant.linear:
            joint[:, 2 * count :] += motion.step.offset
        innovations = residuals - joint[:, size:]
        changes = ((innovations if seen == len(residuals) else innovations[:, self._seen])[:, None] @ gains.gain)[:, 0]
        kept = self._lagged[:, : (len(self._waiting) - 1) * count]
        whole = np.concatenate([joint[:, :size], joint[:, count : 2 * count], kept], axis=1)
        whole += changes[:, seen : seen + whole.shape[1]]
        self._states, self._lagged = whole[:, :size], whole[:, size:]
        self._weigh(length, np.vecdot(changes[:, :seen], changes[:, :seen]))

    def _next_motion(self, length: float) -> Motion:
        count = self._count
        if self._plant.linear:
            about = (self._weights,) * 3
        else:
            mean = self._weights @ self._states
            about = (mean[2 * count :], mean[count : 2 * count], mean[count : 2 * count] + length * mean[:count])
        step = self._plant.step(self._row, length, *about)
        if self._motion is None or step is not self._motion.step:
            self._motion = Motion(step, length, self._settings)
        return self._motion

    def _weigh(self, length: float, misfits: np.ndarray) -> None:
        spent = min(self._unspent, len(self._seen))
        count, fading = len(self._seen) - spent, math.exp(-min(length, self._length * 2) / self._recall)
        self._unspent -= spent
        self._log_determinants = fading * self._log_determinants + self._gains.log_determinant
        self._misfits, self._readings = fading * self._misfits + misfits, fading * self._readings + count
        if self._stated:
            cost = self._log_determinants + self._misfits
        else:
            # With the noise level integrated out.
            trust = min(self._noise_count, _NOISE_TRUST)
            self._freedom = max(trust + self._readings, 1.0)
            scales = (trust * self.noise_factor**2 + 1e-200 + self._misfits) / self._freedom
            self._scales = np.maximum(scales, self._least_variance)
            cost = self._log_determinants + (trust + self._readings) * (np.log(self._scales) + scales / self._scales)
        # Of a dozen numbers, Python finds the least and the sum sooner than numpy.
        weights = np.exp((min(cost.tolist()) - cost) / 2)
        self._weights = weights / sum(weights.tolist())
        keep = 1 - count / (_NOISE_MEMORY + count)
        self._noise_sum = keep * self._noise_sum + float(self._weights @ misfits)
        self._noise_count = keep * self._noise_count + count

    def _oldest(self, complete: bool) -> tuple[np.ndarray, np.ndarray]:
        age, count, weights = len(self._waiting) - 1, self._count, self._weights
        means = self._lagged[:, age * count : (age + 1) * count]
        mean = weights @ means
        scaled = weights
        if not self._stated:
            scaled = weights * (self._scales * widening(int(self._freedom)) if self._noise_count else UNTOLD)
        within = (scaled @ self._gains.variances[:, age].reshape(len(weights), -1)).reshape(count, count)
        apart = means - mean
        return mean, within + (apart.T * weights) @ apart
