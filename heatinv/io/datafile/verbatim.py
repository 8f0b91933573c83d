"""A log that is taken as it stands: CSV in UTF-8, with a row of names, and seconds in the first column.

Nothing in it is detected, converted or screened, so what is written is read back to the last bit.
"""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic_core import to_json

from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.text import check_file, decode_text, read_bytes, spreadsheet_text
from heatinv.io.datafile.tracks import Track

_ROWS_A_WRITE = 10_000
_REMEDY = "Remove `verbatim` to have the layout detected."


def write_verbatim(path: Path, times: np.ndarray, columns: Mapping[str, np.ndarray]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(["t", *map(spreadsheet_text, columns)])
        for start in range(0, len(times), _ROWS_A_WRITE):
            block = np.column_stack([column[start : start + _ROWS_A_WRITE] for column in (times, *columns.values())])
            # A JSON encoder prints the shortest digits that give the same double, several times as fast as Python.
            rows = to_json(block.tolist(), inf_nan_mode="constants").decode()
            file.write(rows[2:-2].replace("],[", "\n") + "\n")


def read_verbatim(path: Path) -> Track:
    check_file(path)
    text = io.StringIO(decode_text(read_bytes(path), path))
    try:
        names = next(csv.reader(text), [])[1:]
        rows = [line for line in text if line.strip()]
        table = np.loadtxt(rows, delimiter=",", comments=None, ndmin=2) if rows else np.zeros((0, 0))
    except (ValueError, csv.Error) as error:
        raise fault(path, f"the file is not plain CSV: {str(error).rstrip('.'):.200}. {_REMEDY}") from None
    if table.shape[1] != len(names) + 1 or len(set(names)) < len(names):
        raise fault(path, f"the first line should give each column of numbers a name of its own. {_REMEDY}")
    times = table[:, 0]
    if not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise fault(path, f"the first column should hold times that rise. {_REMEDY}")
    # Without a heading, a column states no unit.
    columns = [Column(name, "", [], values) for name, values in zip(names, table.T[1:], strict=True)]
    grid = Grid(path, columns, np.arange(len(times)) + 2, is_verbatim=True)
    return Track(grid, times, names, "the first column, in s", None)
