"""Where the sensors sit in the body."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch

from heatinv.analysis.record import ResultRecord
from heatinv.problem.experiments import parts_of
from heatinv.problem.problem import Problem
from heatinv.report import style
from heatinv.report.facets import Outline, creases, filled, joined, middle
from heatinv.report.labels import Labels
from heatinv.report.layers import EDGE_COLOUR, Bar, draw_bar, draw_layers
from heatinv.report.markers import Arc, arc_key, mark_arc, mark_sensors, sensor_keys, sensor_positions
from heatinv.report.style import COLOURS, FULL, LEFT, MUTED, Box, Entry, legend, legend_height, new_figure, panel, write
from heatinv.report.words import labelled, short

# Right and up on the page, for an eye off every axis so that no two edges of a box coincide.
_OBLIQUE = np.array([[0.82, 0.57, 0.0], [-0.24, 0.35, 0.91]])
# The three square views of a solid: the coordinates across and up, then the column and the row of the figure.
_SQUARE_VIEWS = ((0, 1, 0, 0), (0, 2, 0, 1), (1, 2, 1, 1))

# In inches.
_PLANE_HEIGHTS = (1.7, 4.2)  # the least and the most
_VIEW_ROW = 3.2
_TRIAD_LENGTH = 0.3

# More lines than these are smaller as an image. A solid has four views of each.
_MOST_PLANE_LINES = 2000
_MOST_SOLID_LINES = 500
# From the centre to the frame, in sizes of the body; what is over a half is room for names.
_REACH = 0.57
_STRETCHED_REACH = 0.8
_SLIVER = 0.12  # a body thinner than this share of the frame's reach is stretched


class _Meshed(NamedTuple):
    """What is drawn of a meshed body."""

    faces: Outline
    colours: Mapping[str, str]  # of the faces
    points: np.ndarray  # of the sensors
    corners: np.ndarray  # every point that the frame must hold
    entries: list[Entry]


def draw_placement(result: ResultRecord, problem: Problem, outline: Outline | None) -> Figure:
    """The body of the first experiment, with any thicknesses as estimated."""
    constants = {name: unknown.value for name, unknown in result.unknowns.items()}
    experiment, first = next(iter(parts_of(problem).items()))
    word = "estimated" if result.converged else "failed fit"
    return draw_body(first, constants, outline, word, _arcs(result, experiment))


def _arcs(result: ResultRecord, experiment: str) -> list[Arc]:
    """The curves along which an experiment's tables give an arc length."""
    suffix = f".{experiment}" if experiment else ""
    arcs = {}
    for name, table in result.tables.items():
        if {"s", "x", "y"} <= table.keys() and name.endswith(suffix):
            # Several tables may follow one curve, and one in time goes round it again and again.
            _, rows = np.unique(table["s"], return_index=True)
            start_and_length = (table["x"][0], table["y"][0], table["s"].max())
            arcs[start_and_length] = {column: table[column][rows] for column in "sxy"}
    return list(arcs.values())


def draw_body(
    problem: Problem,
    constants: Mapping[str, np.ndarray],
    outline: Outline | None,
    word: str = "guessed",
    arcs: Sequence[Arc] = (),
) -> Figure:
    """`constants` holds the values of any unknown thicknesses, and `word` says how they were come by."""
    if problem.geometry.layers:
        return draw_layers(problem, constants, word)
    body = _meshed(problem, outline or {})
    match body.corners.shape[1]:
        case 1:
            edges = np.array([body.corners.min(), body.corners.max()])
            ends = {name: facets.ravel() for name, facets in body.faces.items() if name}
            return draw_bar(problem, Bar(edges, ["body"], ends, labelled("x", "m")), body.points[:, 0])
        case 2:
            return _draw_plane(problem, body, arcs)
        case _:
            return _draw_solid(problem, body)


def _meshed(problem: Problem, outline: Outline) -> _Meshed:
    faces = {name: facets for name, facets in outline.items() if len(facets)}
    of_sensors = max(
        (len(sensor.at) for sensor in problem.sensor if sensor.at), default=problem.geometry.dimension or 1
    )
    dimension = next((facets.shape[2] for facets in faces.values()), of_sensors)
    points = sensor_positions(problem.sensor, {name: middle(facets) for name, facets in faces.items()}, dimension)
    corners = np.concatenate([points, *(facets.reshape(-1, dimension) for facets in faces.values())])
    corners = corners[np.isfinite(corners).all(axis=1)]
    if not len(corners):
        corners = np.zeros((1, dimension))

    named = [name for name in faces if name]
    colours = {name: COLOURS[index % len(COLOURS)] for index, name in enumerate(named)}
    if "" in faces:
        colours[""] = EDGE_COLOUR
    entries: list[Entry] = [
        (Line2D([], [], color=colour, linewidth=2.5), short(name) or "other faces (insulated)")
        for name, colour in colours.items()
    ]
    return _Meshed(faces, colours, points, corners, entries + sensor_keys(problem.sensor))


def _draw_plane(problem: Problem, body: _Meshed, arcs: Sequence[Arc]) -> Figure:
    entries = [*body.entries, arc_key()] if arcs else body.entries
    wide, tall = np.maximum(np.ptp(body.corners, axis=0), 1e-12)  # A lone sensor has no size.
    height = float(np.clip(FULL * tall / wide + 0.3, *_PLANE_HEIGHTS))
    top = legend_height(len(entries))
    figure = new_figure(top + height + style.AXIS_ROOM)
    x_label = labelled("x, the radius" if problem.geometry.axisymmetric else "x", "m")
    axes = panel(figure, Box(LEFT, top, FULL, height), x_label, labelled("y", "m"), grid=False)
    _frame(axes, body.corners, may_stretch=True)
    for name, facets in body.faces.items():
        width = 2.4 if name else 1.2
        axes.plot(*joined(facets).T, color=body.colours[name], lw=width, rasterized=len(facets) > _MOST_PLANE_LINES)
    segments = np.concatenate(list(body.faces.values())) if body.faces else None
    labels = Labels(axes, body.points, segments)
    for arc in arcs:
        mark_arc(axes, arc, labels)
    mark_sensors(axes, problem.sensor, body.points, labels)
    legend(axes, entries)
    return figure


def _draw_solid(problem: Problem, body: _Meshed) -> Figure:
    """An oblique view and three square ones."""
    top = legend_height(len(body.entries))
    figure = new_figure(top + 2 * _VIEW_ROW)
    edges = {name: creases(facets) for name, facets in body.faces.items()}

    def draw_view(axes: Axes, projection: np.ndarray, *, oblique: bool) -> None:
        _frame(axes, body.corners @ projection.T, may_stretch=not oblique)
        for name, facets in body.faces.items():
            tint = PathPatch(filled(facets @ projection.T), color=style.PALE, lw=0, rasterized=True)
            # Seen square on, faces lie on each other, and their colours would mix to mud.
            if oblique:
                tint.set(color=body.colours[name], alpha=0.14)
            axes.add_artist(tint)  # `add_patch` would walk every facet to find the limits.
        for name in sorted(body.faces, key=bool):  # The named faces go on top.
            x, y = joined(edges[name] @ projection.T).T
            many = len(edges[name]) > _MOST_SOLID_LINES
            axes.plot(x, y, color=body.colours[name], linewidth=1.1 if name else 0.7, rasterized=many)
        mark_sensors(axes, problem.sensor, body.points @ projection.T, name_hidden=oblique)

    box = Box(4.75, top, 4.05, 3.0)
    axes = style.blank(figure, box)
    axes.set_axis_off()
    draw_view(axes, _OBLIQUE, oblique=True)
    _draw_triad(axes, box)
    for across, up, column, row in _SQUARE_VIEWS:
        box = Box(style.column_left(column), top + _VIEW_ROW * row, style.HALF, 2.65)
        axes = panel(figure, box, labelled("xyz"[across], "m"), labelled("xyz"[up], "m"), grid=False)
        draw_view(axes, np.eye(3)[[across, up]], oblique=False)
        if row == 0:
            legend(axes, body.entries)
    return figure


def _draw_triad(axes: Axes, box: Box) -> None:
    """The directions of x, y and z, in the lower left corner of the oblique view."""
    origin = np.array([0.02, 0.02])
    for name, direction in zip("xyz", _OBLIQUE.T, strict=True):
        tip = origin + _TRIAD_LENGTH * direction / [box.width, box.height]
        axes.plot(*np.transpose([origin, tip]), color=MUTED, lw=0.8, transform=axes.transAxes, clip_on=False)
        write(axes, name, tuple(tip), (2, 0), color=MUTED)


def _frame(axes: Axes, corners: np.ndarray, *, may_stretch: bool) -> None:
    """Set limits that hold the corners true to scale, unless the body would be a sliver."""
    room = np.array(axes.bbox.size)
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    largest = (high - low).max() or 1e-3  # a millimetre around a single point
    size = np.where(high > low, high - low, largest)
    reach = _REACH * room * (size / room).max()
    is_sliver = size < _SLIVER * reach
    if may_stretch and is_sliver.any():
        reach = np.where(is_sliver, _STRETCHED_REACH * size, reach)
        write(axes, "not to scale", (1, 0), (-4, 4), ha="right", color=MUTED, fontsize=style.SMALL)
    centre = (low + high) / 2
    left, bottom = centre - reach
    right, top = centre + reach
    axes.set(xlim=(left, right), ylim=(bottom, top))
