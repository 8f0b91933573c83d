"""From the time columns to seconds that strictly increase."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import cast

import numpy as np

from heatinv.io.datafile import units
from heatinv.io.datafile.channel import OVERLOAD
from heatinv.io.datafile.columns import cell_fault, numbers_of
from heatinv.io.datafile.grid import Column, Grid, keep_rows
from heatinv.io.datafile.messages import counted, fault, on_lines
from heatinv.io.datafile.numbers import CellError, is_missing, is_number
from heatinv.io.datafile.rows import is_value
from heatinv.io.datafile.stamps import EvenStamps, parse_stamps
from heatinv.io.datafile.timecolumn import STAMPS

_FORMS = "plain numbers or times such as 2024-03-14 09:30:00"
_NO_UNIT = re.compile(r"|-|.*(?:utc|gmt|unix|epoch|posix|elapsed|rel|abs|local|time).*")


def timed_rows(grid: Grid, column: Column) -> np.ndarray:
    """Which rows have a time. Text before the first or after the last is a remark, such as "Mean, 20.1"."""
    cells = column.cells
    if isinstance(cells, np.ndarray):
        keep = np.abs(cells) < OVERLOAD
    else:
        keep = np.ones(len(cells), dtype=bool)
        # Only cells that sort outside the digits can be markers, which spares a clean file the search.
        if not isinstance(cells, EvenStamps) and (min(cells) < "0" or max(cells) >= ":"):
            keep[:] = [cell[:1].isdigit() or not is_missing(cell) for cell in cells]
        for rows in (range(len(cells)), reversed(range(len(cells)))):
            for row in takewhile(lambda row: not cells[row][:1].isdigit() and not is_value(cells[row]), rows):
                keep[row] = False
    if not keep.any():
        raise fault(grid.path, f"column {column.name!r} holds no times. Set `time` to the column that does.")
    if not keep.all():
        lines = grid.lines[~keep]
        grid.warnings.append(
            f"{grid.path.name}: skipped {counted(len(lines), 'row')} without a time, on {on_lines(lines)}."
        )
    return keep


def seconds(grid: Grid, parts: list[Column], time_unit: str | None, date_order: str | None) -> np.ndarray:
    column = parts[0]
    if column.kind == "text":
        raise cell_fault(grid, column, CellError(0, f"is not a time. Export {_FORMS}, or set `time`."))
    if column.kind not in STAMPS:
        return _from_numbers(grid, column, time_unit, date_order)
    said = units.fold(" ".join(text for part in parts for text in (part.heading, *part.labels)))
    leading = "h" if re.search(r"\bh+:m", said) else "min" if re.search(r"\bm+(?:in)?:s", said) else time_unit
    if len(parts) > 1 and leading == "min":
        column = parts[1]  # a stopwatch, beside the day of the test
    elif len(parts) > 1:
        column = replace(column, cells=list(map(" ".join, zip(*(part.cells for part in parts), strict=True))))
    try:
        times = parse_stamps(cast(Sequence[str], column.cells), date_order, leading)
    except CellError as error:
        raise cell_fault(grid, column, error) from None
    steps = np.diff(times)
    if len(steps) > 2 and len(jumps := np.flatnonzero(np.abs(steps - np.median(steps) - 3600) < 1)) == 1:
        grid.warnings.append(
            f"{grid.path.name}: the time skips one hour on line {grid.lines[jumps[0] + 1]}. "
            "If the clock went over to summer time there, export the times in UTC."
        )
    return times


def unit_of_times(grid: Grid, column: Column, given: str | None) -> str | None:
    """The unit of a column of numeric times: the `given` one, or the one that its heading states."""
    stem, suffix = units.split_unit(column.heading)
    labels = [*units.bracketed(column.heading), *column.labels]
    words = [word for label in labels for word in units.fold(label).split()[:1]]
    words += [word for word in re.split(r"[\W_]+", stem) if len(word) > 1 or word == stem]
    camel = re.findall(r"(?<=[a-z])[A-Z][a-z]+$", column.heading)
    stated = next(filter(None, map(units.time_unit, [*labels, suffix, *words, *camel])), None)
    if given and stated and given != stated:
        raise fault(grid.path, f"column {column.name!r} is in {stated}, but `time_unit` is {given!r}. Correct one.")
    labels += [word for word in re.split(r"[\W_]+", stem) if re.fullmatch(r"(?:week|month|year|yr)s?", word)]
    strange = [label for label in labels if not _NO_UNIT.fullmatch(units.fold(label).strip("()[]"))]
    strange += ["m"] * (suffix == "m")
    if strange and not (given or stated):
        choices = ", ".join(units.SECONDS)
        raise fault(grid.path, f"column {column.name!r} is in {strange[0]!r}. Set `time_unit` to one of {choices}.")
    return given or stated


def are_packed(low: float, high: float) -> bool:
    """Whether the numbers in this range are timestamps without marks, such as 20240314093000 or 202403140930."""
    return any(1.97 * 10 ** (digits - 1) < low <= high < 2.1 * 10 ** (digits - 1) for digits in (12, 14))


def unpacked(number: float) -> str:
    text = f"{number:.0f}".ljust(14, "0")
    return f"{text[:8]}T{text[8:]}"


def _from_numbers(grid: Grid, column: Column, given: str | None, date_order: str | None) -> np.ndarray:
    values, _ = numbers_of(grid, column)
    if not (sound := np.abs(values) < OVERLOAD).all():
        raise cell_fault(grid, column, CellError(int(sound.argmin()), "is not a time. Correct or delete the row."))
    unit = unit_of_times(grid, column, given)
    low, high = values.min(), values.max()
    if unit is None and are_packed(low, high):
        return seconds(grid, [replace(column, cells=[unpacked(value) for value in values])], None, date_order)
    for clock in (unit,) if unit else ("s", "ms", "us", "ns"):
        if 9e8 < low * units.SECONDS[clock] <= high * units.SECONDS[clock] < 4.2e9 and units.SECONDS[clock] <= 1:
            if clock != (unit or "s"):
                grid.warnings.append(f"{grid.path.name}: took the time for a Unix clock in {clock}. Set `time_unit`.")
            # Such large numbers carry no more than microseconds.
            return np.round((values - values[0]) * units.SECONDS[clock], 6)
    serial = 30000 < low <= high < 60000
    heading = units.fold(column.heading)
    suspect = serial and ("stamp" in heading or 0 < high - low < len(values) / 20)
    if unit is None and (suspect or re.search(r"(?<![a-z])dat(?:e|um)", heading)):
        remedy = 'Set `time_unit` to "s" for seconds or "d" for the day numbers of a spreadsheet, or export dates.'
        raise fault(grid.path, f"column {column.name!r} may hold dates as plain numbers. {remedy}", int(grid.lines[0]))
    if serial and unit == "d":
        return np.round((values - values[0]) * units.SECONDS["d"], 3)
    factor = units.SECONDS[unit or "s"]
    return values * factor if factor >= 1 else values / round(1 / factor)


def implied_seconds(grid: Grid) -> np.ndarray:
    """The times of a waveform file, which gives a start and a step in place of a column."""
    settings = {units.fold(cells[0]): cells[1:] for _, cells in grid.preamble if cells}

    def setting(name: str) -> set[float]:
        cells = [cell.replace(",", ".") for cell in settings.get(name, []) if is_number(cell)]
        return {float(cell) for cell in cells if re.fullmatch(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d{1,2})?", cell)}

    step, start = setting("delta_x"), setting("x0") or {0.0}
    if len(step) != 1 or len(start) != 1 or min(step) <= 0 or grid.restarts:
        names = ", ".join(column.name for column in grid.columns[:30])
        raise fault(grid.path, f"no column holds times. Export them, or set `time` to one of: {names}.")
    return start.pop() + step.pop() * np.arange(len(grid.lines))


def increasing(grid: Grid, times: np.ndarray) -> tuple[Grid, np.ndarray]:
    """Refuses backward times, and keeps the first row of those that share a time."""
    steps = np.diff(times)
    if (steps < 0).any():
        row = int((steps < 0).argmax()) + 1
        raise fault(
            grid.path,
            f"the time goes back by {-steps[row - 1]:g} s from line {grid.lines[row - 1]}. "
            "Sort the rows by time, keep one run in the file, or set `time` if another column holds the times.",
            int(grid.lines[row]),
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
