"""The quick way to read a table whose lines are nearly all rows of readings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from heatinv.io.datafile.digits import parse_block
from heatinv.io.datafile.numbers import MISSING, is_missing, is_number
from heatinv.io.datafile.stamps import EvenStamps, stamp_kind

# Numbers where the whole column could be read at once, and text otherwise.
type Cells = np.ndarray | Sequence[str]
type Kind = type | str

BLOCK = 1 << 17  # characters read at a time: they stay in the cache, and only a block with a flaw needs mending
# numpy reads this as NaN, and a column of text can tell it from a cell of the file's own.
_BLANK = "+nAn"
_SWAP, _SWAP_BYTES = str.maketrans(".,", ",."), bytes.maketrans(b".,", b",.")
_ROW_STARTS = np.isin(np.arange(256), list(b'0123456789"+-. '))


@dataclass(frozen=True)
class Bulk:
    columns: list[Cells]
    rows: np.ndarray  # the index of each one's line
    aside: dict[int, str]  # the lines that do not look like readings, by index


def read_bulk(text: str, span: range, separator: str, sample: list[list[str]], mark: str | None) -> Bulk | None:
    """None if the rows must be looked at one by one. `sample` holds the first cells of each column.

    `mark` is the decimal mark, if it is certain.
    """
    if separator == " ":
        return None
    first = [next((cell for cell in cells if not is_missing(cell)), "") for cells in sample]
    numbers: list[Kind] = [float if is_number(cell) else object for cell in first]
    stamps: list[Kind] = [
        f"S{len(cell) + 1}" if cell.isascii() and stamp_kind(cell) else kind
        for cell, kind in zip(first, numbers, strict=True)
    ]
    attempts: list[list[Kind]] = [stamps, numbers] if mark and mark != separator else []
    attempts.append([object] * len(first))
    for kinds in dict.fromkeys(tuple(kinds) for kinds in attempts):
        if bulk := _load(text, span, separator, kinds, mark == "," and float in kinds):
            times = bulk.columns[0]
            # A row that does not begin with a digit may be a comment or a repeated header.
            is_sound = isinstance(times, np.ndarray | EvenStamps) or (min(times) >= "0" and max(times) < ":")
            return bulk if is_sound else None
    return None


def _blocks(text: str, span: range) -> Iterator[str]:
    start = span.start
    while start < span.stop:
        end = text.find("\n", start + BLOCK, span.stop)
        end = span.stop if end < 0 else end
        yield text[start:end]
        start = end + 1


def _load(text: str, span: range, separator: str, kinds: Sequence[Kind], swap: bool) -> Bulk | None:
    """With the marks swapped, a point in a number makes it unreadable here, as it should."""
    dtype = np.dtype([(str(index), kind) for index, kind in enumerate(kinds)])

    def parsed(block: str) -> np.ndarray | None:
        if (table := parse_block(block, separator, "," if swap else ".", dtype)) is not None:
            return table
        lines = (block.translate(_SWAP) if swap else block).split("\n")
        try:
            table = np.loadtxt(lines, dtype, comments=None, delimiter=separator, quotechar='"', ndmin=1)
        except ValueError:
            return None
        for name in dtype.names or () if swap else ():
            if dtype[name].kind == "S":
                table[name] = np.frombuffer(table[name].tobytes().translate(_SWAP_BYTES), dtype[name])
        # numpy passes over empty lines, which would put the line numbers out.
        return table if len(table) == len(lines) else None

    tables, rows, done = [], [], 0
    aside: dict[int, str] = {}
    for block in _blocks(text, span):
        others: dict[int, str] = {}
        if not block.startswith("\n") and (table := parsed(block)) is not None:
            kept = np.arange(len(table))
        else:
            block, kept, others = _squared(block, separator, len(kinds))
            table = parsed(block) if len(kept) else np.zeros(0, dtype)
            if table is None and (table := parsed(_without_markers(block, separator))) is None:
                return None
        tables.append(table)
        rows.append(done + kept)
        aside |= {done + index: line for index, line in others.items() if line}
        done += len(kept) + len(others)
    if not sum(map(len, tables)):
        return None
    columns = []
    for name in dtype.names or ():
        if (cells := _cells(np.concatenate([table[name] for table in tables]), swap)) is None:
            return None
        columns.append(cells)
    return Bulk(columns, np.concatenate(rows), aside)


def _cells(column: np.ndarray, swap: bool) -> Cells | None:
    if column.dtype == float:
        return column
    if column.dtype == object:
        joined = "\n".join(map(str.strip, column.tolist())).replace(_BLANK, "")
        return (joined.translate(_SWAP) if swap else joined).split("\n")
    stamps = EvenStamps(column.view(np.uint8).reshape(len(column), -1))
    return stamps if stamps.are_even() else None


def _squared(block: str, separator: str, width: int) -> tuple[str, np.ndarray, dict[int, str]]:
    """The block with every row full, the indices of those rows' lines, and the other lines."""
    lines = block.split("\n")
    codes = np.frombuffer(f"\n{block}\n".encode("ascii", "replace"), np.uint8)
    lacking = width - 1 - np.fromiter(map(str.count, lines, repeat(separator)), int, len(lines))
    is_row = _ROW_STARTS[codes[np.flatnonzero(codes == 10)[:-1] + 1]] & (lacking < width - 1)
    for index in np.flatnonzero(is_row & (lacking > 0)).tolist():
        lines[index] += separator * int(lacking[index])
    others = {index: lines.pop(index) for index in np.flatnonzero(~is_row)[::-1].tolist()}
    gap, filled = separator * 2, separator + _BLANK
    block = ("\n".join(lines) + "\n").replace(separator + "\n", filled + "\n")
    return block.replace(gap, filled + separator).replace(gap, filled + separator)[:-1], np.flatnonzero(is_row), others


def _without_markers(block: str, separator: str) -> str:
    """Words such as OPEN, which numpy does not take for NaN."""
    between = re.escape(separator)
    marker = rf'{between}(?!-?[0-9]|{re.escape(_BLANK)}) *("?)(?i:{MISSING})\1 *(?={between}|$)'
    return re.sub(marker, lambda found: separator + ("nan" if found[0][1:].strip(' "') else _BLANK), block, flags=re.M)
