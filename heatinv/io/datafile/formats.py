"""Chooses the reader for a file: an installed one by the suffix, or else heatinv's own by the contents."""

from pathlib import Path

from heatinv.io.datafile.delimited import read_delimited
from heatinv.io.datafile.foreign import read_foreign
from heatinv.io.datafile.grid import Grid
from heatinv.io.datafile.messages import check_choice, fault
from heatinv.io.datafile.rows import SEPARATORS
from heatinv.io.datafile.text import check_file, decode_text, read_bytes
from heatinv.io.datafile.workbook import is_workbook, read_workbook
from heatinv.io.readers import reader_for

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read_grid(
    path: Path,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Grid:
    """The file's columns. Each keyword is the `[data]` key of that name, and is detected when left out."""
    if separator in _SEPARATOR_NAMES:
        separator = _SEPARATOR_NAMES[separator]
    check_choice(path, "separator", separator, SEPARATORS)
    check_choice(path, "decimal", decimal, ".,")
    check_file(path)

    installed = reader_for(path)
    grid = read_foreign(installed, path, decimal) if installed else None
    if grid:
        for key, value in (("separator", separator), ("encoding", encoding), ("sheet", sheet)):
            if value is not None:
                raise fault(path, f"the reader of this format has no use for `{key}`. Remove it.")
        return grid

    data = read_bytes(path)
    if is_workbook(data):
        return read_workbook(data, path, sheet, decimal)
    if sheet is not None:
        raise fault(path, "this is a text file and has no sheets. Remove `sheet`.")
    return read_delimited(path, decode_text(data, path, encoding), separator, decimal)
