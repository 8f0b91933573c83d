"""Which readings share a noise level, and what is known of it."""

import numpy as np

from heatinv.errors import InputError
from heatinv.problem.readings import FINEST_NOISE, Readings

# In deviations. Sound readings lie within this, so a robust fit of a sound record is the plain one.
_SPIKE = 3.5


def rounding_noise(readings: Readings, sensors: np.ndarray) -> float:
    """The standard deviation of the logger's rounding, as far as all the marked and fitted `sensors` show it."""
    deviations = []
    for sensor in np.flatnonzero(sensors & readings.fitted.any(axis=0)):
        steps = np.abs(np.diff(readings.values[readings.fitted[:, sensor], sensor]))
        plateaus = ((steps[:-1] == 0) & (steps[1:] > 0)).sum()
        deviations.append(steps[steps > 0].min() / np.sqrt(12) if plateaus >= 5 else 0.0)
    return float(min(deviations, default=0))


class NoiseModel:
    """Sensors with a stated noise form one group. The others are pooled by quantity, and their level is estimated.

    A group's precision multiplies the reciprocal variances that `scales` starts from. `trust` is the share of its
    weight that each reading keeps. If `lenient`, a stated noise is only the least that the noise can be.
    """

    def __init__(self, readings: Readings, trust: np.ndarray | float = 1.0, *, lenient: bool = False) -> None:
        self._readings = readings
        stated = np.isfinite(readings.noise).any(axis=0)
        labels = np.where(stated, "", readings.quantities)
        self._labels = sorted(set(labels[readings.fitted.any(axis=0)].tolist()))
        self.groups = np.array([self._labels.index(label) if label in self._labels else -1 for label in labels])
        self.counts = np.array([readings.fitted[:, self.groups == group].sum() for group in range(len(self._labels))])
        self._estimated = np.array(self._labels) != ""
        self._levels = readings.noise.copy()
        self.lowest, self.highest = np.full(len(self._labels), 1e-16 if lenient else 1.0), np.ones(len(self._labels))
        for group in np.flatnonzero(self._estimated):
            members = self.groups == group
            level = np.sqrt(np.mean(readings.rough_noise[members] ** 2))
            span = readings.span(readings.values)[members].max()
            self._levels[:, members] = level
            # Between its steps a rounded record seems to have no noise at all.
            least = max(FINEST_NOISE * span, rounding_noise(readings, members))
            self.lowest[group], self.highest[group] = (level / (1e6 * span)) ** 2, (level / least) ** 2
        self.scales = np.where(readings.fitted, np.sqrt(trust) / self._levels, 0)

    def deviations(self, precisions: np.ndarray) -> np.ndarray:
        """The standard deviation of every reading; NaN for a sensor that is neither stated nor like a fitted one."""
        return self._levels / np.sqrt(np.append(precisions, 1)[self.groups])

    def trust(self, residual: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """The weights of a redescending loss, under which the pull of a reading falls as it gets further off."""
        stated = self._readings.noise
        scaled, trust = np.abs(residual / np.where(np.isnan(stated), deviations, stated)), np.ones(residual.shape)
        for group, estimated in enumerate(self._estimated):
            own = self._readings.fitted & (self.groups == group)
            # Spikes inflate an estimated noise, but not the median.
            limit = _SPIKE * max(np.median(scaled[own]) / 0.6745, 0.5 if estimated else 1)
            trust[own] = (limit / np.maximum(scaled[own], limit)) ** 4
        return trust

    def mean_variance(self, precisions: np.ndarray) -> float:
        return float(np.mean(self.deviations(precisions)[self._readings.fitted] ** 2))

    def reserve(self, unpenalised: int) -> np.ndarray:
        """The readings by which each group counts short in a penalised fit.

        The likeliest noise is often none, with a function through every reading. One reading fewer keeps it
        from zero. The band then rests on the penalty as much as on the noise, and Student's t would overstate it.
        """
        return np.where(self._estimated & (self.counts >= unpenalised + 5), 1, 0)

    def freedom(self, spare: np.ndarray, reserve: np.ndarray | int = 0) -> float:
        """The degrees of freedom behind the least certain noise level, given each group's spare readings."""
        spare = np.where(reserve, np.maximum(spare, 30), spare)
        return max(float(spare[self._estimated].min(initial=np.inf)), 1.0)

    def require_spare_readings(self, spare: np.ndarray, penalised: bool) -> None:
        if not penalised and (spare[self._estimated] < 0.01).any():
            raise InputError(
                "there are no more readings than unknowns, so their noise cannot be estimated. "
                "Give each sensor its `noise`",
                ("sensor",),
            )

    def doubt(self, spare: np.ndarray) -> str | None:
        if self.freedom(spare) >= 5:
            return None
        return "So few readings tell little of their noise, which widens the bands. Give each sensor its `noise`."
