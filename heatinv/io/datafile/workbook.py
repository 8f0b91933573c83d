"""From a spreadsheet to rows of cells."""

import datetime
import io
import re
import zipfile
import zlib
from pathlib import Path

from heatinv.errors import suggest
from heatinv.io.datafile.layout import HEAD_ROWS, find_layout
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.rows import Row
from heatinv.io.datafile.text import MAX_BYTES, ascii_digits
from heatinv.io.datafile.units import fold

MAX_CELLS = 100_000_000

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def read_workbook(data: bytes, path: Path, sheet: str | None) -> tuple[list[Row], list[str]]:
    """The rows of the chosen sheet, or of the one with the most readings, and warnings."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(_ZIP):
            _check_size(data, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if sheet is not None:
            names = [name for name in names if fold(name) == fold(sheet)]
            if not names:
                raise fault(path, f"there is no `sheet` named {sheet!r}. {suggest(sheet, book.sheet_names)}")
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, OverflowError) as error:
        raise fault(path, f"this is not a readable workbook ({error}). Save it again as xlsx or CSV.") from None
    tables = {}
    for name, values in sheets.items():
        rows = [Row(line, [_text(value) for value in row]) for line, row in enumerate(values, 1)]
        # A table need not start in column A.
        margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows if any(cells)), default=0)
        rows = [Row(line, cells[margin:]) for line, cells in rows]
        if find_layout(rows[:HEAD_ROWS]):
            tables[name] = rows
    if not tables:
        raise fault(path, "no sheet holds rows of numbers. Check `sheet`, and that formulas were saved with values.")
    chosen = max(tables, key=lambda name: len(tables[name]))
    others = ", ".join(repr(name) for name in tables if name != chosen)
    warning = f"{path.name}: read the sheet {chosen!r}. Set `sheet` to choose it or another: {others}."
    return tables[chosen], [warning] if others else []


def _check_size(data: bytes, path: Path) -> None:
    """A small archive can unpack to more than fits in memory, and one far-off cell makes a sheet huge."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        large = sum(member.file_size for member in archive.infolist()) > MAX_BYTES
        for name in archive.namelist():
            if not large and name.startswith("xl/worksheets/"):
                with archive.open(name) as part:
                    corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
                if corner:
                    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(corner[1])))
                    large = columns * int(corner[2]) > MAX_CELLS
    if large:
        limits = f"{MAX_BYTES >> 20} MiB unpacked or {MAX_CELLS:,} cells a sheet"
        raise fault(path, f"the workbook exceeds the limit of {limits}. Save the readings alone, as CSV.")


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal shows that the point in 1.234 is not a thousands mark.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days {(datetime.datetime.min + value % datetime.timedelta(days=1)).time()}"
    return " ".join(ascii_digits(str(value)).split())
