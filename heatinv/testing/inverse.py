"""Inverse problems whose readings are closed forms with seeded noise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from heatinv.errors import Key
from heatinv.problem.parts import Boundary, Data
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity
from heatinv.problem.values import Unknown
from heatinv.testing.exact import ALPHA, CONDUCTIVITY, FLUX, INITIAL, C, K, L, Q, after_step, wall
from heatinv.testing.strip import HEIGHT, on_mesh

NOISE = 0.02  # K

_TIMES = np.linspace(0, 60, 61)
_NEAR_FACE = np.array([0.1 * L])  # one sensor, which sees the heated face with little delay
_THROUGHOUT = np.linspace(0, L, 25)[:-1]  # sensors for an unknown of depth; the right face would tell nothing
_MODES = np.arange(2000)[:, None]  # the series' terms fall with 1/n², so their rest is far below the noise
_HEATED = {"left": Boundary(flux=Q)}
_HEATED_AND_COOLED = _HEATED | {"right": Boundary(temperature=20.0)}


@dataclass(frozen=True, eq=False)
class Inverse:
    """A problem with readings and one unknown, which is named "u"."""

    name: str
    problem: Problem
    truth: Quantity
    noise: float = NOISE


def inverse_cases(folder: Path) -> Iterator[Inverse]:
    """`folder` takes the mesh."""
    yield _flux_in_time()
    yield _initial_temperature()
    yield _conductivity()
    yield _graded_conductivity()
    yield _source_in_depth()
    yield _flux_along_edge(folder)


def _posed(
    name: str, problem: Problem, readings: np.ndarray, key: Key, unknown: Unknown, noise: float = NOISE
) -> Inverse:
    """Give the problem these readings with noise, and put the unknown in place of the truth at `key`."""
    noisy = readings + np.random.default_rng(0).normal(0, noise, readings.shape)
    pairs = list(zip(problem.sensor, noisy.T, strict=True))
    if problem.data is None:
        measured = replace(problem, sensor=tuple(replace(sensor, value=value, noise=noise) for sensor, value in pairs))
    else:
        measured = replace(
            problem,
            data=Data(problem.data.times, {str(sensor.name): column for sensor, column in pairs}),
            sensor=tuple(replace(sensor, column=sensor.name) for sensor in problem.sensor),
        )
    return Inverse(name, measured.with_values({key: unknown}), problem.quantities[key], noise)


def _flux_in_time() -> Inverse:
    """Under the flux Q (1 + sin ωt), the sine drives each mode by z' = -r z + sin ωt, from rest."""
    omega = 2 * np.pi / _TIMES[-1]
    rates = ALPHA * (_MODES * np.pi / L) ** 2
    weights = np.where(_MODES, 2, 1) * np.cos(_MODES * np.pi * _NEAR_FACE / L) * Q / (C * L)
    periodic = rates * np.sin(omega * _TIMES) - omega * np.cos(omega * _TIMES)
    modes = (periodic + omega * np.exp(-rates * _TIMES)) / (rates**2 + omega**2)
    readings = 20 + after_step(_NEAR_FACE, _TIMES) + (weights * modes).sum(axis=0)[:, None]
    problem = wall({"left": Boundary(flux=f"{Q} * (1 + sin({omega} * t))")}, _NEAR_FACE, initial=20.0, times=_TIMES)
    return _posed("a flux that varies in time", problem, readings, FLUX, Unknown("u", of=("t",)))


def _initial_temperature() -> Inverse:
    problem = wall(_HEATED, _NEAR_FACE, initial=20.0, times=_TIMES)
    readings = 20 + after_step(_NEAR_FACE, _TIMES)
    return _posed("an initial temperature", problem, readings, INITIAL, Unknown("u", guess=30.0))


def _conductivity() -> Inverse:
    """T = 20 + (Q/K) (L - x - Σ 2 cos(βx) exp(-αβ²t) / (Lβ²)), with β = (n + ½) π / L."""
    wavenumbers = (_MODES + 0.5) * np.pi / L
    modes = 2 / (L * wavenumbers**2) * np.cos(wavenumbers * _NEAR_FACE) * np.exp(-ALPHA * wavenumbers**2 * _TIMES)
    readings = 20 + Q / K * (L - _NEAR_FACE - modes.sum(axis=0)[:, None])
    problem = wall(_HEATED_AND_COOLED, _NEAR_FACE, initial=20.0, times=_TIMES)
    # Nearly exact readings, which methods that work from the rates of decay need.
    return _posed("a conductivity", problem, readings, CONDUCTIVITY, Unknown("u", guess=0.7 * K), NOISE / 100)


def _graded_conductivity() -> Inverse:
    problem = wall(_HEATED_AND_COOLED, _THROUGHOUT, conductivity=f"{K} + {K / L} * x")
    readings = 20 + Q * L / K * np.log(2 * L / (L + _THROUGHOUT))
    return _posed("a graded conductivity", problem, readings, CONDUCTIVITY, Unknown("u", of=("x",)))


def _source_in_depth() -> Inverse:
    """An insulated wall that warms by 10 K/s on average, with a source in the form of its first mode on top."""
    times = _TIMES[:11]
    problem = wall({}, _THROUGHOUT, initial=20.0, times=times, source=f"{10 * C} * (1 + cos({np.pi / L} * x) / 2)")
    rate = ALPHA * (np.pi / L) ** 2
    elapsed = times[:, None]
    readings = 20 + 10 * (elapsed + np.cos(np.pi * _THROUGHOUT / L) / 2 * (1 - np.exp(-rate * elapsed)) / rate)
    key = ("region", "wall", "source")
    return _posed("a source that varies with depth", problem, readings, key, Unknown("u", of=("x",)))


def _flux_along_edge(folder: Path) -> Inverse:
    """The steady field of the flux Q (1 + 0.3 cos βy), read along a line just under the heated edge."""
    heights = np.linspace(0, HEIGHT, 12)
    depth = 0.05 * L
    wavenumber = np.pi / HEIGHT
    strip = on_mesh(wall(_HEATED_AND_COOLED, [depth] * len(heights)), folder)
    assert strip is not None
    sensors = tuple(replace(sensor, at=(depth, y)) for sensor, y in zip(strip.sensor, heights, strict=True))
    problem = replace(strip, sensor=sensors).with_values({FLUX: f"{Q} * (1 + 0.3 * cos({wavenumber} * y))"})
    attenuation = np.sinh(wavenumber * (L - depth)) / (wavenumber * np.cosh(wavenumber * L))
    readings = 20 + Q / K * (L - depth + 0.3 * np.cos(wavenumber * heights) * attenuation)
    unknown = Unknown("u", of=("y",), size=(8,))
    return _posed("a flux that varies along an edge", problem, readings, FLUX, unknown, NOISE / 10)
