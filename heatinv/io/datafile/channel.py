"""One column's readings, and what looks wrong with them."""

from dataclasses import dataclass

import numpy as np

from heatinv.io.datafile.columns import numbers_of
from heatinv.io.datafile.excursions import excursions
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import counted, on_lines
from heatinv.io.datafile.units import stated_temperature_unit

OVERLOAD = 1e37  # instruments write 9.9e37 or the like for a reading that is out of range

# What loggers write for a missing reading. In a table of properties only the negative ones are taken so.
_NEGATIVE_CODES = np.array([-999999, -99999, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999, -888.88])
LOGGER_CODES = np.array([*_NEGATIVE_CODES, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999])
_NEAR_CODE = 0.25  # of a code's size; with other readings that near, it is a real reading

_FEWEST_FOR_FLAT = 5  # fewer equal readings may be chance


@dataclass(frozen=True)
class Channel:
    values: np.ndarray  # NaN where a reading is missing
    unit: str | None  # "degC", "K" or "degF", where the file says so
    warnings: list[str]


def read_channel(grid: Grid, column: Column, *, series: bool, is_sensor: bool = False) -> Channel:
    """`series` says that the rows follow each other in time, so that they should vary, and smoothly.

    A sensor's excursions are left to the fit, whose model tells a spike from a burst of heat.
    """
    values, unit_in_cells = numbers_of(grid, column)
    values[np.abs(values) >= OVERLOAD] = np.nan
    _drop_codes(values, LOGGER_CODES if series else _NEGATIVE_CODES)
    missing = np.isnan(values)
    findings = []
    if missing.any():
        count = counted(int(missing.sum()), "missing reading")
        findings.append(f"has {count} in {counted(len(values), 'row')}, on {on_lines(grid.lines[missing])}.")
    if series:
        present = values[~missing]
        lines = grid.lines[~missing]
        findings += _flatness(present, lines)
        if not is_sensor:
            findings += _jumps(present, lines)
    warnings = [f"{grid.path.name}: column {column.name!r} {finding}" for finding in findings]
    return Channel(values, unit_in_cells or stated_temperature_unit(column.heading, column.labels), warnings)


def _drop_codes(values: np.ndarray, codes: np.ndarray) -> None:
    """Put NaN in place of each code that lies far from the other readings."""
    # This is far quicker than the search for the codes, and settles most columns.
    if not (np.abs(values) >= np.abs(codes).min()).any():
        return
    is_code = np.isin(values, codes)
    if not is_code.any():
        return
    others = values[~is_code & ~np.isnan(values)]
    for code in np.unique(values[is_code]):
        is_near = len(others) > 0 and np.abs(others - code).min() <= max(np.ptp(others), _NEAR_CODE * abs(code))
        if not is_near:
            values[values == code] = np.nan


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
