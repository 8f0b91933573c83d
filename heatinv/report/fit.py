"""The readings against the model, and what is left over."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from heatinv.analysis.record import ResultRecord, Trace
from heatinv.report import style
from heatinv.report.style import AXIS_ROOM, COLOURS, FULL, INK, LEFT, MUTED, Box, Entry, legend, panel
from heatinv.report.thinning import envelope, thin
from heatinv.report.words import Label, amounts, difference_unit, labelled, quantity_name, short

# In inches.
_MAIN_HEIGHT = 2.4
_STRIP_HEIGHT = 1.25  # of a plot of residuals
_STRIP_ROW = _STRIP_HEIGHT + 0.32  # with its legend

_TIME = labelled("t", "s")
_STRIP_LEGEND_AT = (-0.033, 1)  # so that its first entry, which has no key, lines up with the axis
_STRIP_TITLES = {
    "fit": "Readings minus model",
    "check": "Readings minus model, check sensors",
    "calibrate": "Gauge minus model, before calibration",
}
_MOST_DOTS = 150  # more readings would merge, and are drawn as a line
_MOST_NAMED = 12  # sensors whose names fit along an axis
_AXIS_CHARACTERS = 110  # that fit along it
_LEGEND_CHARACTERS = 30  # that fit in one of a legend's four columns
_FEWEST_NAME_CHARACTERS = 12
# A line of readings is broken at a step that is this long beside the usual one, and wide enough to see.
_GAP_IN_STEPS = 10
_GAP_IN_RECORDS = 0.01
_ALIKE_NOISE = 1.05  # levels of noise within this ratio would be drawn on top of each other
_NOISE_COLOUR = "#dde2e8"
_OTHERS_COLOUR = "#b9c1ca"


def draw_fit(result: ResultRecord) -> Figure:
    """For each quantity, readings and model above and residuals below. Of many sensors, the worst are named."""
    by_quantity: dict[tuple[str, str], list[Trace]] = {}
    for trace in result.sensors.values():
        by_quantity.setdefault((trace.quantity, trace.unit), []).append(trace)
    steady = result.times is None

    layout = []
    height = 0.0
    for traces in by_quantity.values():
        strips = _residual_strips(traces, steady=steady)
        # Beside the named sensors, the legend may list the other sensors, the readings and the model.
        entries = 3 if steady else min(len(traces), len(COLOURS)) + 3
        height += style.legend_height(entries)
        layout.append((traces, strips, height))
        height += _MAIN_HEIGHT + len(strips) * _STRIP_ROW + AXIS_ROOM

    figure = style.new_figure(height)
    for traces, strips, top in layout:
        stack = _panels(figure, top, traces[0], len(strips), "Sensor" if steady else _TIME)
        if result.times is None:
            _draw_steady(stack, traces)
        else:
            _draw_transient(stack, result.times, traces, strips)
    return figure


def worst(traces: Iterable[Trace], most: int) -> list[Trace]:
    """Those that miss by most for their noise, in their own order. Checks get a quarter of the places."""
    traces = list(traces)
    if len(traces) <= most:
        return traces
    ranked = sorted(traces, key=_relative_misfit, reverse=True)
    checks = [trace for trace in ranked if trace.use != "fit"]
    fitted = [trace for trace in ranked if trace.use == "fit"]
    reserved = most // 4
    chosen = (checks[:reserved] + fitted + checks[reserved:])[:most]
    return [trace for trace in traces if trace in chosen]


def _relative_misfit(trace: Trace) -> float:
    noise = trace.noise if trace.noise > 0 else 1
    return float(np.nan_to_num(trace.misfit / noise))


def _residual_strips(traces: list[Trace], *, steady: bool) -> list[list[Trace]]:
    """The sensors of each plot of residuals."""
    read = [trace for trace in traces if np.isfinite(trace.measured).any()]
    # A check may miss by far more than the noise, which would hide the residuals of the fit.
    strips = [read] if steady else [[trace for trace in read if trace.use == use] for use in _STRIP_TITLES]
    return [strip for strip in strips if strip]


def _panels(figure: Figure, top: float, sample: Trace, strips: int, x_label: str) -> list[Axes]:
    """The main axes and those of the residuals, for sensors like `sample`. Only the last has its x axis labelled."""
    stack = [panel(figure, Box(LEFT, top, FULL, _MAIN_HEIGHT), "" if strips else x_label, reading_label(sample))]
    for row in range(1, strips + 1):
        bottom = top + _MAIN_HEIGHT + row * _STRIP_ROW
        box = Box(LEFT, bottom - _STRIP_HEIGHT, FULL, _STRIP_HEIGHT)
        axes = panel(figure, box, x_label if row == strips else "", labelled("Residual", difference_unit(sample.unit)))
        axes.axhline(0, color=MUTED, linewidth=0.6)
        stack.append(axes)
    for axes in stack[:-1]:
        # Their grid lines must follow the unit of the last.
        axes.xaxis.set_major_formatter(style.Ticks(x_label))
    return stack


def reading_label(trace: Trace) -> Label:
    if not trace.unit:
        return labelled("Reading", "sensor's unit")
    return labelled(quantity_name(trace.quantity).capitalize(), trace.unit)


def _draw_transient(stack: Sequence[Axes], times: np.ndarray, traces: list[Trace], strips: list[list[Trace]]) -> None:
    main, *below = stack
    colours = dict(zip(worst(traces, len(COLOURS)), COLOURS, strict=False))
    entries = [_draw_sensor(main, times, trace, colour) for trace, colour in colours.items()]
    others = [trace for trace in traces if trace not in colours]
    if others:
        _draw_range(main, times, (values for trace in others for values in (trace.measured, trace.model)))
        entries.append((Patch(color=_OTHERS_COLOUR, alpha=0.5), f"range of {len(others):,} others"))
    if strips:
        has_dots = min(np.isfinite(trace.measured).sum() for trace in strips[0]) <= _MOST_DOTS
        key = Line2D([], [], color=INK, alpha=0.35, linewidth=2.8)
        if has_dots:
            key.set(linewidth=0, marker="o", markersize=4)
        entries.append((key, "readings"))
    entries.append((Line2D([], [], color=INK, linewidth=1.1), "model"))
    legend(main, entries, columns=min(len(entries), 4))

    for axes, strip in zip(below, strips, strict=True):
        _draw_residuals(axes, times, strip, colours)
    if times[-1] > times[0]:
        for axes in stack:
            axes.set_xlim(times[0], times[-1])


def _draw_sensor(axes: Axes, times: np.ndarray, trace: Trace, colour: str) -> Entry:
    """One sensor's readings and model."""
    _draw_readings(axes, times, trace.measured, colour, width=2.8, alpha=0.35)
    modelled = np.isfinite(trace.model)
    # The rows between an experiment's own times are those of other experiments, and no gaps.
    rows = modelled if modelled.any() else ~modelled
    (line,) = axes.plot(
        *thin(times[rows], trace.model[rows]),
        linestyle="-" if trace.use == "fit" else "--",
        marker="_" if modelled.sum() == 1 else "",
        color=colour,
        linewidth=1.1,
        zorder=3,
    )
    note = ""
    if trace.use == "check":
        note = " (check)" if np.isfinite(trace.measured).any() else " (check, no readings)"
    return line, short(trace.name, max(_LEGEND_CHARACTERS - len(note), _FEWEST_NAME_CHARACTERS)) + note


def _draw_residuals(axes: Axes, times: np.ndarray, strip: list[Trace], colours: dict[Trace, str]) -> None:
    named = [trace for trace in strip if trace in colours]
    others = [trace for trace in strip if trace not in colours]
    # The quietest go on top, where the others cannot hide them.
    for trace in sorted(named, key=lambda trace: -trace.misfit):
        _draw_readings(axes, times, trace.measured - trace.model, colours[trace], width=0.7, alpha=0.8)
    if others:
        _draw_range(axes, times, (trace.measured - trace.model for trace in others))
    title = _STRIP_TITLES[strip[0].use]
    legend(axes, [(Patch(visible=False), title), *_draw_noise_levels(axes, strip, colours)], at=_STRIP_LEGEND_AT)


def _draw_readings(axes: Axes, times: np.ndarray, values: np.ndarray, colour: str, width: float, alpha: float) -> None:
    """Dots if there are few, and otherwise a line that is broken where the record is."""
    present = np.isfinite(values)
    x = times[present]
    y = values[present]
    if not len(x):
        return
    if len(x) <= _MOST_DOTS:
        axes.plot(x, y, "o", color=colour, alpha=alpha + 0.1, markersize=2.3 + 0.6 * width, markeredgewidth=0)
        return
    longest_step = max(_GAP_IN_STEPS * np.median(np.diff(x)), _GAP_IN_RECORDS * (times[-1] - times[0]))
    x, y = thin(x, y)
    after_gaps = np.flatnonzero(np.diff(x) > longest_step) + 1
    # A reading between two gaps would make no line.
    starts = np.concatenate([[0], after_gaps])
    alone = starts[np.diff(starts, append=len(x)) == 1]
    if len(alone):
        axes.plot(x[alone], y[alone], ".", color=colour, alpha=alpha)
    broken_x = np.insert(x, after_gaps, np.nan)
    broken_y = np.insert(y, after_gaps, np.nan)
    axes.plot(broken_x, broken_y, color=colour, linewidth=width, alpha=alpha)


def _draw_range(axes: Axes, times: np.ndarray, series: Iterable[np.ndarray]) -> None:
    """A grey area that holds all the series."""
    low = np.full(len(times), np.nan)
    high = np.full(len(times), np.nan)
    for values in series:
        np.fmin(low, values, out=low)
        np.fmax(high, values, out=high)
    axes.fill_between(*envelope(times, low, high), color=_OTHERS_COLOUR, alpha=0.5, linewidth=0.5)


def _draw_noise_levels(axes: Axes, strip: list[Trace], colours: dict[Trace, str]) -> list[Entry]:
    """Dotted lines at twice the noise: one pair for all, or a pair for each named sensor."""
    noisy = [trace for trace in strip if trace.noise > 0]
    if not noisy:
        return []
    low = min(trace.noise for trace in noisy)
    high = max(trace.noise for trace in noisy)
    if high < _ALIKE_NOISE * low:
        levels = [(noisy[0].noise, INK)]
        sizes = [high]
    else:
        levels = [(trace.noise, colours[trace]) for trace in noisy if trace in colours]
        sizes = [low, high]
    for noise, colour in levels:
        for height in (-2 * noise, 2 * noise):
            axes.axhline(height, color=colour, linestyle=":", linewidth=1.1, zorder=4)
    key = Line2D([], [], color=INK, linestyle=":", linewidth=1.1)
    size = amounts(sizes, difference_unit(strip[0].unit), " to ", digits=2)
    return [(key, f"± twice the noise of {size}")]


def _draw_steady(stack: Sequence[Axes], traces: list[Trace]) -> None:
    """The sensors side by side, with their residuals in a second plot if any has a reading."""
    main, *below = stack
    places = np.arange(1, len(traces) + 1)
    measured = np.array([trace.measured[0] for trace in traces])
    model = np.array([trace.model[0] for trace in traces])
    noise = np.array([trace.noise for trace in traces])
    is_check = np.array([trace.use == "check" for trace in traces])
    many = len(traces) > _MOST_DOTS
    size = 3 if many else 6

    entries: list[Entry] = []
    kinds = ((~is_check, "o", COLOURS[0], "readings"), (is_check, "D", COLOURS[1], "check"))
    for chosen, marker, colour, name in kinds:
        if not chosen.any():
            continue
        for axes, values in zip(stack, (measured, measured - model), strict=False):
            (dots,) = axes.plot(places[chosen], values[chosen], marker, color=colour, ms=size, mew=0, rasterized=many)
        entries.append((dots, name))
    (crosses,) = main.plot(places, model, "+", color=INK, ms=1.5 * size, mew=size / 6, rasterized=many)
    legend(main, [*entries, (crosses, "model")])

    if below and (noise > 0).any():
        edges = np.column_stack([places - 0.5, places + 0.5]).ravel()
        reach = 2 * np.repeat(noise, 2)
        band = below[0].fill_between(edges, -reach, reach, color=_NOISE_COLOUR, linewidth=0, rasterized=many)
        title = (Patch(visible=False), "Readings minus model")
        legend(below[0], [title, (band, "± twice the noise")], at=_STRIP_LEGEND_AT)
    _name_sensors(stack, places, traces)


def _name_sensors(stack: Sequence[Axes], places: np.ndarray, traces: list[Trace]) -> None:
    *above, lowest = stack
    for axes in stack:
        axes.set_xlim(0.5, len(traces) + 0.5)
    if len(traces) > _MOST_NAMED:
        lowest.xaxis.label.set_text("Sensor, numbered in the order given")
        return
    for axes in above:
        axes.set_xticks(places, [""] * len(traces))
    lowest.set_xticks(places, [short(trace.name, _AXIS_CHARACTERS // len(traces)) for trace in traces])
    drawable = [style.literal(label).get_text() for label in lowest.get_xticklabels()]
    # Tick labels are set afresh at each drawing, so the drawable names have to stand in the formatter.
    lowest.set_xticks(places, drawable)
