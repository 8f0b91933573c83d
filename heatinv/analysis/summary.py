"""A Result in a few lines."""

import textwrap

import numpy as np

from heatinv.analysis.record import Recovered, ResultRecord, Trace

_MOST_SENSORS = 6


def summary(result: ResultRecord) -> str:
    lines = [f"{result.title or 'Result'} ({', '.join(filter(None, [result.backend, result.strategy]))})"]
    lines += [f"  {describe(unknown)}" for unknown in result.unknowns.values()]
    traces = list(result.sensors.values())
    if result.strategy:
        traces.sort(key=lambda trace: -np.nan_to_num(trace.misfit / trace.noise))
    lines += [f"  {_describe_sensor(result, trace)}" for trace in traces[:_MOST_SENSORS]]
    if len(traces) > _MOST_SENSORS:
        lines.append(
            f"  and {len(traces) - _MOST_SENSORS} more sensors" + (", which fit better" if result.strategy else "")
        )
    lines += [textwrap.fill(f"Warning: {warning}", 110, subsequent_indent="  ") for warning in result.warnings]
    return "\n".join(lines)


def describe(unknown: Recovered) -> str:
    unit = f" {unknown.unit}".rstrip()
    label = f"{unknown.name}({', '.join(unknown.axes)})"
    if unknown.axes and np.isnan(unknown.value).all():
        return f"{label}: no output point lies on its region or boundary"
    half = np.nanmedian(unknown.upper - unknown.lower) / 2
    if unknown.axes:
        ends = (f"{word} {' '.join(banded(unknown, index))}" for word, index in extremes(unknown).items())
        return f"{label}{unit and f' in{unit}'}: {', '.join(ends)}; 95 % band typically ± {_width(half)}"
    value, lower, upper = (rounded(number, half) for number in (unknown.value, unknown.lower, unknown.upper))
    return f"{unknown.name} = {value}{unit}; 95 % band {lower} to {upper}"


def extremes(unknown: Recovered) -> dict[str, tuple[np.intp, ...]]:
    """Where a function is highest and lowest."""
    finders = {"highest": np.nanargmax, "lowest": np.nanargmin}
    return {word: np.unravel_index(find(unknown.value), unknown.value.shape) for word, find in finders.items()}


def banded(unknown: Recovered, index: tuple[np.intp, ...]) -> tuple[str, str]:
    """A point's value and its own band, which at a peak or an end may be many times the typical one."""
    value = unknown.value[index]
    above, below = unknown.upper[index] - value, value - unknown.lower[index]
    even = max(above, below) <= 1.2 * min(above, below)
    band = f"± {_width((above + below) / 2)}" if even else f"(+{_width(above)}/-{_width(below)})"
    return rounded(value, min(above, below)), band


def _width(half: float) -> str:
    return rounded(float(f"{half:.2g}"), half)


def rounded(number: float | np.ndarray, doubt: float) -> str:
    """To the second digit of its doubt, and to three digits at least."""
    size = abs(float(number))
    digits = (
        int(np.clip(np.floor(np.log10(size)) - np.floor(np.log10(doubt)) + 2, 3, 10))
        if size > 0 and 0 < doubt < np.inf
        else 4
    )
    short = float(f"{float(number):.{digits}g}")
    return f"{short:,.10g}" if 1e-3 <= size < 1e9 else f"{short:.{digits}g}"


def _describe_sensor(result: ResultRecord, trace: Trace) -> str:
    unit = " K" if trace.unit in ("°C", "K") else f" {trace.unit}".rstrip()
    if result.strategy and not np.isnan(trace.misfit):
        noise = "" if np.isnan(trace.noise) else f", noise {trace.noise:.2g}{unit}"
        mean, check = " rms" * (result.times is not None), " (a check, not fitted)" * (trace.use == "check")
        return f"{trace.name}: misfit {trace.misfit:.2g}{unit}{mean}{noise}{check}"
    last = np.flatnonzero(np.isfinite(trace.model))[-1:]
    if not len(last):
        return f"{trace.name}: no times"
    when = "" if result.times is None else f" at {result.times[last[0]]:g} s"
    return f"{trace.name}: {trace.model[last[0]]:.6g} {trace.unit}".rstrip() + when
