"""One column's readings, and what looks wrong with them."""

from dataclasses import dataclass

import numpy as np

from heatinv.io.datafile.columns import numbers_of
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import counted, on_lines
from heatinv.io.datafile.units import stated_temperature_unit

OVERLOAD = 1e37

_CODES = np.array([-999999, -99999, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999, -888.88])
LOGGER_CODES = np.array([*_CODES, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999])


@dataclass(frozen=True)
class Channel:
    values: np.ndarray  # NaN where a reading is missing
    unit: str | None  # "degC", "K" or "degF", where the file says so
    warnings: list[str]


def read_channel(grid: Grid, column: Column, *, series: bool) -> Channel:
    """`series` says that the rows follow each other in time, so that they should vary, and smoothly."""
    values, unit = numbers_of(grid, column)
    values[np.abs(values) >= OVERLOAD] = np.nan
    _drop_codes(values, LOGGER_CODES if series else _CODES)
    missing = np.isnan(values)
    present, lines = values[~missing], grid.lines[~missing]
    findings = []
    if missing.any():
        count = counted(int(missing.sum()), "missing reading")
        findings.append(f"has {count} in {counted(len(values), 'row')}, on {on_lines(grid.lines[missing])}.")
    if series and len(present) >= 5 and present.min() == present.max():
        findings.append(f"is flat: {present[0]:g} from line {lines[0]} to line {lines[-1]}. Check the sensor.")
    elif series and len(spikes := _spikes(present)):
        findings.append(
            f"has {counted(len(spikes), 'isolated spike')}, on {on_lines(lines[spikes])}. "
            "Spikes are used as they stand; empty the cells of those that are faults."
        )
    warnings = [f"{grid.path.name}: column {column.name!r} {finding}" for finding in findings]
    return Channel(values, unit or stated_temperature_unit(column.heading, column.labels), warnings)


def _drop_codes(values: np.ndarray, codes: np.ndarray) -> None:
    """A code such as -9999 is a real reading where the other readings come near it."""
    if not (np.abs(values) >= np.abs(codes).min()).any():
        return
    coded = np.isin(values, codes)
    if not coded.any():
        return
    others = values[~coded & ~np.isnan(values)]
    for code in np.unique(values[coded]):
        if not len(others) or np.abs(others - code).min() > max(np.ptp(others), abs(code) / 4):
            values[values == code] = np.nan


def _spikes(values: np.ndarray) -> np.ndarray:
    """The readings that leave both neighbours by far more than the channel moves nearby, or as a rule."""
    steps = np.diff(values)
    sizes = np.abs(steps)
    if len(values) < 8 or not sizes.any():
        return np.array([], dtype=int)
    # A sample tells what is usual; its stride is odd, so that it sees both halves of an alternating channel.
    stride = len(values) // 10_000 | 1
    # The smallest step is the resolution, unless it is the spike itself on a channel that is otherwise still.
    resolution = min(sizes.min(where=sizes > 0, initial=np.inf), max(1.0, abs(np.median(values[::stride])) / 100))
    large = sizes > 8 * max(resolution, np.median(sizes[::stride]))
    suspects = np.flatnonzero(large[:-1] & large[1:] & ((steps[:-1] > 0) != (steps[1:] > 0)))
    height = np.minimum(sizes[suspects], sizes[suspects + 1])
    nearby = np.pad(sizes, 5)[suspects[:, None] + np.array([0, 1, 2, 3, 4, 7, 8, 9, 10, 11])]
    # The two largest steps nearby may be another spike's, but those next to this one must be quiet.
    calm = np.maximum(np.sort(nearby, axis=1)[:, -3], nearby[:, 4:6].max(axis=1))
    return suspects[height > 8 * calm] + 1
