"""A time that is spread over several columns of numbers: year, month and day, or a clock and its milliseconds."""

import re
from dataclasses import replace

import numpy as np

from heatinv.errors import InputError
from heatinv.io.datafile import units
from heatinv.io.datafile.columns import numbers_of
from heatinv.io.datafile.grid import Column, Grid

_CALENDAR = (
    re.compile(r"year|yr|yyyy|yy|jahr|année|año|anno|год|年"),
    re.compile(r"month|mon?|mm|monat|mois|mes|mese|месяц|月"),
    re.compile(r"day|dd|dy|tag|jour|d[ií]a|giorno|день|日"),
)
_SHORT_NAMES = {"hh": "h", "mm": "min", "mi": "min", "mn": "min", "m": "min", "ss": "s", "時": "h"}
_FRACTION = re.compile(r"sub-? ?sec\w*|frac\w*(?: of)?(?: a)?(?: sec\w*)?")
# By the seconds that a time resolves, the units of the column that may refine it.
_NEXT_UNITS = {86400.0: ("h",), 3600.0: ("min",), 60.0: ("s",), 1.0: ("ms", "us", "ns", "fraction"), 1e-3: ("us",)}


def part_unit(column: Column) -> str | None:
    """The unit that is a column's whole name, such as "ms" or "Hour"."""
    name = units.without_brackets(column.heading).replace("_", " ") or units.fold(column.heading)
    if column.kind != "number":
        return None
    if _FRACTION.fullmatch(name):
        return next(filter(None, map(units.time_unit, units.bracketed(column.heading))), "fraction")
    return units.time_unit(name) or _SHORT_NAMES.get(name)


def turns_over_each_second(grid: Grid, column: Column) -> bool:
    """Whether a column such as "ms" stays within a second and falls back, as only a part of a clock does."""
    unit = part_unit(column)
    if unit not in _NEXT_UNITS[1.0]:
        return False
    try:
        seconds = units.SECONDS.get(str(unit), 1.0) * numbers_of(grid, column)[0]
    except InputError:
        return False
    return bool(((seconds >= 0) & (seconds < 1)).all() and (np.diff(seconds) < 0).any())


def with_calendar_date(grid: Grid) -> Grid:
    """The grid with one column of dates in place of three that hold the year, the month and the day."""
    if any(column.kind in ("date", "both") for column in grid.columns):
        return grid
    for start in range(len(grid.columns) - 2):
        three = grid.columns[start : start + 3]
        parts = [column for name in _CALENDAR for column in three if name.fullmatch(units.fold(column.heading))]
        if len({column.name for column in parts}) < 3 or any(column.kind != "number" for column in parts):
            continue
        years, months, days = (numbers_of(grid, column)[0] for column in parts)
        years = np.where(years < 100, years + 2000, years)
        cells = [f"{y:g}-{m:g}-{d:g}" for y, m, d in zip(years.tolist(), months.tolist(), days.tolist(), strict=True)]
        name = ", ".join(column.name for column in three)
        date = Column(name, "Date", [], ["" if "nan" in cell else cell for cell in cells])
        return replace(grid, columns=[*grid.columns[:start], date, *grid.columns[start + 3 :]])
    return grid


def leading_part(grid: Grid) -> Column | None:
    """The first of several columns such as "hh", "mm" and "ss", with its unit."""
    for column, following in zip(grid.columns, grid.columns[1:], strict=False):
        if column.kind in ("date", "clock", "both"):
            return None
        unit = part_unit(column)
        if unit in ("d", "h", "min") and part_unit(following) in _NEXT_UNITS[units.SECONDS[unit]]:
            return replace(column, given_unit=column.given_unit or unit)
        if units.says_time(column.heading, column.labels):
            return None
    return None


def finer_parts(
    grid: Grid, taken: list[Column], times: np.ndarray, resolution: float, *, is_clock: bool
) -> tuple[list[Column], np.ndarray, float]:
    """The columns that refine the `times` of the `taken` ones, the seconds that they add, and the new resolution."""
    names = [column.name for column in grid.columns]
    place = max(names.index(column.name) for column in taken)
    parts: list[Column] = []
    added = np.zeros(len(times))
    following = grid.columns[place + 1 :]
    if is_clock and resolution == 1:
        following = [column for column in grid.columns if turns_over_each_second(grid, column)] or following
    for column in following:
        unit = part_unit(column)
        if unit not in _NEXT_UNITS.get(resolution, ()):
            break
        factor = units.SECONDS.get(str(unit), 1.0)
        try:
            seconds = factor * numbers_of(grid, column)[0]
        except InputError:
            break
        # Beside plain seconds that tell the rows apart by themselves, "ms" may as well be a channel.
        is_needed = is_clock or resolution != 1 or parts or not np.diff(times).all()
        if not is_needed or not _is_part(seconds, times + added, resolution):
            break
        parts.append(column)
        added += seconds
        resolution = 0 if unit == "fraction" else factor
    return parts, added, resolution


def _is_part(seconds: np.ndarray, coarse: np.ndarray, resolution: float) -> bool:
    """A part stays below the coarse time's resolution. One that keeps rising when that moves on is a stopwatch."""
    if not ((seconds >= 0) & (seconds <= resolution)).all():
        return False
    coarse_steps = np.diff(coarse)
    shares_times = (coarse_steps == 0).any()
    never_turns_over = coarse_steps.any() and (np.diff(seconds) > 0).all()
    return not (shares_times and never_turns_over)
