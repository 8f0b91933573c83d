"""Gives each column the unit that is stated away from its header: in a setting, a column of units or a key."""

import re
from collections.abc import Mapping
from dataclasses import replace

from heatinv.io.datafile import units
from heatinv.io.datafile.columns import find_column, own_unit, temperature_unit_of
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import quoted
from heatinv.io.datafile.numbers import is_missing
from heatinv.io.datafile.preamble import UNIT_WORD, Setting, settings_in
from heatinv.io.datafile.rows import is_comment
from heatinv.io.datafile.timecolumn import names_time

# Words of a setting's key that do not narrow down which channels it is about.
_FILLERS = re.compile(
    r"\b(?:label|of|the|for|in|all|data|values?|y|vertical|temp\w*|measure\w*|engineering|eng|display|channels?)\b"
    r"|температур\w*|温度|[^\w ]"
)
_TIME_AXIS = re.compile(r"x|x axis|horizontal|t")
_DIGIT = re.compile("[0-9]")


def with_stated_units(grid: Grid, given: Mapping[str, str] | None) -> Grid:
    """`given` is the user's key `units`, which overrules the file."""
    columns = _from_unit_columns(grid)
    settings = list(settings_in(grid.preamble))
    columns = _from_settings(columns, settings)
    # A setting that only repeats one from above the readings changes nothing.
    known = {setting.value for setting in settings}
    changes = [one for one in settings_in(grid.distinct_notes) if _subject(one) == "" and one.value not in known]
    changes = [one for one in changes if "label" not in one.key]  # LabVIEW's are one for each column
    columns = [_checked_against_notes(column, index, grid, changes) for index, column in enumerate(columns)]
    grid = replace(grid, columns=columns)
    names = [column.name for column in columns]
    by_name = {find_column(grid, name, names).name: unit for name, unit in (given or {}).items()}
    for index, column in enumerate(columns):
        if column.name in by_name:
            columns[index] = replace(column, given_unit=by_name[column.name], unit_change=None)
    return grid


def _labelled(column: Column, unit: str) -> Column:
    return replace(column, labels=[*column.labels, unit])


def _from_settings(columns: list[Column], settings: list[Setting]) -> list[Column]:
    """A setting gives its unit to the columns that state none. Settings that disagree give none."""
    by_subject: dict[str, set[str]] = {}
    for setting in settings:
        subject = _subject(setting)
        if subject is not None:
            by_subject.setdefault(subject, set()).add(setting.written)
    if not by_subject:
        return columns

    def labelled(column: Column) -> Column:
        if column.kind != "number" or own_unit(column) or _counts(column):
            return column
        if units.fold(column.heading) in ("x", "y", "z") and "length" in by_subject:
            found: set[str | None] = set(by_subject["length"])
        elif names_time(column) or units.fold(column.heading) == "x":
            found = {units.time_unit(value) for value in by_subject.get("time", set()) | by_subject.get("", set())}
        else:
            values = by_subject.get(_bare(units.fold(column.heading)) or "?") or by_subject.get("", set())
            temperatures = set(map(units.temperature_unit, values)) - {None}
            found = temperatures or {value for value in values if not units.time_unit(value)}
        found.discard(None)
        return _labelled(column, str(found.pop())) if len(found) == 1 else column

    return [labelled(column) for column in columns]


def _subject(setting: Setting) -> str | None:
    """What a setting gives the unit of: "time", a channel's name, or "" for all. None if it gives no unit."""
    is_temperature = units.temperature_unit(setting.value) is not None
    says_unit = UNIT_WORD.search(setting.key) is not None
    is_other = says_unit and units.is_unit(setting.value) and setting.value[0].isalpha()
    if not (is_temperature or is_other or units.time_unit(setting.value)):
        return None
    subject = _bare(UNIT_WORD.sub(" ", setting.key))
    if not is_temperature and (units.says_time(subject) or _TIME_AXIS.fullmatch(subject)):
        return "time"
    if says_unit:
        return subject
    # "T1: K" may be a thermocouple's type, and "Channel: C" a name.
    is_about_temperature = bool(subject) or "temp" in setting.key
    return subject if is_temperature and len(setting.value) > 1 and is_about_temperature else None


def _bare(name: str) -> str:
    return " ".join(_FILLERS.sub(" ", name.replace("_", " ")).split())


def _from_unit_columns(grid: Grid) -> list[Column]:
    """A column of units speaks for the columns between it and the last such; or the next, if units come first."""
    columns = list(grid.columns)
    places = [index for index, column in enumerate(columns) if _holds_units(column)]
    channels = [index for index, column in enumerate(columns) if column.kind == "number" and not names_time(column)]
    if not places or not channels:
        return columns
    of_time = [place for place in places if units.time_unit(_first_filled(columns[place]))]
    for place in of_time:
        if place > 0 and names_time(columns[place - 1]):
            columns[place - 1] = _with_unit_column(columns[place - 1], columns[place], grid)
    places = [place for place in places if place not in of_time]
    units_come_first = bool(places) and places[-1] < channels[-1] and places[0] + 1 in channels
    units_come_first = units_come_first and (places[0] - 1 not in channels or _counts(columns[places[0] - 1]))
    for order, place in enumerate(places):
        if units_come_first:
            reach = range(place, [*places, len(columns)][order + 1])
        else:
            reach = range([0, *places][order], place)
        for index in _spoken_for(columns, place, [index for index in reach if index in channels], channels):
            columns[index] = _with_unit_column(columns[index], columns[place], grid)
    return columns


def _counts(column: Column) -> bool:
    return units.is_counter(column.heading, column.labels)


def _spoken_for(columns: list[Column], place: int, within_reach: list[int], channels: list[int]) -> list[int]:
    """A column of units that is named after a channel, such as "T1 unit", speaks for that alone."""
    subject = _bare(UNIT_WORD.sub(" ", units.fold(columns[place].heading)))
    named = [index for index in channels if subject and _bare(units.fold(columns[index].heading)) == subject]
    return named or [index for index in within_reach if not _counts(columns[index])]


def _first_filled(column: Column) -> str:
    return next((cell for cell in column.cells if not is_missing(cell)), "")


def _holds_units(column: Column) -> bool:
    if column.kind != "text":
        return False
    first = _first_filled(column)
    if UNIT_WORD.search(units.fold(column.heading)):
        return not _DIGIT.match(first)
    # Under another name, a lone "K" or "F" may be a thermocouple's type or a flag.
    return units.temperature_unit(first) is not None and (len(units.fold(first)) > 1 or not column.heading)


def _with_unit_column(column: Column, of_units: Column, grid: Grid) -> Column:
    first = _first_filled(of_units)
    meaning = _meaning(first)
    others = {cell for cell in set(of_units.cells) if not is_missing(cell) and _meaning(cell) != meaning}
    if own_unit(column) and not temperature_unit_of(column):
        return column
    column = _labelled(column, first)
    if not others:
        return column
    row = next(row for row, cell in enumerate(of_units.cells) if cell in others)
    return replace(column, unit_change=(int(grid.lines[row]), quoted(of_units.cells[row])))


def _meaning(unit: str) -> str:
    return units.temperature_unit(unit) or units.time_unit(unit) or units.fold(unit)


def _checked_against_notes(column: Column, index: int, grid: Grid, changes: list[Setting]) -> Column:
    """A row among the readings, such as the header of a second part, may change the column's unit."""
    own = temperature_unit_of(column) if grid.notes else None
    if not own:
        return column
    stated = [(setting.line, setting.value) for setting in changes]
    rows = [row for row in grid.distinct_notes if index < len(row.cells) and not is_comment(row.cells)]
    stated += [(row.line, row.cells[index]) for row in rows]
    for line, cell in sorted(stated):
        unit = units.temperature_unit(cell) or units.stated_temperature_unit(cell, [])
        if unit not in (None, own) and line < grid.lines[-1]:
            return replace(column, unit_change=(line, quoted(cell)))
    return column
