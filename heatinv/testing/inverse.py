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


@dataclass(frozen=True, eq=False)
class Inverse:
    """The unknown is named "u"."""

    name: str
    problem: Problem
    truth: Quantity
    noise: float = NOISE


def _posed(
    name: str, problem: Problem, readings: np.ndarray, key: Key, unknown: Unknown, noise: float = NOISE
) -> Inverse:
    noisy = readings + np.random.default_rng(0).normal(0, noise, readings.shape)
    if problem.data is None:
        measured = replace(
            problem, sensor=tuple(replace(s, value=v, noise=noise) for s, v in zip(problem.sensor, noisy, strict=True))
        )
    else:
        measured = replace(
            problem,
            data=Data(problem.data.times, {str(s.name): v for s, v in zip(problem.sensor, noisy.T, strict=True)}),
            sensor=tuple(replace(sensor, column=sensor.name) for sensor in problem.sensor),
        )
    return Inverse(name, measured.with_values({key: unknown}), problem.quantities[key], noise)


def inverse_cases(folder: Path) -> Iterator[Inverse]:
    t, near = np.linspace(0, 60, 61), np.array([0.1 * L])
    # The wall's periodic state under the flux Q (1 + sin ωt), less the free decay that starts it from rest.
    omega, n = 2 * np.pi / 60, np.arange(2000)[:, None]
    rates, shapes = ALPHA * (n * np.pi / L) ** 2, np.where(n, 2, 1) * np.cos(n * np.pi * near / L) * Q / (C * L)
    swings = rates * np.sin(omega * t) - omega * np.cos(omega * t) + omega * np.exp(-rates * t)
    readings = 20 + after_step(near, t) + (shapes * swings / (rates**2 + omega**2)).sum(axis=0)[:, None]
    problem = wall({"left": Boundary(flux=f"{Q} * (1 + sin({omega} * t))")}, near, initial=20.0, times=t)
    yield _posed("a flux that varies in time", problem, readings, FLUX, Unknown("u", of=("t",)))

    problem, readings = wall({"left": Boundary(flux=Q)}, near, initial=20.0, times=t), 20 + after_step(near, t)
    yield _posed("an initial temperature", problem, readings, INITIAL, Unknown("u", guess=30.0))

    faces, waves = {"left": Boundary(flux=Q), "right": Boundary(temperature=20.0)}, (n + 0.5) * np.pi / L
    decay = (2 / (L * waves**2) * np.cos(waves * near) * np.exp(-ALPHA * waves**2 * t)).sum(axis=0)[:, None]
    problem, readings = wall(faces, near, initial=20.0, times=t), 20 + Q / K * (L - near - decay)
    yield _posed("a conductivity", problem, readings, CONDUCTIVITY, Unknown("u", guess=0.7 * K), NOISE / 100)

    x = np.linspace(0, L, 25)[:-1]
    problem = wall(faces, x, conductivity=f"{K} + {K / L} * x")
    readings = 20 + Q * L / K * np.log(2 * L / (L + x))
    yield _posed("a graded conductivity", problem, readings, CONDUCTIVITY, Unknown("u", of=("x",)))

    rate, elapsed = ALPHA * (np.pi / L) ** 2, t[:11, None]
    yield _posed(
        "a source that varies with depth",
        wall({}, x, initial=20.0, times=t[:11], source=f"{10 * C} * (1 + cos({np.pi / L} * x) / 2)"),
        20 + 10 * (elapsed + np.cos(np.pi * x / L) / 2 * (1 - np.exp(-rate * elapsed)) / rate),
        ("region", "wall", "source"),
        Unknown("u", of=("x",)),
    )

    strip = on_mesh(problem.with_values({CONDUCTIVITY: K}), folder)
    assert strip is not None
    y, wave = np.linspace(0, HEIGHT, 12), np.pi / HEIGHT
    strip = replace(strip, sensor=tuple(replace(s, at=(0.05 * L, at)) for s, at in zip(strip.sensor, y, strict=False)))
    ripple = 0.3 * np.cos(wave * y) * np.sinh(wave * 0.95 * L) / (wave * np.cosh(wave * L))
    yield _posed(
        "a flux that varies along an edge",
        strip.with_values({FLUX: f"{Q} * (1 + 0.3 * cos({wave} * y))"}),
        20 + Q / K * (0.95 * L + ripple),
        FLUX,
        Unknown("u", of=("y",), size=(8,)),
        NOISE / 10,
    )
