"""Each unknown in words: what it is, where it stands, and its estimate."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from heatinv.analysis.record import Recovered, ResultRecord
from heatinv.analysis.summary import extremes, further_figures, rounded, with_interval
from heatinv.errors import Key
from heatinv.io.output.record import has_band
from heatinv.problem.experiments import parts_of
from heatinv.problem.problem import Problem
from heatinv.report.words import argument_units, difference, number, place_words, quantity_name

# So that each stays a line or two.
_MOST_PLACES = 3
_MOST_STRETCHES = 6
_DIGITS_WITHOUT_BAND = 4
_NO_BAND = "No band: the strategy gives none"
_NUMBER = re.compile(r"\d[\d,.]*(e[-+]\d+)?")


class Extreme(NamedTuple):
    word: str  # "highest" or "lowest"
    value: str
    band: str
    place: str


class Figures(NamedTuple):
    """An estimate, typeset. A constant has a value and limits, and a function has extremes."""

    band: str  # a remark on the band, or on why there is none
    value: str = "–"
    low: str = "–"
    high: str = "–"
    extremes: tuple[Extreme, ...] = ()


class Answer(NamedTuple):
    unknown: Recovered
    label: str  # such as "q(x, t)"
    what: str  # such as "Heat flux, boundary left"
    on_face: bool  # whether it stands on boundaries alone
    has_gaps: bool  # whether some of its grid lies off its region or boundary
    has_band: bool  # that the page shows
    figures: Figures
    resolution: list[str]  # sentences
    further: list[tuple[str, str, str]]  # each derived figure's words, value, and interval with its unit
    verdict: Mapping[str, str] | None


def answer_for(result: ResultRecord, name: str, problem: Problem) -> Answer:
    unknown = result[name]
    places = []
    tables = set()
    for experiment, part in parts_of(problem).items():
        for key, quantity in part.quantities.items():
            if quantity.unknown == name:
                place = _place(part, key)
                places.append(f"{place} in {experiment}" if experiment else place)
                tables.add(key[0])
    if len(places) > _MOST_PLACES:
        named = _MOST_PLACES - 1
        places = [*places[:named], f"{len(places) - named} more places"]
    return Answer(
        unknown=unknown,
        label=f"{name}({', '.join(unknown.axes)})" if unknown.axes else name,
        what=", ".join([quantity_name(unknown.quantity).capitalize(), *places]),
        on_face=tables == {"boundary"},
        has_gaps=bool(np.isnan(unknown.value).any()),
        has_band=result.converged and has_band(unknown),
        figures=_figures(result, unknown),
        resolution=list(_resolution(result, name)) if result.converged else [],
        further=list(_further(result, name)),
        verdict=result.findings.get("verdicts", {}).get(name),
    )


def _place(problem: Problem, key: Key) -> str:
    match key:
        case ("geometry", _, int(index), _):
            return f"layer {problem.geometry.layers[index].name}"
        case ("sensor", int(index), _):
            return f"sensor {problem.sensor[index].name}"
        case ("initial", _):
            return "at the start"
    return f"{key[0]} {key[1]}"


def _figures(result: ResultRecord, unknown: Recovered) -> Figures:
    if not result.converged:
        reached = "–" if unknown.axes else number(float(unknown.value), _DIGITS_WITHOUT_BAND)
        return Figures("No answer: the fit failed", reached)
    if not np.isfinite(unknown.value).any():
        return Figures("No output point lies on its region or boundary")
    if unknown.axes:
        return _of_function(result, unknown, argument_units(result))
    if not has_band(unknown):
        return Figures(_NO_BAND, number(float(unknown.value), _DIGITS_WITHOUT_BAND))
    half_width = float(unknown.upper - unknown.lower) / 2
    value, low, high = (_typeset(rounded(part, half_width)) for part in (unknown.value, unknown.lower, unknown.upper))
    return Figures(f"95 % band {low} to {high}", value, low, high)


def _of_function(result: ResultRecord, unknown: Recovered, units: Mapping[str, str]) -> Figures:
    found = []
    for word, own in extremes(result, unknown).items():
        point = {argument: int(np.abs(line - own.at[argument]).argmin()) for argument, line in unknown.axes.items()}
        place = place_words(unknown.axes, point, units)
        if has_band(unknown):
            value, band = map(_typeset, with_interval(own.value, own.lower, own.upper))
            found.append(Extreme(word, value, band, place))
        else:
            found.append(Extreme(word, number(own.value, _DIGITS_WITHOUT_BAND), "", place))
    if not has_band(unknown):
        return Figures(_NO_BAND, extremes=tuple(found))
    widths = (unknown.upper - unknown.lower)[np.isfinite(unknown.value)]
    half_width = difference(float(np.median(widths)) / 2, unknown.unit, 2)
    return Figures(f"95 % bands; elsewhere typically ± {half_width}", extremes=tuple(found))


def _further(result: ResultRecord, name: str) -> Iterator[tuple[str, str, str]]:
    for words, figure in further_figures(result, name).items():
        value, interval = map(_typeset, with_interval(figure.value, figure.lower, figure.upper))
        yield words, value, f"{interval} {figure.unit}"


def _typeset(text: str) -> str:
    """Text for a terminal, with its powers of ten and minus signs as a page has them. No digit changes."""

    def typeset_number(found: re.Match[str]) -> str:
        return number(float(found[0].replace(",", "")), 10)

    return _NUMBER.sub(typeset_number, text).replace("-", "−").replace("inf", "∞")


def _resolution(result: ResultRecord, name: str) -> Iterator[str]:
    seconds = result.findings.get("time_resolution", {}).get(name)
    if seconds:
        yield f"The time resolution is {number(seconds, 2)} s: a briefer event in mid-record comes out that wide."
    for argument, stretches in result.findings.get("undetermined", {}).get(name, {}).items():
        where = ", ".join(f"{number(low, 4)} to {number(high, 4)}" for low, high in stretches[:_MOST_STRETCHES])
        yield f"The readings do not determine it at {argument} = {where} {argument_units(result)[argument]}."
