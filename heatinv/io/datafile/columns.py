"""Finding a column by name and reading its numbers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import fault, quoted
from heatinv.io.datafile.numbers import CellError, parse_numbers
from heatinv.io.datafile.units import bracketed, fold, split_unit, stated_temperature_unit, without_brackets


def find_column(grid: Grid, name: str, offered: list[str]) -> Column:
    wanted, stem = fold(name), split_unit(name)[0]
    unit = stated_temperature_unit(name, [])

    def has_label(column: Column) -> bool:
        # "T (K)" may name a column "T", but never one that is in another unit.
        own = stated_temperature_unit(column.heading, column.labels)
        if unit and own:
            return unit == own and split_unit(column.heading)[0] == stem
        return fold(column.heading) == stem and bool(unit or bracketed(name))

    tests: list[Callable[[Column], bool]] = [
        lambda column: column.name == name,
        lambda column: wanted in (fold(column.name), fold(column.heading)),
        lambda column: wanted in (without_brackets(column.heading), split_unit(column.heading)[0]),
        has_label,
    ]
    for test in tests:
        found = [column for column in grid.columns if test(column)]
        # Only its exact name finds a column that is not on offer: "T" is not a way to ask for the time "t".
        found = [column for column in found if column.name in offered] or (found if test is tests[0] else [])
        if len(found) == 1:
            return found[0]
        if found:
            choices = ", ".join(repr(column.name) for column in found)
            raise fault(grid.path, f"{name!r} fits several columns. Choose from: {choices}.")
    garbled = " If these names look garbled, set `encoding`." * (not "".join(offered).isascii())
    raise fault(grid.path, f"there is no column {name!r}. {suggest(name, offered)}{garbled}")


def full_heading(column: Column) -> str:
    """A column's name in its file, followed by what any row of units says of it."""
    return " ".join([column.name, *(f"[{label.strip('()[] ')}]" for label in column.labels if label)])


def numbers_of(grid: Grid, column: Column) -> tuple[np.ndarray, str | None]:
    """The column's numbers, and the temperature unit that its cells carry."""
    if isinstance(column.cells, np.ndarray):
        return column.cells.copy(), None
    try:
        return parse_numbers(column.cells, grid.decimal, grid.usual_decimal)
    except CellError as error:
        raise cell_fault(grid, column, error) from None


def cell_fault(grid: Grid, column: Column, error: CellError) -> InputError:
    cell = quoted(str(column.cells[error.row]))
    return fault(grid.path, f"{cell} in column {column.name!r} {error}", int(grid.lines[error.row]))


def keep_rows(grid: Grid, keep: np.ndarray) -> Grid:
    if keep.all():
        return grid
    rows = np.flatnonzero(keep).tolist()
    columns = [
        replace(old, cells=old.cells[keep] if isinstance(old.cells, np.ndarray) else [old.cells[row] for row in rows])
        for old in grid.columns
    ]
    return replace(grid, columns=columns, lines=grid.lines[keep])
