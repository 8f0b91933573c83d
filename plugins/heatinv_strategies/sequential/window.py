"""The rows that wait for their look-ahead."""

from collections import deque
from collections.abc import Mapping
from functools import cache, lru_cache

import numpy as np
from scipy.special import stdtrit

from heatinv.plugin import Moment
from heatinv_strategies.sequential.plant import Plant

# Until some readings are left over to tell the noise, its variance is taken to be this, and the band says nothing.
UNTOLD = 1e6
_ones = cache(np.ones)


@lru_cache(maxsize=64)
def widening(freedom: int) -> float:
    """Student's factor on a variance whose noise level was estimated."""
    return float(stdtrit(freedom, 0.975) / 1.96) ** 2


class Lookahead:
    """An Estimator that answers for each row when the readings up to the look-ahead after it are in, and no sooner."""

    def __init__(self, plant: Plant, settings: Mapping[str, np.ndarray]) -> None:
        self._plant, self._shapes, self._stated = plant, settings["shapes"], bool(settings["stated"])
        self._ahead, self._length = float(settings["lookahead"]), float(settings["step"])
        self._least_variance = float(settings.get("rounding", 0.0)) ** 2 / 12
        self._waiting: deque[float] = deque()
        self._row, self._time = 0, 0.0

    def update(self, time: float, residuals: np.ndarray, noise: np.ndarray) -> list[Moment]:
        slack, waiting, moments = 1e-6 * self._length, self._waiting, []
        while waiting and waiting[0] + self._ahead < time - slack:
            moments.append(self._answer(complete=True))
        waiting.append(time)
        self._absorb(time - self._time if self._row else 0.0, residuals, noise if self._stated else _ones(len(noise)))
        self._row, self._time = self._row + 1, time
        while waiting and waiting[0] + self._ahead <= time + slack:
            moments.append(self._answer(complete=True))
        return moments

    def finish(self) -> list[Moment]:
        return [self._answer(complete=False) for _ in range(len(self._waiting))]

    def _answer(self, complete: bool) -> Moment:
        mean, covariance = self._oldest(complete)
        return Moment(self._waiting.popleft(), self._shapes.dot(mean), self._shapes.dot(covariance).dot(self._shapes.T))

    def _absorb(self, length: float, residuals: np.ndarray, noise: np.ndarray) -> None:
        raise NotImplementedError

    def _oldest(self, complete: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the smooth shapes at the first waiting row."""
        raise NotImplementedError

    @property
    def noise_factor(self) -> float:
        """The noise that the readings show: over the stated one, or in their own unit."""
        raise NotImplementedError
