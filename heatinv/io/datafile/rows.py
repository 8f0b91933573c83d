"""From lines of text to rows of cells, and which separator does that."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from heatinv.io.datafile.numbers import is_number
from heatinv.io.datafile.stamps import stamp_kind

# Commas and spaces also occur inside cells, so they must do clearly better to be chosen.
SEPARATORS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.9, " ": 0.7}

_WORD = re.compile(r'"([^"]*)"|([^\s(\[]\S*(?: [(\[][^)\]]*[)\]])?|\S+)')


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_value(cell: str) -> bool:
    return is_number(cell) or stamp_kind(cell) is not None


def is_comment(cells: list[str]) -> bool:
    """A lone "#" is the name of a counter, and "#N/A" is a cell."""
    return bool(cells) and cells[0].startswith(("#", "//", "%")) and cells[0] not in ("#", "#N/A")


def split_rows(lines: Sequence[str], separator: str, start: int = 0) -> Iterator[Row]:
    index = start
    while index < len(lines):
        line, number = lines[index], index + 1
        index += 1
        if separator == " ":
            cells = [inner or word for inner, word in _WORD.findall(re.sub(r"^\s*([#%])\s+", r"\1", line))]
        elif '"' not in line:
            cells = line.split(separator)
        else:
            extra = _continued(lines, index, separator) if line.count('"') % 2 else 0
            line = " ".join(lines[index - 1 : index + extra])
            index += extra
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                cells = line.split(separator)
        yield Row(number, [cell.strip() for cell in cells])


def _continued(lines: Sequence[str], index: int, separator: str) -> int:
    """How many more lines an open quote takes. A stray quote must not swallow rows of readings."""
    for extra, line in enumerate(lines[index : index + 10], 1):
        if separator in line and is_value(line.split(separator)[0].strip('" ')):
            break
        if line.count('"') % 2:
            return extra
    return 0


def find_separator(lines: Sequence[str]) -> str:
    """The separator that turns the most of the text into numbers and times."""

    def score(separator: str) -> float:
        total = 0.0
        for _, cells in split_rows(lines, separator):
            values = [cell for cell in cells[:20] if is_value(cell)]
            # "0,65 W/mK" is not the number 0,65 and a word.
            if len(cells) > 1 and len(values) > (separator == " "):
                total += sum(map(len, values)) / sum(map(len, cells[:20]))
        return total * SEPARATORS[separator]

    text = "".join(lines)
    scores = {separator: score(separator) for separator in SEPARATORS if separator in text}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","
