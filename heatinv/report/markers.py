"""Sensors and arc lengths as marks on a drawing of the body."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from heatinv.problem.parts import Sensor
from heatinv.report.labels import Labels
from heatinv.report.style import INK, ROUND_STEPS, Entry
from heatinv.report.words import amount, short

type Arc = Mapping[str, np.ndarray]  # the s, x and y of a curve's points

MOST_NAMED = 40  # sensors; the names of more would hide the body
_MOST_LARGE = 150  # sensors; more get small markers, drawn as an image
_ARC_COLOUR = "#5b3aa8"
_ARROWHEAD = Path([(1, 0), (-1, 0.7), (-0.5, 0), (-1, -0.7), (1, 0)], closed=True)
# As shares of a curve's length.
_LAST_MARK = 0.95  # a closed curve ends where it starts, so a later mark would crowd that of s = 0
_TANGENT_STEP = 0.01


def sensor_positions(sensors: Sequence[Sensor], boundaries: Mapping[str, np.ndarray], dimension: int) -> np.ndarray:
    """Sensors by coordinates. One over a whole face stands at that face's point in `boundaries`, or else at NaN."""
    nowhere = np.full(dimension, np.nan)
    positions: list[Any] = []
    for sensor in sensors:
        if sensor.at:
            positions.append((*sensor.at, 0, 0)[:dimension])
        else:
            positions.append(boundaries.get(str(sensor.on), nowhere))
    return np.reshape(positions, (len(sensors), dimension))


def sensor_keys(sensors: Sequence[Sensor]) -> list[Entry]:
    kinds = dict.fromkeys(map(_kind, sensors))
    return [(Line2D([], [], **_look(kind)), kind) for kind in kinds]


def mark_sensors(
    axes: Axes, sensors: Sequence[Sensor], points: np.ndarray, labels: Labels | None = None, *, name_hidden: bool = True
) -> None:
    """`points` is sensors by the two coordinates of the axes. A hidden sensor shares its point with another."""
    kinds = np.array([_kind(sensor) for sensor in sensors])
    for kind in dict.fromkeys(kinds):
        look = _look(kind)
        if len(sensors) > _MOST_LARGE:
            look |= {"markersize": 2, "rasterized": True}
        axes.plot(*points[kinds == kind].T, zorder=5, **look)
    if len(sensors) <= MOST_NAMED:
        labels = labels or Labels(axes, points)
        for sensor, point in zip(sensors, points, strict=True):
            if name_hidden or (points == point).all(axis=1).sum() == 1:
                labels.add(short(str(sensor.name), 20), point)


def mark_arc(axes: Axes, arc: Arc, labels: Labels) -> None:
    """Round values of the arc length along a curve, as arrowheads that point the way it grows."""
    total = arc["s"][-1]
    centre = np.array([arc["x"].mean(), arc["y"].mean()])

    def point_at(length: float) -> np.ndarray:
        return np.array([np.interp(length, arc["s"], arc[coordinate]) for coordinate in "xy"])

    for length in MaxNLocator(8, steps=ROUND_STEPS).tick_values(0, total):
        if length >= _LAST_MARK * total:
            break
        point = point_at(length)
        start, ahead = axes.transData.transform([point, point_at(length + _TANGENT_STEP * total)])
        right, up = ahead - start
        head = MarkerStyle(_ARROWHEAD, transform=Affine2D().rotate(np.arctan2(up, right)))
        axes.plot(*point, marker=head, color=_ARC_COLOUR, markersize=9 if length else 13, mew=0, zorder=4)
        labels.add(f"s = {amount(length, 'm')}" if length else "s = 0", point, away_from=centre, colour=_ARC_COLOUR)


def arc_key() -> Entry:
    return Line2D([], [], linestyle="", marker=">", color=_ARC_COLOUR), "s; the arrows point the way it grows"


def _kind(sensor: Sensor) -> str:
    kind = "check sensor" if sensor.use == "check" else "sensor"
    return f"{kind} over a whole face" if sensor.on else kind


def _look(kind: str) -> dict[str, Any]:
    return {
        "linestyle": "",
        "marker": "s" if kind.endswith("face") else "o",
        "markersize": 5,
        "color": INK,
        "markerfacecolor": "white" if kind.startswith("check") else INK,
    }
