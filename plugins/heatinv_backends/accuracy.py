"""How large a discretisation's error is beside the noise."""

import numpy as np

from heatinv.plugin import Pixel, Problem

# An error of this share of the noise adds 1 % to its variance.
SMALL_BESIDE_NOISE = 0.1
# Where no noise is known, an error of this share of the signal shows in the four digits that a summary prints.
WORTH_A_WARNING = 1e-4
# A melting front goes from node to node, so its error falls only at first order. It stays at this share of the signal.
FINEST_WHEN_MELTING = 3e-3
# Below this share of the readings' size, differences between two discretisations are rounding.
_ROUNDING = 1e-10
_LONG_RECORD = 2000  # readings
_MOST_ALLOWANCE = 10.0  # at which the greatest error is about the noise of one reading


def bearable(problem: Problem, predicted: np.ndarray, noise: np.ndarray, share: float) -> np.ndarray:
    """Each sensor's noise; where none is known, `share` of the signal."""
    span = problem.readings.span(predicted)
    largest = np.abs(np.where(problem.readings.active, predicted, 0)).max(axis=0)
    wanted = np.where(np.isnan(noise), share * span, noise)
    return np.maximum(wanted, _ROUNDING * np.maximum(span, largest))


def largest_gap(problem: Problem, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Each sensor's greatest difference between two predictions."""
    return _gaps(problem, one, other).max(axis=0)


def weighty_gap(problem: Problem, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The same, but in a long record a few readings may be further off, as long as the root mean square is not.

    The greatest of very many errors is several times the usual one, and removing it would multiply every step.
    """
    gaps = _gaps(problem, one, other)
    counts = np.maximum(problem.readings.active.sum(axis=0), 1)
    allowance = np.clip(counts / _LONG_RECORD, 1, _MOST_ALLOWANCE)
    return np.maximum(gaps.max(axis=0) / allowance, np.sqrt((gaps**2).sum(axis=0) / counts))


def _gaps(problem: Problem, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where(problem.readings.active, np.abs(one - other), 0)


def too_coarse(
    problem: Problem, errors: np.ndarray, noise: np.ndarray, limits: np.ndarray, what: str, remedy: str
) -> str | None:
    """A warning, if some sensor's error is over its limit. `what` begins it, as in "The mesh is"."""
    worst = int(np.argmax(errors / limits))
    if errors[worst] <= limits[worst]:
        return None
    sensor = problem.sensor[worst]
    name = sensor.camera if isinstance(sensor, Pixel) else sensor.name
    beside = "" if np.isnan(noise[worst]) else f", more than its noise of {noise[worst]:.2g}"
    return f"{what} too coarse: at '{name}' its error is about {errors[worst]:.2g}{beside}. {remedy}"
