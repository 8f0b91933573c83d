"""Readings against time."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from heatinv.io.datafile import units
from heatinv.io.datafile.channel import Channel, read_channel
from heatinv.io.datafile.columns import find_column, full_heading
from heatinv.io.datafile.formats import read_grid
from heatinv.io.datafile.grid import Cells, Column, Grid, keep_rows
from heatinv.io.datafile.messages import MOST_NAMES, check_choice, fault
from heatinv.io.datafile.stamps import DATE_ORDERS
from heatinv.io.datafile.text import spreadsheet_text
from heatinv.io.datafile.timeaxis import implied_seconds, increasing, seconds, timed_rows
from heatinv.io.datafile.timecolumn import time_columns

_ROWS_A_WRITE = 10_000  # formatted in one call, which is quick and keeps the text small


class Log:
    """`times` in seconds, strictly increasing, and the `names` of the numeric columns beside them."""

    def __init__(self, grid: Grid, times: np.ndarray, names: list[str]) -> None:
        self._grid = grid
        self.times = times
        self.names = names
        self.warnings = grid.warnings

    def column(self, name: str, *, is_sensor: bool = False) -> Channel:
        """The readings of one column, one for each time. Only now are its cells read and checked."""
        column = find_column(self._grid, name, self.names)
        if column.name not in self.names:
            listed = ", ".join(self.names[:MOST_NAMES])
            raise fault(self._grid.path, f"column {name!r} holds no readings for these times. Choose from: {listed}.")
        return read_channel(self._grid, column, series=True, is_sensor=is_sensor)

    def heading(self, name: str) -> str:
        """The column's name in the file, with any unit that stands under it."""
        return full_heading(find_column(self._grid, name, self.names))

    def to_csv(self, stream: TextIO) -> None:
        """Writes the file as understood: one header row, `t` first, and missing readings empty."""
        channels = [self.column(name) for name in self.names]
        headings = ["t", *("t #2" if name == "t" else spreadsheet_text(name) for name in self.names)]
        csv.writer(stream, lineterminator="\n").writerow(headings)
        table = np.column_stack([self.times, *(channel.values for channel in channels)])
        row_format = ",".join(["%.15g"] * len(headings)) + "\n"
        for start in range(0, len(table), _ROWS_A_WRITE):
            block = table[start : start + _ROWS_A_WRITE]
            text = (row_format * len(block)) % tuple(block.ravel().tolist())
            stream.write(text.replace("nan", ""))


def read_log(
    path: Path,
    *,
    time: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Reads a logger's export. Each keyword is the `[data]` key of that name, and is detected when left out."""
    if time_unit:
        time_unit = units.time_unit(time_unit) or time_unit
    if date_order:
        date_order = date_order.lower()
    check_choice(path, "time_unit", time_unit, units.SECONDS)
    check_choice(path, "date_order", date_order, DATE_ORDERS)
    grid = read_grid(path, separator, decimal, encoding, sheet)

    time_parts = time_columns(grid, time)
    not_channels = [part.name for part in time_parts]
    if time_parts and time_parts[0].kind != "blank":
        grid = keep_rows(grid, timed_rows(grid, time_parts[0]))
        shortened = {column.name: column for column in grid.columns}
        time_parts = [shortened[part.name] for part in time_parts]
        times = seconds(grid, time_parts, time_unit, date_order)
        not_channels += _on_other_clocks(grid, time_parts[0])
    else:
        times = implied_seconds(grid)
    grid, times = increasing(grid, times)

    names = [column.name for column in grid.columns if column.name not in not_channels and column.kind == "number"]
    if not names:
        remedy = "Check that the file holds readings, and set `separator` or `decimal` if it does."
        raise fault(path, f"there is no column of numbers beside the time. {remedy}", int(grid.lines[0]))
    return Log(grid, times, names)


def _on_other_clocks(grid: Grid, time: Column) -> list[str]:
    """Where each channel follows a time column of its own: those columns, and the channels whose times differ."""
    clocks = []
    left_out = []
    on_same_clock = True
    for column in grid.columns:
        if time.heading and column.heading == time.heading:
            on_same_clock = column is time or _same_cells(column.cells, time.cells)
            clocks.append(column.name)
        elif not on_same_clock and column.kind == "number":
            left_out.append(column.name)
    if left_out:
        grid.warnings.append(
            f"{grid.path.name}: left out {', '.join(map(repr, left_out))}, logged at other times than {time.name!r}. "
            f"Set `time` to choose among {', '.join(map(repr, clocks))}."
        )
    return clocks + left_out


def _same_cells(one: Cells, other: Cells) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    return list(one) == list(other)
