"""Which columns hold the time."""

import re
from collections.abc import Sequence

from heatinv.datafile.columns import find_column, kind_of
from heatinv.datafile.grid import Column, Grid
from heatinv.datafile.messages import fault
from heatinv.datafile.units import fold, split_unit, stated_temperature_unit, time_unit

STAMPS = ("date", "clock", "both")

_TIME = re.compile(
    r"(?<![^\W_])(?:(?:run|date|test)?time(?:stamp)?|\w*zeit|temps|tiempo|tempo|tijd|tid|czas|čas|aika|zaman|время"
    r"|χρόνοσ|date|datum|elapsed|epoch|unix|x_value)(?![^\W_])|时间|時間|時刻|시간"
)
_COUNTER = re.compile(r"#|n|i|n[or]\.?|n°|id|idx|(?:index|record|scan|sweep|sample|row|count|step|point|number)s?\b.*")


def _says_time(column: Column) -> bool:
    stem, suffix = split_unit(column.heading)
    if stated_temperature_unit(column.heading, column.labels):
        return False
    units = [suffix, *column.labels, *re.findall(r"[(\[](.*?)[)\]]", column.heading)]
    symbol = stem == "t" and (column.heading.startswith("t") or any(map(time_unit, units)))
    return symbol or bool(_TIME.search(stem)) or (time_unit(stem) is not None and stem not in ("h", "d", "min"))


def _counts_rows(column: Column) -> bool:
    return _COUNTER.fullmatch(fold(column.heading).replace("_", " ")) is not None


def time_columns(grid: Grid, time: str | Sequence[str] | None) -> list[Column]:
    """One column, or a date and a clock in that order. Empty if the file has no column of times."""
    names = [column.name for column in grid.columns]
    if time is not None:
        chosen = [find_column(grid, name, names) for name in ([time] if isinstance(time, str) else time)]
        if len(chosen) == 1:
            return _with_partner(grid, chosen[0])
        if sorted(map(kind_of, chosen)) != ["clock", "date"]:
            raise fault(grid.path, "`time` must name one column, or a column of dates and a column of clock times.")
        return sorted(chosen, key=kind_of, reverse=True)
    kinds = [kind_of(column) for column in grid.columns]
    found = [
        (column, kind)
        for column, kind in zip(grid.columns, kinds, strict=True)
        if kind in STAMPS or (kind != "text" and _says_time(column))
    ]
    for column, kind in found:
        # A date without a clock is the day of the test, if another column has the time.
        if kind != "blank" and (kind != "date" or len(found) == 1 or len(_with_partner(grid, column)) > 1):
            return _with_partner(grid, column)
    if found:
        return [column for column, kind in found if kind != "blank"][:1]
    first = next(
        (c for c, kind in zip(grid.columns, kinds, strict=True) if kind != "blank" and not _counts_rows(c)), None
    )
    if first is None or kind_of(first) != "number" or stated_temperature_unit(first.heading, first.labels):
        return []
    if _counts_rows(grid.columns[0]):
        return []
    if fold(first.heading) != "t":
        grid.warnings.append(f"{grid.path.name}: took {first.name!r} as the time. Set `time` to confirm or change it.")
    return [first]


def _with_partner(grid: Grid, column: Column) -> list[Column]:
    """A date and a clock side by side are one time, with "AM" or "PM" if that follows."""
    index = next(index for index, other in enumerate(grid.columns) if other is column)
    kind = kind_of(column)
    parts = [column]
    if kind in ("date", "clock"):
        beside = grid.columns[index + 1 : index + 2] + grid.columns[max(index - 1, 0) : index]
        parts += [other for other in beside if {kind, kind_of(other)} == {"date", "clock"}][:1]
        parts.sort(key=kind_of, reverse=True)
    if kind in STAMPS:
        parts += [other for other in grid.columns if fold(str(other.cells[0])) in ("am", "pm")][:1]
    return parts
