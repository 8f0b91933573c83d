"""Which columns hold the time."""

import re
from collections.abc import Sequence

from heatinv.io.datafile.columns import find_column, temperature_unit_of
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.stampforms import is_half_of_day
from heatinv.io.datafile.text import cell_text
from heatinv.io.datafile.timeformat import formatted_cells
from heatinv.io.datafile.timeparts import part_unit, turns_over_each_second
from heatinv.io.datafile.units import bracketed, fold, is_counter, says_time, split_unit, time_unit

STAMPS = ("date", "clock", "both")  # the kinds of column that hold timestamps

_DOTTED_CLOCK = re.compile(r"[012]?[0-9][-.][0-5][0-9][-.][0-5][0-9]")  # which by itself passes for a date
_LIKE_A_CLOCK = re.compile(r"[0-9][:.h][0-5][0-9]")


def time_columns(grid: Grid, time: str | Sequence[str] | None, *, may_guess: bool = True) -> list[Column]:
    """One column, or a date and a clock in that order. Empty if the file has no column of times.

    `time` is the user's key of that name. `may_guess` lets the first column serve, whatever its name.
    """
    if time is not None:
        return _named(grid, [time] if isinstance(time, str) else time)
    named_as_time = [column for column in grid.columns if names_time(column)]
    likely = [column for column in grid.columns if _is_likely(column)]
    if likely:
        return _best_of(grid, likely)
    if named_as_time:
        # Times in a form that is not understood are better refused by their line than passed over.
        return named_as_time[:1]
    return _first_column(grid) if may_guess else []


def formatted_columns(grid: Grid, time: str | Sequence[str] | None, form: str) -> list[Column]:
    """The columns whose cells, with blanks between them, are times of this form."""
    offered = [column.name for column in grid.columns]
    if time is not None:
        return [find_column(grid, name, offered) for name in ([time] if isinstance(time, str) else time)]
    first_row = [cell_text(column.cells[0]) for column in grid.columns]
    # A counter may fit a form such as "%H%M%S" too, so the search begins at a column that is named as the time.
    named = next((index for index, column in enumerate(grid.columns) if names_time(column)), 0)
    for start in (named, 0):
        places = formatted_cells(first_row[start:], form)
        if places:
            return [grid.columns[start + place] for place in places]
    return [grid.columns[named]]


def _named(grid: Grid, names: Sequence[str]) -> list[Column]:
    offered = [column.name for column in grid.columns]
    chosen = [find_column(grid, name, offered) for name in names]
    if len(chosen) == 1:
        return with_partners(grid, chosen[0])
    if sorted(column.kind for column in chosen) != ["clock", "date"]:
        raise fault(grid.path, "`time` must name one column, or a column of dates and a column of clock times.")
    return _date_first(chosen)


def _best_of(grid: Grid, likely: list[Column]) -> list[Column]:
    filled = [column for column in likely if column.kind != "blank"]
    if any(column.kind in ("clock", "both") for column in filled):
        filled = [column for column in filled if not turns_over_each_second(grid, column)]
    for column in filled:
        parts = with_partners(grid, column)
        # A date without a clock is the day of the test, if another column has the time.
        if column.kind != "date" or (len(parts) > 1 and parts[1].kind != "text") or _hours_follow(grid, column):
            return parts
    return with_partners(grid, filled[0]) if filled else []


def _hours_follow(grid: Grid, column: Column) -> bool:
    index = next(index for index, other in enumerate(grid.columns) if other is column)
    following = [part_unit(other) for other in grid.columns[index + 1 : index + 3]]
    is_from_calendar = column.name != column.heading
    return following == ["h", "min"] or (following[:1] == ["h"] and is_from_calendar)


def first_filled(grid: Grid) -> Column:
    return next((column for column in grid.columns if column.kind != "blank"), grid.columns[0])


def _first_column(grid: Grid) -> list[Column]:
    """The last resort, unless that column is plainly something else."""
    first = first_filled(grid)
    if first.kind != "number" or is_counter(first.heading, first.labels) or _is_temperature(first):
        return []
    if fold(first.heading) != "t":
        grid.warnings.append(f"{grid.path.name}: took {first.name!r} as the time. Set `time` to confirm or change it.")
    return [first]


def with_partners(grid: Grid, column: Column) -> list[Column]:
    """A date and its clock are one time, with any column of "AM" and "PM"."""
    if column.kind not in STAMPS:
        return [column]
    partner = _partner(grid, column)
    halves = [other for other in grid.columns if other.kind == "text" and is_half_of_day(other.cells[0])]
    return _date_first([column, *partner]) + halves[:1]


def _partner(grid: Grid, column: Column) -> list[Column]:
    """The neighbour that completes a date or a clock, or else the only column that can."""
    kinds = [other.kind for other in grid.columns]
    index = next(index for index, other in enumerate(grid.columns) if other is column)
    wanted = {"date": "clock", "clock": "date"}.get(column.kind)
    # In "Elapsed, Date, Time" the date belongs to the clock after it.
    is_taken = column.kind == "clock" and kinds[index + 1 : index + 3] == ["date", "clock"]
    for place in (index + 1, index - 1):
        if 0 <= place < len(kinds) and kinds[place] == wanted and not (is_taken and place > index):
            return [grid.columns[place]]
    if wanted and kinds.count("date") == kinds.count("clock") == 1:
        return [grid.columns[kinds.index(wanted)]]
    if column.kind != "date" or "clock" in kinds:
        return []
    following = grid.columns[index + 1 : index + 2]
    if following and following[0].kind == "date" and _DOTTED_CLOCK.fullmatch(following[0].cells[0]):
        return following if names_time(following[0]) and following[0].cells != column.cells else []
    # A clock in a form that is not understood must be refused, and not leave the date to stand alone.
    texts = [other for other in grid.columns if other.kind == "text" and _LIKE_A_CLOCK.search(other.cells[0])]
    beside = grid.columns[max(index - 1, 0) : index + 2]
    return [other for other in texts if names_time(other) or any(other is near for near in beside)][:1]


def _date_first(columns: list[Column]) -> list[Column]:
    return sorted(columns, key=lambda column: column.kind != "date")


def _is_likely(column: Column) -> bool:
    return column.kind in STAMPS or (column.kind != "text" and names_time(column))


def names_time(column: Column) -> bool:
    """Whether a column's name, or the unit that the user gave it, says that it holds times."""
    labels = [column.given_unit, *column.labels]
    if not says_time(column.heading, labels):
        return False
    # The Cyrillic "с" is both seconds and Celsius.
    has_time_unit = any(map(time_unit, [*labels, *bracketed(column.heading), split_unit(column.heading)[1]]))
    return has_time_unit or not _is_temperature(column)


def _is_temperature(column: Column) -> bool:
    return temperature_unit_of(column) is not None
