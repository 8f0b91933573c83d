"""Which columns hold the time."""

import re
from collections.abc import Sequence

from heatinv.io.datafile.columns import find_column
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.units import fold, says_time, stated_temperature_unit

STAMPS = ("date", "clock", "both")

_COUNTER = re.compile(r"#|n|i|n[or]\.?|n°|id|idx|(?:index|record|scan|sweep|sample|row|count|step|point|number)s?\b.*")


def _says_time(column: Column) -> bool:
    return says_time(column.heading, column.labels) and not stated_temperature_unit(column.heading, column.labels)


def _counts_rows(column: Column) -> bool:
    return _COUNTER.fullmatch(fold(column.heading).replace("_", " ")) is not None


def time_columns(grid: Grid, time: str | Sequence[str] | None) -> list[Column]:
    """One column, or a date and a clock in that order. Empty if the file has no column of times."""
    names = [column.name for column in grid.columns]
    if time is not None:
        chosen = [find_column(grid, name, names) for name in ([time] if isinstance(time, str) else time)]
        if len(chosen) == 1:
            return _with_partner(grid, chosen[0])
        if sorted(part.kind for part in chosen) != ["clock", "date"]:
            raise fault(grid.path, "`time` must name one column, or a column of dates and a column of clock times.")
        return sorted(chosen, key=lambda part: part.kind, reverse=True)
    found = [c for c in grid.columns if c.kind in STAMPS or (c.kind != "text" and _says_time(c))]
    for column in found:
        # A date without a clock is the day of the test, if another column has the time.
        if column.kind != "blank" and (column.kind != "date" or len(_with_partner(grid, column)) > 1):
            return _with_partner(grid, column)
    if found:
        return [column for column in found if column.kind != "blank"][:1]
    # Times in a form that is not understood are better refused by their line than passed over.
    if unread := [column for column in grid.columns if _says_time(column)]:
        return unread[:1]
    first = next((column for column in grid.columns if column.kind != "blank"), grid.columns[0])
    if first.kind != "number" or _counts_rows(first) or stated_temperature_unit(first.heading, first.labels):
        return []
    if fold(first.heading) != "t":
        grid.warnings.append(f"{grid.path.name}: took {first.name!r} as the time. Set `time` to confirm or change it.")
    return [first]


def _with_partner(grid: Grid, column: Column) -> list[Column]:
    """A date and a clock side by side are one time, with "AM" or "PM" if that follows."""
    index = next(index for index, other in enumerate(grid.columns) if other is column)
    kind = column.kind
    parts = [column]
    if kind in ("date", "clock"):
        beside = grid.columns[index + 1 : index + 2] + grid.columns[max(index - 1, 0) : index]
        parts += [other for other in beside if {kind, other.kind} == {"date", "clock"}][:1]
        parts.sort(key=lambda part: part.kind, reverse=True)
    if kind in STAMPS:
        parts += [other for other in grid.columns if fold(str(other.cells[0])) in ("am", "pm")][:1]
    return parts
