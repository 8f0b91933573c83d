"""A file as named columns of cells."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from heatinv.datafile.bulk import Cells, read_bulk
from heatinv.datafile.layout import HEAD_ROWS, Layout, find_layout, leads_with_value
from heatinv.datafile.messages import check_choice, counted, fault, on_lines, quoted
from heatinv.datafile.numbers import is_missing, is_number, proven_marks
from heatinv.datafile.rows import SEPARATORS, Row, find_separator, is_comment, is_value, split_rows
from heatinv.datafile.stamps import stamp_kind
from heatinv.datafile.text import ascii_digits, decode_text, read_bytes
from heatinv.datafile.units import fold
from heatinv.datafile.workbook import MAX_CELLS, is_workbook, read_workbook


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
        cells, lines, restarts = _gather(path, rows[layout.start :], layout, None, warnings)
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
    first = sample[0].line
    warnings: list[str] = []
    restarts: list[int] = []
    cells = None
    if not layout.names or len(layout.names.cells) >= len(sample[0].cells):
        certain = decimal or (usual if marks else None) or ("." if separator == "," else None)
        offset = sum(map(len, top[: first - 1])) + first - 1
        cells = read_bulk(text[offset:].rstrip("\n"), separator, sample[0].cells, certain)
    if cells is not None:
        lines = first + np.arange(len(cells[0]))
    else:
        rows = list(split_rows(text.split("\n"), separator, first - 1))
        if (
            len(rows) > 2
            and any(map(is_value, rows[-1].cells))
            and len(rows[-1].cells) < len(rows[-2].cells) == len(rows[-3].cells)
        ):
            warnings.append(f"{path.name}: skipped line {rows.pop().line}, which ends the file in mid-row.")
        cells, lines, restarts = _gather(path, rows, layout, separator, warnings)
    return Grid(path, _columns(layout, cells), lines, head[: layout.start], decimal, usual, restarts, warnings)


def _layout(path: Path, head: list[Row]) -> Layout:
    layout = find_layout(head)
    if layout is None:
        remedy = "Check that the file holds readings, and set `separator` if it does."
        raise fault(path, f"there is no row of numbers in the first {HEAD_ROWS} lines. {remedy}")
    return layout


def _gather(
    path: Path, rows: Iterable[Row], layout: Layout, separator: str | None, warnings: list[str]
) -> tuple[list[Cells], np.ndarray, list[int]]:
    """The columns of the rows that hold readings, their lines, and the lines that repeat the header."""
    names = layout.names.cells if layout.names else []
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
    if not kept:
        raise fault(path, "there is no row of readings. Check the file, and set `separator` if it has some.")
    _check_widths(path, kept, len(names), separator)
    if skipped := sorted(notes + restarts):
        warnings.append(f"{path.name}: skipped {counted(len(skipped), 'row')} of text, on {on_lines(skipped)}.")
    columns: list[Cells] = list(zip_longest(*(row.cells for row in kept), fillvalue=""))
    return columns[: len(names) or None], np.array([row.line for row in kept]), restarts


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
