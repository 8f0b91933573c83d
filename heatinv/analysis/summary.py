"""A Result in a few lines."""

import textwrap

import numpy as np

from heatinv.analysis.record import Derived, Recovered, ResultRecord, Trace
from heatinv.analysis.verdicts import SOUND

LINE_WIDTH = 110  # of wrapped text on a terminal
_MOST_SENSORS = 6  # more lines would push the unknowns off the screen
# A band whose two sides differ by less than this factor is written with ±.
_NEARLY_EVEN = 1.2
_FEWEST_DIGITS = 3
_MOST_DIGITS = 10
_DIGITS_WITHOUT_BAND = 4
# Numbers of these sizes are written out. Others would need many zeros, and get a power of ten.
_PLAIN_SIZES = (1e-3, 1e9)

_FIGURE_WORDS = {
    "critical_flux": "critical flux",
    "critical_temperature": "critical temperature",
    "leidenfrost_temperature": "Leidenfrost temperature",
    "heat": "heat into the body",
}
_NO_ANSWER = "NO ANSWER: the fit did not converge. Below is the best state that it reached; do not use its values."


def summary(result: ResultRecord) -> str:
    """The unknowns, the sensors that fit worst, and the warnings."""
    lines = [] if result.converged else [_NO_ANSWER]
    plugins = ", ".join(filter(None, [result.backend, result.strategy]))
    lines.append(f"{result.title or 'Result'} ({plugins})")
    for name, unknown in result.unknowns.items():
        lines.append(f"  {_describe_function(result, unknown) if unknown.axes else _describe_constant(unknown)}")
        lines += [f"    {line}" for line in _further_lines(result, name)]
    traces = list(result.sensors.values())
    if result.strategy:
        traces.sort(key=lambda trace: -np.nan_to_num(trace.misfit / trace.noise))
    lines += [f"  {_describe_sensor(result, trace)}" for trace in traces[:_MOST_SENSORS]]
    if len(traces) > _MOST_SENSORS:
        remark = ", which fit better" if result.strategy else ""
        lines.append(f"  and {len(traces) - _MOST_SENSORS} more sensors{remark}")
    lines += [textwrap.fill(f"Warning: {warning}", LINE_WIDTH, subsequent_indent="  ") for warning in result.warnings]
    return "\n".join(lines)


def further_figures(result: ResultRecord, name: str) -> dict[str, Derived]:
    """An unknown's derived figures but its extremes, under the words for them."""
    owned = {key.removeprefix(f"{name}."): own for key, own in result.derived.items() if key.startswith(f"{name}.")}
    means = {f"mean over {key.removeprefix('mean.')}": own for key, own in owned.items() if key.startswith("mean.")}
    return {words: owned[key] for key, words in _FIGURE_WORDS.items() if key in owned} | means


def _further_lines(result: ResultRecord, name: str) -> list[str]:
    lines = [
        f"{words} {' '.join(with_interval(figure.value, figure.lower, figure.upper))} {figure.unit}"
        for words, figure in further_figures(result, name).items()
    ]
    if verdict := result.findings.get("verdicts", {}).get(name):
        reason = "" if verdict["verdict"] == SOUND else f": {verdict['reason']}"
        lines.append(
            textwrap.fill(f"{verdict['verdict'].capitalize()}{reason}.", LINE_WIDTH, subsequent_indent=" " * 6)
        )
    return lines


def _describe_constant(unknown: Recovered) -> str:
    half_width = float(unknown.upper - unknown.lower) / 2
    value = f"{unknown.name} = {rounded(unknown.value, half_width)} {unknown.unit}".rstrip()
    if np.isnan(half_width):
        return f"{value}; no band"
    return f"{value}; 95 % band {rounded(unknown.lower, half_width)} to {rounded(unknown.upper, half_width)}"


def _describe_function(result: ResultRecord, unknown: Recovered) -> str:
    label = f"{unknown.name}({', '.join(unknown.axes)})"
    if np.isnan(unknown.value).all():
        return f"{label}: no output point lies on its region or boundary"
    if unknown.unit:
        label += f" in {unknown.unit}"
    texts = {word: with_interval(own.value, own.lower, own.upper) for word, own in extremes(result, unknown).items()}
    ends = ", ".join(f"{word} {' '.join(text)}".rstrip() for word, text in texts.items()) or "nowhere determined"
    widths = unknown.upper - unknown.lower
    if np.isnan(widths).all():
        return f"{label}: {ends}; no band"
    return f"{label}: {ends}; 95 % band typically ± {_width(np.nanmedian(widths) / 2)}"


def extremes(result: ResultRecord, unknown: Recovered) -> dict[str, Derived]:
    """Where a function is "highest" and "lowest", of those points that the readings determine."""
    words = {"highest": np.nanargmax, "lowest": np.nanargmin}
    if "verdicts" in result.findings:
        keys = {word: f"{unknown.name}.{word}" for word in words}
        return {word: result.derived[key] for word, key in keys.items() if key in result.derived}
    # A result without bands, or one from before there were derived figures, has only its points.
    found = {}
    for word, find in words.items():
        index = np.unravel_index(find(unknown.value), unknown.value.shape)
        value, lower, upper = (float(own[index]) for own in (unknown.value, unknown.lower, unknown.upper))
        at = {argument: float(line[place]) for (argument, line), place in zip(unknown.axes.items(), index, strict=True)}
        found[word] = Derived(value, lower, upper, unknown.unit, at)
    return found


def with_interval(value: float, lower: float, upper: float) -> tuple[str, str]:
    """The texts of a value and of its interval, which is empty if there is none."""
    above = upper - value
    below = value - lower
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
