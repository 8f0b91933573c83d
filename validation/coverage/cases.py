"""A steel plate, insulated but for one face, whose readings come from the series solution."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import heatinv as hi

THICKNESS = 0.01
CONDUCTIVITY = 15.0
CAPACITY = 4e6
START = 20.0
WIDTH = 0.04
DEPTH = 0.03
# The corners of the flux against time: a sharp peak, then a plateau.
CORNERS = np.array([(0, 0), (8, 0), (18, 2e4), (28, 0), (34, 0), (37, 1e4), (48, 1e4), (51, 0), (60, 0)], float)
_RIPPLE = 0.5  # of the flux over the face
_SENSOR_DEPTHS = (0.002, 0.005)
_MODES = 400
_FINE_STEP = 0.01  # s, over which the flux is taken as constant


class Figure(NamedTuple):
    """An estimate, the ends of its band and the truth, at each of its points."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    truth: np.ndarray


type Logger = Callable[[np.ndarray], np.ndarray]
type Outcome = tuple[hi.Result, dict[str, Figure]]


def flux(times: np.ndarray) -> np.ndarray:
    return np.interp(times, *CORNERS.T)


@cache
def rise(depth: float, rows: int, wavenumber: float = 0.0) -> np.ndarray:
    """The rise at a depth, under the flux times a cosine along the face."""
    steps = round(CORNERS[-1, 0] / _FINE_STEP)
    gains = flux((np.arange(steps) + 0.5) * _FINE_STEP) / (CAPACITY * THICKNESS)
    total = np.zeros(steps)
    for mode in range(_MODES):
        across = mode * np.pi / THICKNESS
        rate = CONDUCTIVITY / CAPACITY * (across**2 + wavenumber**2)
        kept = -np.expm1(-rate * _FINE_STEP) / rate if rate else _FINE_STEP
        weight = 2 * np.cos(across * depth) if mode else 1
        total += weight * lfilter([kept], [1, -np.exp(-rate * _FINE_STEP)], gains)
    return np.append(0, total)[:: steps // (rows - 1)]


def _data(readings: np.ndarray) -> hi.Data:
    times = np.linspace(0, CORNERS[-1, 0], len(readings))
    return hi.Data(times, {f"TC{number}": column for number, column in enumerate(readings.T)})


def _slab(log: Logger, load: Any, conductivity: Any) -> hi.Problem:
    exact = START + np.column_stack([rise(depth, 301) for depth in _SENSOR_DEPTHS])
    return hi.Problem(
        geometry=hi.Geometry(layers=(hi.Layer("plate", THICKNESS),)),
        region={"plate": hi.Region(conductivity=conductivity, heat_capacity=CAPACITY)},
        boundary={"left": hi.Boundary(flux=load)},
        initial=hi.Initial(START),
        sensor=tuple(
            hi.Sensor(column=f"TC{n}", at=(depth,), at_deviation=(0,)) for n, depth in enumerate(_SENSOR_DEPTHS)
        ),
        data=_data(log(exact)),
    )


def _figure(found: Any, truth: Any) -> Figure:
    return Figure(*(np.ravel(own) for own in (found.value, found.lower, found.upper, truth)))


def constant(log: Logger) -> Outcome:
    result = hi.run(_slab(log, hi.Table(CORNERS, of=("t",)), hi.Unknown("k")))
    return result, {"k, a constant": _figure(result["k"], CONDUCTIVITY)}


def curve(log: Logger) -> Outcome:
    result = hi.run(_slab(log, hi.Unknown("q", of=("t",)), CONDUCTIVITY))
    return result, {
        "q(t)": _figure(result["q"], flux(result["q"].axes["t"])),
        "its peak": _figure(result.derived["q.highest"], CORNERS[:, 1].max()),
        "its heat": _figure(result.derived["q.heat"], np.trapezoid(CORNERS[:, 1], CORNERS[:, 0])),
    }


def sequential(log: Logger) -> Outcome:
    result = hi.run(_slab(log, hi.Unknown("q", of=("t",)), CONDUCTIVITY), strategy="sequential")
    return result, {"q(t), `sequential`": _figure(result["q"], flux(result["q"].axes["t"]))}


def _ripple(x: Any, y: Any) -> Any:
    return _RIPPLE * np.cos(np.pi * x / WIDTH) * np.cos(np.pi * y / DEPTH)


def face(log: Logger) -> Outcome:
    depth = _SENSOR_DEPTHS[0]
    places = [((i + 0.5) * WIDTH / 4, (j + 0.5) * DEPTH / 3) for i in range(4) for j in range(3)]
    wavenumber = float(np.hypot(np.pi / WIDTH, np.pi / DEPTH))
    rises = [rise(depth, 121) + _ripple(x, y) * rise(depth, 121, wavenumber) for x, y in places]
    problem = hi.Problem(
        geometry=hi.Geometry(box=(WIDTH, DEPTH, THICKNESS)),
        region={"body": hi.Region(conductivity=CONDUCTIVITY, heat_capacity=CAPACITY)},
        boundary={"bottom": hi.Boundary(flux=hi.Unknown("q", of=("x", "y", "t")))},
        initial=hi.Initial(START),
        sensor=tuple(hi.Sensor(column=f"TC{number}", at=(x, y, depth)) for number, (x, y) in enumerate(places)),
        data=_data(log(START + np.column_stack(rises))),
    )
    result = hi.run(problem)
    x, y, t = np.meshgrid(*result["q"].axes.values(), indexing="ij")
    return result, {"q(x, y, t), 4 × 3 sensors": _figure(result["q"], flux(t) * (1 + _ripple(x, y)))}


CASES: dict[str, Callable[[Logger], Outcome]] = {
    "constant": constant,
    "curve": curve,
    "sequential": sequential,
    "face": face,
}
