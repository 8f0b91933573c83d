"""The unit of a column of times that are plain numbers."""

import re

from heatinv.io.datafile import units
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import fault

# Labels of a time column that say what kind of time it holds, and name no unit.
_NO_UNIT = re.compile(r"|-|.*(?:utc|gmt|unix|epoch|posix|elapsed|rel|abs|local|time).*")
_UNEVEN_UNIT = re.compile(r"(?:week|month|year|yr)s?")


def unit_of_times(grid: Grid, column: Column, given: str | None) -> str | None:
    """The unit of a column of numeric times: the `given` one, or the one that its heading states."""
    stated = stated_time_unit(column)
    if given and stated and given != stated:
        raise fault(grid.path, f"column {column.name!r} is in {stated}, but `time_unit` is {given!r}. Correct one.")
    if given or stated:
        return given or stated
    unknown = _unknown_unit(column)
    if unknown:
        choices = ", ".join(units.SECONDS)
        raise fault(grid.path, f"column {column.name!r} is in {unknown!r}. Set `time_unit` to one of {choices}.")
    return None


def stated_time_unit(column: Column) -> str | None:
    """As in "Time (ms)", "t_ms", "Time (ms since start)", "Minutes elapsed" and "ElapsedMs", in that order."""
    if column.given_unit:
        return units.time_unit(column.given_unit)
    stem, suffix = units.split_unit(column.heading)
    labels = [*units.bracketed(column.heading), *column.labels]
    first_words = [word for label in labels for word in units.fold(label).split()[:1]]
    # A single letter inside a longer name is no unit.
    stem_words = [word for word in re.split(r"[\W_]+", stem) if len(word) > 1 or word == stem]
    stem_words = [word for word in stem_words if word not in units.TIME_OR_HOURS]
    camel_case_end = re.findall(r"(?<=[a-z])[A-Z][a-z]+$", column.heading)
    candidates = [*labels, suffix, *first_words, *stem_words, *camel_case_end]
    return next(filter(None, map(units.time_unit, candidates)), None)


def _unknown_unit(column: Column) -> str | None:
    """What seems to be the unit of a column that states no known one. Taking seconds for it would be wrong."""
    if column.given_unit:
        return column.given_unit
    stem, suffix = units.split_unit(column.heading)
    uneven = [word for word in re.split(r"[\W_]+", stem) if _UNEVEN_UNIT.fullmatch(word) or word in units.TIME_OR_HOURS]
    for label in (*units.bracketed(column.heading), *column.labels, *uneven):
        if not _NO_UNIT.fullmatch(units.fold(label).strip("()[]")):
            return label
    # "m" may be minutes, milliseconds or metres.
    return "m" if suffix == "m" else None
