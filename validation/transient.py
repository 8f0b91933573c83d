"""A flux in time by B-splines: together with a contact resistance, and on a receding face with k(T).

The source's authors are unknown. It gives sizes and noise levels but no errors; the histories are chosen here.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from heatinv import Boundary, Contact, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Unknown, run
from validation.rows import Row, median
from validation.volumes import Body

TIMES = np.linspace(0.01, 1, 100)


def outer_flux(t: np.ndarray | float) -> np.ndarray:
    return 4 * np.sin(np.pi * t / 2) + 2 * np.sin(2 * np.pi * t)


def resistance(t: np.ndarray | float) -> np.ndarray:
    return 0.5 + 0.25 * np.sin(2 * np.pi * t)


def face_flux(t: np.ndarray | float) -> np.ndarray:
    return 2 + np.sin(2 * np.pi * t)


@cache
def layer_readings(flux: Callable[[float], np.ndarray] = outer_flux) -> np.ndarray:
    """At both faces of both layers."""
    body = Body(
        nodes=np.append(np.linspace(0, 0.5, 201), np.linspace(0.5, 1, 201)),
        conductivity=lambda x, _: np.where(x < 0.5, 2.0, 1.0),
        capacity=lambda x, _: np.ones(len(x)),
        flux=lambda t, _: float(flux(t)),
        resistance=lambda t: float(resistance(t)),
    )
    return body.temperatures(1.0, TIMES)[:, [0, 200, 201, -1]]


@cache
def receding_readings() -> np.ndarray:
    """At x = 0, at x = 0.5 and on the moving face."""
    body = Body(
        nodes=np.linspace(0, 1, 301),
        conductivity=lambda _, temperature: 1 + temperature,
        capacity=lambda x, _: np.ones(len(x)),
        flux=lambda t, _: float(face_flux(t)),
        stretch=lambda t: 1 - 0.3 * t**2,
    )
    fields = zip(TIMES, body.temperatures(1.0, TIMES), strict=True)
    return np.array([np.interp([0, 0.5, 1], body.nodes * body.stretch(t), field) for t, field in fields])


def two_layers(readings: np.ndarray, seed: int) -> Problem:
    places = ((0, "inner"), (0.5, "inner"), (0.5, "outer"), (1, "outer"))
    return Problem(
        geometry=Geometry(layers=(Layer("inner", 0.5), Layer("outer", 0.5))),
        region={"inner": Region(conductivity=2, heat_capacity=1), "outer": Region(conductivity=1, heat_capacity=1)},
        contact={"joint": Contact(between=("inner", "outer"), resistance=Unknown("R", of=("t",), size=(23,), guess=1))},
        boundary={"right": Boundary(flux=Unknown("Q", of=("t",), size=(23,)))},
        initial=Initial(1, time=0),
        sensor=tuple(Sensor(column=f"T{n}", at=(x,), region=side, noise=0.02) for n, (x, side) in enumerate(places)),
        data=_logged(readings, 0.02, seed),
    )


def receding(seed: int) -> Problem:
    return Problem(
        geometry=Geometry(layers=(Layer("plate", "1 - 0.3*t**2"),)),
        region={"plate": Region(conductivity="1 + T", heat_capacity=1)},
        boundary={"right": Boundary(flux=Unknown("Q", of=("t",), size=(11,)))},
        initial=Initial(1, time=0),
        sensor=(Sensor(column="T0", at=(0,), noise=0.01), Sensor(column="T1", at=(0.5,), noise=0.01)),
        data=_logged(receding_readings()[:, :2], 0.01, seed),
    )


def _logged(readings: np.ndarray, noise: float, seed: int) -> Data:
    noisy = readings + np.random.default_rng(seed).normal(0, noise, readings.shape)
    return Data(TIMES, {f"T{number}": column for number, column in enumerate(noisy.T)})


def _error(found: np.ndarray, truth: np.ndarray, first: float = 0, last: float = 1) -> float:
    """Relative, in the root mean square between two times, in per cent."""
    within = np.abs(TIMES - (first + last) / 2) <= (last - first) / 2 + 1e-9
    return float(100 * np.linalg.norm((found - truth)[within]) / np.linalg.norm(truth[within]))


@cache
def _layer_errors(seed: int) -> tuple[float, ...]:
    result = run(two_layers(layer_readings(), seed), strategy="tikhonov")
    found, truth = result["R"].value, resistance(TIMES)
    return _error(result["Q"].value, outer_flux(TIMES)), *(_error(found**p, truth**p, 0.2, 0.9) for p in (1, -1))


@cache
def _receding_errors(seed: int, penalty: int, weight: str) -> tuple[float, ...]:
    result = run(receding(seed), strategy="influence", options={"influence": {"penalty": penalty, "weight": weight}})
    found, truth = result["Q"].value, face_flux(TIMES)
    face = _error(result.tables["Q.surface"]["temperature"], receding_readings()[:, 2])
    return _error(found, truth), _error(found, truth, 0.1, 0.9), face


def _rows(method: str, case: str, limits: dict[str, float], errors: Callable[[int], tuple[float, ...]]) -> list[Row]:
    def row(number: int, figure: str) -> Row:
        return Row(method, f"{case}: {figure}", None, limits[figure], median(lambda seed: errors(seed)[number]))

    return [row(*numbered) for numbered in enumerate(limits)]


_RECEDING = {"Q, t = 0.1 to 0.9": 2.5, "the face's temperature": 0.7}

ROWS = [
    *_rows(
        "tikhonov", "two layers, σ = 0.02", {"Q": 3, "R, t = 0.2 to 0.9": 7, "1/R, t = 0.2 to 0.9": 7}, _layer_errors
    ),
    *_rows(
        "influence",
        "receding face, σ = 0.01",
        {"Q": 4} | _RECEDING,
        lambda seed: _receding_errors(seed, 2, "likelihood"),
    ),
    *_rows(
        'influence, `penalty = 0`, `weight = "discrepancy"`',
        "receding face, σ = 0.01",
        {"Q": 8} | _RECEDING,
        lambda seed: _receding_errors(seed, 0, "discrepancy"),
    ),
]
