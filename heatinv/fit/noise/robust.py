"""A redescending loss, under which the pull of a reading falls as it gets further off."""

import numpy as np

from heatinv.fit.noise.levels import NoiseModel
from heatinv.problem.readings import Readings
from heatinv.problem.scatter import MEDIAN_TO_DEVIATION, sharp_rows

# In deviations. Sound readings lie within this, so a robust fit of a sound record is the plain one.
_OUTLIER = 3.5
_FALL = 4  # the power by which an outlier's weight falls
# Outliers inflate an estimated noise, so the median may set the limit down to this share of it.
_LEAST_SHARE = 0.5
_SETTLED = 0.3  # the change in the logarithm of every weight; even a thousandth of its weight lets a huge outlier count
SET_ASIDE = 0.25  # a reading with less of its weight counts as set aside


def trust_in(
    readings: Readings, noise: NoiseModel, residual: np.ndarray, deviations: np.ndarray, spikes: np.ndarray
) -> np.ndarray:
    """The share of its weight that each reading keeps. `spikes` keep none, and sudden events of the signal keep all."""
    scaled = np.abs(residual / np.where(np.isnan(readings.noise), deviations, readings.noise))
    trust = np.ones(residual.shape)
    for group, estimated in enumerate(noise.estimated):
        own = noise.used & (noise.groups == group)
        limit = _OUTLIER * max(MEDIAN_TO_DEVIATION * np.median(scaled[own]), _LEAST_SHARE if estimated else 1)
        trust[own] = (limit / np.maximum(scaled[own], limit)) ** _FALL
    events = sharp_rows(readings, readings.fitted & ~spikes)
    for sensor in np.flatnonzero(events.any(axis=0)):
        rows = np.flatnonzero(noise.used[:, sensor])
        # An event that the fit smears leaves a run of large residuals on either side.
        lowered = (trust[rows, sensor] < 1) | events[rows, sensor]
        runs = np.cumsum(np.diff(lowered, prepend=False))
        trust[rows[np.isin(runs, runs[events[rows, sensor]])], sensor] = 1
    trust[spikes] = 0
    return trust


def has_settled(before: np.ndarray, after: np.ndarray) -> bool:
    kept = after > 0
    return bool(np.abs(np.log(after[kept] / before[kept])).max() < _SETTLED)
