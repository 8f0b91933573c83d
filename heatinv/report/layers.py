"""A body of one dimension, drawn as a bar with its layers and sensors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from heatinv.problem.problem import Problem
from heatinv.report.markers import MOST_NAMED, mark_sensors, sensor_keys, sensor_positions
from heatinv.report.style import FULL, LEFT, MUTED, Box, Entry, legend, legend_height, new_figure, panel, write
from heatinv.report.words import amounts, labelled, short

EDGE_COLOUR = "#8a949f"
_TINTS = ("#d5e5f3", "#f8e0cf", "#d2ece2", "#f0d9ea", "#f1e9c6", "#e0d9f2")
_SYMMETRY = {"cylinder": "axis", "sphere": "centre"}  # what stands at x = 0 of a solid body
_MARGIN = 0.03  # of the body's length, at either end
# Neighbouring sensors step up through these shares of the bar's height, so that their names have room.
_STAGGER = np.array([0.15, 0.35, 0.55, 0.75])
_LEVEL = 0.45  # the share for sensors that need no room


class Bar(NamedTuple):
    edges: np.ndarray  # of the layers, in m
    names: list[str]  # of the layers
    ends: Mapping[str, np.ndarray]  # the x of each boundary, by its name
    x_label: str
    moved_to: float | None = None  # where the right face ends up, if it moves


def draw_layers(problem: Problem, constants: Mapping[str, np.ndarray], word: str) -> Figure:
    """`constants` holds the values of any unknown thicknesses, and `word` says how they were come by."""
    geometry = problem.geometry
    first_and_last = np.array([problem.start, problem.readings.times[-1]])
    thicknesses = []
    names = []
    for index, layer in enumerate(geometry.layers):
        quantity = problem.quantities["geometry", "layers", index, "thickness"]
        history = np.ravel(constants[quantity.unknown]) if quantity.unknown else quantity(t=first_and_last)
        first, last = history[[0, -1]]
        thicknesses.append((first, last))
        size = amounts([first] if first == last else [first, last], "m", " to ", digits=3)
        name = f"{short(layer.name, 16)}, {size}"
        names.append(f"{name} ({word})" if quantity.unknown else name)
    edges, final_edges = geometry.inner_radius + np.cumsum([(0, 0), *thicknesses], axis=0).T

    ends = {"left": edges[:1], "right": edges[-1:]}
    points = sensor_positions(problem.sensor, ends, 1)
    x_label = labelled("x", "m")
    if geometry.shape != "slab":
        inner = "left (inner)" if geometry.inner_radius else _SYMMETRY[geometry.shape]
        ends = {inner: edges[:1], "right (outer)": edges[-1:]}
        x_label = labelled(f"x, the radius of the {geometry.shape}", "m")
    moved_to = final_edges[-1] if final_edges[-1] != edges[-1] else None
    return draw_bar(problem, Bar(edges, names, ends, x_label, moved_to), points[:, 0])


def draw_bar(problem: Problem, bar: Bar, sensor_x: np.ndarray) -> Figure:
    tints = [_TINTS[index % len(_TINTS)] for index in range(len(bar.names))]
    entries: list[Entry] = [(Patch(color=tint), name) for tint, name in zip(tints, bar.names, strict=True)]
    entries += sensor_keys(problem.sensor)
    if bar.moved_to is not None:
        entries.append((Line2D([], [], color=MUTED, linestyle="--"), "right face at the end"))
    top = legend_height(len(entries), columns=3) + 0.22  # with a line for the names of the ends
    figure = new_figure(top + 1.65)
    axes = panel(figure, Box(LEFT, top, FULL, 1.1), bar.x_label, "", grid=False)
    axes.set_yticks([])
    axes.spines[["left", "right", "top"]].set_visible(False)

    for index, tint in enumerate(tints):
        axes.axvspan(bar.edges[index], bar.edges[index + 1], facecolor=tint, edgecolor=EDGE_COLOUR, lw=0.6)
    for name, places in bar.ends.items():
        is_symmetry = name in _SYMMETRY.values() and bool(problem.geometry.layers)
        for place in places:
            axes.axvline(place, color=MUTED, linewidth=1.2 if is_symmetry else 2, ls="-." if is_symmetry else "-")
            write(axes, short(name), (place, 1), (0, 4), xycoords=("data", "axes fraction"), ha="center", color=MUTED)
    low, high = bar.edges[[0, -1]]
    if bar.moved_to is not None:
        axes.axvline(bar.moved_to, color=MUTED, linestyle="--")
        high = max(high, bar.moved_to)
    margin = _MARGIN * (high - low) or 1e-3  # a millimetre around a single point
    axes.set(xlim=(low - margin, high + margin), ylim=(0, 1))

    mark_sensors(axes, problem.sensor, np.column_stack([sensor_x, _sensor_heights(sensor_x)]))
    legend(axes, entries, columns=3, at=(0, 1.2))
    return figure


def _sensor_heights(sensor_x: np.ndarray) -> np.ndarray:
    if not 1 < len(sensor_x) <= MOST_NAMED:
        return np.full(len(sensor_x), _LEVEL)
    rank = np.argsort(np.argsort(sensor_x))
    return _STAGGER[rank % len(_STAGGER)]
