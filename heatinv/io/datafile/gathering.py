"""Which rows below the header hold readings."""

from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path

import numpy as np

from heatinv.io.datafile.bulk import Bulk, Cells
from heatinv.io.datafile.layout import Layout, leads_with_value
from heatinv.io.datafile.messages import counted, fault, on_lines, quoted
from heatinv.io.datafile.numbers import is_missing
from heatinv.io.datafile.rows import Row, is_comment, is_value, split_rows
from heatinv.io.datafile.units import fold
from heatinv.io.datafile.workbook import MAX_CELLS

# The columns of the rows that hold readings, their lines, and the lines that repeat the header.
type Gathered = tuple[list[Cells], np.ndarray, list[int]]


def gather(path: Path, rows: Iterable[Row], layout: Layout, separator: str | None, warnings: list[str]) -> Gathered:
    names = layout.names.cells if layout.names else []
    kept, notes, restarts = _sort(path, rows, names)
    if not kept:
        raise fault(path, "there is no row of readings. Check the file, and set `separator` if it has some.")
    _check_widths(path, kept, len(names), separator)
    warnings += _skipped(path, notes + restarts)
    columns: list[Cells] = list(zip_longest(*(row.cells for row in kept), fillvalue=""))
    return columns[: len(names) or None], np.array([row.line for row in kept]), restarts


def from_bulk(
    path: Path, bulk: Bulk, first: int, layout: Layout, separator: str, warnings: list[str]
) -> Gathered | None:
    """The same, unless what the quick reader passed over needs a closer look. Its lines begin at `first`."""
    names = layout.names.cells if layout.names else []
    width = len(names) or len(bulk.columns)
    aside = [
        Row(first + index, next(split_rows([line], separator)).cells) for index, line in sorted(bulk.aside.items())
    ]
    kept, notes, restarts = _sort(path, aside, names)
    if kept or restarts or any(isinstance(cells, np.ndarray) or any(cells) for cells in bulk.columns[width:]):
        return None
    warnings += _skipped(path, notes)
    return bulk.columns[:width], first + bulk.rows, []


def _sort(path: Path, rows: Iterable[Row], names: list[str]) -> tuple[list[Row], list[int], list[int]]:
    """The rows of readings, the lines of notes, and the lines that repeat the header."""
    known = {fold(name) for name in names if name}
    kept: list[Row] = []
    notes: list[int] = []
    restarts: list[int] = []
    for row in rows:
        cells = row.cells
        if not any(cells) or (is_comment(cells) and not is_missing(cells[0])):
            continue
        if cells[0][:1].isdigit() and (len(cells) > 1 or is_value(cells[0])):
            kept.append(row)
        elif cells[: len(names)] == names and names:
            restarts.append(row.line)
            # The settings above a repeated header are no readings either.
            while kept and leads_with_value(kept[0].cells) and not leads_with_value(kept[-1].cells):
                notes.append(kept.pop().line)
        elif any(map(is_value, cells)) or all(map(is_missing, cells)):
            kept.append(row)
        elif len(known & set(map(fold, cells))) > 1:
            raise fault(path, "a table with other columns begins here. Keep one table in the file.", row.line)
        else:
            notes.append(row.line)
    return kept, notes, restarts


def _skipped(path: Path, lines: list[int]) -> list[str]:
    return (
        [f"{path.name}: skipped {counted(len(lines), 'row')} of text, on {on_lines(sorted(lines))}."] if lines else []
    )


def _check_widths(path: Path, rows: list[Row], named: int, separator: str | None) -> None:
    """A surplus cell, or a gap between spaces, would put readings under the wrong names."""
    width = named or len(rows[0].cells)
    if len(rows) * max(len(row.cells) for row in rows) > MAX_CELLS:
        raise fault(path, f"the table exceeds the limit of {MAX_CELLS:,} cells. Export only the part you need.")
    for line, cells in rows:
        if len(cells) == width:
            continue
        surplus = next(filter(is_value, cells[width:]), None)
        if surplus is not None:
            cause = "If numbers have decimal commas, export with semicolons between cells; otherwise name"
            remedy = f"{cause if separator == ',' else 'Name'} every column, or set `separator`."
            raise fault(path, f"{quoted(surplus)} lies beyond the table's {counted(width, 'column')}. {remedy}", line)
        if separator == " " and len(cells) < width and leads_with_value(cells):
            remedy = "Write NaN for missing readings, quote names that hold spaces, or set `separator`."
            raise fault(path, f"the row has {counted(len(cells), 'cell')} for {width} columns. {remedy}", line)
