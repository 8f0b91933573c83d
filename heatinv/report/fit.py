"""The readings against the model, and what is left over."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from heatinv.analysis.record import ResultRecord, Trace
from heatinv.report.style import COLOURS, FULL, INK, LEFT, MUTED, legend, legend_height, literal, new_figure, panel
from heatinv.report.thinning import envelope, thin
from heatinv.report.words import difference_unit, labelled, number, quantity_name, short

_MAIN, _RESIDUAL, _BELOW = 2.4, 1.25, 0.55  # inches
_MOST_DOTS, _MOST_NAMED = 150, 12
_NOISE, _OTHERS = "#dde2e8", "#b9c1ca"


def draw_fit(result: ResultRecord) -> Figure:
    """For each quantity, readings and model above and residuals below. Of many sensors, the worst are named."""
    groups: dict[tuple[str, str], list[Trace]] = {}
    for trace in result.sensors.values():
        groups.setdefault((trace.quantity, trace.unit), []).append(trace)
    plans, height = [], 0.0
    for traces in groups.values():
        # A check may miss by far more than the noise, which would hide the residuals of the fit.
        read = [trace for trace in traces if np.isfinite(trace.measured).any()]
        strips = [strip for use in ("fit", "check") if (strip := [trace for trace in read if trace.use == use])]
        strips = strips if result.times is not None or not read else [read]
        height += legend_height(min(len(traces), len(COLOURS)) + 3 if result.times is not None else 4)
        plans.append((traces, strips, height))
        height += _MAIN + len(strips) * (_RESIDUAL + 0.32) + _BELOW
    figure = new_figure(height)
    across = "Sensor" if result.times is None else "t (s)"
    for (quantity, unit), (traces, strips, top) in zip(groups, plans, strict=True):
        label = labelled(quantity_name(quantity).capitalize(), unit) if unit else "Reading (sensor's unit)"
        stack = [panel(figure, (LEFT, top, FULL, _MAIN), "" if strips else across, label)]
        for row, strip in enumerate(strips):
            box = (LEFT, top + _MAIN + 0.32 + row * (_RESIDUAL + 0.32), FULL, _RESIDUAL)
            label = labelled("Residual", difference_unit(unit))
            stack.append(panel(figure, box, across if strip is strips[-1] else "", label))
            stack[-1].axhline(0, color=MUTED, linewidth=0.6)
        if result.times is None:
            _steady(stack, traces)
        else:
            _transient(stack, result.times, traces, strips)
    return figure


def worst(traces: Iterable[Trace], most: int) -> list[Trace]:
    """Those that miss by most for their noise, in their own order. Checks get a quarter of the places."""
    traces = list(traces)
    if len(traces) <= most:
        return traces
    ranked = sorted(traces, key=lambda trace: -np.nan_to_num(trace.misfit / (trace.noise if trace.noise > 0 else 1)))
    checks = [trace for trace in ranked if trace.use == "check"]
    chosen = (checks[: most // 4] + [trace for trace in ranked if trace.use != "check"] + checks[most // 4 :])[:most]
    return [trace for trace in traces if trace in chosen]


def _transient(stack: Sequence[Axes], times: np.ndarray, traces: list[Trace], strips: list[list[Trace]]) -> None:
    main = stack[0]
    colours = dict(zip(worst(traces, len(COLOURS)), COLOURS, strict=False))
    entries: list[tuple[Artist, str]] = []
    for trace, colour in colours.items():
        read = _readings(main, times, trace.measured, colour, 2.8, 0.35)
        dashes = "--" if trace.use == "check" else "-"
        marker = "_" if np.isfinite(trace.model).sum() == 1 else ""
        # Between one experiment's times lie those of the others.
        own = np.isfinite(trace.model) | ~np.isfinite(trace.model).any()
        (line,) = main.plot(
            *thin(times[own], trace.model[own]), dashes, color=colour, linewidth=1.1, marker=marker, zorder=3
        )
        note = "" if trace.use != "check" else " (check)" if read else " (check, no readings)"
        entries.append((line, short(trace.name, max(30 - len(note), 12)) + note))
    if others := [trace for trace in traces if trace not in colours]:
        _range(main, times, (values for trace in others for values in (trace.measured, trace.model)))
        entries.append((Patch(color=_OTHERS, alpha=0.5), f"range of {len(others):,} others"))
    if strips:
        dots = min(np.isfinite(trace.measured).sum() for trace in strips[0]) <= _MOST_DOTS
        key = Line2D([], [], color=INK, alpha=0.35, linewidth=0 if dots else 2.8, marker="o" if dots else "", ms=4)
        entries.append((key, "readings"))
    entries.append((Line2D([], [], color=INK, linewidth=1.1), "model"))
    legend(main, entries, 4 if len(entries) > 4 else len(entries))

    for axes, strip in zip(stack[1:], strips, strict=True):
        # The quietest go on top, where the others cannot hide them.
        for trace in sorted((trace for trace in strip if trace in colours), key=lambda trace: -trace.misfit):
            _readings(axes, times, trace.measured - trace.model, colours[trace], 0.7, 0.8)
        if rest := [trace for trace in strip if trace not in colours]:
            _range(axes, times, (trace.measured - trace.model for trace in rest))
        _noise_levels(axes, strip, colours)
    if times[-1] > times[0]:
        for axes in stack:
            axes.set_xlim(times[0], times[-1])


def _readings(axes: Axes, times: np.ndarray, values: np.ndarray, colour: str, width: float, alpha: float) -> bool:
    """Dots if there are few, and otherwise a line that is broken where the record is. Says if there were any."""
    rows = np.flatnonzero(np.isfinite(values))
    x, y = times[rows], values[rows]
    if len(rows) > _MOST_DOTS:
        step = max(10 * np.median(np.diff(x)), (times[-1] - times[0]) / 100)
        x, y = thin(x, y)
        gaps = np.flatnonzero(np.diff(x) > step) + 1
        pieces = np.concatenate([[0], gaps, [len(x)]])
        if len(alone := pieces[:-1][np.diff(pieces) == 1]):
            axes.plot(x[alone], y[alone], ".", color=colour, alpha=alpha)
        axes.plot(np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan), color=colour, linewidth=width, alpha=alpha)
    elif len(rows):
        axes.plot(x, y, "o", color=colour, alpha=alpha + 0.1, markersize=2.3 + 0.6 * width, markeredgewidth=0)
    return bool(len(rows))


def _range(axes: Axes, times: np.ndarray, series: Iterable[np.ndarray]) -> None:
    low, high = np.full((2, len(times)), np.nan)
    for values in series:
        np.fmin(low, values, out=low)
        np.fmax(high, values, out=high)
    axes.fill_between(*envelope(times, low, high), color=_OTHERS, alpha=0.5, linewidth=0.5)


def _noise_levels(axes: Axes, strip: list[Trace], colours: dict[Trace, str]) -> None:
    words = "Readings minus model" + (", check sensors" if strip[0].use == "check" else "")
    noisy = [trace for trace in strip if trace.noise > 0]
    entries: list[tuple[Artist, str]] = [(Patch(visible=False), words)]
    if noisy:
        low, high = min(trace.noise for trace in noisy), max(trace.noise for trace in noisy)
        alike = high < 1.05 * low
        for trace in noisy[:1] if alike else [trace for trace in noisy if trace in colours]:
            for sign in (-2, 2):
                axes.axhline(sign * trace.noise, color=INK if alike else colours[trace], ls=":", lw=1.1, zorder=4)
        level = number(high, 2) if alike else f"{number(low, 2)} to {number(high, 2)}"
        key = Line2D([], [], color=INK, linestyle=":", linewidth=1.1)
        entries.append((key, f"± twice the noise of {level} {difference_unit(strip[0].unit)}".rstrip()))
    legend(axes, entries, at=(-0.033, 1))


def _steady(stack: Sequence[Axes], traces: list[Trace]) -> None:
    count, main = len(traces), stack[0]
    place = np.arange(1, count + 1)
    measured, model, noise = np.array([[trace.measured[0], trace.model[0], trace.noise] for trace in traces]).T
    checks = np.array([trace.use == "check" for trace in traces])
    many = count > _MOST_DOTS
    size = 3 if many else 6
    entries: list[tuple[Artist, str]] = []
    for chosen, marker, colour, name in ((~checks, "o", COLOURS[0], "readings"), (checks, "D", COLOURS[1], "check")):
        if chosen.any():
            for axes, values in zip(stack, (measured, measured - model), strict=False):
                (dots,) = axes.plot(
                    place[chosen], values[chosen], marker, color=colour, ms=size, mew=0, rasterized=many
                )
            entries.append((dots, name))
    (crosses,) = main.plot(place, model, "+", color=INK, ms=1.5 * size, mew=size / 6, rasterized=many)
    entries.append((crosses, "model"))
    if len(stack) > 1 and (noise > 0).any():
        edges, reach = np.repeat(place, 2) + np.tile([-0.5, 0.5], count), 2 * np.repeat(noise, 2)
        band = stack[1].fill_between(edges, -reach, reach, color=_NOISE, linewidth=0, rasterized=many)
        legend(stack[1], [(Patch(visible=False), "Readings minus model"), (band, "± twice the noise")], at=(-0.033, 1))
    legend(main, entries)
    for axes in stack:
        axes.set_xlim(0.5, count + 0.5)
        if count <= _MOST_NAMED:
            axes.set_xticks(place, [short(trace.name, 110 // count) if axes is stack[-1] else "" for trace in traces])
    if count <= _MOST_NAMED:
        names = [literal(label).get_text() for label in stack[-1].get_xticklabels()]
        # Tick labels are set afresh at each drawing, so the drawable names have to stand in the formatter.
        stack[-1].set_xticks(place, names)
    else:
        stack[-1].xaxis.label.set_text("Sensor, numbered in the order given")
