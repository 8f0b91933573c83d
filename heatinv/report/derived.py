"""What follows from an answer: the surface's temperature, heat and htc, and the sources of a band."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from heatinv.analysis.record import ResultRecord
from heatinv.problem.experiments import parts_of
from heatinv.problem.problem import Problem
from heatinv.report.curves import Curve, draw_curves
from heatinv.report.maps import colour_bar, draw_map, value_scale
from heatinv.report.placement import Outline
from heatinv.report.style import COLOURS, FULL, INK, LEFT, heading, legend, legend_height, new_figure, panel
from heatinv.report.thinning import thin, typical
from heatinv.report.words import argument_units, difference_unit, labelled, number, short, source_name

type Table = Mapping[str, np.ndarray]

_ROW, _HALF = 2.65, 3.35
_MOST_DOTS = 1500
_HTC = "Heat transfer coefficient"
_EXTENTS = (("/m²", "per m² of the face"), ("/m", "per metre of length"), ("", "over the whole face"))


class _Plot(NamedTuple):
    table: Table
    across: str
    column: str
    title: str
    unit: str
    up: str | None = None  # of a map


class Face(NamedTuple):
    tables: list[str]
    figure: Figure | None
    words: str


def faces(result: ResultRecord, name: str, problem: Problem, outline: Outline | None) -> Iterator[Face]:
    """Each face on which a flux stands."""
    parts = parts_of(problem)
    first = next(iter(parts.values()))
    for whole in (key for key in result.tables if key.startswith(f"{name}.surface")):
        label, local = whole[len(name) + 1 :].partition(".")[2], whole.replace(".surface", ".local", 1)
        part, figure = parts.get(label, first), None
        per, extent = _extent(part, outline if part.geometry.mesh == first.geometry.mesh else None)
        if plots := list(_plots(result, result.tables[whole], result.tables.get(local), per)):
            figure = new_figure(_ROW * ((len(plots) + 1) // 2) + 0.1)
            for index, plot in enumerate(plots):
                row, column = divmod(index, 2)
                _draw(result, figure, plot, LEFT + 4.5 * column, 0.35 + _ROW * row)
        words = f"In {label}: " * bool(label) + _totals(result, name, result.tables[whole], extent)
        if any(plot.column == "htc" for plot in plots):
            words += f" The heat transfer coefficient is {name} / (ambient − surface temperature)."
        yield Face([whole, *[local] * (local in result.tables)], figure, words)


def _extent(problem: Problem, outline: Outline | None) -> tuple[str, str]:
    """What a heat is per, as a unit and in words: a metre of each direction that the model leaves out."""
    geometry = problem.geometry
    if geometry.layers:
        return _EXTENTS[("slab", "cylinder", "sphere").index(geometry.shape)]
    stated = max((len(sensor.at) for sensor in problem.sensor if sensor.at), default=0)
    if dimension := next((facets.shape[2] for facets in (outline or {}).values() if len(facets)), stated):
        return _EXTENTS[min(dimension + geometry.axisymmetric, 3) - 1]
    return "/mⁿ", "per metre of each direction that the mesh leaves out"


def _totals(result: ResultRecord, name: str, whole: Table, extent: str) -> str:
    if "t" in whole:
        end, heat = number(whole["t"][-1], 6), number(whole["heat"][-1])
        return f"By {end} s, the net heat that {name} has brought into the body is {heat} J {extent}."
    rate = number(whole["heat_rate"][0])
    mean = f"{number(whole['temperature'][0], 4)} {argument_units(result)['T']}"
    return f"The net heat rate of {name} into the body is {rate} W {extent}. The face's mean temperature is {mean}."


def _plots(result: ResultRecord, whole: Table, local: Table | None, per: str) -> Iterator[_Plot]:
    degrees, htc = argument_units(result)["T"], "W/(m²·K)"
    if "t" in whole:
        yield _Plot(whole, "t", "temperature", "Mean surface temperature" if local else "Surface temperature", degrees)
        yield _Plot(whole, "t", "heat", "Heat into the body so far", f"J{per}")
        if "htc" in whole:
            yield _Plot(whole, "t", "htc", _HTC, htc)
            yield _Plot(whole, "temperature", "htc", _HTC, htc)
    places = ["s"] if local and "s" in local else [argument for argument in "xyz" if argument in (local or ())]
    if local and len(axes := ["t"] * ("t" in local) + places) <= 2:
        for column, title, unit in (("temperature", "Surface temperature", degrees), ("htc", _HTC, htc)):
            if column in local:
                yield _Plot(local, axes[0], column, title, unit, *axes[1:])


def _draw(result: ResultRecord, figure: Figure, plot: _Plot, left: float, top: float) -> None:
    units = argument_units(result)
    names = {key: labelled(key, unit) for key, unit in units.items()}
    across = names.get(plot.across, labelled("Surface temperature", units["T"]))
    x, values = plot.table[plot.across], plot.table[plot.column]
    if plot.up:
        axes = panel(figure, (left, top, _HALF - 0.6, 1.75), across, names[plot.up], grid=False)
        (x, rows), (y, columns) = (np.unique(line, return_inverse=True) for line in (x, plot.table[plot.up]))
        grid = np.full((len(x), len(y)), np.nan)
        grid[rows, columns] = values
        colour_bar(figure, draw_map(axes, x, y, grid, value_scale(grid, False), "inferno"), left + 2.83, top, 1.75)
        heading(axes, labelled(plot.title, plot.unit))
        return
    axes = panel(figure, (left, top, _HALF, 1.75), across, plot.unit)
    heading(axes, plot.title)
    curve = Curve(values, *(plot.table.get(f"{plot.column}_{end}", values) for end in ("lower", "upper")))
    if plot.across != "temperature":
        draw_curves(axes, x, [curve], "")
        return
    # The surface may pass one temperature several times, so these are points and no curve.
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[:: len(rows) // _MOST_DOTS + 1]
    axes.plot(x[rows], values[rows], ".", color=COLOURS[0], markersize=3, rasterized=len(rows) > 200)
    if (reach := 1.5 * (typical(values, 98) - typical(values, 2))) and np.ptp(values[rows]) > 2 * reach:
        axes.set_ylim(typical(values, 2) - reach / 6, typical(values, 98) + reach / 6)


def draw_contributions(result: ResultRecord, name: str) -> Figure:
    """The half-width of a curve's band, and that which each source would give alone."""
    (argument, x), (_, total), *sources = result.tables[f"{name}.contributions"].items()
    top = legend_height(len(sources) + 1, 3)
    figure = new_figure(top + 2.6)
    label = labelled("Half-width", difference_unit(result[name].unit))
    axes = panel(figure, (LEFT, top, FULL, 2.05), labelled(argument, argument_units(result)[argument]), label)
    entries = [(axes.plot(*thin(x, total), color=INK, linewidth=1.8)[0], "all together")]
    for (source, half), colour in zip(sources, COLOURS, strict=False):
        entries.append((axes.plot(*thin(x, half), color=colour, linewidth=1.1)[0], short(source_name(source), 36)))
    axes.margins(x=0)
    axes.set_ylim(0, 1.05 * min(np.nanmax(total), 2 * typical(total, 98)) or 1)
    legend(axes, entries, 3)
    return figure
