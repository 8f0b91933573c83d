"""A Result in a few lines."""

import math
import textwrap

import numpy as np

from heatinv.analysis.prefixes import Scale, scale_for
from heatinv.analysis.record import Derived, Film, Recovered, ResultRecord, Trace
from heatinv.analysis.strides import is_large, thinned
from heatinv.analysis.verdicts import SOUND

LINE_WIDTH = 110  # of wrapped text on a terminal
_MOST_SENSORS = 6  # more lines would push the unknowns off the screen
# A band whose two sides differ by less than this factor is written with ±.
_NEARLY_EVEN = 1.2
_WIDE = 0.25  # of a constant, for the half-width of its band
_FEWEST_DIGITS = 3
_MOST_DIGITS = 10
_DIGITS_WITHOUT_BAND = 4
# Numbers of these sizes are written out. Others would need many zeros, and get a power of ten.
_PLAIN_SIZES = (1e-3, 1e9)
_MOST_DECIMALS = 6

_FIGURE_WORDS = {
    "critical_flux": "critical flux",
    "critical_temperature": "critical temperature",
    "leidenfrost_temperature": "Leidenfrost temperature",
    "heat": "heat into the body",
}
_NO_ANSWER = "NO ANSWER: the fit did not converge. Below is the best state that it reached; do not use its values."


def summary(result: ResultRecord) -> str:
    """The unknowns, the cameras, the sensors that fit worst, and the warnings."""
    lines = [] if result.converged else [_NO_ANSWER]
    plugins = ", ".join(filter(None, [result.backend, result.strategy]))
    lines.append(f"{result.title or 'Result'} ({plugins})")
    for name, unknown in result.unknowns.items():
        lines.append(f"  {_describe_function(result, unknown) if unknown.axes else _describe_constant(unknown)}")
        lines += [f"    {line}" for line in _further_lines(result, name)]
    lines += [f"  {_describe_film(film)}" for film in result.cameras.values()]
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
    lines = []
    for words, figure in further_figures(result, name).items():
        scale = scale_for(figure.value, figure.unit)
        lines.append(f"{words} {' '.join(figure_texts(figure, scale))} {scale.unit}")
    if verdict := result.findings.get("verdicts", {}).get(name):
        reason = "" if verdict["verdict"] == SOUND else f": {verdict['reason']}"
        lines.append(
            textwrap.fill(f"{verdict['verdict'].capitalize()}{reason}.", LINE_WIDTH, subsequent_indent=" " * 6)
        )
        if "note" in verdict:
            lines.append(textwrap.fill(f"Note: {verdict['note']}", LINE_WIDTH, subsequent_indent=" " * 6))
    return lines


def _describe_constant(unknown: Recovered) -> str:
    scale = scale_for(unknown.value, unknown.unit)
    value, lower, upper = constant_texts(unknown, scale)
    words = f"{unknown.name} = {value} {scale.unit}".rstrip()
    if np.isnan(unknown.upper - unknown.lower):
        return f"{words}; no band"
    return f"{words}; 95 % band {lower} to {upper}"


def constant_texts(unknown: Recovered, scale: Scale) -> list[str]:
    """A constant's value and the two ends of its band, rounded by the band's width."""
    value, lower, upper = (float(part) / scale.factor for part in (unknown.value, unknown.lower, unknown.upper))
    half_width = (upper - lower) / 2
    decimals = _decimals(value, [half_width])
    # The ends of a wide band may differ by decades, and each needs digits of its own.
    if decimals is None or half_width > _WIDE * abs(value):
        return [rounded(part, half_width) for part in (value, lower, upper)]
    return [f"{part:z,.{decimals}f}" for part in (value, lower, upper)]


def _describe_function(result: ResultRecord, unknown: Recovered) -> str:
    label = f"{unknown.name}({', '.join(unknown.axes)})"
    sample = thinned(unknown)
    if np.isnan(sample.value).all():
        return f"{label}: no output point lies on its region or boundary"
    found = extremes(result, unknown)
    scale = scale_for([figure.value for figure in found.values()], unknown.unit)
    if unknown.unit:
        label += f" in {scale.unit}"
    texts = [f"{word} {' '.join(figure_texts(figure, scale))}".rstrip() for word, figure in found.items()]
    ends = ", ".join(texts) or "nowhere determined"
    if has_sampled_extremes(result, unknown):
        ends += ", of a sample of its points"
    widths = sample.upper - sample.lower
    if np.isnan(widths).all():
        return f"{label}: {ends}; no band"
    return f"{label}: {ends}; 95 % band typically ± {_half_width(float(np.nanmedian(widths)) / 2 / scale.factor)}"


def has_sampled_extremes(result: ResultRecord, unknown: Recovered) -> bool:
    """Whether `extremes` looks at only some of the points, so that the true ones may lie a little further out."""
    return is_large(unknown) and "verdicts" not in result.findings


def extremes(result: ResultRecord, unknown: Recovered) -> dict[str, Derived]:
    """Where a function is "highest" and "lowest", of those points that the readings determine."""
    unknown = thinned(unknown)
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


def figure_texts(figure: Derived, scale: Scale) -> tuple[str, str]:
    """The texts of a value and of its interval in the scale's unit. The second is empty if there is no interval."""
    value = figure.value / scale.factor
    above = (figure.upper - figure.value) / scale.factor
    below = (figure.value - figure.lower) / scale.factor
    if np.isnan(above):
        return rounded(value, above), ""
    is_even = max(above, below) <= _NEARLY_EVEN * min(above, below)
    sides = [(above + below) / 2] if is_even else [above, below]
    decimals = _decimals(value, sides)
    if decimals is None:
        shown = rounded(value, min(sides))
        widths = [_half_width(side) for side in sides]
    else:
        shown = f"{value:z,.{decimals}f}"
        widths = [f"{_two_digits(side):z,.{decimals}f}" for side in sides]
    if is_even:
        return shown, f"± {widths[0]}"
    return shown, f"(+{widths[0]}/-{widths[1]})"


def _decimals(value: float, sides: list[float]) -> int | None:
    """Enough for two digits of an interval's longer side and one of its shorter. None if a power of ten is needed."""
    lengths = [side for side in sides if side != 0]
    largest = _PLAIN_SIZES[1]
    if not lengths or not abs(value) < largest or not all(0 < length < largest for length in lengths):
        return None
    for_longer = 1 - math.floor(math.log10(_two_digits(max(lengths))))
    for_shorter = -math.floor(math.log10(min(lengths)))
    decimals = max(for_longer, for_shorter, 0)
    return decimals if decimals <= _MOST_DECIMALS else None


def _two_digits(number: float) -> float:
    return float(f"{number:.2g}")


def _half_width(half_width: float) -> str:
    return rounded(_two_digits(half_width), half_width)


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


def _describe_misfit(instrument: Trace | Film, *, transient: bool) -> str:
    line = f"{instrument.name}: misfit {_difference(instrument.misfit, instrument.unit)}"
    if transient:
        line += " rms"
    if not np.isnan(instrument.noise):
        line += f", noise {_difference(instrument.noise, instrument.unit)}"
    if instrument.use == "check":
        line += " (a check, not fitted)"
    if instrument.use == "calibrate":
        line += " (a gauge, before calibration)"
    return line


def _describe_film(film: Film) -> str:
    pixels = " × ".join(str(count) for count in reversed(film.model.shape[1:]))
    if np.isnan(film.misfit):
        return f"{film.name}: {pixels} pixels"
    line = f"{_describe_misfit(film, transient=True)}; {pixels} pixels"
    left_out = sum(film.left_out.values())
    return f"{line}, {left_out:,} readings left out" if left_out else line


def _difference(value: float, unit: str) -> str:
    scale = scale_for(value, "K" if unit == "°C" else unit)
    return f"{_half_width(value / scale.factor)} {scale.unit}".rstrip()
