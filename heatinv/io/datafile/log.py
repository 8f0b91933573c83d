"""Readings against time."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from heatinv.io.datafile import units
from heatinv.io.datafile.bulk import Cells
from heatinv.io.datafile.channel import Channel, read_channel
from heatinv.io.datafile.columns import find_column, full_heading, keep_rows
from heatinv.io.datafile.grid import Column, Grid, read_grid
from heatinv.io.datafile.messages import check_choice, fault
from heatinv.io.datafile.stamps import DATE_ORDERS
from heatinv.io.datafile.text import spreadsheet_text
from heatinv.io.datafile.timeaxis import implied_seconds, increasing, seconds, timed_rows
from heatinv.io.datafile.timecolumn import time_columns


class Log:
    """`times` in seconds, strictly increasing, and the `names` of the numeric columns beside them."""

    def __init__(self, grid: Grid, times: np.ndarray, names: list[str]) -> None:
        self._grid = grid
        self.times = times
        self.names = names
        self.warnings = grid.warnings

    def column(self, name: str) -> Channel:
        column = find_column(self._grid, name, self.names)
        if column.name not in self.names:
            listed = ", ".join(self.names[:30])
            raise fault(self._grid.path, f"column {name!r} holds no readings for these times. Choose from: {listed}.")
        return read_channel(self._grid, column, series=True)

    def heading(self, name: str) -> str:
        return full_heading(find_column(self._grid, name, self.names))

    def to_csv(self, stream: TextIO) -> None:
        """Writes the file as understood: one header row, `t` first, and missing readings empty."""
        channels = [self.column(name) for name in self.names]
        headings = ["t", *("t #2" if name == "t" else spreadsheet_text(name) for name in self.names)]
        csv.writer(stream, lineterminator="\n").writerow(headings)
        table = np.column_stack([self.times, *(channel.values for channel in channels)])
        pattern = ",".join(["%.15g"] * len(headings)) + "\n"
        for start in range(0, len(table), 10_000):
            block = table[start : start + 10_000]
            stream.write((pattern * len(block) % tuple(block.ravel().tolist())).replace("nan", ""))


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
    time_unit = time_unit and (units.time_unit(time_unit) or time_unit)
    date_order = date_order and date_order.lower()
    check_choice(path, "time_unit", time_unit, units.SECONDS)
    check_choice(path, "date_order", date_order, DATE_ORDERS)
    grid = read_grid(path, separator, decimal, encoding, sheet)
    parts = time_columns(grid, time)
    used = [part.name for part in parts]
    if parts and parts[0].kind != "blank":
        grid = keep_rows(grid, timed_rows(grid, parts[0]))
        by_name = {column.name: column for column in grid.columns}
        parts = [by_name[name] for name in used]
        times = seconds(grid, parts, time_unit, date_order)
        used += _on_other_clocks(grid, parts[0])
    else:
        times = implied_seconds(grid)
    grid, times = increasing(grid, times)
    names = [column.name for column in grid.columns if column.name not in used and column.kind == "number"]
    if not names:
        remedy = "Check that the file holds readings, and set `separator` or `decimal` if it does."
        raise fault(path, f"there is no column of numbers beside the time. {remedy}", int(grid.lines[0]))
    return Log(grid, times, names)


def _same_cells(one: Cells, other: Cells) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    return list(one) == list(other)


def _on_other_clocks(grid: Grid, time: Column) -> list[str]:
    """Where each channel follows a time column of its own: those columns, and the channels whose times differ."""
    copies, foreign = [], []
    same = True
    for column in grid.columns:
        if time.heading and column.heading == time.heading:
            same = column is time or _same_cells(column.cells, time.cells)
            copies.append(column.name)
        elif not same and column.kind == "number":
            foreign.append(column.name)
    if foreign:
        grid.warnings.append(
            f"{grid.path.name}: left out {', '.join(map(repr, foreign))}, logged at other times than {time.name!r}. "
            f"Set `time` to choose among {', '.join(map(repr, copies))}."
        )
    return copies + foreign
