"""From what an installed reader returns to a Grid, which is then treated as any other file's."""

import sys
from collections import Counter
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.io.datafile.codes import LOGGER_CODES, SENSOR_CODES
from heatinv.io.datafile.grid import MAX_CELLS, Cells, Column, Grid, named_columns
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.options import Options
from heatinv.io.datafile.rows import Row
from heatinv.io.datafile.text import cell_text
from heatinv.io.datafile.units import fold
from heatinv.io.readers import FileColumn, InstalledReader

_KEYS_FOR_TEXT = ("separator", "encoding", "header_line", "first_line")


class _Breach(Exception):
    """The reader returned something that the protocol does not allow."""


def read_foreign(installed: InstalledReader, path: Path, options: Options) -> list[Grid] | None:
    """The file's tables as this reader reads it; None if the reader leaves it to heatinv."""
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
        return _as_grids(path, returned, options)
    except _Breach as breach:
        raise fault(path, f"{who} returned {breach}. Tell its author.") from None


def _as_grids(path: Path, columns: object, options: Options) -> list[Grid]:
    if not isinstance(columns, list | tuple) or not all(isinstance(column, FileColumn) for column in columns):
        raise _Breach("something other than a list of FileColumn")
    tables: dict[str, list[FileColumn]] = {}
    settings: list[FileColumn] = []
    for column in columns:
        checked = replace(column, values=_checked_values(column))
        if np.ndim(checked.values):
            tables.setdefault(column.table, []).append(checked)
        else:
            settings.append(checked)
    tables = {name: own for name, own in tables.items() if any(np.size(column.values) for column in own)}
    if not tables:
        raise fault(path, "the file holds no readings. Export them again.")
    for key in _KEYS_FOR_TEXT + (() if any(tables) else ("sheet",)):
        if getattr(options, key) is not None:
            raise fault(path, f"the reader of this format has no use for `{key}`. Remove it.")
    chosen = [name for name in tables if options.sheet is None or fold(name) == fold(options.sheet)]
    if not chosen:
        raise fault(path, f"`sheet` names no table of this file. {suggest(str(options.sheet), tables)}")
    if options.names is not None and [len(tables[name]) for name in chosen] != [len(options.names)]:
        widths = " and ".join(str(len(tables[name])) for name in chosen)
        raise fault(path, f"`names` must name each column of one table, and there are {widths}. `sheet` chooses one.")
    grids = [_as_grid(path, name, tables[name], settings, options) for name in chosen]
    return _with_distinct_names(grids)


def _with_distinct_names(grids: list[Grid]) -> list[Grid]:
    """A name that several tables have gets its table's name in front."""
    counts = Counter(column.name for grid in grids for column in grid.columns)

    def renamed(column: Column, table: str) -> Column:
        return replace(column, name=f"{table}/{column.name}") if counts[column.name] > 1 else column

    return [replace(grid, columns=[renamed(column, grid.table) for column in grid.columns]) for grid in grids]


def _as_grid(path: Path, table: str, columns: list[FileColumn], settings: list[FileColumn], options: Options) -> Grid:
    arrays = [np.asanyarray(column.values) for column in columns]
    rows = len(arrays[0])
    for column, values in zip(columns, arrays, strict=True):
        if len(values) != rows:
            raise _Breach(f"{rows} rows of {columns[0].name!r} but {len(values)} of {column.name!r}")
    if rows * len(columns) > MAX_CELLS:
        raise fault(path, f"the table exceeds the limit of {MAX_CELLS:,} cells. Export only the part you need.")

    headings = options.names or [column.name for column in columns]
    labels = [_labels(column, values) for column, values in zip(columns, arrays, strict=True)]
    cells = [_cells(values) for values in arrays]
    lines = np.arange(1, rows + 1)
    own_settings = [setting for setting in settings if setting.table == table]
    # A table's own setting overrules one of the whole file.
    by_name = {setting.name: setting for setting in [*(one for one in settings if not one.table), *own_settings]}
    preamble = [
        Row(0, [name, cell_text(np.asarray(setting.values).item()), setting.unit]) for name, setting in by_name.items()
    ]
    return Grid(path, named_columns(headings, labels, cells), lines, preamble, options.decimal, table=table)


def _checked_values(column: FileColumn) -> np.ndarray:
    if not all(isinstance(text, str) for text in (column.name, column.unit, column.table)):
        raise _Breach(f"the column {column.name!r:.60}, whose name or unit is not text")
    try:
        values = np.asanyarray(column.values)
    except (ValueError, TypeError):
        raise _Breach(f"the column {column.name!r} with values that make no array") from None
    if values.ndim > 1:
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
        for code in (*LOGGER_CODES, *SENSOR_CODES):
            doubles[values == np.float32(code)] = code
    return doubles
