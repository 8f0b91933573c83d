"""Finding a column by name and reading its numbers."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import fault, quoted
from heatinv.io.datafile.numbers import CellError, parse_numbers
from heatinv.io.datafile.units import (
    bracketed,
    fold,
    is_unit,
    split_unit,
    stated_temperature_unit,
    temperature_unit,
    unit_in_name,
    without_brackets,
)

_ADDED_BY_READ = re.compile(r"^'(?=[-=+@])| \[[^\[\]]*\]$")
_NO_UNITS = ("Avg", "Smp", "Min", "Max", "Tot", "RN", "-")  # how a value was formed, in a row like that of units


def find_column(grid: Grid, name: str, offered: list[str]) -> Column:
    """The column that the user means by `name`. `offered` holds the names of those that could be meant."""
    found = fitting_columns(grid, name, offered)
    if len(found) == 1:
        return found[0]
    if found:
        choices = ", ".join(repr(column.name) for column in found)
        raise fault(grid.path, f"{name!r} fits several columns. Choose from: {choices}.")
    message = f"there is no column {name!r}. {suggest(name, offered)}"
    if not "".join(offered).isascii():
        message += " If these names look garbled, set `encoding`."
    raise fault(grid.path, message)


def fitting_columns(grid: Grid, name: str, offered: list[str]) -> list[Column]:
    """Those that fit the name by the strictest rule that any does."""
    return next(filter(None, _matches(grid, name, offered)), [])


def fitting_headings(name: str, headings: list[str]) -> list[str]:
    """The same among the names of columns that come from no file."""
    grid = Grid(Path(), [Column(heading, heading, [], []) for heading in headings], np.zeros(0, int))
    return [column.name for column in fitting_columns(grid, name, headings)]


def _matches(grid: Grid, name: str, offered: list[str]) -> Iterator[list[Column]]:
    """The columns that fit the name, by ever looser rules."""
    yield [column for column in grid.columns if column.name == name]
    # Only its exact name finds a column that is not on offer: "T" is not a way to ask for the time "t".
    columns = [column for column in grid.columns if column.name in offered]
    # `heatinv read` adds a unit in square brackets, and an apostrophe before what a spreadsheet takes for a formula.
    yield [column for column in columns if _ADDED_BY_READ.sub("", column.name) == name]
    folded = fold(name)
    yield [column for column in columns if folded in (fold(column.name), fold(column.heading))]
    yield [column for column in columns if folded in (without_brackets(column.heading), split_unit(column.heading)[0])]
    yield [column for column in columns if _is_named_with_unit(column, name)]


def _is_named_with_unit(column: Column, name: str) -> bool:
    """A name such as "T (K)" may mean a column "T", but never one that is in another unit."""
    stem = split_unit(name)[0]
    asked_unit = stated_temperature_unit(name, [])
    stated = temperature_unit_of(column)
    if asked_unit and stated:
        return asked_unit == stated and split_unit(column.heading)[0] == stem
    return fold(column.heading) == stem and bool(asked_unit or bracketed(name))


def temperature_unit_of(column: Column) -> str | None:
    if column.given_unit:
        return temperature_unit(column.given_unit)
    return stated_temperature_unit(column.heading, column.labels)


def own_unit(column: Column) -> str:
    """Any unit that the column has, as it is written; empty if it has none."""
    labels = (label for label in column.labels if is_unit(label) and label not in _NO_UNITS)
    return column.given_unit or next(labels, "") or unit_in_name(column.heading)


def check_one_unit(grid: Grid, column: Column) -> None:
    if column.unit_change:
        line, cell = column.unit_change
        raise fault(grid.path, f"{cell} changes the unit of column {column.name!r}. Give the column one unit.", line)


def full_heading(column: Column) -> str:
    """A column's name in its file, followed by what any row of units says of it."""
    if column.given_unit:
        name = split_unit(column.name)[0] if unit_in_name(column.name) else column.name
        return f"{name} [{column.given_unit}]"
    units = [f"[{label.strip('()[] ')}]" for label in column.labels if label]
    return " ".join([column.name, *units])


def numbers_of(grid: Grid, column: Column) -> tuple[np.ndarray, str | None]:
    """The column's numbers, and the temperature unit that its cells carry."""
    if isinstance(column.cells, np.ndarray):
        return column.cells.copy(), None
    try:
        return parse_numbers(column.cells, grid.decimal, grid.usual_decimal)
    except CellError as error:
        raise cell_fault(grid, column, error) from None


def cell_fault(grid: Grid, column: Column, error: CellError) -> InputError:
    """The error for the user, which shows the cell and names its line."""
    cell = quoted(str(column.cells[error.row]))
    return fault(grid.path, f"{cell} in column {column.name!r} {error}", int(grid.lines[error.row]))
