"""The conductivity along a steady rod: -(k u')' + u = f, with k = level (2 + sin x) and u = x + 50.

The source publishes the case but no results. The length and the faces' coefficients are chosen here.
"""

import math
from functools import partial

import numpy as np

from heatinv import Boundary, Geometry, Layer, Problem, Region, Result, Sensor, Unknown, run
from validation.rows import Row, largest_error, median, once

_LENGTH = 4.0
_LEVELS = (1, 10, 50, 100)
_EXACT = 4e-7  # the noise stated for clean readings, at which damped steps stop within 1e-6


def rod(temperatures: int, samples: int, level: float = 1, noise: float = 0, seed: int = 0) -> Problem:
    """That many temperatures and exact samples of k, each evenly spaced. Without samples the guess is 2 level."""
    errors = noise * np.random.default_rng(seed).standard_normal(temperatures)
    sensors = [
        Sensor(at=(x,), value=x + 50 + error, noise=noise or _EXACT)
        for x, error in zip(_spaced(temperatures), errors, strict=True)
    ]
    sensors += [
        Sensor(at=(x,), quantity="conductivity", value=level * (2 + math.sin(x)), relative_noise=1e-4)
        for x in _spaced(samples)
    ]
    conductivity = Unknown("k", of=("x",), guess=None if samples else 2 * level)
    return Problem(
        geometry=Geometry(layers=(Layer("rod", _LENGTH),)),
        region={"rod": Region(conductivity=conductivity, source=f"x + 50 - {level}*cos(x)", loss=1)},
        boundary={
            "left": Boundary(htc=1, ambient=50 - 2 * level),
            "right": Boundary(htc=1, ambient=50 + _LENGTH + level * (2 + math.sin(_LENGTH))),
        },
        sensor=tuple(sensors),
    )


def recover(problem: Problem, step: str) -> Result:
    return run(problem, strategy="tikhonov", options={"tikhonov": {"step": step}})


def error(step: str, temperatures: int, samples: int, level: float = 1, noise: float = 0, seed: int = 0) -> float:
    found = recover(rod(temperatures, samples, level, noise, seed), step)["k"]
    return largest_error(found, lambda x: level * (2 + np.sin(x)))


def worst_error(step: str, temperatures: int, counts: tuple[int, ...], repeats: int) -> float:
    """With fewer repeats than levels, the counts of samples take the levels in turn."""
    return max(
        error(step, temperatures, samples, _LEVELS[(turn + repeat) % len(_LEVELS)])
        for turn, samples in enumerate(counts)
        for repeat in range(min(repeats, len(_LEVELS)))
    )


def silent_runs(step: str) -> float:
    """How many of the cases with too few readings come without a warning."""
    return sum(not recover(rod(temperatures, samples), step).warnings for temperatures in (3, 1) for samples in (1, 0))


def _spaced(count: int) -> list[float]:
    return [_LENGTH / 2] if count == 1 else np.linspace(0, _LENGTH, count).tolist()


def _clean(step: str, temperatures: int, counts: tuple[int, ...], limit: float) -> Row:
    case = f"rod, {temperatures} temperatures and {counts[-1]} to {counts[0]} samples of k, clean: worst of 4 levels"
    return Row(f"tikhonov, {step}", case, None, limit, partial(worst_error, step, temperatures, counts))


def _noisy(step: str, temperatures: int, samples: int) -> Row:
    case = f"rod, {temperatures} temperatures and {samples} samples of k, σ = 0.01"
    return Row(
        f"tikhonov, {step}", case, None, None, median(lambda seed: error(step, temperatures, samples, 1, 0.01, seed))
    )


ROWS = [
    _clean("damped", 17, (9, 5, 3, 1), 1),
    _clean("damped", 9, (9, 5, 3), 1.5),
    _clean("smooth", 17, (9, 5, 3, 1, 0), 1),
    _clean("smooth", 9, (9, 5, 3, 1, 0), 1),
    _clean("smooth", 5, (9, 5, 3), 3),
    _clean("smooth", 5, (1, 0), 3),
    *(_noisy(step, *counts) for step in ("damped", "smooth") for counts in ((17, 0), (9, 5))),
    *(
        Row(
            f"tikhonov, {step}",
            "rod, 1 or 3 temperatures and 0 or 1 samples of k: runs without a warning",
            None,
            0,
            once(silent_runs, step),
            "",
        )
        for step in ("damped", "smooth")
    ),
]
