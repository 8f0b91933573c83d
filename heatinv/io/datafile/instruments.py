"""Layouts in which instruments put their settings beside the table, or list its names above it."""

import re
from itertools import pairwise

from heatinv.io.datafile.numbers import is_number
from heatinv.io.datafile.rows import Row, is_value
from heatinv.io.datafile.units import fold

_SAMPLE_ROWS = 40  # reach past the settings of any oscilloscope
_FEWEST_ROWS = 3
_NUMBERED = re.compile(r"[#%/ ]*(?P<word>[^\W\d]+)[ _.]?(?P<number>\d{1,3})(?:\s*[:=]\s*|\s+)(?P<name>\S.*)")
_START_MARK = re.compile(r"\W*(?:(?:start|begin)(?:[ _]?of)?[ _]?data|data(?:[ _]?(?:start|begin))?)\W*")


def columns_of_settings(rows: list[Row]) -> int:
    """How many columns at the left hold keys and values, beside readings that begin in the very first row."""
    sample = [row.cells for row in rows[:_SAMPLE_ROWS] if any(row.cells)]
    keys = [cells[0] for cells in sample]
    if len(sample) < _FEWEST_ROWS or not keys[0] or any(map(is_value, keys)):
        return 0
    if all(keys) and fold(keys[0]) != "record length":
        return 0
    width = min(map(len, sample))
    is_full = [all(is_number(cells[column]) for cells in sample) for column in range(width)]
    return next((column for column in range(2, width - 1) if is_full[column] and is_full[column + 1]), 0)


def without_trailing_settings(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows without any settings at the right of the header, and those as a row of keys and values.

    Such a header is "X, CH1, Start, Increment" over "Sequence, Volt, -1e-3, 5e-6".
    """
    for index, (labels, reading) in enumerate(pairwise(rows[1:_SAMPLE_ROWS])):
        names = rows[index]
        width = len(_filled_part(reading.cells))
        keys = _filled_part(names.cells)[width:]
        values = _filled_part(labels.cells)[width:]
        if width < 2 or not keys or len(keys) != len(values):
            continue
        is_header = not any(map(is_value, names.cells + labels.cells[:width]))
        if is_header and all(map(is_number, values + reading.cells[1:width])):
            header = [Row(row.line, row.cells[:width]) for row in (names, labels)]
            settings = Row(labels.line, [cell for pair in zip(keys, values, strict=True) for cell in pair])
            return [*rows[:index], *header, *rows[index + 2 :]], [settings]
    return rows, []


def _filled_part(cells: list[str]) -> list[str]:
    last = max((index for index, cell in enumerate(cells) if cell), default=-1)
    return cells[: last + 1]


def is_start_mark(cells: list[str]) -> bool:
    """Whether a row only says that the readings begin, as "StartOfData" and "[Data]" do."""
    return _START_MARK.fullmatch(fold(" ".join(cells))) is not None


def listed_names(rows: list[Row], width: int) -> list[Row]:
    """The names in a list such as "Sig1 Time (min)", "Sig2 Temperature (°C)", each as a row of one cell."""
    lists: dict[str, dict[int, Row]] = {}
    for line, cells in rows:
        entry = _NUMBERED.fullmatch(" ".join(filter(None, cells)))
        if entry and not is_value(entry["name"]):
            lists.setdefault(entry["word"], {})[int(entry["number"])] = Row(line, [entry["name"]])
    for entries in lists.values():
        if list(entries) in (list(range(width)), list(range(1, width + 1))):
            return list(entries.values())
    return []
