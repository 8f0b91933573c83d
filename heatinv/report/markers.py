"""Sensors as marks on a drawing of the body."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from heatinv.problem.parts import Sensor
from heatinv.report.style import INK, SIZE, write
from heatinv.report.words import short

_MOST_NAMED = 40


def sensor_keys(sensors: Sequence[Sensor]) -> list[tuple[Artist, str]]:
    return [(Line2D([], [], **_look(kind)), kind) for kind in dict.fromkeys(map(_kind, sensors))]


def mark_sensors(axes: Axes, sensors: Sequence[Sensor], points: np.ndarray) -> None:
    """The axes' limits must be final, as names are placed by the room that they have."""
    kinds, many = np.array([_kind(sensor) for sensor in sensors]), len(sensors) > 150
    for kind in dict.fromkeys(kinds):
        look: dict[str, Any] = _look(kind) | ({"markersize": 2, "rasterized": True} if many else {})
        axes.plot(*points[kinds == kind].T, zorder=5, **look)
    if len(sensors) > _MOST_NAMED:
        return
    size, to_points = SIZE - 1, 72 / axes.figure.dpi
    spots = axes.transData.transform(points) * to_points
    taken = [Bbox([spot - 2, spot + 2]) for spot in spots if np.isfinite(spot).all()]
    for sensor, point, (x, y) in zip(sensors, points, spots, strict=True):
        name = short(str(sensor.name), 20)
        width = 0.56 * size * len(name)
        for shift, lift, side in ((5, 2, "left"), (-5, 2, "right"), (5, -9, "left"), (-5, -9, "right")):
            box = Bbox.from_bounds(x + shift - width * (side == "right"), y + lift, width, size - 1)
            if box.x1 < axes.bbox.x1 * to_points + 10 and not box.count_overlaps(taken):
                write(axes, name, tuple(point), (shift, lift), xycoords="data", ha=side, fontsize=size)
                taken.append(box)
                break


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
