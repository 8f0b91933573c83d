"""From a spreadsheet to a Grid."""

import io
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

from heatinv.errors import suggest
from heatinv.io.datafile.gathering import gather
from heatinv.io.datafile.grid import MAX_CELLS, Grid
from heatinv.io.datafile.header import head_length, settle_layout
from heatinv.io.datafile.layout import find_layout
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.options import Options
from heatinv.io.datafile.rows import Row, is_value
from heatinv.io.datafile.serials import Values, has_times, with_exact_times, without_styles
from heatinv.io.datafile.text import MAX_BYTES, cell_text
from heatinv.io.datafile.units import fold

_ZIP = b"PK\x03\x04"  # the first bytes of xlsx and ods
_OLE = b"\xd0\xcf\x11\xe0"  # and of the older xls
_FAR_CORNER = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')
_OPENING_BYTES = 4096  # of a sheet's XML, which states its dimension near the top


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def read_workbook(data: bytes, path: Path, options: Options) -> Grid:
    """The named sheet, or else the longest of those that hold readings."""
    count = head_length(options)
    sheets = {name: _rows(values) for name, values in _sheets(data, path, options.sheet).items()}
    tables = {name: rows for name, rows in sheets.items() if _holds_readings(rows[:count], options)}
    if not tables:
        raise fault(path, "no sheet holds rows of numbers. Check `sheet`, and that formulas were saved with values.")
    chosen = max(tables, key=lambda name: len(tables[name]))
    warnings = []
    if len(tables) > 1:
        others = ", ".join(repr(name) for name in tables if name != chosen)
        warnings.append(f"{path.name}: read the sheet {chosen!r}. Set `sheet` to choose it or another: {others}.")

    rows = tables[chosen]
    layout = settle_layout(path, rows[:count], options)
    grid = gather(path, rows[layout.start :], layout, separator=None)
    # The user's mark is only the usual one, for cells of text: `cell_text` writes the true numbers with a point.
    return replace(grid, preamble=layout.settings, usual_decimal=options.decimal, warnings=warnings + grid.warnings)


def _holds_readings(head: list[Row], options: Options) -> bool:
    if options.first_line or options.time_format:
        return any(is_value(cell) for row in head for cell in row.cells)
    return find_layout(head) is not None


def _sheets(data: bytes, path: Path, wanted: str | None) -> dict[str, Values]:
    """The values of the `wanted` sheet, or of all, by name."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(_ZIP) and _is_too_large(data):
            limits = f"{MAX_BYTES >> 20} MiB unpacked or {MAX_CELLS:,} cells a sheet"
            raise fault(path, f"the workbook exceeds the limit of {limits}. Save the readings alone, as CSV.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if wanted is not None:
            names = [name for name in names if fold(name) == fold(wanted)]
            if not names:
                raise fault(path, f"there is no `sheet` named {wanted!r}. {suggest(wanted, book.sheet_names)}")
        sheets: dict[str, Values] = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names
        }
        timed = [name for name in names if has_times(sheets[name])]
        unstyled = without_styles(data) if timed and data.startswith(_ZIP) else None
        plain_book = CalamineWorkbook.from_filelike(io.BytesIO(unstyled)) if unstyled else None
        for name in timed:
            serials = plain_book.get_sheet_by_name(name).to_python(skip_empty_area=False) if plain_book else None
            sheets[name] = with_exact_times(sheets[name], serials)
        return sheets
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, OverflowError) as error:
        raise fault(path, f"this is not a readable workbook ({error}). Save it again as xlsx or CSV.") from None


def _rows(values: Values) -> list[Row]:
    """The sheet as text, without the empty columns to the left of its table."""
    texts = [[cell_text(value) for value in row] for row in values]
    first_filled = (next(index for index, cell in enumerate(cells) if cell) for cells in texts if any(cells))
    margin = min(first_filled, default=0)
    return [Row(line, cells[margin:]) for line, cells in enumerate(texts, 1)]


def _is_too_large(data: bytes) -> bool:
    """A small archive can unpack to more than fits in memory, and one far-off cell makes a sheet huge."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            return True
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        return any(_stated_cells(archive, name) > MAX_CELLS for name in sheets)


def _stated_cells(archive: zipfile.ZipFile, name: str) -> int:
    """The rows times the columns that a sheet says it has; 0 if it does not say."""
    with archive.open(name) as part:
        corner = _FAR_CORNER.search(part.read(_OPENING_BYTES))
    if corner is None:
        return 0
    letters, rows = corner.groups()
    columns = 0
    for letter in letters:  # A is 1, Z is 26 and AA is 27
        columns = 26 * columns + letter - ord("A") + 1
    return columns * int(rows)
