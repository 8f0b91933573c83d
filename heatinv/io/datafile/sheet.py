"""Tables without a time: sensor points and properties."""

from pathlib import Path

from heatinv.io.datafile.channel import Channel, read_channel
from heatinv.io.datafile.columns import find_column, full_heading
from heatinv.io.datafile.formats import read_grids
from heatinv.io.datafile.grid import Grid
from heatinv.io.datafile.messages import counted, fault
from heatinv.io.datafile.options import Options


class Sheet:
    """The `names` of the numeric columns, and the file's line for each row in `lines`."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.names = [column.name for column in grid.columns if column.kind == "number"]
        self.lines: list[int] = grid.lines.tolist()
        self.warnings = grid.warnings

    def column(self, name: str) -> Channel:
        return read_channel(self._grid, find_column(self._grid, name, self.names), series=False)

    def heading(self, name: str) -> str:
        """The column's name in the file, with any unit that stands under it."""
        return full_heading(find_column(self._grid, name, self.names))

    def headings(self) -> list[str]:
        """Of the columns that `column_at` counts."""
        return [full_heading(column) for column in self._grid.columns if column.kind != "blank"]

    def column_at(self, index: int) -> Channel:
        """A column by its place. Text counts too, so that a spoilt column is refused and not replaced by the next."""
        filled = [column for column in self._grid.columns if column.kind != "blank"]
        if index >= len(filled):
            lack = f"the table has {counted(len(filled), 'column')} and needs {index + 1}."
            remedy = "Add what is missing, with commas, semicolons or tabs between the cells."
            raise fault(self._grid.path, f"{lack} {remedy}")
        return read_channel(self._grid, filled[index], series=False)


def read_table(path: Path, decimal: str | None = None) -> Sheet:
    """Reads a table of any format that a log may have. `decimal` is detected when left out."""
    grid, *others = read_grids(path, Options(decimal=decimal).checked(path))
    if others:
        raise fault(path, f"the file holds {len(others) + 1} tables. Save the one that you need on its own.")
    return Sheet(grid)
