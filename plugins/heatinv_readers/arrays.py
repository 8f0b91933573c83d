"""From named arrays in nested groups, as MAT and HDF5 files hold them, to tables of columns."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from heatinv.plugin import FileColumn

_MOST_COLUMNS = 4096  # of a matrix; a wider one is an image


class Variable(NamedTuple):
    group: str  # such as "run1/furnace"; empty at the top of the file
    name: str
    values: np.ndarray
    units: Sequence[str] = ()  # one for all of it, or one for each column or field
    labels: Sequence[str] = ()  # of a matrix's columns

    def unit(self, index: int = 0) -> str:
        if len(self.units) == 1:
            return self.units[0]
        return self.units[index] if index < len(self.units) else ""


def as_columns(variables: Sequence[Variable]) -> list[FileColumn]:
    """The arrays of one length in one group make a table, and single values are the group's settings."""
    settings = [variable for variable in variables if variable.values.size == 1 and not variable.values.dtype.names]
    arrays = [variable for variable in variables if variable.values.size > 1]
    vector_lengths = {(one.group, one.values.size) for one in arrays if one.values.squeeze().ndim == 1}
    series = [column for variable in arrays for column in _series(variable, vector_lengths)]
    places = _places(series)
    lengths = Counter(group for group, _ in set(places))

    def table(group: str, length: int) -> str:
        return group if lengths[group] == 1 and group else f"{group} ({length} rows)".strip()

    group_units = {one.group: str(one.values.item()) for one in settings if one.name.lower() in ("unit", "units")}
    columns = []
    for one, (group, length) in zip(series, places, strict=True):
        # An array that has joined an outer group's table takes its own group's unit along.
        unit = one.unit() or (group_units.get(one.group, "") if one.group != group else "")
        columns.append(FileColumn(one.name, one.values, unit, table(group, length)))
    for group, length in dict.fromkeys(places):
        # Those of an inner group come later, and so overrule those of the groups around it.
        around = sorted((one for one in settings if _is_within(group, one.group)), key=lambda one: len(one.group))
        columns += [FileColumn(one.name, one.values.reshape(()), one.unit(), table(group, length)) for one in around]
    return columns


def _is_within(group: str, outer: str) -> bool:
    return not outer or f"{group}/".startswith(f"{outer}/")


def _places(series: list[Variable]) -> list[tuple[str, int]]:
    """The group and the length of each one's table.

    A lone vector such as "/time" serves the groups below it, so their arrays of its length join its table.
    """
    own = [(one.group, len(one.values)) for one in series]
    counts = Counter(own)
    lone = [place for place in own if counts[place] == 1]
    places = []
    for group, length in own:
        outer = [place for place in lone if place[1] == length and _is_within(group, place[0])]
        places.append(min(outer, key=lambda place: len(place[0]), default=(group, length)))
    return places


def _series(variable: Variable, vector_lengths: set[tuple[str, int]]) -> Iterator[Variable]:
    """A vector itself, the fields of an array of records, or a matrix's columns. Anything else is no log."""
    values = variable.values.squeeze()
    if values.dtype.names and values.ndim == 1:
        group = f"{variable.group}/{variable.name}".lstrip("/")
        for index, field in enumerate(values.dtype.names):
            yield from _series(Variable(group, field, values[field], [variable.unit(index)]), {(group, len(values))})
    elif values.dtype.kind in "cV":
        return
    elif values.ndim == 1:
        yield variable._replace(values=values)
    elif values.ndim == 2:
        # Time runs along the side that a vector beside the matrix matches, or else along the longer side.
        matches = [(variable.group, length) in vector_lengths for length in values.shape]
        runs_across = matches[1] if matches[0] != matches[1] else values.shape[1] > values.shape[0]
        columns = values if runs_across else values.T
        if len(columns) > _MOST_COLUMNS:
            return
        names = variable.labels
        if len(names) != len(columns):
            names = [f"{variable.name} {number}" for number in range(1, len(columns) + 1)]
        for index, column in enumerate(columns):
            yield Variable(variable.group, names[index], column, [variable.unit(index)])
