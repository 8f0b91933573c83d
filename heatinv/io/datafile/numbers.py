"""From cells to numbers, with either decimal mark."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from heatinv.io.datafile.units import temperature_unit

MISSING = (
    r"|[-+]?(?:nan|inf|infinity|∞|over|ovr|ovld|overload|overflow|overrange|under|underrange|ol|1\.#\w+)"
    r"|n/?a|n\.a\.?|<na>|nat|null|none|nil|missing|no data|open|open ?t/?c|burnout|err|error"
    r"|#(?:n/a|nv|value!|wert!|div/0!|num!|ref!|name\?)|[-–—]+|\+{2,}|\*+|\?+|\."
)
_MISSING = re.compile(MISSING, re.IGNORECASE)
_SPACED = re.compile(r"[ '’\xa0\u202f\u2009](?=[0-9]{3}(?![0-9]))")
_NUMBER = re.compile(
    r"([-+−–]?) ?((?:[0-9]{1,3}(?:[., '’\xa0\u202f\u2009][0-9]{3})+|[0-9]+)(?:[.,][0-9]*)?|[.,][0-9]+)"
    r"(?:[eEdD]([-+−]?[0-9]+))?\s?(℃|℉|[°º] ?[CFK]|deg ?[CF]|(?<=\s)[CFK])?"
)
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_OTHER = {".": ",", ",": "."}
_REMEDY = 'Set `decimal` to "." or ",", or save the file with one decimal mark and no thousands marks.'


class CellError(ValueError):
    """A cell that cannot be read, by its row; the caller knows the file and the line."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _proven_mark(digits: str) -> str | None:
    """The decimal mark that these digits prove. "1,234" proves none."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or _EITHER.fullmatch(digits):
        return None
    return _OTHER[digits[last]] if digits.count(digits[last]) > 1 else digits[last]


def proven_marks(cells: Iterable[str]) -> set[str]:
    matches = (_NUMBER.fullmatch(cell) for cell in cells)
    return {mark for match in matches if match and (mark := _proven_mark(match[2]))}


def _decimal_mark(digits: dict[int, str], usual: str | None) -> str:
    """The mark of one column, from its own cells or else the `usual` one of its file."""
    proven: dict[str, int] = {}
    doubtful: dict[str, int] = {}
    grouped = False
    for row, cell in digits.items():
        if mark := _proven_mark(cell):
            proven.setdefault(mark, row)
            grouped = grouped or _OTHER[mark] in cell
        elif not cell.isdigit():
            doubtful.setdefault(cell[-4], row)
    if len(proven) == 2:
        raise CellError(max(proven.values()), f"has another decimal mark than the rows above. {_REMEDY}")
    mark = next(iter(proven), usual or ".")
    doubt = None if grouped else doubtful.get(_OTHER[mark])
    # 998, 999, 1.000, 1.001 is a count that has gained a thousands mark.
    if not proven and mark in doubtful and any(len(cell) == 3 and cell.isdigit() for cell in digits.values()):
        doubt = doubtful[mark]
    if doubt is not None:
        raise CellError(doubt, f"may have a decimal mark or a thousands mark. {_REMEDY}")
    return mark


def parse_numbers(cells: Sequence[str], decimal: str | None, usual: str | None) -> tuple[np.ndarray, str | None]:
    """A column's values, NaN where missing, and the temperature unit that its cells carry, if any."""
    plain = _plain(cells, decimal, usual)
    if plain is not None:
        return plain, None
    matches: dict[int, re.Match[str]] = {}
    for row, cell in enumerate(cells):
        if match := _NUMBER.fullmatch(cell):
            matches[row] = match
        elif not is_missing(cell):
            raise CellError(row, "is not a number. Correct the cell, or empty it if the reading is missing.")
    digits = {row: _SPACED.sub("", match[2]) for row, match in matches.items()}
    mark = decimal or _decimal_mark(digits, usual)
    sound = re.compile(rf"(?:[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]}][0-9]{{3}})+|[0-9]*)(?:[{mark}][0-9]*)?")
    values = np.full(len(cells), np.nan)
    unit = None
    for row, match in matches.items():
        if not sound.fullmatch(digits[row]):
            raise CellError(row, f"is not a number with the decimal mark {mark!r}. {_REMEDY}")
        sign = "-" if match[1] not in ("", "+") else ""
        mantissa = digits[row].replace(_OTHER[mark], "").replace(mark, ".")
        values[row] = float(f"{sign}{mantissa}e{(match[3] or '0').replace('−', '-')}")
        if match[4]:
            if unit not in (None, own := temperature_unit(match[4])):
                raise CellError(row, "has another unit than the rows above. Give the column one unit.")
            unit = own
    return values, unit


def _plain(cells: Sequence[str], decimal: str | None, usual: str | None) -> np.ndarray | None:
    """The quick way, for a column whose mark is beyond doubt and that holds only numbers and blanks."""
    mark = decimal or usual or "."
    joined = "\n".join(cells)
    if _OTHER[mark] in joined or "_" in joined or not joined.isascii():
        return None
    if not decimal and mark in joined and mark not in proven_marks(cells[:: 1 + len(cells) // 200]):
        return None
    try:
        values = np.array([float(cell or "nan") for cell in joined.replace(",", ".").split("\n")])
    except ValueError:
        return None
    return values if len(values) == len(cells) else None
