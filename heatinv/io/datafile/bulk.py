"""The quick way to read a table whose lines are nearly all rows of readings, with `numpy.loadtxt`.

It gives up wherever it might differ from reading the rows one by one, which then takes over.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from heatinv.io.datafile.grid import Cells
from heatinv.io.datafile.numbers import MISSING, all_begin_with_digit, is_missing, is_number
from heatinv.io.datafile.stampforms import stamp_kind
from heatinv.io.datafile.stamps import EvenStamps

# How numpy is to read a column: as float, as object (any text), or as "S20" (timestamps of one length).
type ColumnType = type | str

BLOCK = 1 << 17  # characters read at a time: they stay in the cache, and only a block with a flaw needs mending
# Stands in for an empty cell. numpy reads it as NaN, and a column of text can tell it from a cell of the file's own.
_BLANK = "+nAn"
_SWAP_MARKS = bytes.maketrans(b".,", b",.")
_BEGINS_ROW = np.isin(np.arange(256), list(b'0123456789"+-. '))  # by the code of a line's first character


@dataclass(frozen=True)
class Bulk:
    columns: list[Cells]
    rows: np.ndarray  # the index of each row's line, counted from the first line that was read
    aside: dict[int, str]  # the lines that do not look like readings, by the same index


def read_bulk(text: str, span: range, separator: str, sample: list[list[str]], mark: str | None) -> Bulk | None:
    """The table in `span` of the text; None if its rows must be looked at one by one.

    `sample` holds the first cells of each column, and `mark` is the decimal mark if that is certain.
    """
    if separator == " ":
        return None
    first_cells = [next((cell for cell in cells if not is_missing(cell)), "") for cells in sample]
    may_read_numbers = mark is not None and mark != separator
    for types in _attempts(first_cells, may_read_numbers):
        parser = _Parser(separator, types, decimal_comma=mark == "," and float in types)
        bulk = _read_blocks(text, span, parser)
        if bulk:
            return bulk if _holds_only_readings(bulk.columns[0]) else None
    return None


def _attempts(first_cells: list[str], may_read_numbers: bool) -> list[Sequence[ColumnType]]:
    """The columns' types, from the quickest reading to the most lenient."""
    all_text = (object,) * len(first_cells)
    if not may_read_numbers:
        return [all_text]
    with_numbers = tuple(float if is_number(cell) else object for cell in first_cells)
    # The one byte to spare shows up a longer timestamp, which numpy would cut short.
    with_stamps = tuple(
        f"S{len(cell) + 1}" if cell.isascii() and stamp_kind(cell) else otherwise
        for cell, otherwise in zip(first_cells, with_numbers, strict=True)
    )
    return list(dict.fromkeys([with_stamps, with_numbers, all_text]))


def _holds_only_readings(first_column: Cells) -> bool:
    """A row that does not begin with a digit may be a comment or a repeated header."""
    return isinstance(first_column, np.ndarray | EvenStamps) or all_begin_with_digit(first_column)


class _Parser:
    """Reads blocks of lines into records, with a field for each column.

    numpy knows only the decimal point, so for a decimal comma the two marks are swapped. A point in a number then
    makes it unreadable here, as it should.
    """

    def __init__(self, separator: str, types: Sequence[ColumnType], *, decimal_comma: bool) -> None:
        self.separator = separator
        self.fields = [str(index) for index in range(len(types))]
        self.dtype = np.dtype(list(zip(self.fields, types, strict=True)))
        self._decimal_comma = decimal_comma

    def records(self, block: str) -> np.ndarray | None:
        """One record for each line; None if any line does not fit."""
        lines = self._swapped(block).split("\n")
        try:
            records = np.loadtxt(lines, self.dtype, comments=None, delimiter=self.separator, quotechar='"', ndmin=1)
        except ValueError:
            return None
        # numpy passes over empty lines, which would put the line numbers out.
        return records if len(records) == len(lines) else None

    def cells(self, column: np.ndarray) -> Cells | None:
        """One field of the records as a column's cells; None if its timestamps differ in form."""
        if column.dtype == float:
            return column
        if column.dtype == object:
            joined = "\n".join(map(str.strip, column.tolist())).replace(_BLANK, "")
            return self._swapped(joined).split("\n")
        if self._decimal_comma:
            column = np.frombuffer(column.tobytes().translate(_SWAP_MARKS), column.dtype)
        stamps = EvenStamps(column.view(np.uint8).reshape(len(column), -1))
        return stamps if stamps.are_even() else None

    def _swapped(self, text: str) -> str:
        if not self._decimal_comma:
            return text
        # Bytes are translated much faster than text.
        return text.encode(errors="surrogatepass").translate(_SWAP_MARKS).decode(errors="surrogatepass")


def _read_blocks(text: str, span: range, parser: _Parser) -> Bulk | None:
    tables = []
    rows = []
    aside: dict[int, str] = {}
    lines_done = 0
    for block in _blocks(text, span):
        parsed = _read_block(block, parser)
        if parsed is None:
            return None
        records, indices, other_lines = parsed
        tables.append(records)
        rows.append(lines_done + indices)
        aside |= {lines_done + index: line for index, line in other_lines.items() if line}
        lines_done += len(indices) + len(other_lines)
    if not any(map(len, tables)):
        return None
    columns = []
    for field in parser.fields:
        cells = parser.cells(np.concatenate([records[field] for records in tables]))
        if cells is None:
            return None
        columns.append(cells)
    return Bulk(columns, np.concatenate(rows), aside)


def _blocks(text: str, span: range) -> Iterator[str]:
    """Whole lines, about BLOCK characters at a time."""
    start = span.start
    while start < span.stop:
        end = text.find("\n", start + BLOCK, span.stop)
        if end < 0:
            end = span.stop
        yield text[start:end]
        start = end + 1


def _read_block(block: str, parser: _Parser) -> tuple[np.ndarray, np.ndarray, dict[int, str]] | None:
    """The block's records, the index of each one's line, and the other lines by index. Mends only as far as needed."""
    # numpy would warn of a block that has only empty lines.
    records = None if block.startswith("\n") else parser.records(block)
    if records is not None:
        return records, np.arange(len(records)), {}
    block, indices, other_lines = _with_full_rows(block, parser.separator, len(parser.fields))
    if not len(indices):
        return np.zeros(0, parser.dtype), indices, other_lines
    records = parser.records(block)
    if records is None:
        records = parser.records(_without_markers(block, parser.separator))
    return None if records is None else (records, indices, other_lines)


def _with_full_rows(block: str, separator: str, width: int) -> tuple[str, np.ndarray, dict[int, str]]:
    """The block's rows with every empty or absent cell filled, the indices of their lines, and the other lines."""
    lines = block.split("\n")
    codes = np.frombuffer(f"\n{block}\n".encode("ascii", "replace"), np.uint8)
    first_codes = codes[np.flatnonzero(codes == ord("\n"))[:-1] + 1]
    separators = np.fromiter(map(str.count, lines, repeat(separator)), int, len(lines))
    is_row = _BEGINS_ROW[first_codes] & (separators > 0)

    absent = width - 1 - separators
    for index in np.flatnonzero(is_row & (absent > 0)).tolist():
        lines[index] += separator * int(absent[index])
    other_lines = {}
    for index in reversed(np.flatnonzero(~is_row).tolist()):
        other_lines[index] = lines.pop(index)

    block = "\n".join(lines) + "\n"
    block = block.replace(f"{separator}\n", f"{separator}{_BLANK}\n")
    # Twice, as one pass fills only every other cell of a run of empty ones.
    for _ in range(2):
        block = block.replace(separator * 2, f"{separator}{_BLANK}{separator}")
    return block.removesuffix("\n"), np.flatnonzero(is_row), other_lines


def _without_markers(block: str, separator: str) -> str:
    """The block with "nan" for words such as OPEN, which numpy does not take for NaN."""
    between = re.escape(separator)
    marker = rf'{between}(?!-?[0-9]|{re.escape(_BLANK)}) *("?)(?i:{MISSING})\1 *(?={between}|$)'

    def replacement(found: re.Match[str]) -> str:
        is_empty = not found[0].removeprefix(separator).strip(' "')
        return separator + (_BLANK if is_empty else "nan")

    return re.sub(marker, replacement, block, flags=re.MULTILINE)
