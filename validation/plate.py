"""A plate with convection on both faces: its eigenvalues by power series, and its initial temperature.

The source is Kuznetsova, Skvortsova and Stefanyk, Samara State Technical University. Its readings fit no version of
its own case, so they are computed here for Biot numbers of 3 and 2, at Fourier numbers from 0.02 to 0.08.
"""

import math
from functools import cache
from typing import Any, cast

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import brentq

from heatinv import Boundary, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Unknown, run
from heatinv.plugin import build_model
from validation.rows import Row, median, once

_LEFT, _RIGHT = 3.0, 2.0  # Biot numbers
_THICKNESS, _CONDUCTIVITY, _DIFFUSIVITY = 0.06, 45.0, 1e-6
_HOT, _COLD = 100.0, 20.0
TIMES = 72.0 * np.arange(1, 5)


@cache
def exact_eigenvalues(count: int) -> np.ndarray:
    def miss(mu: float, turns: int) -> float:
        return turns * math.pi + math.atan(_LEFT / mu) + math.atan(_RIGHT / mu) - mu

    return np.array([brentq(miss, 1e-9, (n + 1) * math.pi, (n,), xtol=1e-14) for n in range(count)]) ** 2


def exact_readings() -> np.ndarray:
    """At the right face, whose fluid is cold; the left one's stays at the initial temperature."""
    slope = _LEFT * _RIGHT / (_LEFT + _RIGHT + _LEFT * _RIGHT)
    nodes, weights = legendre.leggauss(100)
    depth, mu = np.append((nodes + 1) / 2, 1), np.sqrt(exact_eigenvalues(30))[:, None]
    steady, shapes = slope * (1 / _LEFT + depth), np.cos(mu * depth) + _LEFT / mu * np.sin(mu * depth)
    amplitudes = -(shapes * steady)[:, :-1] @ weights / (shapes[:, :-1] ** 2 @ weights)
    decay = np.exp(-np.outer(TIMES * _DIFFUSIVITY / _THICKNESS**2, mu**2))
    return _HOT + (_COLD - _HOT) * (steady[-1] + decay @ (amplitudes * shapes[:, -1]))


def plate(start: float | Unknown, noise: float = 0, seed: int = 0) -> Problem:
    readings = exact_readings() + noise * np.random.default_rng(seed).standard_normal(len(TIMES))
    return Problem(
        geometry=Geometry(layers=(Layer("plate", _THICKNESS),)),
        region={"plate": Region(conductivity=_CONDUCTIVITY, heat_capacity=_CONDUCTIVITY / _DIFFUSIVITY)},
        boundary={
            "left": Boundary(htc=_LEFT * _CONDUCTIVITY / _THICKNESS, ambient=start),
            "right": Boundary(htc=_RIGHT * _CONDUCTIVITY / _THICKNESS, ambient=_COLD),
        },
        initial=Initial(start, time=0),
        sensor=(Sensor(column="T", at=(_THICKNESS,), noise=noise or 0.01),),
        data=Data(TIMES, {"T": readings}),
    )


def eigenvalues(eigenfunctions: str, terms: int) -> np.ndarray:
    options = {"analytic": {"eigenfunctions": eigenfunctions, "terms": terms}}
    model = cast(Any, build_model(plate(_HOT), backend="analytic", options=options))
    return -model.poles(np.zeros(0))[0] * _THICKNESS**2 / _DIFFUSIVITY


def eigenvalue_error(eigenfunctions: str, terms: int, count: int) -> float:
    """A spurious root that was kept would shift the true ones after it, and show as a large error."""
    found = eigenvalues(eigenfunctions, terms)[:count]
    return float(100 * np.abs(found / exact_eigenvalues(count) - 1).max()) if len(found) == count else math.inf


def start_error(method: str, noise: float = 0, seed: int = 0) -> float:
    options = {"retrospective": {"method": method}}
    result = run(plate(Unknown("T0"), noise, seed), backend="analytic", strategy="retrospective", options=options)
    return float(100 * abs(result["T0"].value / _HOT - 1))


def _series(eigenfunctions: str, terms: int, count: int, printed: tuple[float, ...], limit: float) -> Row:
    published = float(100 * np.abs(printed / exact_eigenvalues(count) - 1).max()) if printed else None
    return Row(
        f"analytic, {eigenfunctions}" + (f", {terms} terms" if eigenfunctions != "exact" else ""),
        f"plate: first {count} eigenvalues",
        published,
        limit,
        once(eigenvalue_error, eigenfunctions, terms, count),
    )


def _noisy(method: str) -> Row:
    measure = median(lambda seed: start_error(method, 0.1, seed))
    return Row(f"retrospective, {method}", "plate: initial temperature, σ = 0.1 K", None, 0.12, measure)


_FIFTH_APPROXIMATION = (3.404290, 17.683680, 48.569017, 98.357137, 167.648755)

ROWS = [
    _series("exact", 40, 5, (3.404025, 17.682025, 48.566961, 98.346889, 167.650704), 1e-9),
    _series("series", 10, 2, (3.4042784, 17.5939278), 0.51),
    _series("orthogonal-series", 10, 2, (3.4042905, 17.6892978), 0.032),
    _series("orthogonal-series", 30, 4, (), 1e-4),
    _series("series", 40, 5, _FIFTH_APPROXIMATION, 0.01),
    _series("orthogonal-series", 40, 5, _FIFTH_APPROXIMATION, 1e-4),
    *(
        Row(f"retrospective, {method}", "plate: initial temperature, clean", 0.018, limit, once(start_error, method))
        for method, limit in (("cubic", 0.05), ("least-squares", 0.01))
    ),
    _noisy("cubic"),
    _noisy("least-squares"),
]
