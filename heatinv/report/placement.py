"""Where the sensors sit in the body."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch

from heatinv.analysis.record import ResultRecord
from heatinv.problem.experiments import parts_of
from heatinv.problem.parts import Sensor
from heatinv.problem.problem import Problem
from heatinv.report import style
from heatinv.report.facets import creases, filled, joined, middle
from heatinv.report.labels import Labels
from heatinv.report.markers import arc_key, mark_arc, mark_sensors, sensor_keys
from heatinv.report.style import COLOURS, FULL, LEFT, MUTED, legend, legend_height, new_figure, panel, write
from heatinv.report.words import number, short

type Outline = Mapping[str, np.ndarray]
type Paths = Sequence[Mapping[str, np.ndarray]]  # the s, x and y of curves
type Entries = list[tuple[Artist, str]]

_TINTS = ("#d5e5f3", "#f8e0cf", "#d2ece2", "#f0d9ea", "#f1e9c6", "#e0d9f2")
_REST = "#8a949f"
# Right and up on the page, for an eye off every axis so that no two edges of a box coincide.
_OBLIQUE = np.array([[0.82, 0.57, 0.0], [-0.24, 0.35, 0.91]])


def draw_placement(result: ResultRecord, problem: Problem, outline: Outline | None) -> Figure:
    constants = {name: unknown.value for name, unknown in result.unknowns.items()}
    label, first = next(iter(parts_of(problem).items()))
    along = [
        table
        for key, table in result.tables.items()
        if {"s", "x", "y"} <= table.keys() and key.endswith(f".{label}" * bool(label))
    ]
    # Several tables may follow one curve, and one in time goes round it again and again.
    paths = {}
    for table in along:
        rows = np.unique(table["s"], return_index=True)[1]
        paths[table["x"][0], table["y"][0], table["s"].max()] = {key: table[key][rows] for key in "sxy"}
    return draw_body(first, constants, outline, "estimated", list(paths.values()))


def draw_body(
    problem: Problem,
    constants: Mapping[str, np.ndarray],
    outline: Outline | None,
    word: str = "guessed",
    paths: Paths = (),
) -> Figure:
    """`constants` holds the values of any unknown thicknesses, and `word` says how they were come by."""
    if problem.geometry.layers:
        return _layers(problem, constants, word)
    faces = {name: facets for name, facets in (outline or {}).items() if len(facets)}
    stated = max((len(sensor.at) for sensor in problem.sensor if sensor.at), default=1)
    dimension = next((facets.shape[2] for facets in faces.values()), stated)
    points = _positions(problem.sensor, {name: middle(facets) for name, facets in faces.items()}, dimension)
    corners = np.concatenate([points, *(facets.reshape(-1, dimension) for facets in faces.values())])
    corners = corners[np.isfinite(corners).all(axis=1)]
    corners = corners if len(corners) else np.zeros((1, dimension))
    if dimension == 1:
        ends = {name: facets.ravel() for name, facets in faces.items() if name}
        return _line(problem, points, np.array([corners.min(), corners.max()]), ["body"], ends, "x (m)")
    named = [name for name in faces if name]
    colours = {name: COLOURS[index % len(COLOURS)] for index, name in enumerate(named)} | {"": _REST}
    entries: Entries = [
        (Line2D([], [], color=colours[name], linewidth=2.5), short(name) or "other faces (insulated)")
        for name in sorted(faces, key=lambda name: not name)
    ]
    entries += sensor_keys(problem.sensor)
    if dimension == 2:
        return _plane(problem, faces, colours, entries + [arc_key()] * bool(paths), points, corners, paths)
    return _solid(problem, faces, colours, entries, points, corners)


def _positions(sensors: Sequence[Sensor], boundaries: Mapping[str, np.ndarray], dimension: int) -> np.ndarray:
    nowhere = np.full(dimension, np.nan)
    return np.array(
        [(*sensor.at, 0, 0)[:dimension] if sensor.at else boundaries.get(str(sensor.on), nowhere) for sensor in sensors]
    )


def _layers(problem: Problem, constants: Mapping[str, np.ndarray], word: str) -> Figure:
    geometry = problem.geometry
    times = np.array([problem.start, problem.readings.times[-1]])
    thicknesses, names = [], []
    for index, layer in enumerate(geometry.layers):
        quantity = problem.quantities["geometry", "layers", index, "thickness"]
        first, last = np.ravel(constants[quantity.unknown])[[0, -1]] if quantity.unknown else quantity(t=times)
        thicknesses.append((first, last))
        size = number(first) if first == last else f"{number(first)} to {number(last)}"
        names.append(f"{short(layer.name, 16)}, {size} m" + (f" ({word})" if quantity.unknown else ""))
    edges, later = geometry.inner_radius + np.cumsum([(0, 0), *thicknesses], axis=0).T
    ends = {"left": edges[:1], "right": edges[-1:]}
    points = _positions(problem.sensor, ends, 1)
    if geometry.shape != "slab":
        inner = "left (inner)" if geometry.inner_radius else "axis" if geometry.shape == "cylinder" else "centre"
        ends = {inner: edges[:1], "right (outer)": edges[-1:]}
    label = "x (m)" if geometry.shape == "slab" else f"x, the radius of the {geometry.shape} (m)"
    return _line(problem, points, edges, names, ends, label, later[-1] if later[-1] != edges[-1] else None)


def _line(
    problem: Problem,
    points: np.ndarray,
    edges: np.ndarray,
    names: list[str],
    ends: Mapping[str, np.ndarray],
    label: str,
    moved: float | None = None,
) -> Figure:
    entries: Entries = [(Patch(color=_TINTS[index % len(_TINTS)]), name) for index, name in enumerate(names)]
    entries += sensor_keys(problem.sensor)
    if moved is not None:
        entries.append((Line2D([], [], color=MUTED, linestyle="--"), "right face at the end"))
    top = legend_height(len(entries), 3) + 0.22
    figure = new_figure(top + 1.65)
    axes = panel(figure, (LEFT, top, FULL, 1.1), label, "", grid=False)
    axes.set_yticks([])
    axes.spines[["left", "right", "top"]].set_visible(False)
    for index in range(len(names)):
        axes.axvspan(edges[index], edges[index + 1], facecolor=_TINTS[index % len(_TINTS)], edgecolor=_REST, lw=0.6)
    for name, places in ends.items():
        for place in places:
            face = name not in ("axis", "centre") or not problem.geometry.layers
            axes.axvline(place, color=MUTED, linewidth=2 if face else 1.2, linestyle="-" if face else "-.")
            write(axes, short(name), (place, 1), (0, 4), xycoords=("data", "axes fraction"), ha="center", color=MUTED)
    if moved is not None:
        axes.axvline(moved, color=MUTED, linestyle="--")
    low, high = edges[0], max(edges[-1], moved or edges[-1])
    margin = 0.03 * (high - low) or 1e-3
    axes.set(xlim=(low - margin, high + margin), ylim=(0, 1))
    # Neighbours step up and down so that their names have room.
    rank = np.argsort(np.argsort(points[:, 0]))
    heights = 0.15 + 0.2 * (rank % 4) if 1 < len(points) <= 40 else np.full(len(points), 0.45)
    mark_sensors(axes, problem.sensor, np.column_stack([points[:, 0], heights]))
    legend(axes, entries, 3, (0, 1.2))
    return figure


def _plane(
    problem: Problem,
    faces: Outline,
    colours: Mapping[str, str],
    entries: Entries,
    points: np.ndarray,
    corners: np.ndarray,
    paths: Paths,
) -> Figure:
    wide, tall = np.maximum(np.ptp(corners, axis=0), 1e-12)
    height, top = float(np.clip(FULL * tall / wide + 0.3, 1.7, 4.2)), legend_height(len(entries))
    figure = new_figure(top + height + 0.55)
    across = "x, the radius (m)" if problem.geometry.axisymmetric else "x (m)"
    axes = panel(figure, (LEFT, top, FULL, height), across, "y (m)", grid=False)
    _frame(axes, corners)
    for name, facets in faces.items():
        lines = joined(facets).T
        axes.plot(*lines, color=colours[name], linewidth=2.4 if name else 1.2, rasterized=len(facets) > 2000)
    labels = Labels(axes, points, np.concatenate(list(faces.values())) if faces else None)
    for path in paths:
        mark_arc(axes, path, labels)
    mark_sensors(axes, problem.sensor, points, labels)
    legend(axes, entries)
    return figure


def _solid(
    problem: Problem,
    faces: Outline,
    colours: Mapping[str, str],
    entries: Entries,
    points: np.ndarray,
    corners: np.ndarray,
) -> Figure:
    top = legend_height(len(entries))
    figure = new_figure(top + 6.4)
    oblique = style.blank(figure, 4.75, top, 4.05, 3.0)
    oblique.set_axis_off()
    views = [(oblique, _OBLIQUE)]
    for (across, up), left, down in (((0, 1), LEFT, 0.0), ((0, 2), LEFT, 3.2), ((1, 2), LEFT + 4.5, 3.2)):
        axes = panel(figure, (left, top + down, 3.35, 2.65), f"{'xyz'[across]} (m)", f"{'xyz'[up]} (m)", grid=False)
        views.append((axes, np.eye(3)[[across, up]]))
    edges = {name: creases(facets) for name, facets in faces.items()}
    for axes, view in views:
        _frame(axes, corners @ view.T, stretch=axes is not oblique)
        for name, facets in faces.items():
            # Seen square on, faces lie on each other, and their colours would mix to mud.
            colour, alpha = (colours[name], 0.14) if axes is oblique else ("#eceff2", 1)
            tint = PathPatch(filled(facets @ view.T), color=colour, alpha=alpha, lw=0, rasterized=True)
            axes.add_artist(tint)  # `add_patch` would walk every facet to find the limits.
        for name in sorted(faces, key=bool):
            lines = joined(edges[name] @ view.T).T
            axes.plot(*lines, color=colours[name], linewidth=1.1 if name else 0.7, rasterized=len(edges[name]) > 500)
        mark_sensors(axes, problem.sensor, points @ view.T)
    for name, direction in zip("xyz", _OBLIQUE.T, strict=True):
        tip = np.array([0.02, 0.02]) + direction * [0.3 / 4.05, 0.3 / 3.0]
        oblique.plot([0.02, tip[0]], [0.02, tip[1]], color=MUTED, lw=0.8, transform=oblique.transAxes, clip_on=False)
        write(oblique, name, tuple(tip), (2, 0), color=MUTED)
    legend(views[1][0], entries)
    return figure


def _frame(axes: Axes, corners: np.ndarray, *, stretch: bool = True) -> None:
    """True to scale, unless the body would be a sliver."""
    room = np.array(axes.bbox.size)
    low, high = corners.min(axis=0), corners.max(axis=0)
    size = np.where(high > low, high - low, np.ptp(corners, axis=0).max() or 1e-3)
    reach = 0.57 * room * (size / room).max()
    if stretch and (sliver := size < 0.12 * reach).any():
        reach = np.where(sliver, 0.8 * size, reach)
        write(axes, "not to scale", (1, 0), (-4, 4), ha="right", color=MUTED, fontsize=style.SIZE - 1)
    (left, bottom), (right, top) = (low + high) / 2 - reach, (low + high) / 2 + reach
    axes.set(xlim=(left, right), ylim=(bottom, top))
