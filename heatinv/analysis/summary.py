"""A Result in a few lines."""

import textwrap

import numpy as np

from heatinv.analysis.record import Recovered, ResultRecord, Trace

LINE_WIDTH = 110  # of wrapped text on a terminal
_MOST_SENSORS = 6  # more lines would push the unknowns off the screen
# A band whose two sides differ by less than this factor is written with ±.
_NEARLY_EVEN = 1.2
_FEWEST_DIGITS = 3
_MOST_DIGITS = 10
_DIGITS_WITHOUT_BAND = 4
# Numbers of these sizes are written out. Others would need many zeros, and get a power of ten.
_PLAIN_SIZES = (1e-3, 1e9)

_NO_ANSWER = "NO ANSWER: the fit did not converge. Below is the best state that it reached; do not use its values."


def summary(result: ResultRecord) -> str:
    """The unknowns, the sensors that fit worst, and the warnings."""
    lines = [] if result.converged else [_NO_ANSWER]
    plugins = ", ".join(filter(None, [result.backend, result.strategy]))
    lines.append(f"{result.title or 'Result'} ({plugins})")
    lines += [f"  {describe(unknown)}" for unknown in result.unknowns.values()]
    traces = list(result.sensors.values())
    if result.strategy:
        traces.sort(key=lambda trace: -np.nan_to_num(trace.misfit / trace.noise))
    lines += [f"  {_describe_sensor(result, trace)}" for trace in traces[:_MOST_SENSORS]]
    if len(traces) > _MOST_SENSORS:
        remark = ", which fit better" if result.strategy else ""
        lines.append(f"  and {len(traces) - _MOST_SENSORS} more sensors{remark}")
    lines += [textwrap.fill(f"Warning: {warning}", LINE_WIDTH, subsequent_indent="  ") for warning in result.warnings]
    return "\n".join(lines)


def describe(unknown: Recovered) -> str:
    """One line: a constant's value, or a function's extremes."""
    return _describe_function(unknown) if unknown.axes else _describe_constant(unknown)


def _describe_constant(unknown: Recovered) -> str:
    half_width = float(unknown.upper - unknown.lower) / 2
    value = f"{unknown.name} = {rounded(unknown.value, half_width)} {unknown.unit}".rstrip()
    if np.isnan(half_width):
        return f"{value}; no band"
    return f"{value}; 95 % band {rounded(unknown.lower, half_width)} to {rounded(unknown.upper, half_width)}"


def _describe_function(unknown: Recovered) -> str:
    label = f"{unknown.name}({', '.join(unknown.axes)})"
    if np.isnan(unknown.value).all():
        return f"{label}: no output point lies on its region or boundary"
    if unknown.unit:
        label += f" in {unknown.unit}"
    ends = ", ".join(f"{word} {' '.join(banded(unknown, index))}".rstrip() for word, index in extremes(unknown).items())
    widths = unknown.upper - unknown.lower
    if np.isnan(widths).all():
        return f"{label}: {ends}; no band"
    return f"{label}: {ends}; 95 % band typically ± {_width(np.nanmedian(widths) / 2)}"


def extremes(unknown: Recovered) -> dict[str, tuple[np.intp, ...]]:
    """Where a function is highest and lowest."""
    finders = {"highest": np.nanargmax, "lowest": np.nanargmin}
    return {word: np.unravel_index(find(unknown.value), unknown.value.shape) for word, find in finders.items()}


def banded(unknown: Recovered, index: tuple[np.intp, ...]) -> tuple[str, str]:
    """A point's value and its own band, which at a peak or an end may be many times the typical one.

    The band's text is empty if there is none.
    """
    value = unknown.value[index]
    above = unknown.upper[index] - value
    below = value - unknown.lower[index]
    if np.isnan(above):
        band = ""
    elif max(above, below) <= _NEARLY_EVEN * min(above, below):
        band = f"± {_width((above + below) / 2)}"
    else:
        band = f"(+{_width(above)}/-{_width(below)})"
    return rounded(value, min(above, below)), band


def _width(half_width: float) -> str:
    two_digits = float(f"{half_width:.2g}")
    return rounded(two_digits, half_width)


def rounded(number: float | np.ndarray, uncertainty: float) -> str:
    """To the second digit of its uncertainty, and to three digits at least."""
    size = abs(float(number))
    digits = _DIGITS_WITHOUT_BAND
    if size > 0 and 0 < uncertainty < np.inf:
        certain_digits = np.floor(np.log10(size)) - np.floor(np.log10(uncertainty))
        digits = int(np.clip(certain_digits + 2, _FEWEST_DIGITS, _MOST_DIGITS))
    short = float(f"{float(number):.{digits}g}")
    smallest, largest = _PLAIN_SIZES
    if smallest <= size < largest:
        return f"{short:,.{_MOST_DIGITS}g}"
    return f"{short:.{digits}g}"


def _describe_sensor(result: ResultRecord, trace: Trace) -> str:
    if result.strategy and not np.isnan(trace.misfit):
        return _describe_misfit(trace, transient=result.times is not None)
    computed = np.flatnonzero(np.isfinite(trace.model))
    if not len(computed):
        return f"{trace.name}: no times"
    last = computed[-1]
    line = f"{trace.name}: {trace.model[last]:.6g} {trace.unit}".rstrip()
    if result.times is not None:
        line += f" at {result.times[last]:g} s"
    return line


def _describe_misfit(trace: Trace, *, transient: bool) -> str:
    unit = " K" if trace.unit in ("°C", "K") else f" {trace.unit}".rstrip()
    line = f"{trace.name}: misfit {trace.misfit:.2g}{unit}"
    if transient:
        line += " rms"
    if not np.isnan(trace.noise):
        line += f", noise {trace.noise:.2g}{unit}"
    if trace.use == "check":
        line += " (a check, not fitted)"
    if trace.use == "calibrate":
        line += " (a gauge, before calibration)"
    return line
