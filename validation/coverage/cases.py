"""The cases that are run on the plate's readings, and the figures that are held against the truth."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import heatinv as hi
from validation.coverage.plate import (
    AS_STATED,
    CAPACITY,
    CONDUCTIVITY,
    CORNERS,
    START,
    THICKNESS,
    Truth,
    flux,
    readings,
    rise,
)

WIDTH = 0.04
DEPTH = 0.03
_RIPPLE = 0.5  # of the flux over the face
_SENSOR_DEPTHS = (0.002, 0.005)
_ROWS = 301
_FACE_ROWS = 121
_HEAT = np.trapezoid(CORNERS[:, 1], CORNERS[:, 0])  # J/m²


class Figure(NamedTuple):
    """An estimate, the ends of its band and the truth, at each of its points."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    truth: np.ndarray


type Logger = Callable[[np.ndarray], np.ndarray]


class Outcome(NamedTuple):
    result: hi.Result
    figures: dict[str, Figure]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.result.warnings

    @property
    def verdict(self) -> dict[str, Any]:
        (verdict,) = self.result.findings["verdicts"].values()
        return verdict


def _data(values: np.ndarray) -> hi.Data:
    times = np.linspace(0, CORNERS[-1, 0], len(values))
    return hi.Data(times, {f"TC{number}": column for number, column in enumerate(values.T)})


def slab(
    log: Logger, load: Any, conductivity: Any, truth: Truth, depths: tuple[float, ...] = _SENSOR_DEPTHS
) -> hi.Problem:
    return hi.Problem(
        geometry=hi.Geometry(layers=(hi.Layer("plate", THICKNESS),)),
        region={"plate": hi.Region(conductivity=conductivity, heat_capacity=CAPACITY)},
        boundary={"left": hi.Boundary(flux=load)},
        initial=hi.Initial(START),
        sensor=tuple(hi.Sensor(column=f"TC{number}", at=(depth,)) for number, depth in enumerate(depths)),
        data=_data(log(readings(depths, _ROWS, truth))),
    )


def _figure(found: Any, truth: Any) -> Figure:
    return Figure(*(np.ravel(own) for own in (found.value, found.lower, found.upper, truth)))


def _face_temperature(result: hi.Result, truth: np.ndarray) -> Figure:
    """Without the first row: that is the initial state, which has no band."""
    table = result.tables["q.surface"]
    value, lower, upper = (table[f"temperature{end}"][1:] for end in ("", "_lower", "_upper"))
    return Figure(value, lower, upper, truth[1:])


def constant(log: Logger, truth: Truth = AS_STATED) -> Outcome:
    result = hi.run(slab(log, hi.Table(CORNERS, of=("t",)), hi.Unknown("k"), truth))
    return Outcome(result, {"k, a constant": _figure(result["k"], CONDUCTIVITY * truth.conductivity)})


def curve(log: Logger, truth: Truth = AS_STATED, depths: tuple[float, ...] = _SENSOR_DEPTHS) -> Outcome:
    result = hi.run(slab(log, hi.Unknown("q", of=("t",)), CONDUCTIVITY, truth, depths))
    on_the_face = START + truth.start_error + rise(0.0, _ROWS, truth._replace(lag=0.0))
    figures = {
        "q(t)": _figure(result["q"], flux(result["q"].axes["t"])),
        "its peak": _figure(result.derived["q.highest"], CORNERS[:, 1].max()),
        "its heat": _figure(result.derived["q.heat"], _HEAT),
        "its face's temperature": _face_temperature(result, on_the_face),
    }
    return Outcome(result, figures)


def sequential(log: Logger) -> Outcome:
    result = hi.run(slab(log, hi.Unknown("q", of=("t",)), CONDUCTIVITY, AS_STATED), strategy="sequential")
    figures = {
        "q(t), `sequential`": _figure(result["q"], flux(result["q"].axes["t"])),
        "its peak": _figure(result.derived["q.highest"], CORNERS[:, 1].max()),
        "its heat": _figure(result.derived["q.heat"], _HEAT),
    }
    return Outcome(result, figures)


def _ripple(x: Any, y: Any) -> Any:
    return _RIPPLE * np.cos(np.pi * x / WIDTH) * np.cos(np.pi * y / DEPTH)


def face(log: Logger) -> Outcome:
    depth = _SENSOR_DEPTHS[0]
    places = [((i + 0.5) * WIDTH / 4, (j + 0.5) * DEPTH / 3) for i in range(4) for j in range(3)]
    wavenumber = float(np.hypot(np.pi / WIDTH, np.pi / DEPTH))
    rises = [
        rise(depth, _FACE_ROWS) + _ripple(x, y) * rise(depth, _FACE_ROWS, wavenumber=wavenumber) for x, y in places
    ]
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
    figures = {
        "q(x, y, t), 4 × 3 sensors": _figure(result["q"], flux(t) * (1 + _ripple(x, y))),
        # The ripple has no mean.
        "its heat": _figure(result.derived["q.heat"], _HEAT * WIDTH * DEPTH),
        "its face's mean temperature": _face_temperature(result, START + rise(0.0, _FACE_ROWS)),
    }
    return Outcome(result, figures)


CASES: dict[str, Callable[[Logger], Outcome]] = {
    "constant": constant,
    "curve": curve,
    "sequential": sequential,
    "face": face,
}
MISTAKEN_CASES: dict[str, Callable[[Logger, Truth], Outcome]] = {
    "constant": constant,
    "curve": curve,
    "one-sensor": partial(curve, depths=_SENSOR_DEPTHS[:1]),
}
