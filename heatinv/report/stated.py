"""A value of the case in words, in whichever form it was given, with its standard deviation."""

from typing import Any, NamedTuple

import numpy as np

from heatinv.problem.functions import Call
from heatinv.problem.problem import Problem
from heatinv.problem.values import Column, Table, Uncertain, Unknown
from heatinv.report.words import amount, amounts, difference, number, short

_LONGEST_FORMULA = 300  # characters; the case file has the rest
_LONGEST_NAME = 60
_DIGITS = 6  # enough to show a value as it was typed
_RANGE_DIGITS = 4
_ARGUMENTS = {"t": "time", "T": "temperature"}


class Stated(NamedTuple):
    words: str
    formula: str = ""  # stands before the words
    deviation: str = ""


def stated(value: Any, unit: str, problem: Problem) -> Stated:
    """`unit` is the value's SI unit, and `problem` has the data that a column is in."""
    match value:
        case Uncertain():
            return stated(value.value, unit, problem)._replace(deviation=_deviation(value, unit))
        case float() | int():
            return Stated(amount(value, unit, _DIGITS))
        case Call():
            return Stated(f"by the Python function {getattr(value.function, '__name__', '')}".rstrip())
        case str():
            return Stated(unit, formula=short(value, _LONGEST_FORMULA))
        case Unknown():
            return Stated(_unknown(value, unit))
        case Table():
            argument = _ARGUMENTS.get(value.of[0], value.of[0])
            return Stated(f"{_range(value.rows[:, 1], unit)}, by a table of {argument} with {len(value.rows):,} rows")
        case Column():
            return _column(value, unit, problem)
    return Stated(short(str(value), _LONGEST_FORMULA))


def _deviation(value: Uncertain, unit: str) -> str:
    if value.relative_deviation:
        return f"{number(100 * value.relative_deviation)} %"
    return difference(value.deviation or 0, unit)


def _unknown(unknown: Unknown, unit: str) -> str:
    words = f"estimated, as {unknown.name}"
    if unknown.of:
        words += f"({', '.join(unknown.of)})"
    if unknown.bounds:
        words += f", between {amounts(unknown.bounds, unit, ' and ')}"
    return words


def _column(column: Column, unit: str, problem: Problem) -> Stated:
    words = f"as logged in “{short(column.name, _LONGEST_NAME)}”"
    if problem.data is not None and column.name in problem.data.columns:
        words = f"{_range(problem.data.columns[column.name], unit)}, {words}"
    return Stated(words, deviation=f"{difference(column.noise, unit)} in each reading" if column.noise else "")


def _range(values: np.ndarray, unit: str) -> str:
    ends = dict.fromkeys([np.fmin.reduce(values), np.fmax.reduce(values)])
    return amounts(list(ends), unit, " to ", _RANGE_DIGITS)
