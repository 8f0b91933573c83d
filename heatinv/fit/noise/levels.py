"""Which readings share a noise level, and what is known of it."""

import numpy as np

from heatinv.errors import InputError
from heatinv.fit.noise.whitening import whitened
from heatinv.problem.readings import FINEST_NOISE, Readings
from heatinv.problem.scatter import expected_noise, rounding, scatter

_COARSEST_NOISE = 1e6  # in spans of the readings; a start may miss by that much
_LEAST_LENIENT_PRECISION = 1e-16
# A function of time can pass through every reading, so the noise beside it is held to this share of their scatter.
_LEAST_SHARE_OF_SCATTER = 0.6
_SPARE_FOR_RESERVE = 5  # readings beyond the unpenalised functions
_LEAST_PENALISED_FREEDOM = 30
_FEW_SPARE_READINGS = 5


class NoiseModel:
    """Sensors with a stated noise form one group. The others are pooled by quantity, and their level is estimated.

    A group's precision multiplies the reciprocal variances that `scales` starts from, and lies between `lowest` and
    `highest`. `trust` is the share of its weight that each reading keeps. If `lenient`, a stated noise is only the
    least that the noise can be. With `hold_to_scatter`, an estimated one cannot fall far below the readings' own.
    `memory` is the correlation of each reading's noise with that of the one before.
    """

    def __init__(
        self,
        readings: Readings,
        trust: np.ndarray | float = 1.0,
        *,
        lenient: bool = False,
        hold_to_scatter: bool = False,
        memory: float = 0.0,
    ) -> None:
        self._readings = readings
        self.used = readings.fitted & (np.asarray(trust) > 0)
        stated = np.isfinite(readings.noise).any(axis=0)
        labels = np.where(stated, "", readings.noise_groups)
        names = sorted(set(labels[self.used.any(axis=0)].tolist()))
        self.groups = np.array([names.index(label) if label in names else -1 for label in labels])
        self.counts = np.array([self.used[:, self.groups == group].sum() for group in range(len(names))])
        self.estimated = np.array(names) != ""
        self._levels = readings.noise.copy()
        self.lowest = np.full(len(names), _LEAST_LENIENT_PRECISION if lenient else 1.0)
        self.highest = np.ones(len(names))
        for group in np.flatnonzero(self.estimated):
            members = self.groups == group
            level = np.sqrt(np.mean(expected_noise(readings)[members] ** 2))
            if memory:
                # The scatter shows only the fastest part of filtered noise.
                level *= np.sqrt((1 + memory) / (1 - memory))
            span = readings.span(readings.values)[members].max()
            self._levels[:, members] = level
            least = max(FINEST_NOISE * span, self._least_noise(members, hold_to_scatter))
            self.lowest[group] = (level / (_COARSEST_NOISE * span)) ** 2
            self.highest[group] = (level / least) ** 2
        self.scales = np.where(self.used, np.sqrt(trust) / self._levels, 0)
        self.memory = memory
        # A reading that is not used keeps the memory, so that a dead pixel leaves all sensors with the same whitening.
        follows_a_gap = self.used & ~np.roll(self.used, 1, axis=0)
        self.memories = np.where(follows_a_gap, 0.0, memory)
        self.memories[0] = 0
        self.whitened_scales = self.scales / np.sqrt(1 - self.memories**2)  # of the `whitened` readings

    def _least_noise(self, members: np.ndarray, hold_to_scatter: bool) -> float:
        """What all of a group's sensors show. Between its steps a rounded record seems to have no noise at all."""
        least = []
        for sensor in np.flatnonzero(members & self.used.any(axis=0)):
            values = self._readings.values[self.used[:, sensor], sensor]
            shown = _LEAST_SHARE_OF_SCATTER * scatter(values) if hold_to_scatter else 0.0
            least.append(np.fmax(rounding(values), shown))
        return float(min(least))

    def deviations(self, precisions: np.ndarray) -> np.ndarray:
        """The standard deviation of every reading; NaN for a sensor that is neither stated nor like a fitted one."""
        return self._levels / np.sqrt(np.append(precisions, 1)[self.groups])

    def mean_variance(self, precisions: np.ndarray) -> float:
        return float(np.mean(self.deviations(precisions)[self.used] ** 2))

    def misfits(self, residual: np.ndarray) -> np.ndarray:
        """Each group's sum of squares at a precision of one."""
        squares = ((whitened(residual, self.memories) * self.whitened_scales) ** 2).sum(axis=0)
        return np.array([squares[self.groups == group].sum() for group in range(len(self.counts))])

    def reserve(self, unpenalised: int) -> np.ndarray:
        """For each group, one if its noise is estimated as if there were one reading fewer; or else zero.

        In a penalised fit the likeliest noise is often none, with a function through every reading. One reading
        fewer keeps it from zero.
        """
        return np.where(self.estimated & (self.counts >= unpenalised + _SPARE_FOR_RESERVE), 1, 0)

    def freedom(self, spare: np.ndarray, reserve: np.ndarray | int = 0) -> float:
        """The degrees of freedom behind the least certain noise level, given each group's spare readings."""
        # A penalised band rests on the prior as much as on the noise, and Student's t would overstate it.
        spare = np.where(reserve, np.maximum(spare, _LEAST_PENALISED_FREEDOM), spare)
        return max(float(spare[self.estimated].min(initial=np.inf)), 1.0)

    def require_spare_readings(self, spare: np.ndarray, penalised: bool) -> None:
        none_left = spare[self.estimated].round(2) <= 0
        if not penalised and none_left.any():
            raise InputError(
                "there are no more readings than unknowns, so their noise cannot be estimated. "
                "Give each sensor its `noise`",
                ("sensor",),
            )

    def warning(self, spare: np.ndarray) -> str | None:
        if self.freedom(spare) >= _FEW_SPARE_READINGS:
            return None
        return "So few readings tell little of their noise, which widens the bands. Give each sensor its `noise`."
