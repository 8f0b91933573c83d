"""Chooses the reader for a file: an installed one by the suffix, or else heatinv's own by the contents."""

from pathlib import Path

from heatinv.io.datafile.columns import fitting_columns
from heatinv.io.datafile.delimited import read_delimited
from heatinv.io.datafile.foreign import read_foreign
from heatinv.io.datafile.grid import Grid
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.options import Options
from heatinv.io.datafile.stated import with_stated_units
from heatinv.io.datafile.text import check_file, decode_text, read_bytes
from heatinv.io.datafile.workbook import is_workbook, read_workbook
from heatinv.io.readers import reader_for


def read_grids(path: Path, options: Options) -> list[Grid]:
    """The file's tables, of which only an installed reader's format may have several."""
    grids = _as_written(path, options)
    given: list[dict[str, str]] = [{} for _ in grids]
    for name, unit in (options.units or {}).items():
        owners = [index for index, grid in enumerate(grids) if fitting_columns(grid, name, grid.names)]
        for index in owners or [0]:
            given[index][name] = unit
    return [with_stated_units(grid, own) for grid, own in zip(grids, given, strict=True)]


def _as_written(path: Path, options: Options) -> list[Grid]:
    check_file(path)
    installed = reader_for(path)
    grids = read_foreign(installed, path, options) if installed else None
    if grids:
        return grids
    data = read_bytes(path)
    if is_workbook(data):
        return [read_workbook(data, path, options)]
    if options.sheet is not None:
        raise fault(path, "this is a text file and has no sheets. Remove `sheet`.")
    return [read_delimited(path, decode_text(data, path, options.encoding), options)]
