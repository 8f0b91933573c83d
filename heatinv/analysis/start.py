"""Whether the first readings agree with the initial state."""

from collections.abc import Iterator

import numpy as np

from heatinv.analysis.instruments import instruments_of
from heatinv.analysis.patterns import FILTERED_NOISE, has_filtered_steps
from heatinv.errors import InputError
from heatinv.problem.problem import Problem

# A first reading must be off by this share of the signal, and by these deviations.
_SHARE = 0.005
_DEVIATIONS = 6.0
# A camera is judged by the pixel that is further off than this share of them, so that a few bad ones do not count.
_OF_THE_PIXELS = 0.9


def check_start(problem: Problem, predicted: np.ndarray, noise: np.ndarray) -> Iterator[str]:
    """A wrong initial state is absorbed by a huge first flux, and so leaves almost no other trace in the residuals."""
    readings = problem.readings
    if not problem.transient or readings.times[0] > problem.start:
        return
    counts = readings.fitted[0] & (np.array(readings.quantities) == "temperature")
    gaps = np.abs(np.where(counts, readings.values[0] - predicted[0], 0))
    gaps[gaps <= _DEVIATIONS * readings.rough_noise] = 0
    if not gaps.any():
        return
    gaps[gaps <= _DEVIATIONS * _whole_noise(problem, predicted, noise)] = 0
    shares = gaps / readings.span(readings.values)
    judged_by = {
        int(own.sensors[np.argsort(shares[own.sensors])[int(_OF_THE_PIXELS * len(own.sensors))]]): own
        for own in instruments_of(problem)
    }
    worst = max(judged_by, key=shares.__getitem__)
    if shares[worst] < _SHARE:
        return
    instrument = judged_by[worst]
    finding = (
        f"{instrument.subject} reads {readings.values[0, worst]:.5g} at the start, where the initial state "
        f"gives {predicted[0, worst]:.5g}"
    )
    remedy = "check the camera's calibration" if instrument.is_camera else "give the sensor an `offset`"
    if shares[worst] > 1:
        raise InputError(
            f"{finding}. Correct it or its unit, or make it unknown, or {remedy}", ("initial", "temperature")
        )
    yield (
        f"{finding}. That distorts the start of the answer. Correct [initial], whose temperature may also be "
        f'"steady" or "readings"; or {remedy}.'
    )


def _whole_noise(problem: Problem, predicted: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each sensor's. Of filtered noise the readings' scatter shows only the fastest part, and the residuals more."""
    readings = problem.readings
    residual = np.where(readings.fitted, readings.values - predicted, np.nan)
    if not has_filtered_steps(residual / readings.rough_noise):
        return readings.rough_noise
    misses = np.sqrt(np.nansum(residual**2, axis=0) / np.maximum(readings.fitted.sum(axis=0), 1))
    return np.minimum(np.fmax(misses, noise[0]), FILTERED_NOISE * readings.rough_noise)
