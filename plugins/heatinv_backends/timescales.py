"""The range of times that a record resolves, which sets how fine a grid and how many modes it needs."""

import numpy as np

from heatinv.plugin import Problem


def time_scales(problem: Problem) -> tuple[float, float]:
    """The shortest time that the readings resolve, and the record's length."""
    steps = np.diff(problem.readings.times, prepend=problem.start)
    steps = steps[steps > 0]
    if not len(steps):
        return 1.0, 1.0
    return float(max(steps.min(), np.median(steps) / 100)), float(steps.sum())


def shift_for(problem: Problem) -> float:
    """A rate between the record's slowest and fastest, about which one factorisation serves them all."""
    return 1 / np.sqrt(np.prod(time_scales(problem)))
