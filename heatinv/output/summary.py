"""A Result in a few lines."""

import textwrap

import numpy as np

from heatinv.result import Recovered, Result, Trace

_MOST_SENSORS = 6


def summary(result: Result) -> str:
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
    half = np.nanmedian(unknown.upper - unknown.lower) / 2
    if unknown.axes:
        low, high = (rounded(extreme(unknown.value), half) for extreme in (np.nanmin, np.nanmax))
        label = f"{unknown.name}({', '.join(unknown.axes)})"
        return f"{label}: {low} to {high}{unit}, typically ± {rounded(half, half)} (95 %)"
    value, lower, upper = (rounded(number, half) for number in (unknown.value, unknown.lower, unknown.upper))
    return f"{unknown.name} = {value}{unit}, from {lower} to {upper} (95 %)"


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


def _describe_sensor(result: Result, trace: Trace) -> str:
    unit = " K" if trace.unit in ("°C", "K") else f" {trace.unit}".rstrip()
    if result.strategy and not np.isnan(trace.misfit):
        noise = "" if np.isnan(trace.noise) else f", noise {trace.noise:.2g}{unit}"
        return f"{trace.name}: misfit {trace.misfit:.2g}{unit} rms{noise}" + (
            " (not fitted)" if trace.use == "check" else ""
        )
    last = np.flatnonzero(np.isfinite(trace.model))[-1:]
    if not len(last):
        return f"{trace.name}: no times"
    when = "" if result.times is None else f" at {result.times[last[0]]:g} s"
    return f"{trace.name}: {trace.model[last[0]]:.6g} {trace.unit}".rstrip() + when
