"""How large a discretisation's error is beside the noise."""

import numpy as np

from heatinv.plugin import Problem


def bearable(problem: Problem, predicted: np.ndarray, noise: np.ndarray, share: float) -> np.ndarray:
    """Each sensor's noise; where none is known, `share` of the signal."""
    span = problem.readings.span(predicted)
    # Below this, differences between two discretisations are rounding.
    floor = 1e-10 * np.maximum(span, np.abs(np.where(problem.readings.active, predicted, 0)).max(axis=0))
    return np.maximum(np.where(np.isnan(noise), share * span, noise), floor)


def largest_gap(problem: Problem, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Each sensor's greatest difference between two predictions."""
    return np.where(problem.readings.active, np.abs(one - other), 0).max(axis=0)


def too_coarse(
    problem: Problem, errors: np.ndarray, noise: np.ndarray, limits: np.ndarray, what: str, remedy: str
) -> str | None:
    """A warning, if some sensor's error is over its limit."""
    worst = int(np.argmax(errors / limits))
    if errors[worst] <= limits[worst]:
        return None
    beside = "" if np.isnan(noise[worst]) else f", more than its noise of {noise[worst]:.2g}"
    return (
        f"{what} too coarse: at '{problem.sensor[worst].name}' its error is about {errors[worst]:.2g}{beside}. {remedy}"
    )
