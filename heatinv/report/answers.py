"""Each unknown in words: what it is, where it stands, and its estimate."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from heatinv.analysis.prefixes import scale_for
from heatinv.analysis.record import Derived, Recovered, ResultRecord
from heatinv.analysis.strides import thinned
from heatinv.analysis.summary import constant_texts, extremes, figure_texts, further_figures, has_sampled_extremes
from heatinv.errors import Key
from heatinv.io.output.record import has_band
from heatinv.problem.experiments import parts_of
from heatinv.problem.problem import Problem
from heatinv.report.words import (
    amount,
    amounts,
    argument_units,
    difference_unit,
    function_name,
    number,
    place_words,
    quantity_name,
    typeset,
)

# So that each stays a line or two.
_MOST_PLACES = 3
_MOST_STRETCHES = 6
_DIGITS_WITHOUT_BAND = 4
_NO_BAND = "No band: the strategy gives none"


class Extreme(NamedTuple):
    word: str  # "highest" or "lowest"
    value: str
    band: str
    place: str


class Figures(NamedTuple):
    """An estimate, typeset. A constant has a value and limits, and a function has extremes."""

    band: str  # a remark on the band, or on why there is none
    unit: str = ""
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
    sample = thinned(unknown)
    return Answer(
        unknown=unknown,
        label=function_name(unknown),
        what=", ".join([quantity_name(unknown.quantity).capitalize(), *places]),
        on_face=tables == {"boundary"},
        has_gaps=bool(np.isnan(sample.value).any()),
        has_band=result.converged and has_band(sample),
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
        return _bare(unknown, "No answer: the fit failed")
    if not np.isfinite(thinned(unknown).value).any():
        return Figures("No output point lies on its region or boundary")
    if unknown.axes:
        return _of_function(result, unknown)
    if not has_band(unknown):
        return _bare(unknown, _NO_BAND)
    scale = scale_for(unknown.value, unknown.unit)
    value, low, high = map(typeset, constant_texts(unknown, scale))
    return Figures(f"95 % band {low} to {high}", scale.unit, value, low, high)


def _bare(unknown: Recovered, remark: str) -> Figures:
    """A constant's value without a band, and nothing of a function."""
    if unknown.axes:
        return Figures(remark)
    scale = scale_for(unknown.value, unknown.unit)
    return Figures(remark, scale.unit, number(float(unknown.value) / scale.factor, _DIGITS_WITHOUT_BAND))


def _of_function(result: ResultRecord, unknown: Recovered) -> Figures:
    figures = extremes(result, unknown)
    scale = scale_for([figure.value for figure in figures.values()], unknown.unit)
    found = []
    for word, own in figures.items():
        point = {argument: int(np.abs(line - own.at[argument]).argmin()) for argument, line in unknown.axes.items()}
        value, band = map(typeset, figure_texts(own, scale))
        found.append(Extreme(word, value, band, place_words(unknown.axes, point, argument_units(result))))
    sample = thinned(unknown)
    remark = _NO_BAND
    if has_band(sample):
        widths = (sample.upper - sample.lower)[np.isfinite(sample.value)]
        half_width = number(float(np.median(widths)) / 2 / scale.factor, 2)
        remark = f"95 % bands; elsewhere typically ± {half_width} {difference_unit(scale.unit)}".rstrip()
    if _goes_beyond(sample, figures):
        remark += ". The estimate goes beyond these extremes only where the readings bear little on it"
    if has_sampled_extremes(result, unknown):
        remark += ". These extremes are those of a sample of the points"
    return Figures(remark, scale.unit, extremes=tuple(found))


def _goes_beyond(unknown: Recovered, figures: Mapping[str, Derived]) -> bool:
    """The extremes leave out undetermined stretches and the end of the record, but the plot shows those too."""
    above = "highest" in figures and np.nanmax(unknown.value) > figures["highest"].upper
    below = "lowest" in figures and np.nanmin(unknown.value) < figures["lowest"].lower
    return bool(above or below)


def _further(result: ResultRecord, name: str) -> Iterator[tuple[str, str, str]]:
    for words, figure in further_figures(result, name).items():
        scale = scale_for(figure.value, figure.unit)
        value, interval = map(typeset, figure_texts(figure, scale))
        yield words, value, f"{interval} {scale.unit}"


def _resolution(result: ResultRecord, name: str) -> Iterator[str]:
    seconds = result.findings.get("time_resolution", {}).get(name)
    if seconds:
        yield f"The time resolution is {amount(seconds, 's', 2)}: a briefer event in mid-record comes out that wide."
    for argument, stretches in result.findings.get("undetermined", {}).get(name, {}).items():
        unit = argument_units(result)[argument]
        where = ", ".join(amounts(stretch, unit, " to ", digits=4) for stretch in stretches[:_MOST_STRETCHES])
        yield f"The readings do not determine it at {argument} = {where}."
