"""A file as named columns of cells, which is what every format is turned into."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from heatinv.io.datafile.numbers import is_missing, is_number, spread_sample
from heatinv.io.datafile.preamble import Mention, temperature_mentions
from heatinv.io.datafile.rows import Row
from heatinv.io.datafile.stampforms import stamp_kind

# Numbers where the whole column could be read at once, and text otherwise.
type Cells = np.ndarray | Sequence[str]

_END_NOTES = 500  # from each end of a file, in which units are sought; more would slow a heavily commented one
MAX_CELLS = 100_000_000  # of a table; more would not fit in an ordinary computer's memory


@dataclass(frozen=True)
class Column:
    name: str  # unique in its file
    heading: str  # as written, perhaps empty or repeated
    labels: list[str]  # what the rows of units say of it
    cells: Cells
    given_unit: str = ""  # by the key `units`, which overrules the file
    unit_change: tuple[int, str] | None = None  # the line from which another unit holds, and its quoted cell

    @cached_property
    def kind(self) -> str:
        """What most cells are: "number", "date", "clock", "both" (date and clock), "text" or "blank"."""
        if isinstance(self.cells, np.ndarray):
            return "number"
        sample = spread_sample(self.cells)
        if not all(sample):
            sample = spread_sample([cell for cell in self.cells if cell])
        if not sample:
            return "blank"
        counts = Counter(_kind_of(cell) for cell in sample if not is_missing(cell))
        if "both" in counts:
            # Spreadsheets drop the clock from midnight.
            counts["both"] += counts.pop("date", 0)
        # Text loses a tie. A column of nothing but markers such as NAN is a channel whose readings are all missing.
        return max(counts, key=lambda kind: (counts[kind], kind != "text"), default="number")


@dataclass(frozen=True)
class Grid:
    path: Path
    columns: list[Column]
    lines: np.ndarray  # the file's line for each row, counted from 1
    preamble: list[Row] = field(default_factory=list)  # the rows above the readings, but for names and units
    decimal: str | None = None  # the mark that the user gave
    usual_decimal: str | None = None  # the mark that the file suggests
    restarts: list[int] = field(default_factory=list)  # the lines on which the header is repeated
    warnings: list[str] = field(default_factory=list)
    notes: list[Row] = field(default_factory=list)  # the rows of text and the comments among the readings
    table: str = ""  # its name, in a file of several
    is_verbatim: bool = False  # whether every number is a reading, and none a code

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def distinct_notes(self) -> list[Row]:
        """The first of each wording, and no more than can be looked through quickly."""
        first_lines = {tuple(row.cells): row.line for row in reversed(self.notes)}
        rows = sorted(Row(line, list(cells)) for cells, line in first_lines.items())
        return rows if len(rows) <= 2 * _END_NOTES else rows[:_END_NOTES] + rows[-_END_NOTES:]

    @cached_property
    def mentions(self) -> tuple[Mention, ...]:
        """The units of temperature that the preamble and the notes name."""
        return tuple(temperature_mentions(self.preamble + self.distinct_notes))


def named_columns(headings: Sequence[str], labels: Sequence[list[str]], cells: Sequence[Cells]) -> list[Column]:
    """Columns with unique names: "T #1" and "T #2" for a repeated heading, and "column 3" for an empty one."""
    headings = [" ".join(heading.split()) for heading in headings]
    totals = Counter(headings)
    seen: Counter[str] = Counter()
    columns = []
    for index, heading in enumerate(headings):
        seen[heading] += 1
        if not heading:
            name = f"column {index + 1}"
        elif totals[heading] > 1:
            name = f"{heading} #{seen[heading]}"
        else:
            name = heading
        columns.append(Column(name, heading, labels[index], cells[index]))
    return columns


def keep_rows(grid: Grid, keep: np.ndarray) -> Grid:
    """The grid with only those rows for which `keep` is true."""
    if keep.all():
        return grid
    rows = np.flatnonzero(keep).tolist()

    def kept(cells: Cells) -> Cells:
        return cells[keep] if isinstance(cells, np.ndarray) else [cells[row] for row in rows]

    columns = [replace(column, cells=kept(column.cells)) for column in grid.columns]
    return replace(grid, columns=columns, lines=grid.lines[keep])


def _kind_of(cell: str) -> str:
    if is_number(cell):
        return "number"
    return stamp_kind(cell) or "text"
