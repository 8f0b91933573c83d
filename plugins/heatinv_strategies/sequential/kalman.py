"""Fixed-lag Kalman smoothers, from stiff to nimble, averaged by how well each has lately foreseen the readings."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import stdtrit

from heatinv_strategies.sequential.gains import Gains, Motion
from heatinv_strategies.sequential.plant import Plant
from heatinv_strategies.sequential.window import UNTOLD, Lookahead

# Steps within this share of each other have the same gains; the estimate itself uses the true step.
_JITTER = 0.03
_NOISE_MEMORY = 2000.0  # readings
_NOISE_TRUST = 200.0  # the most readings that the past noise level counts for


class Kalman(Lookahead):
    def __init__(self, plant: Plant, settings: Mapping[str, np.ndarray]) -> None:
        super().__init__(plant, settings)
        self._settings, self._gains = settings, Gains(settings, plant.size)
        filters, self._count = settings["intensity"].shape
        self._states = np.zeros((filters, 1, 2 * self._count + plant.size))
        self._lagged = np.zeros((filters, 0, 1))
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
        return math.sqrt(self._noise_sum / max(self._noise_count, 1e-300))

    def _absorb(self, length: float, residuals: np.ndarray, noise: np.ndarray) -> None:
        gains, motion, size = self._gains, self._next_motion(length), self._states.shape[2]
        pattern = np.where(residuals == residuals, noise, 0).tobytes()
        nominal = self._nominal
        if not self._plant.linear or nominal is None or abs(length - nominal.length) > _JITTER * nominal.length:
            self._nominal, self._pattern = motion, b""
        if pattern != self._pattern or not gains.settled or gains.variances.shape[1] < len(self._waiting):
            self._seen = np.flatnonzero(residuals == residuals)
            gains.advance(self._nominal or motion, self._seen, noise[self._seen], len(self._waiting) + 1)
            gains.settled &= pattern == self._pattern
            self._pattern = pattern
        joint = motion(self._states)
        joint[:, 0, 2 * self._count :] += motion.step.offset
        innovations = gains.whiten @ (residuals - joint[:, 0, size:])[:, self._seen, None]
        self._states = joint[:, :, :size] + (gains.state @ innovations).swapaxes(1, 2)
        kept = (len(self._waiting) - 1) * self._count
        self._lagged = np.concatenate(
            [joint[:, 0, self._count : 2 * self._count, None], self._lagged[:, :kept]], axis=1
        )
        self._lagged += gains.lagged[:, : kept + self._count] @ innovations
        self._weigh(length, np.einsum("fsi,fsi->f", innovations, innovations))

    def _next_motion(self, length: float) -> Motion:
        count = self._count
        if self._plant.linear:
            about = (self._weights,) * 3
        else:
            mean = self._weights @ self._states[:, 0]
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
            self._scales = (trust * self.noise_factor**2 + 1e-200 + self._misfits) / self._freedom
            cost = self._log_determinants + (trust + self._readings) * np.log(self._scales)
        weights = np.exp((cost.min() - cost) / 2)
        self._weights = weights / weights.sum()
        keep = 1 - count / (_NOISE_MEMORY + count)
        self._noise_sum = keep * self._noise_sum + float(self._weights @ misfits)
        self._noise_count = keep * self._noise_count + count

    def _oldest(self, complete: bool) -> tuple[np.ndarray, np.ndarray]:
        age, count, weights = len(self._waiting) - 1, self._count, self._weights
        means = self._lagged[:, age * count : (age + 1) * count, 0]
        mean = weights @ means
        scaled = weights if self._stated else weights * UNTOLD
        if not self._stated and self._noise_count:
            scaled = weights * self._scales * (stdtrit(self._freedom, 0.975) / 1.96) ** 2
        within = (scaled @ self._gains.variances[:, age].reshape(len(weights), -1)).reshape(count, count)
        apart = means - mean
        return mean, within + (apart.T * weights) @ apart
