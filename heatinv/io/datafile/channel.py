"""One column's readings, and what looks wrong with them."""

from dataclasses import dataclass

import numpy as np

from heatinv.io.datafile import units
from heatinv.io.datafile.codes import LOGGER_CODES, NEGATIVE_CODES, drop_logger_codes, sensor_faults
from heatinv.io.datafile.columns import check_one_unit, numbers_of, temperature_unit_of
from heatinv.io.datafile.excursions import excursions
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import counted, on_lines
from heatinv.io.datafile.preamble import Mention
from heatinv.io.datafile.units import OVERLOAD

__all__ = ["LOGGER_CODES", "OVERLOAD", "Channel", "read_channel"]

_FEWEST_FOR_FLAT = 5  # fewer equal readings may be chance


@dataclass(frozen=True)
class Channel:
    values: np.ndarray  # NaN where a reading is missing
    unit: str | None  # "degC", "K" or "degF", where the file says so
    warnings: list[str]
    other_unit: str | None = None  # one that is not among those three, such as "mV" or "°R"
    mentions: tuple[Mention, ...] = ()  # for a column without a unit, those that the lines above the readings name


def read_channel(grid: Grid, column: Column, *, series: bool, is_sensor: bool = False) -> Channel:
    """`series` says that the rows follow each other in time, so that they should vary, and smoothly.

    A sensor's excursions are left to the fit, whose model tells a spike from a burst of heat.
    """
    check_one_unit(grid, column)
    values, unit_in_cells = numbers_of(grid, column)
    values[np.abs(values) >= OVERLOAD] = np.nan
    drop_logger_codes(values, LOGGER_CODES if series else NEGATIVE_CODES)
    codes = _drop_sensor_faults(values) if series else ""
    missing = np.isnan(values)
    present = values
    lines = grid.lines
    findings = []
    if missing.any():
        count = counted(int(missing.sum()), "missing reading")
        findings.append(f"has {count} in {counted(len(values), 'row')}, on {on_lines(lines[missing])}.{codes}")
        present = values[~missing]
        lines = lines[~missing]
    if series:
        findings += _flatness(present, lines)
        if not is_sensor:
            findings += _jumps(present, lines)

    unit = temperature_unit_of(column) if column.given_unit else unit_in_cells or temperature_unit_of(column)
    findings += _contradiction(column, unit)
    warnings = [f"{grid.path.name}: column {column.name!r} {finding}" for finding in findings]
    if unit:
        return Channel(values, unit, warnings)
    if column.given_unit:
        return Channel(values, None, warnings, column.given_unit)
    other_unit = units.other_unit(column.heading, column.labels)
    return Channel(values, None, warnings, other_unit, () if other_unit else grid.mentions)


def _drop_sensor_faults(values: np.ndarray) -> str:
    """Put NaN in place of a sensor's codes for a fault, and return the words that say so."""
    missing = np.isnan(values)
    if missing.any():
        rows = np.flatnonzero(~missing)
        faults = rows[sensor_faults(values[rows])]
    else:
        faults = sensor_faults(values)
    if not len(faults):
        return ""
    codes = " or ".join(f"{code:g}" for code in np.unique(values[faults]))
    values[faults] = np.nan
    return f" A jump to {codes} was taken for a sensor's code for a fault."


def _contradiction(column: Column, unit: str | None) -> list[str]:
    stated = {units.temperature_unit(label) for label in column.labels}
    stated.add(units.stated_temperature_unit(column.heading, []))
    others = sorted(str(other) for other in stated - {None, unit})
    if column.given_unit or not others:
        return []
    return [f"was taken to be in {unit}, though the file also says {others[0]}. Set `units` to settle it."]


def _flatness(values: np.ndarray, lines: np.ndarray) -> list[str]:
    if len(values) < _FEWEST_FOR_FLAT or values.min() != values.max():
        return []
    return [f"is flat: {values[0]:g} from line {lines[0]} to line {lines[-1]}. Check the sensor."]


def _jumps(values: np.ndarray, lines: np.ndarray) -> list[str]:
    found = excursions(values)
    if not len(found):
        return []
    # A load may really be switched on for one row, so the words must not call it a fault.
    return [f"jumps away and straight back on {on_lines(lines[found])}. Such readings are used as they stand."]
