"""Which columns hold the time."""

import re
from collections.abc import Sequence

from heatinv.io.datafile.columns import find_column
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.units import fold, says_time, stated_temperature_unit

STAMPS = ("date", "clock", "both")  # the kinds of column that hold timestamps

_COUNTER = re.compile(r"#|n|i|n[or]\.?|n°|id|idx|(?:index|record|scan|sweep|sample|row|count|step|point|number)s?\b.*")


def time_columns(grid: Grid, time: str | Sequence[str] | None) -> list[Column]:
    """One column, or a date and a clock in that order. Empty if the file has no column of times.

    `time` is the user's key of that name.
    """
    if time is not None:
        return _named(grid, [time] if isinstance(time, str) else time)
    named_as_time = [column for column in grid.columns if _says_time(column)]
    likely = [column for column in grid.columns if _is_likely(column)]
    if likely:
        return _best_of(grid, likely)
    if named_as_time:
        # Times in a form that is not understood are better refused by their line than passed over.
        return named_as_time[:1]
    return _first_column(grid)


def _named(grid: Grid, names: Sequence[str]) -> list[Column]:
    offered = [column.name for column in grid.columns]
    chosen = [find_column(grid, name, offered) for name in names]
    if len(chosen) == 1:
        return _with_partners(grid, chosen[0])
    if sorted(column.kind for column in chosen) != ["clock", "date"]:
        raise fault(grid.path, "`time` must name one column, or a column of dates and a column of clock times.")
    return _date_first(chosen)


def _best_of(grid: Grid, likely: list[Column]) -> list[Column]:
    filled = [column for column in likely if column.kind != "blank"]
    for column in filled:
        parts = _with_partners(grid, column)
        # A date without a clock is the day of the test, if another column has the time.
        if column.kind != "date" or len(parts) > 1:
            return parts
    return filled[:1]


def _first_column(grid: Grid) -> list[Column]:
    """The last resort, unless that column is plainly something else."""
    first = next((column for column in grid.columns if column.kind != "blank"), grid.columns[0])
    if first.kind != "number" or _counts_rows(first) or _is_temperature(first):
        return []
    if fold(first.heading) != "t":
        grid.warnings.append(f"{grid.path.name}: took {first.name!r} as the time. Set `time` to confirm or change it.")
    return [first]


def _with_partners(grid: Grid, column: Column) -> list[Column]:
    """A date and a clock side by side are one time, with any column of "AM" and "PM"."""
    if column.kind not in STAMPS:
        return [column]
    index = next(index for index, other in enumerate(grid.columns) if other is column)
    neighbours = [grid.columns[place] for place in (index + 1, index - 1) if 0 <= place < len(grid.columns)]
    partners = [other for other in neighbours if {column.kind, other.kind} == {"date", "clock"}]
    halves = [other for other in grid.columns if fold(str(other.cells[0])) in ("am", "pm")]
    return _date_first([column, *partners[:1]]) + halves[:1]


def _date_first(columns: list[Column]) -> list[Column]:
    return sorted(columns, key=lambda column: column.kind != "date")


def _is_likely(column: Column) -> bool:
    return column.kind in STAMPS or (column.kind != "text" and _says_time(column))


def _says_time(column: Column) -> bool:
    return says_time(column.heading, column.labels) and not _is_temperature(column)


def _is_temperature(column: Column) -> bool:
    return stated_temperature_unit(column.heading, column.labels) is not None


def _counts_rows(column: Column) -> bool:
    return _COUNTER.fullmatch(fold(column.heading).replace("_", " ")) is not None
