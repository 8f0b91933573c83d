"""The page's sentences and the rows of its tables."""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from heatinv.analysis.record import Recovered, ResultRecord
from heatinv.analysis.summary import banded, extremes, rounded
from heatinv.errors import Key
from heatinv.problem.experiments import parts_of
from heatinv.problem.problem import Problem
from heatinv.report.fit import worst
from heatinv.report.words import argument_units, difference_unit, number, place_words, quantity_name, source_name

_MOST_SENSORS, _MOST_ITEMS, _MOST_SOURCES = 40, 6, 10


def about(unknown: Recovered, problem: Problem, units: dict[str, str]) -> dict[str, Any]:
    """What an unknown is, where it stands, and its estimate in words."""
    places: list[str] = []
    kinds = set()
    for label, part in parts_of(problem).items():
        keys = [key for key, quantity in part.quantities.items() if quantity.unknown == unknown.name]
        places += [_place(part, key) + f" in {label}" * bool(label) for key in keys]
        kinds |= {key[0] for key in keys}
    if len(places) > 3:
        places[2:] = [f"{len(places) - 2} more places"]
    told: dict[str, Any] = {
        "label": unknown.name + (f"({', '.join(unknown.axes)})" if unknown.axes else ""),
        "what": ", ".join([quantity_name(unknown.quantity).capitalize(), *places]),
        "unit": unknown.unit,
        "on_face": kinds == {"boundary"},
        "gaps": bool(np.isnan(unknown.value).any()),
    }
    known = np.isfinite(unknown.value)
    if not known.any():
        return told | {"value": "–", "band": "No output point lies on its region or boundary"}
    value, lower, upper = (np.asarray(part)[known] for part in (unknown.value, unknown.lower, unknown.upper))
    half = float(np.median(upper - lower)) / 2
    if unknown.axes:
        ends = []
        for word, index in extremes(unknown).items():
            end, band = banded(unknown, index)
            sides = [re.sub(r"\d[\d,.]*(e[-+]\d+)?", lambda found: _typeset(found[0]), text) for text in (end, band)]
            where = place_words(unknown.axes, dict(zip(unknown.axes, map(int, index), strict=True)), units)
            ends.append((word, *(side.replace("-", "−") for side in sides), where))
        typical = f"± {number(half, 2)} {difference_unit(unknown.unit)}".rstrip()
        return told | {"extremes": ends, "band": f"95 % bands; elsewhere typically {typical}"}
    low, high = _rounded(lower[0], half), _rounded(upper[0], half)
    return told | {"value": _rounded(value[0], half), "low": low, "high": high, "band": f"95 % band {low} to {high}"}


def _place(problem: Problem, key: Key) -> str:
    match key:
        case ("geometry", _, int(index), _):
            return f"layer {problem.geometry.layers[index].name}"
        case ("sensor", int(index), _):
            return f"sensor {problem.sensor[index].name}"
        case ("initial", _):
            return "at the start"
    return f"{key[0]} {key[1]}"


def resolution_sentences(result: ResultRecord, name: str) -> Iterator[str]:
    if seconds := result.findings.get("time_resolution", {}).get(name):
        yield f"The time resolution is {number(seconds, 2)} s: a briefer event in mid-record comes out that wide."
    for argument, runs in result.findings.get("undetermined", {}).get(name, {}).items():
        where = ", ".join(f"{number(low, 4)} to {number(high, 4)}" for low, high in runs[:_MOST_ITEMS])
        yield f"The readings do not determine it at {argument} = {where} {argument_units(result)[argument]}."


def contribution_rows(result: ResultRecord) -> dict[str, list[tuple[str, str, float]]]:
    """For each unknown, the largest sources of its band: their half-width alone, and their share in per cent."""
    return {
        name: [
            (
                source_name(row["source"]),
                f"{number(row['half_width'])} {difference_unit(result[name].unit)}",
                100 * row["share"],
            )
            for row in rows[:_MOST_SOURCES]
        ]
        for name, rows in result.findings.get("contributions", {}).items()
    }


def _rounded(value: float, doubt: float) -> str:
    return _typeset(rounded(value, doubt))


def _typeset(digits: str) -> str:
    return number(float(digits.replace(",", "")), 10)


def fit_sentence(result: ResultRecord, problem: Problem) -> str:
    fitted = [trace for trace in result.sensors.values() if trace.use == "fit"]
    counts = [int(np.isfinite(trace.measured).sum()) for trace in fitted]
    words = f"Fitted to {_count(sum(counts), 'reading')} from {_count(len(fitted), 'sensor')}"
    if result.times is not None:
        words += f" between {number(result.times[0], 6)} and {number(result.times[-1], 6)} s"
    judged = [(count, trace) for count, trace in zip(counts, fitted, strict=True) if count and trace.noise > 0]
    if not judged:
        return f"{words}."
    ratio = np.average([(trace.misfit / trace.noise) ** 2 for _, trace in judged], weights=[n for n, _ in judged])
    words += f". The model misses them by {np.sqrt(ratio):,.2f} times the noise (root mean square)"
    if spikes := result.choices.get("strategy", {}).get("set_aside"):
        words += f", counting {_count(spikes, 'reading')} that the fit set aside"
    if (np.isnan(problem.readings.noise) & problem.readings.fitted).any():
        words += ". The noise is estimated from those same misses, so a ratio near 1 does not prove the model right"
    return f"{words}."


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sensor_rows(result: ResultRecord, problem: Problem) -> list[dict[str, str]]:
    places = {
        sensor.name: ", ".join(number(x, 5) for x in sensor.at) if sensor.at else f"mean over {sensor.on}"
        for sensor in problem.sensor
    }
    rows = []
    for trace in worst(result.sensors.values(), _MOST_SENSORS if len(places) <= _MOST_SENSORS else 12):
        unit, misfit, count = difference_unit(trace.unit), trace.misfit, np.isfinite(trace.measured).sum()
        row = {
            "name": trace.name,
            "use": trace.use,
            "place": places.get(trace.name, ""),
            "readings": f"{count:,}" if count else "none",
            "misfit": f"{number(misfit, 2)} {unit}" if count else "–",
            "noise": f"{number(trace.noise, 2)} {unit}" if trace.noise > 0 else "–",
            "ratio": f"{misfit / trace.noise:,.2f}" if count and trace.noise > 0 else "–",
        }
        if result.times is None:
            row["readings"] = f"{number(trace.measured[0], 6)} {trace.unit}" if count else "none"
            row["model"] = f"{number(trace.model[0], 6)} {trace.unit}"
        rows.append(row)
    return rows


def strongest_correlations(result: ResultRecord) -> list[tuple[str, str, float]]:
    pairs = [(one, other, result.correlations[one][other]) for one, other in combinations(result.correlations, 2)]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))[:15]
