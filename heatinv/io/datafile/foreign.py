"""From what an installed reader returns to a Grid, which is then treated as any other file's."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from heatinv.errors import InputError
from heatinv.io.datafile.channel import LOGGER_CODES
from heatinv.io.datafile.grid import MAX_CELLS, Cells, Grid, named_columns
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.text import cell_text
from heatinv.io.readers import FileColumn, InstalledReader


class _Breach(Exception):
    """The reader returned something that the protocol does not allow."""


def read_foreign(installed: InstalledReader, path: Path, decimal: str | None) -> Grid | None:
    """The file as this reader reads it; None if the reader leaves it to heatinv."""
    who = f"the reader of .{installed.suffix} files ({installed.source})"
    if installed.fault:
        raise fault(path, f"{who} cannot be used: {installed.fault}.")
    try:
        # What a plugin prints must not end up in a command's output.
        with redirect_stdout(sys.stderr):
            returned = installed.reader.read(path)
    except InputError as error:
        raise fault(path, error.message) from None
    except (Exception, SystemExit) as error:
        remedy = "Check that the file is whole and of that format; if it is, tell the reader's author."
        raise fault(path, f"{who} raised {type(error).__name__}: {error}. {remedy}") from error
    if returned is None:
        return None
    try:
        return _as_grid(path, returned, decimal)
    except _Breach as breach:
        raise fault(path, f"{who} returned {breach}. Tell its author.") from None


def _as_grid(path: Path, columns: object, decimal: str | None) -> Grid:
    if not isinstance(columns, list | tuple) or not all(isinstance(column, FileColumn) for column in columns):
        raise _Breach("something other than a list of FileColumn")
    arrays = [_checked_values(column) for column in columns]
    if not any(map(len, arrays)):
        raise fault(path, "the file holds no readings. Export them again.")
    rows = len(arrays[0])
    for column, values in zip(columns, arrays, strict=True):
        if len(values) != rows:
            raise _Breach(f"{rows} rows of {columns[0].name!r} but {len(values)} of {column.name!r}")
    if rows * len(columns) > MAX_CELLS:
        raise fault(path, f"the table exceeds the limit of {MAX_CELLS:,} cells. Export only the part you need.")

    headings = [column.name for column in columns]
    labels = [_labels(column, values) for column, values in zip(columns, arrays, strict=True)]
    cells = [_cells(values) for values in arrays]
    lines = np.arange(1, rows + 1)
    return Grid(path, named_columns(headings, labels, cells), lines, decimal=decimal)


def _checked_values(column: FileColumn) -> np.ndarray:
    if not isinstance(column.name, str) or not isinstance(column.unit, str):
        raise _Breach(f"the column {column.name!r:.60}, whose name or unit is not text")
    try:
        values = np.asanyarray(column.values)
    except (ValueError, TypeError):
        raise _Breach(f"the column {column.name!r} with values that make no array") from None
    if values.ndim != 1:
        raise _Breach(f"the column {column.name!r} with shape {values.shape}, and not one value a row")
    if values.dtype.kind in "cV":
        raise _Breach(f"the column {column.name!r} with values of type {values.dtype}")
    return values


def _labels(column: FileColumn, values: np.ndarray) -> list[str]:
    """The column's unit, as a row of units would give it."""
    if values.dtype.kind == "m":
        return ["s"]  # Durations carry their own unit, and `_cells` gives them in seconds.
    unit = column.unit.strip()
    return [unit] if unit else []


def _cells(values: np.ndarray) -> Cells:
    masked = np.ma.getmaskarray(values)
    values = np.ma.getdata(values)
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    if values.dtype.kind in "biuf":
        return np.where(masked, np.nan, _doubles(values))
    if values.dtype.kind == "M":
        # Written to the second at least, as "2024-03-14T09" is no form that a log has.
        precision = np.promote_types(values.dtype, "datetime64[s]")
        texts = np.datetime_as_string(values.astype(precision)).tolist()
    else:
        texts = [cell_text(value) for value in values.tolist()]
    return ["" if is_masked else text for text, is_masked in zip(texts, masked.tolist(), strict=True)]


def _doubles(values: np.ndarray) -> np.ndarray:
    doubles = values.astype(float)
    if values.dtype.kind == "f" and values.itemsize == np.dtype(np.float32).itemsize:
        # In single precision a logger's code -999.9 is -999.900024, which would pass for a reading.
        for code in LOGGER_CODES:
            doubles[values == np.float32(code)] = code
    return doubles
