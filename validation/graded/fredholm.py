"""The iteration on integral equations, from a constant guess of one."""

import math
from functools import cache
from typing import Any

import numpy as np

from heatinv import Result, Unknown, run
from validation.graded import layer
from validation.graded.layer import Law
from validation.rows import Row, largest_error, median, once

_TIMES = 0.01 * np.arange(1, 201)
_NOISE = 0.01
_DEFAULT, _MIXED = "fredholm", "fredholm, `penalty = [0, 1, 1]`"
_SETTINGS: dict[str, dict[str, Any]] = {_DEFAULT: {}, _MIXED: {"penalty": (0, 1, 1)}}


def recover(law: Law, seed: int | None, options: dict[str, Any]) -> Result:
    """Without a seed the readings are clean, and are stated to be good to 1e-6."""
    readings = law.surface(_TIMES) if seed is None else law.noisy(_TIMES, _NOISE, seed)
    unknown = Unknown("law", of=("x",), guess=1)
    problem = law.problem(unknown, _TIMES, readings, 1e-6 if seed is None else _NOISE / math.sqrt(3))
    return run(problem, strategy="fredholm", options={"fredholm": options})


@cache
def error(law: Law, seed: int | None = None, setting: str = _DEFAULT) -> float:
    return largest_error(recover(law, seed, _SETTINGS[setting])["law"], law.truth)


def _noisy(setting: str, law: Law, limit: float | None) -> Row:
    return Row(setting, f"{law.label}, 1 % noise", 9, limit, median(lambda seed: error(law, seed, setting)))


def _tail(setting: str) -> Row:
    """A median hides the runs in which noise passes for detail."""

    def measure(seeds: int) -> float:
        laws = [law for law in LAWS if law is not layer.K_SINE]
        return float(np.percentile([error(law, seed, setting) for law in laws for seed in range(seeds)], 90))

    return Row(setting, "the 6 monotone laws, 1 % noise: 90th percentile of all runs", None, None, measure)


# The published figure for clean readings, and the limits for clean and for noisy ones.
LAWS = {
    layer.C_GENTLE: (3, 5, 20),
    layer.C_STEEP: (3, 8, 13),
    layer.C_HIGH: (3, 4, 9),
    layer.K_COSINE: (3, 2, 9),
    layer.K_FALLING: (3, 1, 4),
    layer.K_THIN: (3, 1, 15),
    layer.K_SINE: (6, 10, None),
}

ROWS = [
    *(
        Row(_DEFAULT, f"{law.label}, clean", published, limit, once(error, law))
        for law, (published, limit, _) in LAWS.items()
    ),
    *(_noisy(_DEFAULT, law, limit) for law, (_, _, limit) in LAWS.items()),
    _tail(_DEFAULT),
    *(_noisy(_MIXED, law, None) for law in LAWS),
    _tail(_MIXED),
]
