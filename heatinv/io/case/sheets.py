"""The files without a time that a case may name: tables of a value, and sensors' points."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heatinv.errors import InputError
from heatinv.io.case.conversion import Converter
from heatinv.io.case.headings import stem
from heatinv.io.datafile import Sheet
from heatinv.io.datafile.units import is_counter, says_time, stated_temperature_unit

_ARGUMENTS = ("T", "t")  # those that a heading cannot name by chance
_TEMPERATURE_WORD = re.compile(r"temp(?:[eé]rat\w*)?\.?$|температура|温度")
_POSITION_WORDS = ("position", "depth", "distance", "radius", "r")


class Points(NamedTuple):
    positions: np.ndarray  # rows by coordinates, in m
    values: np.ndarray  # NaN where a row has no reading


def table_rows(sheet: Sheet, path: Path, converter: Converter, argument: str, *, is_temperature: bool) -> np.ndarray:
    """Two columns, as rows of an argument and a value: the first two, unless their headings say otherwise."""
    headings = sheet.headings()
    argument_place = _place_of_argument(headings, argument, is_temperature=is_temperature)
    others = [place for place in range(max(len(headings), 2)) if place != argument_place]
    # A column that counts the rows is no value.
    value_place = next((place for place in others if place >= len(headings) or not _counts(headings[place])), others[0])
    argument_channel = sheet.column_at(argument_place)
    value_channel = sheet.column_at(value_place)
    argument_heading = headings[argument_place]
    value_heading = headings[value_place]
    roles = f"'{argument_heading}' as the argument and '{value_heading}' as the value"
    if len(sheet.names) > 2:
        which = "the first two columns" if max(argument_place, value_place) == 1 else "two columns"
        converter.warn(f"only {which} were used, {roles}.")
    named_otherwise = [other for other in _ARGUMENTS if other != argument and _names(argument_heading, other)]
    if named_otherwise and argument in _ARGUMENTS and not _names(argument_heading, argument):
        converter.warn(f"the table is one of {argument}, but was read with {roles}. Check `of`.")
    if argument == "T":
        converter.warn_of_unused_units(argument_channel, argument_heading)
    if is_temperature:
        converter.warn_of_unused_units(value_channel, value_heading)
    arguments = converter.values(argument_channel, argument_heading, is_temperature=argument == "T")
    arguments = arguments * converter.factor(argument_heading, argument)
    converter.warn_if_not_si(value_heading)
    values = converter.values(value_channel, value_heading, is_temperature=is_temperature)
    return _without_gaps(np.column_stack([arguments, values]), sheet, path)


def _place_of_argument(headings: list[str], argument: str, *, is_temperature: bool) -> int:
    """The one column whose heading names the argument, or else the first."""
    named = [place for place, heading in enumerate(headings) if _names(heading, argument)]
    # In a table of one temperature against another, the unit does not tell them apart.
    is_told_apart = len(named) == 1 and not (argument == "T" and is_temperature)
    return named[0] if is_told_apart else 0


def _names(heading: str, argument: str) -> bool:
    """Whether a heading says that its column holds this argument."""
    if argument == "T":
        is_plain_t = stem(heading) == "t" and heading.startswith("T") and not says_time(heading)
        by_word = _TEMPERATURE_WORD.match(stem(heading)) is not None
        return is_plain_t or by_word or stated_temperature_unit(heading, []) is not None
    if argument == "t":
        return says_time(heading) and not _names(heading, "T")
    return stem(heading) == argument or (argument == "x" and stem(heading) in _POSITION_WORDS)


def _counts(heading: str) -> bool:
    return len(heading) > 1 and is_counter(heading)  # "k" and "n" may be properties


def sensor_points(sheet: Sheet, path: Path, converter: Converter, *, is_temperature: bool, has_gain: bool) -> Points:
    """The columns x, y, z and value."""
    stems = set(map(stem, sheet.names))
    # Asking for each axis up to the last one present refuses a file that has z but no y.
    axes = "x"
    if "z" in stems:
        axes = "xyz"
    elif "y" in stems:
        axes = "xy"
    coordinates = [sheet.column(axis).values * converter.factor(sheet.heading(axis), axis) for axis in axes]
    values = converter.values(sheet.column("value"), "value", is_temperature=is_temperature)
    if not np.isfinite(values).any():
        raise InputError(f"{path.name} has no reading in its column `value`; fill it in")
    if not has_gain:
        converter.warn_if_not_si(sheet.heading("value"))
    if is_temperature and not has_gain:
        converter.warn_of_unused_units(sheet.column("value"), "value")
    return Points(_without_gaps(np.column_stack(coordinates), sheet, path), values)


def _without_gaps(rows: np.ndarray, sheet: Sheet, path: Path) -> np.ndarray:
    has_gap = np.isnan(rows).any(axis=1)
    if has_gap.any():
        raise InputError(f"{path}, line {sheet.lines[np.argmax(has_gap)]}: a number is missing; fill it in")
    return rows
