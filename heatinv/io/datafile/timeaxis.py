"""From the time columns to seconds that strictly increase."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from heatinv.io.datafile import units
from heatinv.io.datafile.channel import OVERLOAD
from heatinv.io.datafile.columns import cell_fault, numbers_of
from heatinv.io.datafile.grid import Column, Grid, keep_rows
from heatinv.io.datafile.messages import MOST_NAMES, counted, fault, on_lines
from heatinv.io.datafile.numbers import CellError, all_begin_with_digit, is_missing, is_number
from heatinv.io.datafile.rows import is_value
from heatinv.io.datafile.stamps import HOUR, EvenStamps, parse_stamps
from heatinv.io.datafile.timecolumn import STAMPS

# Numbers in these ranges are dates, as no test runs for so long.
UNIX_SECONDS = (9e8, 4.2e9)  # the years 1998 to 2103
SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
_PACKED_YEARS = (1970, 2100)
_UNIX_UNITS = ("s", "ms", "us", "ns")
# With more rows than this to each unit, numbers in the range of a spreadsheet's days are as likely days as seconds.
_ROWS_A_DAY = 20

# Labels of a time column that say what kind of time it holds, and name no unit.
_NO_UNIT = re.compile(r"|-|.*(?:utc|gmt|unix|epoch|posix|elapsed|rel|abs|local|time).*")
_UNEVEN_UNIT = re.compile(r"(?:week|month|year|yr)s?")
_SAYS_DATE = re.compile(r"(?<![a-z])dat(?:e|um)")
_PLAIN_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d{1,2})?")


def timed_rows(grid: Grid, column: Column) -> np.ndarray:
    """Which rows have a time. Warns of the others."""
    cells = column.cells
    keep = np.abs(cells) < OVERLOAD if isinstance(cells, np.ndarray) else _are_times(cells)
    if not keep.any():
        raise fault(grid.path, f"column {column.name!r} holds no times. Set `time` to the column that does.")
    if not keep.all():
        lines = grid.lines[~keep]
        grid.warnings.append(
            f"{grid.path.name}: skipped {counted(len(lines), 'row')} without a time, on {on_lines(lines)}."
        )
    return keep


def _are_times(cells: Sequence[str]) -> np.ndarray:
    """Text between the first time and the last counts, so that it is refused later by its line."""
    keep = np.ones(len(cells), dtype=bool)
    if not (isinstance(cells, EvenStamps) or all_begin_with_digit(cells)):
        keep[:] = [cell[:1].isdigit() or not is_missing(cell) for cell in cells]
    # Text before the first time or after the last is a remark, such as "Mean, 20.1".
    for rows in (range(len(cells)), reversed(range(len(cells)))):
        for row in rows:
            if cells[row][:1].isdigit() or is_value(cells[row]):
                break
            keep[row] = False
    return keep


def seconds(grid: Grid, parts: list[Column], time_unit: str | None, date_order: str | None) -> np.ndarray:
    """The time of each row. `parts` is one column, or a date and a clock with any "AM" and "PM"."""
    column = parts[0]
    if column.kind == "text":
        reason = "is not a time. Export plain numbers or times such as 2024-03-14 09:30:00, or set `time`."
        raise cell_fault(grid, column, CellError(0, reason))
    if column.kind in STAMPS:
        return _from_stamps(grid, parts, time_unit, date_order)
    return _from_numbers(grid, column, time_unit, date_order)


def _from_stamps(grid: Grid, parts: list[Column], time_unit: str | None, date_order: str | None) -> np.ndarray:
    leading = _leading_unit(parts) or time_unit
    if len(parts) == 1:
        column = parts[0]
    elif leading == "min":
        column = parts[1]  # a stopwatch, beside the day of the test
    else:
        joined = [" ".join(cells) for cells in zip(*(part.cells for part in parts), strict=True)]
        column = replace(parts[0], cells=joined)
    try:
        times = parse_stamps(cast(Sequence[str], column.cells), date_order, leading)
    except CellError as error:
        raise cell_fault(grid, column, error) from None
    _warn_of_summer_time(grid, times)
    return times


def _leading_unit(parts: list[Column]) -> str | None:
    """The unit of a clock's first field, where the header says "hh:mm" or "mm:ss"."""
    header = units.fold(" ".join(text for part in parts for text in (part.heading, *part.labels)))
    if re.search(r"\bh+:m", header):
        return "h"
    if re.search(r"\bm+(?:in)?:s", header):
        return "min"
    return None


def _warn_of_summer_time(grid: Grid, times: np.ndarray) -> None:
    """Warn if exactly one step is an hour longer than usual, to the second."""
    steps = np.diff(times)
    if len(steps) < 3:  # too few to show a usual step
        return
    jumps = np.flatnonzero(np.abs(steps - np.median(steps) - HOUR) < 1)
    if len(jumps) == 1:
        grid.warnings.append(
            f"{grid.path.name}: the time skips one hour on line {grid.lines[jumps[0] + 1]}. "
            "If the clock went over to summer time there, export the times in UTC."
        )


def unit_of_times(grid: Grid, column: Column, given: str | None) -> str | None:
    """The unit of a column of numeric times: the `given` one, or the one that its heading states."""
    stated = _stated_unit(column)
    if given and stated and given != stated:
        raise fault(grid.path, f"column {column.name!r} is in {stated}, but `time_unit` is {given!r}. Correct one.")
    if given or stated:
        return given or stated
    unknown = _unknown_unit(column)
    if unknown:
        choices = ", ".join(units.SECONDS)
        raise fault(grid.path, f"column {column.name!r} is in {unknown!r}. Set `time_unit` to one of {choices}.")
    return None


def _stated_unit(column: Column) -> str | None:
    """As in "Time (ms)", "t_ms", "Time (ms since start)", "Minutes elapsed" and "ElapsedMs", in that order."""
    stem, suffix = units.split_unit(column.heading)
    labels = [*units.bracketed(column.heading), *column.labels]
    first_words = [word for label in labels for word in units.fold(label).split()[:1]]
    # A single letter inside a longer name is no unit.
    stem_words = [word for word in re.split(r"[\W_]+", stem) if len(word) > 1 or word == stem]
    camel_case_end = re.findall(r"(?<=[a-z])[A-Z][a-z]+$", column.heading)
    candidates = [*labels, suffix, *first_words, *stem_words, *camel_case_end]
    return next(filter(None, map(units.time_unit, candidates)), None)


def _unknown_unit(column: Column) -> str | None:
    """What seems to be the unit of a column that states no known one. Taking seconds for it would be wrong."""
    stem, suffix = units.split_unit(column.heading)
    uneven = [word for word in re.split(r"[\W_]+", stem) if _UNEVEN_UNIT.fullmatch(word)]
    for label in (*units.bracketed(column.heading), *column.labels, *uneven):
        if not _NO_UNIT.fullmatch(units.fold(label).strip("()[]")):
            return label
    # "m" may be minutes, milliseconds or metres.
    return "m" if suffix == "m" else None


def are_packed(low: float, high: float) -> bool:
    """Whether the numbers in this range are timestamps without marks, such as 20240314093000 or 202403140930."""
    first_year, last_year = _PACKED_YEARS
    # The year is followed by eight digits, or by ten with the seconds.
    return any(first_year * year < low <= high < last_year * year for year in (1e8, 1e10))


def unpacked(number: float) -> str:
    """Such a number in a form that `parse_stamps` takes: 20240314T093000."""
    digits = f"{number:.0f}".ljust(14, "0")
    return f"{digits[:8]}T{digits[8:]}"


def _from_numbers(grid: Grid, column: Column, given: str | None, date_order: str | None) -> np.ndarray:
    values, _ = numbers_of(grid, column)
    is_time = np.abs(values) < OVERLOAD
    if not is_time.all():
        raise cell_fault(grid, column, CellError(int(is_time.argmin()), "is not a time. Correct or delete the row."))
    unit = unit_of_times(grid, column, given)
    low = values.min()
    high = values.max()

    if unit is None and are_packed(low, high):
        stamps = replace(column, cells=[unpacked(value) for value in values])
        return seconds(grid, [stamps], None, date_order)

    unix_unit = _unix_unit(low, high, unit)
    if unix_unit:
        if unit is None and unix_unit != "s":
            grid.warnings.append(f"{grid.path.name}: took the time for a Unix clock in {unix_unit}. Set `time_unit`.")
        # Such large numbers carry no more than microseconds.
        return np.round((values - values[0]) * units.SECONDS[unix_unit], 6)

    may_be_days = _lie_within(low, high, SPREADSHEET_DAYS)
    if unit == "d" and may_be_days:
        # Spreadsheets keep no more than milliseconds.
        return np.round((values - values[0]) * units.SECONDS["d"], 3)
    if unit is None:
        heading = units.fold(column.heading)
        has_fine_steps = 0 < high - low < len(values) / _ROWS_A_DAY
        if _SAYS_DATE.search(heading) or (may_be_days and ("stamp" in heading or has_fine_steps)):
            remedy = 'Set `time_unit` to "s" for seconds or "d" for the day numbers of a spreadsheet, or export dates.'
            line = int(grid.lines[0])
            raise fault(grid.path, f"column {column.name!r} may hold dates as plain numbers. {remedy}", line)

    factor = units.SECONDS[unit or "s"]
    # 1e-3 is not exact in binary and 1000 is, so dividing gives the nearest double.
    return values * factor if factor >= 1 else values / round(1 / factor)


def _unix_unit(low: float, high: float, stated: str | None) -> str | None:
    """The unit in which these numbers are a Unix clock, if there is one that agrees with the `stated` unit."""
    for unit in _UNIX_UNITS:
        factor = units.SECONDS[unit]
        if stated in (None, unit) and _lie_within(low * factor, high * factor, UNIX_SECONDS):
            return unit
    return None


def _lie_within(low: float, high: float, limits: tuple[float, float]) -> bool:
    return limits[0] < low <= high < limits[1]


def implied_seconds(grid: Grid) -> np.ndarray:
    """The times of a waveform file, which gives a start and a step for each channel in place of a column."""
    steps = _setting(grid, "delta_x")
    starts = _setting(grid, "x0") or {0.0}
    channels_agree = len(steps) == 1 and len(starts) == 1
    if not channels_agree or min(steps) <= 0 or grid.restarts:
        names = ", ".join(column.name for column in grid.columns[:MOST_NAMES])
        raise fault(grid.path, f"no column holds times. Export them, or set `time` to one of: {names}.")
    return starts.pop() + steps.pop() * np.arange(len(grid.lines))


def _setting(grid: Grid, name: str) -> set[float]:
    """The different numbers in the last row of this name above the readings."""
    settings = {units.fold(cells[0]): cells[1:] for _, cells in grid.preamble if cells}
    cells = [cell.replace(",", ".") for cell in settings.get(name, []) if is_number(cell)]
    return {float(cell) for cell in cells if _PLAIN_NUMBER.fullmatch(cell)}


def increasing(grid: Grid, times: np.ndarray) -> tuple[Grid, np.ndarray]:
    """Refuses backward times, and keeps the first row of those that share a time."""
    steps = np.diff(times)
    goes_back = steps < 0
    if goes_back.any():
        step = int(goes_back.argmax())
        raise fault(
            grid.path,
            f"the time goes back by {-steps[step]:g} s from line {grid.lines[step]}. "
            "Sort the rows by time, keep one run in the file, or set `time` if another column holds the times.",
            int(grid.lines[step + 1]),
        )
    keep = np.concatenate([[True], steps > 0])
    if not keep.all():
        lines = grid.lines[~keep]
        if not steps.any():
            raise fault(grid.path, "every row has the same time. Set `time` to the column of times.", int(lines[0]))
        grid.warnings.append(
            f"{grid.path.name}: skipped {counted(len(lines), 'row')} with a repeated time, on {on_lines(lines)}. "
            "The first row at each time is used."
        )
    return keep_rows(grid, keep), times[keep]
