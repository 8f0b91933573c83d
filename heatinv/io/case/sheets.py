"""The files without a time that a case may name: tables of a value, and sensors' points."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from heatinv.errors import InputError
from heatinv.io.case.conversion import Converter
from heatinv.io.case.headings import stem
from heatinv.io.datafile import Sheet


class Points(NamedTuple):
    positions: np.ndarray  # rows by coordinates, in m
    values: np.ndarray  # NaN where a row has no reading


def table_rows(sheet: Sheet, path: Path, converter: Converter, argument: str, *, is_temperature: bool) -> np.ndarray:
    """The first two columns, as rows of an argument and a value."""
    argument_channel = sheet.column_at(0)
    value_channel = sheet.column_at(1)
    headings = [sheet.heading(name) for name in sheet.names]
    argument_heading, value_heading = [*headings, "?", "?"][:2]
    if len(headings) > 2:
        converter.warn(
            f"only the first two columns were used, '{argument_heading}' as the argument "
            f"and '{value_heading}' as the value."
        )
    arguments = converter.values(argument_channel, argument_heading, is_temperature=argument == "T")
    arguments = arguments * converter.factor(argument_heading, argument)
    converter.warn_if_not_si(value_heading)
    values = converter.values(value_channel, value_heading, is_temperature=is_temperature)
    return _without_gaps(np.column_stack([arguments, values]), sheet, path)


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
    return Points(_without_gaps(np.column_stack(coordinates), sheet, path), values)


def _without_gaps(rows: np.ndarray, sheet: Sheet, path: Path) -> np.ndarray:
    has_gap = np.isnan(rows).any(axis=1)
    if has_gap.any():
        raise InputError(f"{path}, line {sheet.lines[np.argmax(has_gap)]}: a number is missing; fill it in")
    return rows
