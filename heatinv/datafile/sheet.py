"""Tables without a time: sensor points and properties."""

from pathlib import Path

from heatinv.datafile.channel import Channel, read_channel
from heatinv.datafile.columns import find_column, kind_of
from heatinv.datafile.grid import Grid, read_grid
from heatinv.datafile.messages import counted, fault


class Sheet:
    """The `names` of the numeric columns, and the file's line for each row in `lines`."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._numeric = [column for column in grid.columns if kind_of(column) == "number"]
        self.names = [column.name for column in self._numeric]
        self.lines: list[int] = grid.lines.tolist()
        self.warnings = grid.warnings

    def column(self, name: str) -> Channel:
        return read_channel(self._grid, find_column(self._grid, name, self.names), series=False)

    def column_at(self, index: int) -> Channel:
        """The column `names[index]`."""
        if index >= len(self.names):
            found = counted(len(self.names), "column")
            remedy = "Add what is missing, with commas, semicolons or tabs between the cells."
            raise fault(self._grid.path, f"the table has {found} of numbers and needs {index + 1}. {remedy}")
        return read_channel(self._grid, self._numeric[index], series=False)


def read_table(path: Path) -> Sheet:
    return Sheet(read_grid(path))
