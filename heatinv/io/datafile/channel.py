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

__all__ = ["LOGGER_CODES", "OVERLOAD", "Channel", "Gaps", "read_channel"]

_FEWEST_FOR_FLAT = 5  # fewer equal readings may be chance


@dataclass(frozen=True)
class Channel:
    values: np.ndarray  # NaN where a reading is missing
    unit: str | None  # "degC", "K" or "degF", where the file says so
    warnings: list[str]
    other_unit: str | None = None  # one that is not among those three, such as "mV" or "°R"
    mentions: tuple[Mention, ...] = ()  # for a column without a unit, those that the lines above the readings name


class Gaps(str):
    """The warning of a column's missing readings. It keeps their times, since a case may not need them all."""

    name: str  # by which the column was asked for
    times: np.ndarray
    _lines: np.ndarray
    _opening: str
    _rows: int
    _codes: np.ndarray  # the sensor's code that stood on each line, or NaN

    @classmethod
    def of(cls, opening: str, grid: Grid, missing: np.ndarray, codes: np.ndarray) -> "Gaps":
        """`missing` is a mask of the grid's rows. The Log sets `name` and `times`."""
        gaps = cls(_words_for_gaps(opening, len(missing), grid.lines[missing], codes))
        gaps._opening = opening
        gaps._rows = len(missing)
        gaps._lines = grid.lines[missing]
        gaps._codes = codes
        return gaps

    def worded(self, counts: np.ndarray) -> str:
        """The warning for those of the missing readings that count."""
        return _words_for_gaps(self._opening, self._rows, self._lines[counts], self._codes[counts])


def _words_for_gaps(opening: str, rows: int, lines: np.ndarray, codes: np.ndarray) -> str:
    words = f"{opening} has {counted(len(lines), 'missing reading')} in {counted(rows, 'row')}, on {on_lines(lines)}."
    listed = " or ".join(f"{code:g}" for code in np.unique(codes[~np.isnan(codes)]))
    return f"{words} A jump to {listed} was taken for a sensor's code for a fault." if listed else words


def read_channel(grid: Grid, column: Column, *, series: bool, is_sensor: bool = False) -> Channel:
    """`series` says that the rows follow each other in time, so that they should vary, and smoothly.

    A sensor's excursions are left to the fit, whose model tells a spike from a burst of heat.
    """
    check_one_unit(grid, column)
    values, unit_in_cells = numbers_of(grid, column)
    if grid.is_verbatim:
        return Channel(values, None, [])
    values[np.abs(values) >= OVERLOAD] = np.nan
    drop_logger_codes(values, LOGGER_CODES if series else NEGATIVE_CODES)
    faults = _rows_of_faults(values) if series else np.zeros(0, int)
    fault_codes = values[faults]
    values[faults] = np.nan
    missing = np.isnan(values)
    opening = f"{grid.path.name}: column {column.name!r}"
    warnings: list[str] = []
    present = values
    lines = grid.lines
    findings = []
    if missing.any():
        codes = np.full(len(values), np.nan)
        codes[faults] = fault_codes
        warnings.append(Gaps.of(opening, grid, missing, codes[missing]))
        present = values[~missing]
        lines = lines[~missing]
    if series:
        findings += _flatness(present, lines)
        if not is_sensor:
            findings += _jumps(present, lines)

    unit = temperature_unit_of(column) if column.given_unit else unit_in_cells or temperature_unit_of(column)
    findings += _contradiction(column, unit)
    warnings += [f"{opening} {finding}" for finding in findings]
    if unit:
        return Channel(values, unit, warnings)
    if column.given_unit:
        return Channel(values, None, warnings, column.given_unit)
    other_unit = units.other_unit(column.heading, column.labels)
    return Channel(values, None, warnings, other_unit, () if other_unit else grid.mentions)


def _rows_of_faults(values: np.ndarray) -> np.ndarray:
    """Those that hold a sensor's code for a fault."""
    missing = np.isnan(values)
    if not missing.any():
        return sensor_faults(values)
    rows = np.flatnonzero(~missing)
    return rows[sensor_faults(values[rows])]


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
