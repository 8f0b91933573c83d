"""A file as named columns of cells."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from heatinv.io.datafile.bulk import Cells, read_bulk
from heatinv.io.datafile.gathering import from_bulk, gather
from heatinv.io.datafile.layout import HEAD_ROWS, Layout, find_layout, leads_with_value
from heatinv.io.datafile.messages import check_choice, fault
from heatinv.io.datafile.numbers import is_missing, is_number, proven_marks
from heatinv.io.datafile.rows import SEPARATORS, Row, find_separator, is_value, split_rows
from heatinv.io.datafile.stamps import stamp_kind
from heatinv.io.datafile.text import ascii_digits, decode_text, read_bytes
from heatinv.io.datafile.workbook import is_workbook, read_workbook


@dataclass(frozen=True)
class Column:
    name: str  # unique in its file
    heading: str  # as written, perhaps empty or repeated
    labels: list[str]  # what the rows of units say of it
    cells: Cells

    @cached_property
    def kind(self) -> str:
        """What most cells are: "number", "date", "clock", "both" (date and clock), "text" or "blank"."""
        if isinstance(self.cells, np.ndarray):
            return "number"
        sample = self.cells[:: 1 + len(self.cells) // 200]
        if not all(sample):
            filled = list(filter(None, self.cells))
            sample = filled[:: 1 + len(filled) // 200]
        kinds = Counter(
            "number" if is_number(cell) else stamp_kind(cell) or "text" for cell in sample if not is_missing(cell)
        )
        if "both" in kinds:
            # Spreadsheets drop the clock from midnight.
            kinds["both"] += kinds.pop("date", 0)
        return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="number" if sample else "blank")


@dataclass(frozen=True)
class Grid:
    path: Path
    columns: list[Column]
    lines: np.ndarray
    preamble: list[Row]
    decimal: str | None  # the mark that the user gave
    usual_decimal: str | None  # the mark that the file suggests
    restarts: list[int] = field(default_factory=list)  # the lines on which the header is repeated
    warnings: list[str] = field(default_factory=list)


def read_grid(
    path: Path,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Grid:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator)
    check_choice(path, "separator", separator, SEPARATORS)
    check_choice(path, "decimal", decimal, ".,")
    data = read_bytes(path)
    if is_workbook(data):
        rows, warnings = read_workbook(data, path, sheet)
        layout = _layout(path, rows[:HEAD_ROWS])
        cells, lines, restarts = gather(path, rows[layout.start :], layout, None, warnings)
        return Grid(path, _columns(layout, cells), lines, rows[: layout.start], None, decimal, restarts, warnings)
    if sheet is not None:
        raise fault(path, "this is a text file and has no sheets. Remove `sheet`.")
    return _from_text(path, decode_text(data, path, encoding), separator, decimal)


def _from_text(path: Path, text: str, separator: str | None, decimal: str | None) -> Grid:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = ascii_digits(text)
    top = text[: 1 << 22].split("\n", HEAD_ROWS)[:HEAD_ROWS]
    if not text or text.isspace():
        raise fault(path, "the file is empty. Export the readings again.")
    if max(map(len, top)) > 1 << 20:
        raise fault(path, "a line is over a million characters long. Export the readings with one row a line.")
    separator = separator or find_separator(top[:100] + top[100::10])
    head = list(split_rows(top, separator))
    layout = _layout(path, head)
    sample = head[layout.start : layout.start + 100]
    marks = proven_marks(cell for row in sample for cell in row.cells)
    usual = next(iter(marks)) if len(marks) == 1 else None
    if not marks and separator == ";" and any("," in cell and is_number(cell) for row in sample for cell in row.cells):
        usual = ","
    first, warnings = sample[0].line, []
    span = range(sum(map(len, top[: first - 1])) + first - 1, len(text) - text.endswith("\n"))
    if not text.endswith("\n") and _is_cut_off(text, span, separator):
        last = text.count("\n") + 1
        warnings.append(f"{path.name}: skipped line {last}, which ends the file in mid-row.")
        span = range(span.start, text.rfind("\n"))
    certain = decimal or (usual if marks else None) or ("." if separator == "," else None)
    bulk = read_bulk(text, span, separator, _first_cells(layout, sample), certain)
    cells, lines, restarts = (bulk and from_bulk(path, bulk, first, layout, separator, warnings)) or gather(
        path, split_rows(text[: span.stop].split("\n"), separator, first - 1), layout, separator, warnings
    )
    return Grid(path, _columns(layout, cells), lines, head[: layout.start], decimal, usual, restarts, warnings)


def _is_cut_off(text: str, span: range, separator: str) -> bool:
    lines = text[max(span.start, span.stop - (1 << 22)) :].rsplit("\n", 3)[-3:]
    rows = [row.cells for row in split_rows(lines, separator)]
    return len(rows) == 3 and any(map(is_value, rows[2])) and len(rows[2]) < len(rows[1]) == len(rows[0])


def _first_cells(layout: Layout, sample: list[Row]) -> list[list[str]]:
    """Of each column. Without names, the first row says how many there are."""
    rows = [sample[0].cells, *(row.cells for row in sample if leads_with_value(row.cells))]
    columns = list(map(list, zip_longest(*rows, fillvalue="")))
    return columns if layout.names else columns[: len(rows[0])]


def _layout(path: Path, head: list[Row]) -> Layout:
    layout = find_layout(head)
    if layout is None:
        remedy = "Check that the file holds readings, and set `separator` if it does."
        raise fault(path, f"there is no row of numbers in the first {HEAD_ROWS} lines. {remedy}")
    return layout


def _columns(layout: Layout, cells: list[Cells]) -> list[Column]:
    headings = [" ".join(name.split()) for name in layout.names.cells] if layout.names else [""] * len(cells)
    counts = Counter(headings)
    seen: Counter[str] = Counter()
    columns = []
    for index, heading in enumerate(headings):
        seen[heading] += 1
        name = (
            f"column {index + 1}" if not heading else f"{heading} #{seen[heading]}" if counts[heading] > 1 else heading
        )
        labels = [row.cells[index] for row in layout.labels if index < len(row.cells) and row.cells[index]]
        columns.append(Column(name, heading, labels, cells[index] if index < len(cells) else [""] * len(cells[0])))
    return columns
