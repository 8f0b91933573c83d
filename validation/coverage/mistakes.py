"""The ways in which a real test differs from its case. Each is drawn with a random size, from slight to gross."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from validation.coverage.plate import Truth


class Mistake(NamedTuple):
    draw: Callable[[np.random.Generator], Truth]
    words: str  # by which a warning names it
    in_a_note: str  # by which a verdict's note does
    is_in_conductivity: bool = False


def _size(random: np.random.Generator, least: float, most: float) -> float:
    """Evenly spread in its logarithm."""
    return float(least * (most / least) ** random.random())


def _either_way(random: np.random.Generator, least: float, most: float) -> float:
    return _size(random, least, most) * float(random.choice([-1, 1]))


def _misplaced(random: np.random.Generator) -> Truth:
    return Truth(misplacement=_either_way(random, 5e-5, 5e-4))


def _factor(random: np.random.Generator) -> float:
    return 1 + _either_way(random, 0.02, 0.2)


def _both_alike(random: np.random.Generator) -> Truth:
    factor = _factor(random)
    return Truth(conductivity=factor, capacity=factor)


MISTAKES = {
    "a sensor 0.05 to 0.5 mm off": Mistake(_misplaced, "'TC0' lying", "depth of 'TC0'"),
    "a sensor lags by 0.1 to 1 s": Mistake(lambda random: Truth(lag=_size(random, 0.1, 1.0)), "s in 'TC0'", "lag"),
    "k is 2 to 20 % off": Mistake(
        lambda random: Truth(conductivity=_factor(random)), "conductivity being", "in the conductivity", True
    ),
    "C is 2 to 20 % off": Mistake(
        lambda random: Truth(capacity=_factor(random)), "heat_capacity being", "the heat capacity"
    ),
    "k and C are off alike": Mistake(_both_alike, "heat_capacity being", "the heat capacity", True),
    "the start is 0.1 to 1 K off": Mistake(
        lambda random: Truth(start_error=_either_way(random, 0.1, 1.0)), "start", "start"
    ),
    "the back loses 10 to 200 W/(m²·K)": Mistake(
        lambda random: Truth(loss=_size(random, 10, 200)), "the right face", "loss"
    ),
}
