"""The flux along the top of a 7 by 1 rectangle whose other sides are cooled, from 70 temperatures 0.1 below it.

The source is Slesarenko, Kostikov and Safonov, Problems of Mechanical Engineering 16(3), 2013. Its height, Biot
numbers and sensors are not legible, and are chosen here. The error is the mean absolute one at 71 points.
"""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import brentq

from heatinv import Boundary, Geometry, Problem, Region, Result, Sensor, Unknown, run
from validation.rows import Row, median, once

type Flux = Callable[[np.ndarray], np.ndarray]

LENGTH, SENSORS = 7.0, np.linspace(0.05, 6.95, 70)
FLUXES: dict[str, Flux] = {
    "A": lambda x: 1000 * np.exp(-(x**2) / 7),
    "B": lambda x: 1000 * np.exp(-x / 7) * (1.01 - np.sin(np.pi * x / 7)),
}
# Flux, degree and regions: the source's error, and for C¹ quadratics, which it did not try, one computed elsewhere.
_PUBLISHED = {
    ("A", 2, 3): (13.41, 7.13),
    ("A", 2, 5): (0.98, 1.61),
    ("A", 2, 7): (0.21, 0.513),
    ("A", 3, 3): (1.18, None),
    ("A", 3, 5): (0.37, None),
    ("A", 3, 7): (0.18, None),
    ("A", 4, 3): (0.43, None),
    ("A", 4, 5): (0.06, None),
    ("A", 4, 7): (0.09, None),
    ("B", 2, 3): (2.59, 3.44),
    ("B", 2, 5): (0.41, 0.605),
    ("B", 3, 3): (0.58, None),
    ("B", 3, 5): (0.16, None),
}


@cache
def temperatures(flux: Flux, y: float = 0.9) -> np.ndarray:
    """Above the sensors' x, by a series of 300 eigenfunctions in x. All Biot numbers are one."""

    def miss(mu: float, turns: int) -> float:
        return turns * math.pi + 2 * math.atan(1 / mu) - mu * LENGTH

    mu = np.array([brentq(miss, 1e-9, (n + 1) * math.pi / LENGTH, (n,), xtol=1e-14) for n in range(300)])[:, None]
    nodes, weights = legendre.leggauss(12)
    x = np.append((np.arange(140)[:, None] + (nodes + 1) / 2) * LENGTH / 140, SENSORS)
    shapes, weights = np.cos(mu * x) + np.sin(mu * x) / mu, np.append(np.tile(weights, 140), 0 * SENSORS)
    amplitudes = shapes * flux(x) @ weights / (shapes**2 @ weights)
    across = (np.cosh(mu * y) + np.sinh(mu * y) / mu) / (mu * np.sinh(mu) + np.cosh(mu))
    return amplitudes @ (across * shapes[:, -len(SENSORS) :])


def strip(flux: Flux, noise: float = 0, seed: int = 0) -> Problem:
    """The noise is left for the strategy to estimate."""
    readings = temperatures(flux) + np.random.default_rng(seed).normal(0, noise, len(SENSORS))
    return Problem(
        geometry=Geometry(
            mesh=Path(__file__).parents[1] / "meshes" / "plate.geo",
            parameters={"length": LENGTH, "height": 1, "size": 0.125},
        ),
        region={"plate": Region(conductivity=1)},
        boundary={
            "top": Boundary(flux=Unknown("q", of=("x",), points=(71,))),
            **dict.fromkeys(("left", "right", "bottom"), Boundary(htc=1, ambient=0)),
        },
        sensor=tuple(Sensor(at=(x, 0.9), value=value) for x, value in zip(SENSORS, readings, strict=True)),
    )


def solved(problem: Problem, **options: Any) -> Result:
    return run(
        problem, strategy="regional", options={"regional": options, "fenicsx": {"degree": 4, "check_mesh": False}}
    )


def error(case: str, options: dict[str, Any], noise: float = 0, seed: int = 0) -> float:
    found = solved(strip(FLUXES[case], noise, seed), **options)["q"]
    return float(np.abs(found.value - FLUXES[case](found.axes["x"])).mean())


def _row(joining: str, case: str, degree: int, regions: int) -> Row:
    published, computed = _PUBLISHED[case, degree, regions]
    return Row(
        f"regional, {joining}",
        f"strip: flux {case}, degree {degree}, {regions} regions, clean",
        published,
        1.15 * computed if computed and joining == "c1" else 1.05 * published,
        once(error, case, {"joining": joining, "degree": degree, "regions": [regions]}),
        unit="",
    )


def _automatic(noise: float) -> Row:
    measure = median(lambda seed: error("A", {}, noise, seed))
    return Row("regional, defaults", f"strip: flux A, σ = {noise:g}, not stated", None, None, measure, unit="")


ROWS = [*(_row(joining, *key) for joining in ("blend", "c1") for key in _PUBLISHED), _automatic(0.1), _automatic(1)]
