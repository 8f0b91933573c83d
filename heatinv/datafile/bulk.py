"""The quick way to read a table whose every line is a full row of readings."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from heatinv.datafile.numbers import is_number
from heatinv.datafile.stamps import EvenStamps, stamp_kind

# Numbers where the whole column could be read at once, and text otherwise.
type Cells = np.ndarray | Sequence[str]
type Kind = type | str


def read_bulk(body: str, separator: str, first: list[str], mark: str | None) -> list[Cells] | None:
    """The columns, or None if the rows must be looked at one by one. `mark` is the decimal mark, if it is certain."""
    if separator == " ":
        return None
    numbers: list[Kind] = [float if is_number(cell) else object for cell in first]
    stamps: list[Kind] = [
        f"S{len(cell) + 1}" if cell.isascii() and stamp_kind(cell) else kind
        for cell, kind in zip(first, numbers, strict=True)
    ]
    columns = None
    if mark == "." and float in numbers:
        columns = (stamps != numbers and _load(body, separator, stamps)) or _load(body, separator, numbers)
    elif mark == "," and separator != "," and float in numbers:
        # With the marks swapped, a point in a number makes it unreadable here, as it should.
        swap = str.maketrans(".,", ",.")
        if swapped := _load(body.translate(swap), separator, numbers):
            columns = [c if isinstance(c, np.ndarray) else "\n".join(c).translate(swap).split("\n") for c in swapped]
    columns = columns or _load(body, separator, [object] * len(first))
    if columns is None or isinstance(columns[0], np.ndarray | EvenStamps):
        return columns
    # A row that does not begin with a digit may be a comment or a repeated header.
    return columns if min(columns[0]) >= "0" and max(columns[0]) < ":" else None


def _blocks(body: str, counts: list[int]) -> Iterator[list[str]]:
    """The lines, a few at a time: making a million strings at once costs as much as reading their numbers."""
    start = 0
    while start < len(body):
        end = body.find("\n", start + (1 << 16))
        end = len(body) if end < 0 else end
        lines = body[start:end].split("\n")
        counts.append(len(lines))
        yield lines
        start = end + 1


def _load(body: str, separator: str, kinds: list[Kind]) -> list[Cells] | None:
    counts: list[int] = []
    lines = chain.from_iterable(_blocks(body, counts))
    dtype = [(str(index), kind) for index, kind in enumerate(kinds)]
    try:
        table = np.loadtxt(lines, dtype=dtype, delimiter=separator, comments=None, quotechar='"', ndmin=1)
    except ValueError:
        return None
    # numpy passes over empty lines, which would put the line numbers out.
    if len(table) != sum(counts):
        return None
    columns: list[Cells] = []
    for name, kind in dtype:
        if kind is float:
            columns.append(table[name])
        elif kind is object:
            columns.append(list(map(str.strip, table[name].tolist())))
        elif (stamps := EvenStamps(table[name].copy().view(np.uint8).reshape(len(table), -1))).are_even():
            columns.append(stamps)
        else:
            return None
    return columns
