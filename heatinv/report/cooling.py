"""The figure of a quench, and its sentences."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from heatinv.analysis.record import ResultRecord
from heatinv.report import style
from heatinv.report.curves import BAND_OPACITY, Curve, limits, look
from heatinv.report.quench import SURFACE, Boiling, Cooling, Quench
from heatinv.report.style import AXIS_ROOM, COLOURS, FULL, HALF, INK, LEFT, Box, Entry, legend, panel
from heatinv.report.thinning import extreme_rows, thin
from heatinv.report.words import amount, argument_units, labelled, number, short

# In inches.
_BOILING_HEIGHT = 2.6
COOLING_HEIGHT = 2.1
_ROW_GAP = 0.1
_SURFACE_LOOK = len(COLOURS) - 1  # the darkest
_MARK_COLOURS = {"critical": "#c9303e", "leidenfrost": "#14916b"}


def draw_quench(result: ResultRecord, quench: Quench) -> Figure:
    """The boiling curve above; below, the temperatures against time, and their rates against temperature."""
    degrees = argument_units(result)["T"]
    boiling_row = style.TITLE_ROOM + _BOILING_HEIGHT + AXIS_ROOM + _ROW_GAP if quench.boiling else 0
    cooling_top = boiling_row + style.legend_height(len(quench.coolings), columns=6)
    figure = style.new_figure(cooling_top + COOLING_HEIGHT + AXIS_ROOM)
    if quench.boiling:
        axes = boiling_panel(figure, Box(LEFT, style.TITLE_ROOM, FULL, _BOILING_HEIGHT), degrees)
        lines = draw_boiling(axes, quench.boiling, range(len(quench.boiling)))
        entries: list[Entry] = [(line, own.name or "estimate") for line, own in zip(lines, quench.boiling, strict=True)]
        if np.isfinite(quench.boiling[0].flux.lower).any():
            entries.append((Patch(color=COLOURS[0], alpha=BAND_OPACITY, linewidth=0), "95 % band"))
        if len(quench.boiling) == 1:
            entries += _mark_points(axes, result, quench, degrees)
        legend(axes, entries)
    # The sensors keep the colours that they have beside their readings.
    sensors = [trace.name for trace in result.sensors.values() if trace.quantity == "temperature"]
    if len(sensors) > _SURFACE_LOOK:
        sensors = [own.name for own in quench.coolings]
    looks = [sensors.index(own.name) if own.name in sensors else _SURFACE_LOOK for own in quench.coolings]
    history, lines = draw_coolings(figure, cooling_top, quench.coolings, looks, degrees)
    legend(history, [(line, short(own.name, 16)) for line, own in zip(lines, quench.coolings, strict=True)], columns=6)
    return figure


def boiling_panel(figure: Figure, box: Box, degrees: str) -> Axes:
    return panel(figure, box, labelled("Surface temperature", degrees), labelled("Heat flux out of the body", "W/m²"))


def draw_boiling(axes: Axes, curves: Sequence[Boiling], numbers: Sequence[int]) -> list[Line2D]:
    """A surface may pass a temperature more than once, so each curve is drawn in its own order."""
    together = Curve(*(np.concatenate(parts) for parts in zip(*(own.flux for own in curves), strict=True)))
    low, high = limits(together)
    # Renderers overflow on a band that is many decades off the plot.
    cut = (2 * low - high, 2 * high - low)
    lines = []
    for own, index in zip(curves, numbers, strict=True):
        rows = extreme_rows(np.arange(len(own.temperatures)), own.flux.value)
        temperatures = own.temperatures[rows]
        lower, upper = (np.clip(end[rows], *cut) for end in (own.flux.lower, own.flux.upper))
        axes.fill_between(temperatures, lower, upper, color=look(index)["color"], alpha=BAND_OPACITY, linewidth=0)
        lines += axes.plot(temperatures, own.flux.value[rows], linewidth=1.3, **look(index))
    axes.set_ylim(min(low, 0), high)
    axes.margins(x=0.01)
    return lines


def _mark_points(axes: Axes, result: ResultRecord, quench: Quench, degrees: str) -> list[Entry]:
    """The critical flux and the Leidenfrost point, each with the interval of its temperature."""
    (curve,) = quench.boiling
    flux = result.derived.get(f"{quench.name}.critical_flux")
    entries: list[Entry] = []
    for kind, colour in _MARK_COLOURS.items():
        temperature = result.derived.get(f"{quench.name}.{kind}_temperature")
        if temperature is None:
            continue
        height = float(np.interp(temperature.value, curve.temperatures, curve.flux.value))
        words = "Leidenfrost point"
        if kind == "critical" and flux:
            height = flux.value
            words = f"critical flux, {amount(height, 'W/m²')}"
        axes.plot([temperature.lower, temperature.upper], [height] * 2, "|-", color=colour, linewidth=1)
        (dot,) = axes.plot(temperature.value, height, "o", color=colour, markersize=6, zorder=5)
        entries.append((dot, f"{words} at {temperature.value:,.0f} {degrees}"))
    if not entries and curve.peak is not None:
        at = curve.temperatures[curve.peak]
        height = curve.flux.value[curve.peak]
        (dot,) = axes.plot(at, height, "o", color=_MARK_COLOURS["critical"], markersize=6, zorder=5)
        entries.append((dot, f"greatest flux, {amount(height, 'W/m²')} at {at:,.0f} {degrees}"))
    return entries


def draw_coolings(
    figure: Figure, top: float, coolings: Sequence[Cooling], numbers: Sequence[int], degrees: str
) -> tuple[Axes, list[Line2D]]:
    """Two plots side by side. Returns the first, and its lines for a legend."""
    temperature = labelled("Temperature", degrees)
    box = Box(LEFT, top, HALF, COOLING_HEIGHT)
    history = panel(figure, box, labelled("t", "s"), temperature)
    by_rate = panel(figure, box._replace(left=style.column_left(1)), labelled("Cooling rate", "K/s"), temperature)
    lines = []
    for cooling, index in zip(coolings, numbers, strict=True):
        lines += history.plot(*thin(cooling.times, cooling.temperatures), linewidth=1.3, **look(index))
        rates = cooling.rates
        rows = extreme_rows(cooling.times, rates)
        by_rate.plot(rates[rows], cooling.temperatures[rows], linewidth=1.3, **look(index))
        fastest = np.argmax(rates)
        by_rate.plot(rates[fastest], cooling.temperatures[fastest], "o", color=INK, markersize=3, zorder=5)
    history.margins(x=0)
    return history, lines


def quench_sentences(result: ResultRecord, quench: Quench) -> Iterator[str]:
    degrees = argument_units(result)["T"]
    if quench.boiling:
        is_boiling = any(curve.peak is not None for curve in quench.boiling)
        words = "Above, the boiling curve" if is_boiling else "Above, the flux against the surface’s temperature"
        if quench.ambient is not None:
            words += f": {quench.name} × (surface temperature − {number(quench.ambient, 4)} {degrees})"
        yield f"{words}."
    if f"{quench.name}.critical_temperature" in result.derived:
        yield "The bar through a marked point is the 95 % interval of its temperature."
    yield "The cooling curves are the model’s, and have no band."
    peaks = []
    for cooling in quench.coolings:
        rates = cooling.rates
        fastest = np.argmax(rates)
        name = "the surface" if cooling.name == SURFACE else cooling.name
        peaks.append(f"{number(rates[fastest])} K/s at {cooling.temperatures[fastest]:,.0f} {degrees} for {name}")
    yield f"The greatest cooling rate is {'; '.join(peaks)}."
