"""One unknown with its band, for any number of arguments."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from heatinv.analysis.record import Recovered, ResultRecord
from heatinv.analysis.strides import thinned
from heatinv.io.output.record import has_band
from heatinv.report.curves import BAND_OPACITY, Curve, draw_curves
from heatinv.report.field import draw_field
from heatinv.report.slices import Slices
from heatinv.report.style import COLOURS, FULL, INK, LEFT, TITLE_ROOM, Box, Entry, legend, new_figure, panel
from heatinv.report.thinning import thin
from heatinv.report.words import argument_units, labelled, unknown_label

_BAND = "95 % band"


def draw_unknown(result: ResultRecord, name: str) -> Figure:
    """A constant's interval, a curve in its band, or maps and cuts for two arguments or more."""
    unknown = result[name]
    # The figure may be shown apart from the page, so it says itself what it lacks.
    caveat = ""
    if not result.converged:
        unknown = _without_band(unknown)
        caveat = "best state of a failed fit, no answer"
    elif not has_band(thinned(unknown)):
        caveat = "no band"
    units = argument_units(result)
    if len(unknown.axes) > 1:
        return draw_field(Slices(unknown), units, caveat)
    key = "estimate"
    if caveat:
        key = f"estimate, with {caveat}" if result.converged else caveat
    if unknown.axes:
        return _curve(unknown, units, key, result.tables.get(f"{name}.nominal"))
    return _constant(unknown, key)


def _without_band(unknown: Recovered) -> Recovered:
    """A band means nothing away from the minimum."""
    nothing = np.broadcast_to(np.nan, np.shape(unknown.value))
    return replace(unknown, lower=nothing, upper=nothing)


def _constant(unknown: Recovered, key: str) -> Figure:
    figure = new_figure(1.4)
    axes = panel(figure, Box(LEFT, TITLE_ROOM, FULL, 0.5), unknown_label(unknown), "")
    band_entries: list[Entry] = []
    if has_band(unknown):
        (band,) = axes.plot([unknown.lower, unknown.upper], [0, 0], "|-", color=COLOURS[0], markersize=12)
        band_entries.append((band, _BAND))
    (point,) = axes.plot([unknown.value], [0], "o", color=COLOURS[0])
    axes.set_yticks([])
    legend(axes, [(point, key), *band_entries])
    return figure


def _curve(unknown: Recovered, units: Mapping[str, str], key: str, nominal: Mapping[str, np.ndarray] | None) -> Figure:
    ((argument, x),) = unknown.axes.items()
    figure = new_figure(3.7)
    axes = panel(figure, Box(LEFT, TITLE_ROOM, FULL, 2.8), labelled(argument, units[argument]), unknown_label(unknown))
    (line,) = draw_curves(axes, x, [Curve(unknown.value, unknown.lower, unknown.upper)], unknown.quantity)
    entries: list[Entry] = [(line, key)]
    if has_band(unknown):
        entries.append((Patch(color=COLOURS[0], alpha=BAND_OPACITY, linewidth=0), _BAND))
    if nominal:
        (dashes,) = axes.plot(*thin(*nominal.values()), "--", color=INK, linewidth=1)
        entries.append((dashes, "nominal"))
    legend(axes, entries)
    return figure
