"""The rows that wait for their look-ahead."""

from collections import deque
from collections.abc import Mapping
from functools import cache, lru_cache

import numpy as np
from scipy.special import stdtrit

from heatinv.plugin import Moment
from heatinv_strategies.sequential.plant import Plant

# Until some readings are left over to tell the noise, its variance is taken to be this, so the band says nothing.
UNKNOWN_VARIANCE = 1e6
# The noise is estimated from about this many of the latest readings: more would be steadier, but slower to adapt.
NOISE_MEMORY = 2000.0
# Times within this share of a step are equal, as sums of steps are not exact.
_SAME_TIME = 1e-6
_ones = cache(np.ones)


@lru_cache(maxsize=64)
def widening(freedom: int) -> float:
    """Student's factor on a variance whose noise level was estimated, such that 1.96 deviations hold 95 %."""
    return float(stdtrit(freedom, 0.975) / 1.96) ** 2


class Lookahead:
    """An Estimator that answers for each row when the readings up to the look-ahead after it are in, and no sooner."""

    def __init__(self, plant: Plant, settings: Mapping[str, np.ndarray]) -> None:
        self._plant = plant
        self._modes = settings["shapes"]  # spatial basis functions by spatial modes
        self._noise_is_stated = bool(settings["stated"])
        self._lookahead = float(settings["lookahead"])
        self._usual_step = float(settings["step"])
        self._waiting: deque[float] = deque()  # the times of the rows that have no answer yet
        self._row = 0  # how many rows have been absorbed
        self._time = 0.0
        self.rounding = float(settings.get("rounding", 0.0))  # the logger's last digit

    @property
    def _least_variance(self) -> float:
        """What the rounding causes. No estimate of the noise may fall below it."""
        return self.rounding**2 / 12

    def update(self, time: float, residuals: np.ndarray, noise: np.ndarray) -> list[Moment]:
        slack = _SAME_TIME * self._usual_step
        waiting = self._waiting
        moments = []
        # This row lies beyond the look-ahead of these, so they must not see it.
        while waiting and waiting[0] + self._lookahead < time - slack:
            moments.append(self._answer(complete=True))

        waiting.append(time)
        length = time - self._time if self._row else 0.0
        self._absorb(length, residuals, noise if self._noise_is_stated else _ones(len(noise)))
        self._row += 1
        self._time = time

        while waiting and waiting[0] + self._lookahead <= time + slack:
            moments.append(self._answer(complete=True))
        return moments

    def finish(self) -> list[Moment]:
        return [self._answer(complete=False) for _ in range(len(self._waiting))]

    def _answer(self, complete: bool) -> Moment:
        mean, covariance = self._oldest(complete)
        modes = self._modes
        return Moment(self._waiting.popleft(), modes.dot(mean), modes.dot(covariance).dot(modes.T))

    def _absorb(self, length: float, residuals: np.ndarray, noise: np.ndarray) -> None:
        """Take a row that comes `length` seconds after the last."""
        raise NotImplementedError

    def _oldest(self, complete: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the spatial modes at the first waiting row, whose look-ahead may be cut short."""
        raise NotImplementedError

    @property
    def noise_factor(self) -> float:
        """The noise that the readings show: over the stated one, or in their own unit."""
        raise NotImplementedError
