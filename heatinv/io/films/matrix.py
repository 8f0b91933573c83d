"""A matrix of numbers in a text file, as a camera's software saves it."""

import csv
import re
from pathlib import Path

import numpy as np

from heatinv.errors import InputError
from heatinv.io.datafile import decode_text
from heatinv.io.films.base import Frames

_LARGEST = 1 << 30  # bytes; text is read whole
_FEWEST_NUMBERED = 3  # columns; 0 and 1 could be a mask
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf)|", re.IGNORECASE)
_UNIT = re.compile(r"°\s*[CF]\b|\b(?:kelvin|celsius|fahrenheit|deg\s*[CF])\b|[\[(][KCF][\])]", re.IGNORECASE)


class MatrixFrames(Frames):
    """`heading` is the text above the numbers."""

    def __init__(self, path: Path) -> None:
        if path.stat().st_size > _LARGEST:
            raise InputError(f"{path.name} exceeds the limit of {_LARGEST >> 30} GiB for text. Save it as npy or TIFF")
        lines = decode_text(path.read_bytes(), path).replace("−", "-").splitlines()
        while lines and not lines[-1].strip(",; \t"):  # a spreadsheet's empty rows
            lines.pop()
        numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
        if not numbered:
            raise InputError(f"{path.name} is empty")
        delimiter = _delimiter(numbered[-1][1])
        rows = [(number, _cells(line, delimiter)) for number, line in numbered]
        first = next((index for index, (_, cells) in enumerate(rows) if _are_numbers(cells)), None)
        if first is None:
            raise InputError(f"{path.name} has no row of numbers alone, so it is no matrix")
        if first and len(rows[first - 1][1]) == len(rows[first][1]) > 2 and _is_mostly_numbers(rows[first - 1][1]):
            raise InputError(f"{path.name}, line {rows[first - 1][0]}: this row has both numbers and text; mend it")
        values = _numbers(path, rows[first:])
        self._values = _without_numbering(values)
        super().__init__(path, self._values.shape, float)
        if self._values is not values:
            self.warnings.append(f"{path.name}: its first row numbers the columns, and was left out.")
        self.heading = "\n".join(line for _, line in numbered[:first])
        unit = _UNIT.search(self.heading)
        self.unit = unit[0].strip("[]()") if unit else ""

    def _read(self, frames: slice) -> np.ndarray:
        return self._values[frames]


def _delimiter(line: str) -> str | None:
    """None stands for spaces. Beside any other delimiter a comma is the decimal mark."""
    for delimiter in ";\t":
        if delimiter in line:
            return delimiter
    return "," if "," in line and not re.search(r"\d +[-+]?\d", line) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter == "," and '"' in line:
        return next(csv.reader([line]))
    return (line if delimiter == "," else line.replace(",", ".")).replace('"', "").split(delimiter)


def _are_numbers(cells: list[str]) -> bool:
    return all(_NUMBER.fullmatch(cell.strip()) for cell in cells) and any(map(str.strip, cells))


def _is_mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(_are_numbers([cell]) for cell in cells) > len(cells)


def _numbers(path: Path, rows: list[tuple[int, list[str]]]) -> np.ndarray:
    width = len(rows[0][1])
    values = np.empty((len(rows), width))
    for index, (number, cells) in enumerate(rows):
        where = f"{path.name}, line {number}"
        if len(cells) != width:
            raise InputError(f"{where}: has {len(cells)} cells, and the first row {width}. Is the file cut off?")
        try:
            values[index] = [float(cell.strip() or "nan") for cell in cells]
        except ValueError:
            text = next(cell for cell in cells if not _NUMBER.fullmatch(cell.strip()))
            raise InputError(f"{where}: {text!r:.40} is not a number") from None
    every_row_ends_in_a_delimiter = not any(cells[-1].strip() for _, cells in rows)
    return values[:, :-1] if every_row_ends_in_a_delimiter else values


def _without_numbering(values: np.ndarray) -> np.ndarray:
    """pandas and spreadsheets number the columns in a first row. An empty corner above numbered rows goes with it."""
    has_corner = np.isnan(values[0, 0])
    numbers = values[0, 1:] if has_corner else values[0]
    is_numbered = len(numbers) >= _FEWEST_NUMBERED and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    if not is_numbered or len(values) < 2:
        return values
    return values[1:, 1:] if has_corner else values[1:]
