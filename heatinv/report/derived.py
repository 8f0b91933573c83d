"""What follows from an answer: the surface's temperature, heat and htc, and the sources of a band."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from heatinv.report.curves import Curve, draw_curves
from heatinv.report.maps import colour_bar, draw_map, value_scale
from heatinv.report.style import COLOURS, FULL, INK, LEFT, heading, legend, legend_height, new_figure, panel
from heatinv.report.thinning import thin, typical
from heatinv.report.words import argument_units, difference_unit, labelled, short
from heatinv.result import Result

type Table = Mapping[str, np.ndarray]

_ROW, _HALF = 2.65, 3.35
_MOST_DOTS = 1500


class _Plot(NamedTuple):
    table: Table
    across: str
    column: str
    title: str
    unit: str
    up: str | None = None  # of a map


def derived_figures(result: Result, name: str) -> Iterator[tuple[list[str], Figure]]:
    """A figure for each face on which a flux stands, with the names of the tables that it shows."""
    for whole in (key for key in result.tables if key.startswith(f"{name}.surface")):
        local = whole.replace(".surface", ".local", 1)
        if plots := list(_plots(result, result.tables[whole], result.tables.get(local))):
            figure = new_figure(_ROW * ((len(plots) + 1) // 2) + 0.1)
            for index, plot in enumerate(plots):
                row, column = divmod(index, 2)
                _draw(result, figure, plot, LEFT + 4.5 * column, 0.35 + _ROW * row)
            yield [whole, *[local] * (local in result.tables)], figure


def _plots(result: Result, whole: Table, local: Table | None) -> Iterator[_Plot]:
    degrees, htc = argument_units(result)["T"], "W/(m²·K)"
    if "t" in whole:
        yield _Plot(whole, "t", "temperature", "Mean surface temperature" if local else "Surface temperature", degrees)
        yield _Plot(whole, "t", "heat", "Total heat into the body", "J")
        if "htc" in whole:
            yield _Plot(whole, "t", "htc", "Heat transfer coefficient", htc)
            yield _Plot(whole, "temperature", "htc", "Heat transfer coefficient", htc)
    places = ["s"] if local and "s" in local else [argument for argument in "xyz" if argument in (local or ())]
    if local and len(axes := ["t"] * ("t" in local) + places) <= 2:
        for column, title, unit in (("temperature", "Surface temperature", degrees), ("htc", "htc", htc)):
            if column in local:
                yield _Plot(local, axes[0], column, title, unit, *axes[1:])


def _draw(result: Result, figure: Figure, plot: _Plot, left: float, top: float) -> None:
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


def draw_contributions(result: Result, name: str) -> Figure:
    """The half-width of a curve's band, and that which each source would give alone."""
    (argument, x), (_, total), *sources = result.tables[f"{name}.contributions"].items()
    top = legend_height(len(sources) + 1, 3)
    figure = new_figure(top + 2.6)
    label = labelled("Half-width", difference_unit(result[name].unit))
    axes = panel(figure, (LEFT, top, FULL, 2.05), labelled(argument, argument_units(result)[argument]), label)
    entries = [(axes.plot(*thin(x, total), color=INK, linewidth=1.8)[0], "all together")]
    for (source, half), colour in zip(sources, COLOURS, strict=False):
        entries.append((axes.plot(*thin(x, half), color=colour, linewidth=1.1)[0], short(source, 36)))
    axes.margins(x=0)
    axes.set_ylim(0, 1.05 * min(np.nanmax(total), 2 * typical(total, 98)) or 1)
    legend(axes, entries, 3)
    return figure
