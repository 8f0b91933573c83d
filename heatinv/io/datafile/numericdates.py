"""Plain numbers that are dates or clock times: Unix clocks, spreadsheets' days, and stamps without marks."""

import re

import numpy as np

from heatinv.io.datafile import units
from heatinv.io.datafile.clock import HOUR
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import fault

# Numbers in these ranges are dates, as no test runs for so long.
UNIX_SECONDS = (9e8, 4.2e9)  # the years 1998 to 2103
SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
SPREADSHEET_1970 = 25569  # the day number of 1 January
_LAST_PACKED_CLOCK = 240000  # as hhmmss
SAMPLE_ROWS = 1000  # enough to show how the times are written
_EVEN = 1e-6  # seconds by which even steps may differ, through rounding
_PACKED_YEARS = (1970, 2100)
_UNIX_UNITS = ("s", "ms", "us", "ns")
# With more rows than this to each unit, numbers in the range of a spreadsheet's days are as likely days as seconds.
_ROWS_A_DAY = 20

_SAYS_DATE = re.compile(r"(?<![a-z])dat(?:e|um)")


def are_packed(low: float, high: float) -> bool:
    """Whether the numbers in this range are timestamps without marks, such as 20240314093000 or 202403140930."""
    first_year, last_year = _PACKED_YEARS
    # The year is followed by eight digits, or by ten with the seconds.
    return any(first_year * year < low <= high < last_year * year for year in (1e8, 1e10))


def unpacked(number: float) -> str:
    """Such a number in a form that `parse_stamps` takes: 20240314T093000."""
    digits = f"{number:.0f}".ljust(14, "0")
    return f"{digits[:8]}T{digits[8:]}"


def refuse_disguised(grid: Grid, column: Column, values: np.ndarray) -> None:
    """Refuse plain numbers without a unit that may well be dates or clock times."""
    low = values.min()
    high = values.max()
    heading = units.fold(column.heading)
    line = int(grid.lines[0])
    has_fine_steps = 0 < high - low < len(values) / _ROWS_A_DAY
    may_be_days = lie_within(low, high, SPREADSHEET_DAYS) and ("stamp" in heading or has_fine_steps)
    if _SAYS_DATE.search(heading) or may_be_days:
        remedy = 'Set `time_unit` to "s" for seconds or "d" for the day numbers of a spreadsheet, or export dates.'
        raise fault(grid.path, f"column {column.name!r} may hold dates as plain numbers. {remedy}", line)
    if low >= 0 and high <= _LAST_PACKED_CLOCK and _are_packed_clocks(values[:SAMPLE_ROWS]):
        remedy = 'Set `time_format` to "%H%M%S" or "%H%M" if so, and otherwise `time_unit` to "s".'
        raise fault(grid.path, f"column {column.name!r} may hold clock times without colons. {remedy}", line)


def _are_packed_clocks(values: np.ndarray) -> bool:
    """Whether the numbers step evenly only if 93059 is followed by 93100."""
    hundreds, last_two = np.divmod(values, 100)
    first, middle = np.divmod(hundreds, 100)
    if len(values) < 3 or last_two.max() >= 60 or middle.max() >= 60:
        return False
    as_clock = np.diff(first * HOUR + middle * 60 + last_two)
    return bool(np.ptp(as_clock) < _EVEN and np.ptp(np.diff(values)) > 1)


def unix_unit_of(low: float, high: float, stated: str | None) -> str | None:
    """The unit in which these numbers are a Unix clock, if there is one that agrees with the `stated` unit."""
    for unit in _UNIX_UNITS:
        factor = units.SECONDS[unit]
        if stated in (None, unit) and lie_within(low * factor, high * factor, UNIX_SECONDS):
            return unit
    return None


def lie_within(low: float, high: float, limits: tuple[float, float]) -> bool:
    return limits[0] < low <= high < limits[1]
