"""Zoom and read-out for long records: curves with their bands, and the readings against the model."""

from collections.abc import Iterator, Sequence

import numpy as np

from heatinv.analysis.prefixes import Scale, scale_for
from heatinv.analysis.record import ResultRecord, Trace
from heatinv.report.curves import BAND_OPACITY, Curve, limits, look, spans_decades
from heatinv.report.fit import reading_label, worst
from heatinv.report.interactive.look import VALUE_FORMAT, axis, layout, place_format, translucent
from heatinv.report.interactive.payload import Spec, View, plain
from heatinv.report.style import COLOURS
from heatinv.report.thinning import extreme_rows
from heatinv.report.words import Label, difference_unit, labelled, short

# A printed plot is about so many pixels wide. A shorter record shows whole, and its page can do without a script.
LONG = 1000
# A browser draws so many points at once, and they take about a megabyte.
_MOST_POINTS = 150_000
_MOST_IN_LINE = 30_000
_SINGLE_RANGE = 1e30  # within which single precision can hold a band's end
_DASHES = {"-": "solid", "--": "dash", ":": "dot", "-.": "dashdot"}
_THINNED = "Of so long a record, only the highest and the lowest of neighbouring points are kept."

# In pixels.
_CURVE_HEIGHT = 400
_QUANTITY_HEIGHT = 440
# Shares of the height that one quantity has, from the bottom: its residuals, and its readings.
_RESIDUAL_SHARES = (0.0, 0.3)
_READING_SHARES = (0.36, 0.95)


def curves_view(
    names: Sequence[str],
    xs: Sequence[np.ndarray],
    curves: Sequence[Curve],
    labels: tuple[Label, Label],
    quantity: str,
    numbers: Sequence[int] = (0,),
) -> View | None:
    """Curves in their bands, with `labels` across and up. `numbers` choose their looks. None if all are short."""
    longest = max(map(len, xs))
    if longest <= LONG:
        return None
    most = _most_in_line(3 * len(curves))
    rows = [extreme_rows(x, curve.value, most // 2) for x, curve in zip(xs, curves, strict=True)]
    curves = [Curve(*(part[own] for part in curve)) for curve, own in zip(curves, rows, strict=True)]
    together = Curve(*(np.concatenate(parts) for parts in zip(*curves, strict=True)))
    logarithmic = spans_decades(together, quantity)
    ends = np.array(limits(together, logarithmic=logarithmic))
    across = scale_for([x[[0, -1]] for x in xs], labels[0].unit)
    up = scale_for(ends, labels[1].unit)

    traces: list[Spec] = []
    for name, x, own, curve, number in zip(names, xs, rows, curves, numbers, strict=True):
        traces += _in_band(name, x[own] / across.factor, Curve(*(_single(part, up) for part in curve)), number)
    shown = np.log10(ends / up.factor) if logarithmic else ends / up.factor
    y_axis = axis(
        labels[1], up, type="log" if logarithmic else "linear", range=shown.tolist(), hoverformat=VALUE_FORMAT
    )
    x_axis = axis(labels[0], across, hoverformat=place_format(max(xs, key=len) / across.factor))
    plan = layout(_CURVE_HEIGHT, xaxis=x_axis, yaxis=y_axis, hovermode="x unified")
    return View(traces, plan, _THINNED if longest > most else "", is_zoom=True)


def _in_band(name: str, x: np.ndarray, curve: Curve, number: int) -> Iterator[Spec]:
    colour = look(number)["color"]
    common = {"x": x, "mode": "lines", "legendgroup": str(number)}
    if not np.isnan(curve.lower).all():
        edge = {**common, "line": {"width": 0, "color": colour}, "showlegend": False}
        yield {**edge, "y": curve.lower, "name": plain("95 % from")}
        fill = {"fill": "tonexty", "fillcolor": translucent(colour, BAND_OPACITY)}
        yield {**edge, **fill, "y": curve.upper, "name": plain("95 % to")}
    line = {"color": colour, "width": 1.5, "dash": _DASHES[look(number)["linestyle"]]}
    yield {**common, "y": curve.value, "name": plain(name), "line": line}


def fit_view(result: ResultRecord) -> View | None:
    """The sensors that the printed figure names, with their residuals on the same axis of time."""
    times = result.times
    if times is None or len(times) <= LONG or not result.sensors:
        return None
    by_quantity: dict[tuple[str, str], list[Trace]] = {}
    for trace in result.sensors.values():
        by_quantity.setdefault((trace.quantity, trace.unit), []).append(trace)
    groups = [worst(traces, len(COLOURS)) for traces in by_quantity.values()]
    most = _most_in_line(3 * sum(map(len, groups)))
    across = scale_for(times[[0, -1]], "s")

    traces: list[Spec] = []
    plan = layout(_QUANTITY_HEIGHT * len(groups), hovermode="x unified")
    for place, group in enumerate(groups):
        bottom = len(groups) - 1 - place
        unit = group[0].unit
        up = scale_for([np.fmax.reduce(np.abs(trace.model)) for trace in group], unit)
        off = scale_for([trace.misfit for trace in group], difference_unit(unit))
        # Plotly's axes are y, y2, y3, …
        main = str(2 * place + 1) if place else ""
        strip = str(2 * place + 2)
        for suffix, label, scale, shares in (
            (main, reading_label(group[0]), up, _READING_SHARES),
            (strip, labelled("Residual", difference_unit(unit)), off, _RESIDUAL_SHARES),
        ):
            domain = [(bottom + share) / len(groups) for share in shares]
            plan[f"yaxis{suffix}"] = axis(label if unit else labelled(label.name, ""), scale, domain=domain)
            plan[f"yaxis{suffix}"]["hoverformat"] = VALUE_FORMAT
        for trace, colour in zip(group, COLOURS, strict=False):
            name = plain(short(trace.name, 40))
            faint = {"color": translucent(colour, 0.4), "width": 3}
            for words, values, scale, suffix, line in (
                (f"{name}, read", trace.measured, up, main, faint),
                (f"{name}, residual", trace.measured - trace.model, off, strip, {"color": colour, "width": 1}),
                (name, trace.model, up, main, {"color": colour, "width": 1.2}),
            ):
                rows = _present_rows(times, values, most)
                points = {"x": times[rows] / across.factor, "y": _single(values[rows], scale), "yaxis": f"y{suffix}"}
                key = {"name": words, "legendgroup": name, "showlegend": words == name}
                traces.append({**points, **key, "mode": "lines", "line": line})
    plan["xaxis"] = axis(labelled("t", "s"), across, anchor=f"y{2 * len(groups)}")
    plan["xaxis"]["hoverformat"] = place_format(times / across.factor)
    note = "Broad lines are the readings, and thin ones the model."
    return View(traces, plan, f"{note} {_THINNED}" if len(times) > most else note, is_zoom=True)


def _present_rows(times: np.ndarray, values: np.ndarray, most: int) -> np.ndarray:
    """A sensor that is logged more slowly than others has no value in most rows, and would show no line at all."""
    present = np.flatnonzero(np.isfinite(values))
    is_sparse = 2 * len(present) <= len(times)
    if is_sparse:
        return present[extreme_rows(times[present], values[present], most // 2)]
    return extreme_rows(times, values, most // 2)


def _most_in_line(lines: int) -> int:
    return min(_MOST_POINTS // lines, _MOST_IN_LINE)


def _single(values: np.ndarray, scale: Scale) -> np.ndarray:
    return np.clip(values / scale.factor, -_SINGLE_RANGE, _SINGLE_RANGE).astype(np.float32)
