"""One run of a random test, and how far it can be believed."""

import time
from typing import NamedTuple

import numpy as np

from heatinv import ComputationError, Recovered, run
from validation.first_run.cases import FAMILIES, Truth

FAR_OFF = 0.25  # relative error
NARROW = 1 / 3  # a band's half-width, as a share of the error


class Outcome(NamedTuple):
    family: str
    seed: int
    failure: str  # empty if it converged
    error: float  # of the unknown that is furthest off: relative, and for a function the root mean square
    half_width: float  # of that unknown's band, likewise
    warnings: tuple[str, ...]
    seconds: float
    is_called_sound: bool = False  # whether every unknown's verdict is

    @property
    def is_silent(self) -> bool:
        return self.is_called_sound and not self.warnings

    @property
    def silently_wrong(self) -> bool:
        return self.error > FAR_OFF and self.half_width < NARROW * self.error and self.is_silent


def trial(family: str, seed: int) -> Outcome:
    test = FAMILIES[family](np.random.default_rng([seed, list(FAMILIES).index(family)]))
    start = time.process_time()
    try:
        result = run(test.problem)
    except ComputationError as error:
        return Outcome(family, seed, str(error), np.nan, np.nan, (), time.process_time() - start)
    error_of, half_width = max(_judged(result[name], truth) for name, truth in test.truths.items())
    is_called_sound = all(own["verdict"] == "sound" for own in result.findings["verdicts"].values())
    return Outcome(
        family, seed, "", error_of, half_width, result.warnings, time.process_time() - start, is_called_sound
    )


def _judged(found: Recovered, truth: Truth) -> tuple[float, float]:
    """The error and the band's half-width, as shares of the truth."""
    value, half_width = np.ravel(found.value), np.ravel(found.upper - found.lower) / 2
    if callable(truth.value):
        (axis,) = found.axes.values()
        judged = (axis >= truth.low) & (axis <= truth.high)
        true, value, half_width = truth.value(axis[judged]), value[judged], half_width[judged]
    else:
        true = np.array([truth.value])
    size = np.linalg.norm(true)
    return float(np.linalg.norm(value - true) / size), float(np.linalg.norm(half_width) / size)
