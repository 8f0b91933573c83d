"""Which rows below the header hold readings."""

from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heatinv.io.datafile.bulk import Bulk
from heatinv.io.datafile.grid import MAX_CELLS, Cells, Column, Grid, named_columns
from heatinv.io.datafile.layout import Layout, leads_with_value
from heatinv.io.datafile.messages import counted, fault, on_lines, quoted
from heatinv.io.datafile.numbers import is_missing
from heatinv.io.datafile.rows import Row, is_comment, is_value, split_rows
from heatinv.io.datafile.units import fold


class _Sorted(NamedTuple):
    readings: list[Row]
    notes: list[Row]
    restarts: list[int]  # lines
    comments: list[Row]


def gather(path: Path, rows: Iterable[Row], layout: Layout, separator: str | None) -> Grid:
    """The readings among the rows below the header, looked at one by one. A workbook has no `separator`."""
    readings, notes, restarts, comments = _sort_rows(path, rows, layout)
    if not readings:
        raise fault(path, "there is no row of readings. Check the file, and set `separator` if it has some.")
    _check_widths(path, readings, len(layout.headings), separator)
    cells: list[Cells] = list(zip_longest(*(row.cells for row in readings), fillvalue=""))
    lines = np.array([row.line for row in readings])
    # The headers of LabVIEW's segments are read for their times, and so are not skipped.
    are_segments = restarts and any(row.cells[0].startswith("***End_of_Header") for row in notes)
    warnings = [] if are_segments else _skipped(path, [row.line for row in notes] + restarts)
    return Grid(
        path, _columns(layout, cells), lines, restarts=restarts, warnings=warnings, notes=sorted(notes + comments)
    )


def gather_from_bulk(path: Path, bulk: Bulk, first_line: int, layout: Layout, separator: str) -> Grid | None:
    """The same from the quick reader; None if what that passed over needs `gather`."""
    passed_over = [
        Row(first_line + index, next(split_rows([line], separator)).cells) for index, line in sorted(bulk.aside.items())
    ]
    readings, notes, restarts, comments = _sort_rows(path, passed_over, layout)
    width = len(layout.headings) or len(bulk.columns)
    has_surplus = any(isinstance(cells, np.ndarray) or any(cells) for cells in bulk.columns[width:])
    if readings or restarts or has_surplus:
        return None
    warnings = _skipped(path, [row.line for row in notes])
    return Grid(
        path, _columns(layout, bulk.columns), first_line + bulk.rows, warnings=warnings, notes=sorted(notes + comments)
    )


def _columns(layout: Layout, cells: list[Cells]) -> list[Column]:
    """One column for each heading. Cells beyond the headings are dropped, and headings beyond the cells get blanks."""
    headings = layout.headings or [""] * len(cells)
    blank_columns = [[""] * len(cells[0]) for _ in headings[len(cells) :]]
    labels = [layout.labels_of(index) for index in range(len(headings))]
    return named_columns(headings, labels, [*cells, *blank_columns])[layout.margin :]


def _sort_rows(path: Path, rows: Iterable[Row], layout: Layout) -> _Sorted:
    headings = layout.headings
    known_names = {fold(heading) for heading in headings if heading}
    readings: list[Row] = []
    notes: list[Row] = []
    restarts: list[int] = []
    comments: list[Row] = []
    for row in rows:
        cells = row.cells
        if not any(cells[layout.margin :]):
            continue
        if is_comment(cells) and not is_missing(cells[0]):
            comments.append(row)
            continue
        # This cheap test comes first, as it settles nearly every row.
        if cells[0][:1].isdigit() and (len(cells) > 1 or is_value(cells[0])):
            readings.append(row)
        elif headings and cells[: len(headings)] == headings:
            restarts.append(row.line)
            # The settings above a repeated header are no readings either.
            while readings and leads_with_value(readings[0].cells) and not leads_with_value(readings[-1].cells):
                notes.append(readings.pop())
        elif any(map(is_value, cells)) or all(map(is_missing, cells)):
            readings.append(row)
        elif len(known_names & set(map(fold, cells))) > 1:
            raise fault(path, "a table with other columns begins here. Keep one table in the file.", row.line)
        else:
            notes.append(row)
    return _Sorted(readings, sorted(notes), restarts, comments)


def _skipped(path: Path, lines: list[int]) -> list[str]:
    if not lines:
        return []
    return [f"{path.name}: skipped {counted(len(lines), 'row')} of text, on {on_lines(sorted(lines))}."]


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
            remedy = "Name every column, or set `separator`, `header_line` or `names`."
            if separator == ",":
                remedy = (
                    "If numbers have decimal commas, export with semicolons between cells; "
                    "otherwise name every column, or set `separator`."
                )
            raise fault(path, f"{quoted(surplus)} lies beyond the table's {counted(width, 'column')}. {remedy}", line)
        if separator == " " and len(cells) < width and leads_with_value(cells):
            remedy = "Write NaN for missing readings, give `names` if the header's hold blanks, or set `separator`."
            raise fault(path, f"the row has {counted(len(cells), 'cell')} for {width} columns. {remedy}", line)
