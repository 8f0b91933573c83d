"""From the time columns to seconds that strictly increase."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from heatinv.io.datafile import units
from heatinv.io.datafile.clock import DAY, HOUR, Clock, local_offsets, zone_named
from heatinv.io.datafile.columns import cell_fault, check_one_unit, numbers_of
from heatinv.io.datafile.grid import Column, Grid, keep_rows
from heatinv.io.datafile.messages import counted, fault, on_lines
from heatinv.io.datafile.numbers import CellError, all_begin_with_digit, is_missing
from heatinv.io.datafile.numericdates import (
    SAMPLE_ROWS,
    SPREADSHEET_1970,
    SPREADSHEET_DAYS,
    UNIX_SECONDS,
    are_packed,
    lie_within,
    refuse_disguised,
    unix_unit_of,
    unpacked,
)
from heatinv.io.datafile.options import Options
from heatinv.io.datafile.rows import is_value
from heatinv.io.datafile.stampforms import is_half_of_day
from heatinv.io.datafile.stamps import EvenStamps, Stamps, read_stamps, through_midnight
from heatinv.io.datafile.text import cell_text
from heatinv.io.datafile.timecolumn import STAMPS
from heatinv.io.datafile.timeformat import parse_formatted
from heatinv.io.datafile.timeparts import finer_parts
from heatinv.io.datafile.timeunits import unit_of_times
from heatinv.io.datafile.units import OVERLOAD

__all__ = [
    "SPREADSHEET_DAYS",
    "UNIX_SECONDS",
    "Axis",
    "are_packed",
    "from_columns",
    "from_stamps",
    "increasing",
    "timed_rows",
    "unit_of_times",
    "unpacked",
]

ADDED_UP = "added up"  # the source of times whose finer parts stand in columns of their own
_STATED_ZONE = re.compile(r"(?<![A-Za-z])(?:GMT|UTC)(?: ?[-+][0-9:]{1,5})?(?![A-Za-z])")


class Axis(NamedTuple):
    """The time of each row, and how it was found."""

    times: np.ndarray  # in seconds
    columns: list[str]  # that it was made from
    source: str  # in words
    clock: Clock | None = None  # at t = 0
    resolution: float = 0  # in seconds, where the times are whole numbers of some unit
    is_unit_assumed: bool = False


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


def from_columns(grid: Grid, parts: list[Column], options: Options) -> Axis:
    """The time of each row. `parts` is one column, or a date and a clock with any "AM" and "PM"."""
    unread = [part for part in parts[:2] if part.kind == "text" and not is_half_of_day(part.cells[0])]
    if unread and not options.time_format:
        reason = 'is not a time. Give its form with `time_format`, such as "%d.%m.%Y %H:%M:%S", or set `time`.'
        raise cell_fault(grid, unread[0], CellError(0, reason))
    check_one_unit(grid, parts[0])
    if options.time_format or parts[0].kind in STAMPS:
        times, clock, resolution = _as_written(grid, parts, options)
        axis = Axis(times, [part.name for part in parts], "as timestamps", clock, resolution)
    else:
        axis = _from_numbers(grid, parts[0], options)
    axis = _in_zone(grid, _refined(grid, parts, axis), parts[0], options.time_zone)
    if axis.clock and axis.clock.kind in ("local", "unsure day"):
        _warn_of_summer_time(grid, axis.times)
    named = " and ".join(map(repr, axis.columns))
    noun = "column" if len(axis.columns) == 1 else "columns"
    return axis._replace(source=f"{noun} {named}, {axis.source}")


def from_stamps(grid: Grid, parts: list[Column], options: Options) -> Stamps:
    """The times of columns of timestamps, in the user's time zone."""
    times, clock, resolution = _as_written(grid, parts, options)
    axis = _in_zone(grid, Axis(times, [], "", clock), parts[0], options.time_zone)
    return Stamps(axis.times, axis.clock, resolution)


def _as_written(grid: Grid, parts: list[Column], options: Options) -> Stamps:
    leading = _leading_unit(parts) or options.time_unit
    if len(parts) == 1 and not isinstance(parts[0].cells, np.ndarray):
        column = parts[0]
    elif leading == "min" and not options.time_format:
        column = parts[1]  # a stopwatch, beside the day of the test
    else:
        texts = [map(cell_text, part.cells) if isinstance(part.cells, np.ndarray) else part.cells for part in parts]
        column = replace(parts[0], cells=[" ".join(cells) for cells in zip(*texts, strict=True)])
    cells = cast(Sequence[str], column.cells)
    try:
        if options.time_format:
            return parse_formatted(cells, options.time_format)
        return read_stamps(cells, options.date_order, leading, is_zone_known=bool(options.time_zone))
    except CellError as error:
        raise cell_fault(grid, column, error) from None


def _refined(grid: Grid, parts: list[Column], axis: Axis) -> Axis:
    """The axis with any columns of hours, minutes, seconds or milliseconds that follow its own."""
    finer, added, resolution = finer_parts(grid, parts, axis.times, axis.resolution, is_clock=bool(axis.clock))
    if not finer:
        return axis
    times = axis.times + added
    clock = axis.clock
    if not clock and axis.resolution == HOUR and times.max() <= DAY:
        clock = Clock(0, "day")
        times = through_midnight(times, times)
    if clock:
        clock = clock.later(times[0])
        times = times - times[0]
    columns = axis.columns + [column.name for column in finer]
    return Axis(np.round(times, 9), columns, ADDED_UP, clock, resolution)


def _in_zone(grid: Grid, axis: Axis, column: Column, name: str | None) -> Axis:
    """The axis without the jumps of summer time, and with a clock that knows its zone."""
    clock = axis.clock
    stated = _STATED_ZONE.search(" ".join([column.heading, *column.labels]))
    if not name and stated and clock and clock.kind == "local":
        name = stated[0]
    zone = zone_named(name) if name else None
    if not name or not zone or not clock or clock.kind == "day":
        return axis
    if clock.kind == "unsure day":
        raise fault(grid.path, "the date can be read in several orders, and `time_zone` needs it. Set `date_order`.")
    if clock.kind == "utc":
        return axis._replace(clock=replace(clock, zone=name))
    try:
        offsets = local_offsets(clock.start + axis.times, zone)
    except CellError as error:
        raise cell_fault(grid, column, error) from None
    clock = Clock(clock.start - int(offsets[0]), "utc", name)
    return axis._replace(times=axis.times - (offsets - offsets[0]), clock=clock, source=f"{axis.source} in {name}")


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
            "If the clock went over to summer time there, set `time_zone`."
        )


def _from_numbers(grid: Grid, column: Column, options: Options) -> Axis:
    values, _ = numbers_of(grid, column)
    is_time = np.abs(values) < OVERLOAD
    if not is_time.all():
        raise cell_fault(grid, column, CellError(int(is_time.argmin()), "is not a time. Correct or delete the row."))
    unit = unit_of_times(grid, column, options.time_unit)
    names = [column.name]
    low = values.min()
    high = values.max()
    first_values = values[:SAMPLE_ROWS]
    are_whole = (first_values == np.round(first_values)).all()

    if unit is None and are_packed(low, high):
        stamps = _as_written(grid, [replace(column, cells=[unpacked(value) for value in values])], options)
        return Axis(stamps.times, names, "as timestamps", stamps.clock, stamps.resolution)

    unix_unit = unix_unit_of(low, high, unit)
    if unix_unit:
        if unit is None and unix_unit != "s":
            grid.warnings.append(f"{grid.path.name}: took the time for a Unix clock in {unix_unit}. Set `time_unit`.")
        factor = units.SECONDS[unix_unit]
        # Such large numbers carry no more than microseconds.
        times = np.round((values - values[0]) * factor, 6)
        clock = Clock(float(values[0]) * factor, "utc")
        return Axis(times, names, f"as a Unix clock in {unix_unit}", clock, factor if are_whole else 0)

    if unit == "d" and lie_within(low, high, SPREADSHEET_DAYS):
        # Spreadsheets show no more than milliseconds.
        times = np.round((values - values[0]) * DAY, 3)
        clock = Clock(round(float(values[0] - SPREADSHEET_1970) * DAY, 3), "local")
        return Axis(times, names, "as a spreadsheet's days", clock, DAY if are_whole else 0)
    if unit is None:
        refuse_disguised(grid, column, values)

    factor = units.SECONDS[unit or "s"]
    # 1e-3 is not exact in binary and 1000 is, so dividing gives the nearest double.
    times = values * factor if factor >= 1 else values / round(1 / factor)
    source = f"in {unit}" if unit else "taken to be in s"
    return Axis(times, names, source, None, factor if are_whole else 0, is_unit_assumed=unit is None)


def increasing(grid: Grid, times: np.ndarray) -> tuple[Grid, np.ndarray]:
    """Refuses backward times, and keeps the first row of those that share a time."""
    steps = np.diff(times)
    goes_back = steps < 0
    if goes_back.any():
        step = int(goes_back.argmax())
        is_about_an_hour = HOUR / 2 <= -steps[step] <= HOUR
        summer_time = " If summer time ended there, set `time_zone`." if is_about_an_hour else ""
        raise fault(
            grid.path,
            f"the time goes back by {-steps[step]:g} s from line {grid.lines[step]}. "
            "Sort the rows by time, keep one run in the file, or set `time` if another column holds the times."
            + summer_time,
            int(grid.lines[step + 1]),
        )
    keep = np.concatenate([[True], steps > 0])
    if not keep.all():
        lines = grid.lines[~keep]
        if not steps.any():
            raise fault(
                grid.path, "every row has the same time. Set `time` to the column of times, or `rate`.", int(lines[0])
            )
        grid.warnings.append(
            f"{grid.path.name}: skipped {counted(len(lines), 'row')} with a repeated time, on {on_lines(lines)}. "
            "The first row at each time is used."
        )
    return keep_rows(grid, keep), times[keep]
