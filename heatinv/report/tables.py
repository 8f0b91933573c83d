"""The rows of the page's tables, and its sentence on the fit."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from heatinv.analysis.record import ResultRecord, Trace
from heatinv.problem.problem import Problem
from heatinv.report.fit import worst
from heatinv.report.words import amount, amounts, counted, difference, source_name

# So that a table fits on a screen. All the rows are in result.json.
_MOST_SENSORS = 40
_WORST_SENSORS = 12  # that are listed if there are more; as many as the figure names
_MOST_SOURCES = 10
_MOST_PAIRS = 15


class Contribution(NamedTuple):
    source: str
    half_width: str  # if it were the only source
    share: float  # of the variance, in per cent


class Correlation(NamedTuple):
    one: str
    other: str
    value: float


def contribution_rows(result: ResultRecord) -> dict[str, list[Contribution]]:
    """For each unknown, the largest sources of its band."""
    return {
        name: [
            Contribution(
                source_name(row["source"]), difference(row["half_width"], result[name].unit), 100 * row["share"]
            )
            for row in rows[:_MOST_SOURCES]
        ]
        for name, rows in result.findings.get("contributions", {}).items()
    }


def strongest_correlations(result: ResultRecord) -> list[Correlation]:
    matrix = result.correlations
    pairs = [Correlation(one, other, matrix[one][other]) for one, other in combinations(matrix, 2)]
    return sorted(pairs, key=lambda pair: -abs(pair.value))[:_MOST_PAIRS]


def fit_sentence(result: ResultRecord, problem: Problem) -> str:
    """What was fitted, and how well."""
    fitted = [trace for trace in result.sensors.values() if trace.use == "fit"]
    films = [film for film in result.cameras.values() if film.use == "fit"]
    sources = [f"the frames of {counted(len(films), 'camera')}"] if films else []
    if fitted or not films:
        sources.append(f"{counted(sum(map(_readings_of, fitted)), 'reading')} from {counted(len(fitted), 'sensor')}")
    opening = "Fitted to" if result.converged else "The fit was tried on"
    words = f"{opening} {' and '.join(sources)}"
    if result.times is not None and len(result.times):
        words += f" between {amounts([result.times[0], result.times[-1]], 's', ' and ')}"
    for film in films:
        if film.noise > 0:
            words += (
                f". The model misses the pixels of “{film.name}” by {film.misfit / film.noise:,.2f} times their noise"
            )
    judged = [trace for trace in fitted if _readings_of(trace) and trace.noise > 0]
    if not judged:
        return f"{words}."
    squares = [np.square(trace.misfit / trace.noise) for trace in judged]
    ratio = np.sqrt(np.average(squares, weights=[_readings_of(trace) for trace in judged]))
    missed = "the sensors" if films else "them"
    words += f". The model misses {missed} by {ratio:,.2f} times the noise (root mean square, spikes included)"
    noise_is_estimated = (np.isnan(problem.readings.noise) & problem.readings.fitted).any()
    if noise_is_estimated:
        words += ". The noise is estimated from those same misses, so a ratio near 1 does not prove the model right"
    return f"{words}."


def listed_sensors(result: ResultRecord) -> list[Trace]:
    """All the sensors, or the worst of many."""
    most = _MOST_SENSORS if len(result.sensors) <= _MOST_SENSORS else _WORST_SENSORS
    return worst(result.sensors.values(), most)


def sensor_rows(result: ResultRecord) -> list[dict[str, str]]:
    """The cells for each listed sensor, by column."""
    return [_sensor_row(trace, steady=result.times is None) for trace in listed_sensors(result)]


def _sensor_row(trace: Trace, *, steady: bool) -> dict[str, str]:
    row = {"name": trace.name, "use": trace.use, "readings": "none", "misfit": "–", "noise": "–", "ratio": "–"}
    count = _readings_of(trace)
    if steady:
        row["model"] = amount(trace.model[0], trace.unit, 6)
    if count:
        row["readings"] = amount(trace.measured[0], trace.unit, 6) if steady else f"{count:,}"
        row["misfit"] = difference(trace.misfit, trace.unit, 2)
    if trace.noise > 0:
        row["noise"] = difference(trace.noise, trace.unit, 2)
    if count and trace.noise > 0:
        row["ratio"] = f"{trace.misfit / trace.noise:,.2f}"
    return row


def _readings_of(trace: Trace) -> int:
    return int(np.isfinite(trace.measured).sum())
