"""What follows from an answer: the surface's temperature, heat and htc, and the sources of a band."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heatinv.analysis.record import ResultRecord
from heatinv.problem.experiments import parts_of
from heatinv.problem.problem import Problem
from heatinv.report import style
from heatinv.report.curves import Curve, draw_curves
from heatinv.report.facets import Outline
from heatinv.report.maps import VALUE_COLOURS, colour_bar, draw_map, value_scale
from heatinv.report.style import COLOURS, FULL, HALF, INK, LEFT, TITLE_ROOM, Box, heading, new_figure, panel
from heatinv.report.thinning import thin, typical
from heatinv.report.words import amount, argument_units, difference_unit, labelled, number, short, source_name

type Table = Mapping[str, np.ndarray]

# In inches.
_ROW = 2.65
_PLOT_HEIGHT = 1.75
_BAR_ROOM = 0.6

_MOST_DOTS = 1500  # more would not show, and would slow the page
_MOST_VECTOR_DOTS = 200  # more are smaller as an image
_TRIMMED = 2  # per cent of the values at either end, which may lie off a plot so that the rest can be seen
_SURFACE = "Surface temperature"
_HTC = "Heat transfer coefficient"
_HTC_UNIT = "W/(m²·K)"


class _Extent(NamedTuple):
    """What a heat is per: a metre of each direction that the model leaves out."""

    unit: str
    words: str


# By the number of directions that the model covers.
_EXTENTS = {
    1: _Extent("/m²", "per m² of the face"),
    2: _Extent("/m", "per metre of length"),
    3: _Extent("", "over the whole face"),
}
_DIRECTIONS = {"slab": 1, "cylinder": 2, "sphere": 3}


class _Plot(NamedTuple):
    table: Table
    across: str  # the column on the x axis
    column: str  # the column that is shown
    title: str
    unit: str
    up: str | None = None  # the column on the y axis, if this is a map


class Face(NamedTuple):
    tables: list[str]  # the names of those that hold its numbers
    figure: Figure | None
    words: str


def faces(
    result: ResultRecord, name: str, problem: Problem, outline: Outline | None, *, quench: bool = False
) -> Iterator[Face]:
    """The face on which the flux `name` stands, once for each experiment. `outline` is the first experiment's.

    The history of a `quench` has a figure of its own, and is left out here.
    """
    parts = parts_of(problem)
    first = next(iter(parts.values()))
    prefix = f"{name}.surface"
    for whole_name in (key for key in result.tables if key.startswith(prefix)):
        suffix = whole_name.removeprefix(prefix)
        local_name = f"{name}.local{suffix}"
        experiment = suffix.removeprefix(".")
        part = parts.get(experiment, first)
        extent = _extent(part, outline if part.geometry.mesh == first.geometry.mesh else None)
        whole = result.tables[whole_name]
        local = result.tables.get(local_name)
        plots = list(_plots(whole, local, extent, argument_units(result)["T"]))
        if quench and whole_name == prefix:
            plots = [plot for plot in plots if plot.table is local or plot.column == "htc"]

        sentences = [f"In {experiment}:"] if experiment else []
        if result.converged:
            sentences.append(_totals(result, name, whole, extent))
        else:
            sentences.append("This follows from the best state of a failed fit, and is no answer.")
        if any(plot.column == "htc" for plot in plots):
            sentences.append(f"The heat transfer coefficient is {name} / (ambient − surface temperature).")
        table_names = [whole_name] if local is None else [whole_name, local_name]
        yield Face(table_names, _draw_plots(result, plots) if plots else None, " ".join(sentences))


def _extent(problem: Problem, outline: Outline | None) -> _Extent:
    geometry = problem.geometry
    if geometry.layers:
        return _EXTENTS[_DIRECTIONS[geometry.shape]]
    of_sensors = max((len(sensor.at) for sensor in problem.sensor if sensor.at), default=geometry.dimension)
    dimension = next((facets.shape[2] for facets in (outline or {}).values() if len(facets)), of_sensors)
    if not dimension:
        return _Extent("/mⁿ", "per metre of each direction that the mesh leaves out")
    if geometry.axisymmetric:
        dimension += 1
    return _EXTENTS[min(dimension, 3)]


def _totals(result: ResultRecord, name: str, whole: Table, extent: _Extent) -> str:
    if "t" in whole:
        end = amount(whole["t"][-1], "s", 6)
        heat = whole["heat"][-1]
        way = "taken out of" if heat < 0 else "brought into"
        return f"By {end}, the net heat that {name} has {way} the body is {amount(abs(heat), 'J')} {extent.words}."
    rate = amount(whole["heat_rate"][0], "W")
    mean = f"{number(whole['temperature'][0], 4)} {argument_units(result)['T']}"
    return f"The net heat rate of {name} into the body is {rate} {extent.words}. The face's mean temperature is {mean}."


def _plots(whole: Table, local: Table | None, extent: _Extent, degrees: str) -> Iterator[_Plot]:
    """`whole` holds the means and totals over the face, and `local` the values along it."""
    if "t" in whole:
        yield _Plot(whole, "t", "temperature", "Mean surface temperature" if local else _SURFACE, degrees)
        yield _Plot(whole, "t", "heat", "Heat into the body so far", f"J{extent.unit}")
        if "htc" in whole:
            yield _Plot(whole, "t", "htc", _HTC, _HTC_UNIT)
            yield _Plot(whole, "temperature", "htc", _HTC, _HTC_UNIT)
    if not local:
        return
    candidates = "ts" if "s" in local else "txyz"
    arguments = [argument for argument in candidates if argument in local]
    if len(arguments) > 2:
        return
    for column, title, unit in (("temperature", _SURFACE, degrees), ("htc", _HTC, _HTC_UNIT)):
        if column in local:
            yield _Plot(local, arguments[0], column, title, unit, *arguments[1:])


def _draw_plots(result: ResultRecord, plots: list[_Plot]) -> Figure:
    units = argument_units(result)
    labels: dict[str, str] = {argument: labelled(argument, unit) for argument, unit in units.items()}
    labels["temperature"] = labelled(_SURFACE, units["T"])
    figure = new_figure(_ROW * math.ceil(len(plots) / 2) + 0.1)
    for index, plot in enumerate(plots):
        row, column = divmod(index, 2)
        is_alone = column == 0 and index == len(plots) - 1
        box = Box(style.column_left(column), TITLE_ROOM + _ROW * row, FULL if is_alone else HALF, _PLOT_HEIGHT)
        if plot.up:
            _draw_as_map(figure, box._replace(width=box.width - _BAR_ROOM), plot, plot.up, labels)
            continue
        axes = panel(figure, box, labels[plot.across], labelled("", plot.unit))
        heading(axes, plot.title)
        if plot.across == "temperature":
            # The surface may pass one temperature several times, so these are points and no curve.
            _draw_as_dots(axes, plot)
        else:
            _draw_as_curve(axes, plot, with_band=result.converged)
    return figure


def _draw_as_map(figure: Figure, box: Box, plot: _Plot, up: str, labels: Mapping[str, str]) -> None:
    axes = panel(figure, box, labels[plot.across], labels[up], grid=False)
    x, rows = np.unique(plot.table[plot.across], return_inverse=True)
    y, columns = np.unique(plot.table[up], return_inverse=True)
    grid = np.full((len(x), len(y)), np.nan)
    grid[rows, columns] = plot.table[plot.column]
    mesh = draw_map(axes, x, y, grid, value_scale(grid, logarithmic=False), VALUE_COLOURS)
    title = labelled(plot.title, plot.unit)
    colour_bar(figure, mesh, box, title, heading(axes, title))


def _draw_as_curve(axes: Axes, plot: _Plot, *, with_band: bool) -> None:
    values = plot.table[plot.column]
    lower = upper = np.full(len(values), np.nan)
    if with_band:
        lower = plot.table.get(f"{plot.column}_lower", lower)
        upper = plot.table.get(f"{plot.column}_upper", upper)
    draw_curves(axes, plot.table[plot.across], [Curve(values, lower, upper)], quantity="")


def _draw_as_dots(axes: Axes, plot: _Plot) -> None:
    x = plot.table[plot.across]
    values = plot.table[plot.column]
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[:: len(rows) // _MOST_DOTS + 1]
    axes.plot(x[rows], values[rows], ".", color=COLOURS[0], markersize=3, rasterized=len(rows) > _MOST_VECTOR_DOTS)
    # The htc grows without bound where the surface nears the ambient, and a few such points would flatten the rest.
    low = typical(values, _TRIMMED)
    high = typical(values, 100 - _TRIMMED)
    bulk = high - low
    if bulk and np.ptp(values[rows]) > 3 * bulk:
        axes.set_ylim(low - bulk / 4, high + bulk / 4)


def draw_contributions(result: ResultRecord, name: str) -> Figure:
    """The half-width of a curve's band, and that which each source would give alone."""
    (argument, x), (_, total), *sources = result.tables[f"{name}.contributions"].items()
    top = style.legend_height(len(sources) + 1, columns=3)
    figure = new_figure(top + 2.6)
    x_label = labelled(argument, argument_units(result)[argument])
    y_label = labelled("Half-width", difference_unit(result[name].unit))
    axes = panel(figure, Box(LEFT, top, FULL, 2.05), x_label, y_label)
    (line,) = axes.plot(*thin(x, total), color=INK, linewidth=1.8)
    entries = [(line, "all together")]
    for (source, half_width), colour in zip(sources, COLOURS, strict=False):
        (line,) = axes.plot(*thin(x, half_width), color=colour, linewidth=1.1)
        entries.append((line, short(source_name(source), 36)))
    axes.margins(x=0)
    # A band is often far wider at the ends of a record, which would flatten the rest.
    highest = min(np.nanmax(total), 2 * typical(total, 100 - _TRIMMED))
    axes.set_ylim(0, 1.05 * highest or 1)
    style.legend(axes, entries, columns=3)
    return figure
