"""The range of times that a record resolves, which sets how fine a grid and how many modes it needs."""

import numpy as np

from heatinv.plugin import Problem

# An interval under this share of the usual one is a logger's glitch, and not worth a grid of its own.
_SHORTEST_SHARE = 0.01


def time_scales(problem: Problem) -> tuple[float, float]:
    """The shortest time that the readings resolve, and the record's length. Both are 1 for a steady problem."""
    steps = np.diff(problem.readings.times, prepend=problem.start)
    steps = steps[steps > 0]
    if not len(steps):
        return 1.0, 1.0
    shortest = max(steps.min(), _SHORTEST_SHARE * np.median(steps))
    return float(shortest), float(steps.sum())


def shift_for(problem: Problem) -> float:
    """The geometric mean of the record's slowest and fastest rates, about which one factorisation serves them all."""
    shortest, longest = time_scales(problem)
    return 1 / np.sqrt(shortest * longest)
