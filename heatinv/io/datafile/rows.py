"""From lines of text to rows of cells, and which separator does that."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from heatinv.io.datafile.numbers import is_number
from heatinv.io.datafile.stampforms import stamp_kind

# Each with the weight of its score. Commas and spaces also occur inside cells, so they must do clearly better.
SEPARATORS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.9, " ": 0.7}

# Between blanks, a cell is a quoted text, or a word with any unit in brackets that follows it: `Time (s)`.
_WORD = re.compile(r'"([^"]*)"|([^\s(\[]\S*(?: [(\[][^)\]]*[)\]])?|\S+)')
_SPACED_COMMENT_MARK = re.compile(r"^\s*([#%])\s+")
_MOST_QUOTED_LINES = 10  # that one cell may span; a quote that is open for longer is a stray one
_SCORED_CELLS = 20  # of a row, which keeps a very wide file quick


class Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time."""
    return is_number(cell) or stamp_kind(cell) is not None


def is_comment(cells: list[str]) -> bool:
    """A lone "#" is the name of a counter, and "#N/A" is a cell."""
    return bool(cells) and cells[0].startswith(("#", "//", "%")) and cells[0] not in ("#", "#N/A")


def split_rows(lines: Sequence[str], separator: str, start: int = 0) -> Iterator[Row]:
    """The rows from the line of index `start` on. A row takes several lines where a quoted cell does."""
    index = start
    while index < len(lines):
        line = lines[index]
        taken = 1
        if separator == " ":
            cells = _split_at_blanks(line)
        elif '"' in line:
            taken += _continuation(lines, index, separator)
            cells = _split_quoted(" ".join(lines[index : index + taken]), separator)
        else:
            cells = line.split(separator)
        yield Row(index + 1, [cell.strip() for cell in cells])
        index += taken


def _split_at_blanks(line: str) -> list[str]:
    # The mark of "# t T" is no cell of its own.
    line = _SPACED_COMMENT_MARK.sub(r"\1", line)
    return [quoted or word for quoted, word in _WORD.findall(line)]


def _split_quoted(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def _continuation(lines: Sequence[str], index: int, separator: str) -> int:
    """How many more lines a quote takes that this line leaves open. A stray quote must not swallow readings."""
    if not _has_odd_quotes(lines[index]):
        return 0
    following = lines[index + 1 : index + 1 + _MOST_QUOTED_LINES]
    for count, line in enumerate(following, 1):
        if separator in line and is_value(line.split(separator)[0].strip('" ')):
            break
        if _has_odd_quotes(line):
            return count
    return 0


def _has_odd_quotes(line: str) -> bool:
    return line.count('"') % 2 == 1


def find_separator(lines: Sequence[str]) -> str:
    """The separator that turns the most of the text into numbers and times."""
    text = "".join(lines)
    scores = {
        separator: weight * _score(lines, separator) for separator, weight in SEPARATORS.items() if separator in text
    }
    if not any(scores.values()):
        return ","
    return max(scores, key=lambda separator: scores[separator])


def _score(lines: Sequence[str], separator: str) -> float:
    """The sum over the rows of the share of their characters that stand in numbers and times."""
    # "0,65 W/mK" is not the number 0,65 and a word, so blanks must give two values.
    fewest_values = 2 if separator == " " else 1
    total = 0.0
    for row in split_rows(lines, separator):
        cells = row.cells[:_SCORED_CELLS]
        values = [cell for cell in cells if is_value(cell)]
        if len(cells) > 1 and len(values) >= fewest_values:
            total += sum(map(len, values)) / sum(map(len, cells))
    return total
