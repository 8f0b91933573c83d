"""One column's readings, and what looks wrong with them."""

from dataclasses import dataclass

import numpy as np

from heatinv.io.datafile.columns import numbers_of
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.messages import counted, on_lines
from heatinv.io.datafile.units import stated_temperature_unit

OVERLOAD = 1e37  # instruments write 9.9e37 or the like for a reading that is out of range

# What loggers write for a missing reading. In a table of properties only the negative ones are taken so.
_NEGATIVE_CODES = np.array([-999999, -99999, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999, -888.88])
LOGGER_CODES = np.array([*_NEGATIVE_CODES, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999])
_NEAR_CODE = 0.25  # of a code's size; with other readings that near, it is a real reading

# In fewer readings, a flat channel or a spike may be chance.
_FEWEST_FOR_FLAT = 5
_FEWEST_FOR_SPIKES = 8
_SPIKE_RATIO = 8  # of a spike to an ordinary step; lower would warn of noise, and higher would miss faults
_NEARBY_STEPS = 5  # on each side of a spike
_SAMPLE_STEPS = 10_000  # enough for a median


@dataclass(frozen=True)
class Channel:
    values: np.ndarray  # NaN where a reading is missing
    unit: str | None  # "degC", "K" or "degF", where the file says so
    warnings: list[str]


def read_channel(grid: Grid, column: Column, *, series: bool) -> Channel:
    """`series` says that the rows follow each other in time, so that they should vary, and smoothly."""
    values, unit_in_cells = numbers_of(grid, column)
    values[np.abs(values) >= OVERLOAD] = np.nan
    _drop_codes(values, LOGGER_CODES if series else _NEGATIVE_CODES)
    missing = np.isnan(values)
    findings = []
    if missing.any():
        count = counted(int(missing.sum()), "missing reading")
        findings.append(f"has {count} in {counted(len(values), 'row')}, on {on_lines(grid.lines[missing])}.")
    if series:
        findings += _series_findings(values[~missing], grid.lines[~missing])
    warnings = [f"{grid.path.name}: column {column.name!r} {finding}" for finding in findings]
    return Channel(values, unit_in_cells or stated_temperature_unit(column.heading, column.labels), warnings)


def _drop_codes(values: np.ndarray, codes: np.ndarray) -> None:
    """Put NaN in place of each code that lies far from the other readings."""
    # This is far quicker than the search for the codes, and settles most columns.
    if not (np.abs(values) >= np.abs(codes).min()).any():
        return
    is_code = np.isin(values, codes)
    if not is_code.any():
        return
    others = values[~is_code & ~np.isnan(values)]
    for code in np.unique(values[is_code]):
        is_near = len(others) > 0 and np.abs(others - code).min() <= max(np.ptp(others), _NEAR_CODE * abs(code))
        if not is_near:
            values[values == code] = np.nan


def _series_findings(values: np.ndarray, lines: np.ndarray) -> list[str]:
    if len(values) >= _FEWEST_FOR_FLAT and values.min() == values.max():
        return [f"is flat: {values[0]:g} from line {lines[0]} to line {lines[-1]}. Check the sensor."]
    spikes = _spikes(values)
    if not len(spikes):
        return []
    return [
        f"has {counted(len(spikes), 'isolated spike')}, on {on_lines(lines[spikes])}. "
        "Spikes are used as they stand; empty the cells of those that are faults."
    ]


def _spikes(values: np.ndarray) -> np.ndarray:
    """The indices of readings that leave both neighbours by far more than the channel moves nearby, or as a rule."""
    steps = np.diff(values)
    sizes = np.abs(steps)
    if len(values) < _FEWEST_FOR_SPIKES or not sizes.any():
        return np.array([], dtype=int)
    is_large = sizes > _SPIKE_RATIO * _ordinary_step(values, sizes)
    rises = steps > 0
    turns_back = rises[:-1] != rises[1:]
    # Each suspect is given by the step that leads up to it.
    suspects = np.flatnonzero(is_large[:-1] & is_large[1:] & turns_back)
    heights = np.minimum(sizes[suspects], sizes[suspects + 1])
    return suspects[heights > _SPIKE_RATIO * _nearby_step(sizes, suspects)] + 1


def _ordinary_step(values: np.ndarray, sizes: np.ndarray) -> float:
    """The median size of a step, or the logger's resolution if that is more."""
    # The stride is odd, so that the sample sees both halves of an alternating channel.
    stride = (len(values) // _SAMPLE_STEPS) | 1
    smallest_step = sizes.min(where=sizes > 0, initial=np.inf)
    # On a channel that is otherwise still, the smallest step is the spike itself. No logger is coarser than one unit
    # or one per cent.
    coarsest = max(1.0, abs(np.median(values[::stride])) / 100)
    resolution = min(smallest_step, coarsest)
    return float(max(resolution, np.median(sizes[::stride])))


def _nearby_step(sizes: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """How much the channel moves around each suspect, apart from the two steps to it and back."""
    padded = np.pad(sizes, _NEARBY_STEPS)
    before = padded[suspects[:, None] + np.arange(_NEARBY_STEPS)]
    after = padded[suspects[:, None] + np.arange(_NEARBY_STEPS) + _NEARBY_STEPS + 2]
    # The two largest steps nearby may be another spike's, but those next to this one must be quiet.
    third_largest = np.sort(np.hstack([before, after]), axis=1)[:, -3]
    adjacent = np.maximum(before[:, -1], after[:, 0])
    return np.maximum(third_largest, adjacent)
