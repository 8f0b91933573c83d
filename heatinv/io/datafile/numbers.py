"""From cells to numbers, with either decimal mark."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from heatinv.io.datafile.units import temperature_unit

# What loggers and spreadsheets write in place of a reading. The first alternative is the empty cell.
MISSING = (
    r"|[-+]?(?:nan|inf|infinity|∞|over|ovr|ovld|overload|overflow|overrange|under|underrange|ol|1\.#\w+)"
    r"|n/?a|n\.a\.?|<na>|nat|null|none|nil|missing|no data|open|open ?t/?c|burnout|err|error"
    r"|#(?:n/a|nv|value!|wert!|div/0!|num!|ref!|name\?)|[-–—]+|\+{2,}|\*+|\?+|\."
)
_MISSING = re.compile(MISSING, re.IGNORECASE)
_NUMBER = re.compile(
    r"(?P<sign>[-+−–]?) ?"
    r"(?P<digits>(?:[0-9]{1,3}(?:[., '’\xa0\u202f\u2009][0-9]{3})+|[0-9]+)(?:[.,][0-9]*)?|[.,][0-9]+)"
    r"(?:[eEdD](?P<exponent>[-+−]?[0-9]+))?"
    r"\s?(?P<unit>℃|℉|[°º˚ﾟ*] ?[CFK]|[dD]eg ?[CF]|[CF]"
    # "10K" is ten thousand, and "293.2K" a temperature.
    r"|(?:(?<=\s)|(?<=[0-9]{3}[.,][0-9])|(?<=[0-9]{3}[.,][0-9]{2}))K)?"
)
_THOUSANDS_SPACE = re.compile(r"[ '’\xa0\u202f\u2009](?=[0-9]{3}(?![0-9]))")
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")  # "1,234" may be about one, or over a thousand
_OTHER_MARK = {".": ",", ",": "."}
_REMEDY = 'Set `decimal` to "." or ",", or save the file with one decimal mark and no thousands marks.'
_SAMPLE_CELLS = 200  # enough to show what a column holds, and quick to match one by one


class CellError(ValueError):
    """A cell that cannot be read, by its row; the caller knows the file and the line."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def all_begin_with_digit(cells: Sequence[str]) -> bool:
    """By the cells that sort first and last, which is far quicker than a look at each. ":" follows "9"."""
    return min(cells) >= "0" and max(cells) < ":"


def spread_sample(cells: Sequence[str]) -> Sequence[str]:
    """Some cells from all parts of a column."""
    return cells[:: 1 + len(cells) // _SAMPLE_CELLS]


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the numbers among these cells prove."""
    matches = filter(None, map(_NUMBER.fullmatch, cells))
    marks = (_proven_mark(match["digits"]) for match in matches)
    return set(filter(None, marks))


def parse_numbers(cells: Sequence[str], decimal: str | None, usual: str | None) -> tuple[np.ndarray, str | None]:
    """A column's values, NaN where missing, and the temperature unit that its cells carry, if any.

    `decimal` is the mark that the user gave, and `usual` the one that the rest of the file suggests.
    """
    plain = _parse_plain(cells, decimal, usual)
    if plain is not None:
        return plain, None
    matches = _match_cells(cells)
    digits = {row: _THOUSANDS_SPACE.sub("", match["digits"]) for row, match in matches.items()}
    mark = decimal or _column_mark(digits, usual)
    thousands = _OTHER_MARK[mark]
    well_formed = re.compile(rf"(?:[1-9][0-9]{{0,2}}(?:[{thousands}][0-9]{{3}})+|[0-9]*)(?:[{mark}][0-9]*)?")
    values = np.full(len(cells), np.nan)
    unit = None
    for row, match in matches.items():
        if not well_formed.fullmatch(digits[row]):
            raise CellError(row, f"is not a number with the decimal mark {mark!r}. {_REMEDY}")
        sign = "" if match["sign"] in ("", "+") else "-"
        mantissa = digits[row].replace(thousands, "").replace(mark, ".")
        exponent = (match["exponent"] or "0").replace("−", "-")
        values[row] = float(f"{sign}{mantissa}e{exponent}")
        if match["unit"]:
            cell_unit = temperature_unit(match["unit"])
            if unit not in (None, cell_unit):
                raise CellError(row, "has another unit than the rows above. Give the column one unit.")
            unit = cell_unit
    return values, unit


def _parse_plain(cells: Sequence[str], decimal: str | None, usual: str | None) -> np.ndarray | None:
    """The quick way, for a column whose mark is beyond doubt and that holds only numbers and blanks."""
    mark = decimal or usual or "."
    joined = "\n".join(cells)
    # Python's float() also takes "1_000" and the digits of other scripts.
    if _OTHER_MARK[mark] in joined or "_" in joined or not joined.isascii():
        return None
    if not decimal and mark in joined and mark not in proven_marks(spread_sample(cells)):
        return None
    try:
        values = np.array([float(cell or "nan") for cell in joined.replace(",", ".").split("\n")])
    except ValueError:
        return None
    return values if len(values) == len(cells) else None


def _match_cells(cells: Sequence[str]) -> dict[int, re.Match[str]]:
    """The parts of each number, by row. Missing readings are left out."""
    matches = {}
    for row, cell in enumerate(cells):
        match = _NUMBER.fullmatch(cell)
        if match:
            matches[row] = match
        elif not is_missing(cell):
            raise CellError(row, "is not a number. Correct the cell, or empty it if the reading is missing.")
    return matches


def _proven_mark(digits: str) -> str | None:
    """The decimal mark that these digits prove. "1,234" proves none."""
    position = max(digits.rfind("."), digits.rfind(","))
    if position < 0 or _AMBIGUOUS.fullmatch(digits):
        return None
    last_mark = digits[position]
    # A mark that stands twice groups the thousands.
    return _OTHER_MARK[last_mark] if digits.count(last_mark) > 1 else last_mark


def _column_mark(digits: dict[int, str], usual: str | None) -> str:
    """The decimal mark of one column, from its own cells' `digits` by row, or else the `usual` one of its file."""
    first_proof: dict[str, int] = {}  # by mark, the first row that proves it
    first_ambiguous: dict[str, int] = {}  # by mark, the first row such as "1,234"
    groups_thousands = False
    for row, cell in digits.items():
        proven = _proven_mark(cell)
        if proven:
            first_proof.setdefault(proven, row)
            groups_thousands = groups_thousands or _OTHER_MARK[proven] in cell
        elif not cell.isdigit():
            first_ambiguous.setdefault(cell[-4], row)
    if len(first_proof) == 2:
        raise CellError(max(first_proof.values()), f"has another decimal mark than the rows above. {_REMEDY}")

    mark = next(iter(first_proof), usual or ".")
    reason = f"may have a decimal mark or a thousands mark. {_REMEDY}"
    # 998, 999, 1.000, 1.001 is a count that has gained a thousands mark.
    has_hundreds = any(len(cell) == 3 and cell.isdigit() for cell in digits.values())
    if not first_proof and mark in first_ambiguous and has_hundreds:
        raise CellError(first_ambiguous[mark], reason)
    if _OTHER_MARK[mark] in first_ambiguous and not groups_thousands:
        raise CellError(first_ambiguous[_OTHER_MARK[mark]], reason)
    return mark
