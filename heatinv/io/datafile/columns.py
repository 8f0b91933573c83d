"""Finding a column by name and reading its numbers."""

from collections.abc import Iterator

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import fault, quoted
from heatinv.io.datafile.numbers import CellError, parse_numbers
from heatinv.io.datafile.units import bracketed, fold, split_unit, stated_temperature_unit, without_brackets


def find_column(grid: Grid, name: str, offered: list[str]) -> Column:
    """The column that the user means by `name`. `offered` holds the names of those that could be meant."""
    for found in _matches(grid, name, offered):
        if len(found) == 1:
            return found[0]
        if found:
            choices = ", ".join(repr(column.name) for column in found)
            raise fault(grid.path, f"{name!r} fits several columns. Choose from: {choices}.")
    message = f"there is no column {name!r}. {suggest(name, offered)}"
    if not "".join(offered).isascii():
        message += " If these names look garbled, set `encoding`."
    raise fault(grid.path, message)


def _matches(grid: Grid, name: str, offered: list[str]) -> Iterator[list[Column]]:
    """The columns that fit the name, by ever looser rules."""
    yield [column for column in grid.columns if column.name == name]
    # Only its exact name finds a column that is not on offer: "T" is not a way to ask for the time "t".
    columns = [column for column in grid.columns if column.name in offered]
    folded = fold(name)
    yield [column for column in columns if folded in (fold(column.name), fold(column.heading))]
    yield [column for column in columns if folded in (without_brackets(column.heading), split_unit(column.heading)[0])]
    yield [column for column in columns if _is_named_with_unit(column, name)]


def _is_named_with_unit(column: Column, name: str) -> bool:
    """A name such as "T (K)" may mean a column "T", but never one that is in another unit."""
    stem = split_unit(name)[0]
    asked_unit = stated_temperature_unit(name, [])
    own_unit = stated_temperature_unit(column.heading, column.labels)
    if asked_unit and own_unit:
        return asked_unit == own_unit and split_unit(column.heading)[0] == stem
    return fold(column.heading) == stem and bool(asked_unit or bracketed(name))


def full_heading(column: Column) -> str:
    """A column's name in its file, followed by what any row of units says of it."""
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
