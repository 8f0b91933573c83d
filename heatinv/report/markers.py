"""Sensors and arc lengths as marks on a drawing of the body."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from heatinv.problem.parts import Sensor
from heatinv.report.labels import Labels
from heatinv.report.style import INK
from heatinv.report.words import number, short

_MOST_NAMED = 40
_ARC = "#5b3aa8"


def sensor_keys(sensors: Sequence[Sensor]) -> list[tuple[Artist, str]]:
    return [(Line2D([], [], **_look(kind)), kind) for kind in dict.fromkeys(map(_kind, sensors))]


def mark_sensors(axes: Axes, sensors: Sequence[Sensor], points: np.ndarray, labels: Labels | None = None) -> None:
    kinds, many = np.array([_kind(sensor) for sensor in sensors]), len(sensors) > 150
    for kind in dict.fromkeys(kinds):
        look: dict[str, Any] = _look(kind) | ({"markersize": 2, "rasterized": True} if many else {})
        axes.plot(*points[kinds == kind].T, zorder=5, **look)
    if len(sensors) <= _MOST_NAMED:
        labels = labels or Labels(axes, points)
        for sensor, point in zip(sensors, points, strict=True):
            labels.add(short(str(sensor.name), 20), point)


def mark_arc(axes: Axes, path: Mapping[str, np.ndarray], labels: Labels) -> None:
    """Round values of the arc length along a curve, as arrowheads that point the way it grows."""
    s, line = path["s"], np.column_stack([path["x"], path["y"]])

    def at(length: float) -> np.ndarray:
        return np.array([np.interp(length, s, coordinate) for coordinate in line.T])

    # A closed curve ends where it starts, so a mark near its end would crowd that of s = 0.
    for length in (tick for tick in MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, s[-1]) if tick < 0.95 * s[-1]):
        start, ahead = axes.transData.transform([at(length), at(length + 0.01 * s[-1])])
        turn = Affine2D().rotate(np.arctan2(*(ahead - start)[::-1]))
        head = MarkerStyle(Path([(1, 0), (-1, 0.7), (-0.5, 0), (-1, -0.7), (1, 0)], closed=True), transform=turn)
        axes.plot(*at(length), marker=head, color=_ARC, markersize=9 if length else 13, mew=0, zorder=4)
        labels.add(f"s = {number(length)}", at(length), away_from=line.mean(axis=0), colour=_ARC)


def arc_key() -> tuple[Artist, str]:
    return Line2D([], [], linestyle="", marker=">", color=_ARC), "s (m); the arrows point the way it grows"


def _kind(sensor: Sensor) -> str:
    return ("check sensor" if sensor.use == "check" else "sensor") + (" over a whole face" if sensor.on else "")


def _look(kind: str) -> dict[str, Any]:
    return {
        "linestyle": "",
        "marker": "s" if kind.endswith("face") else "o",
        "markersize": 5,
        "color": INK,
        "markerfacecolor": "white" if kind.startswith("check") else INK,
    }
