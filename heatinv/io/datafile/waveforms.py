"""LabVIEW's waveforms: each segment gives a start, a step and a number of samples for each channel."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heatinv.io.datafile.grid import Grid
from heatinv.io.datafile.messages import fault
from heatinv.io.datafile.numbers import CellError
from heatinv.io.datafile.rows import Row
from heatinv.io.datafile.stamps import parse_stamps
from heatinv.io.datafile.units import fold

_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]{0,30}\.?[0-9]{1,30}(?:[eE][-+]?[0-9]{1,2})?")
_DECIMALS = 12  # of a second, which makes 3 × 0.1 and 0.3 the same time


class Segment(NamedTuple):
    rows: range  # of the grid
    settings: dict[str, list[str]]  # by key, the cells of its row, which stand over their columns
    line: int  # of its first reading

    def cell(self, key: str, column: int) -> str:
        """A key with only one value gives it to every channel."""
        cells = self.settings.get(key, [])
        own = cells[column] if 0 < column < len(cells) else ""
        filled = set(filter(None, cells[1:]))
        return own or (filled.pop() if len(filled) == 1 else "")

    def number(self, key: str, column: int) -> float | None:
        cell = self.cell(key, column).replace(",", ".")
        return float(cell) if _PLAIN_NUMBER.fullmatch(cell) else None


class Sampling(NamedTuple):
    """Where a channel has its readings in the grid, and when they were taken."""

    rows: np.ndarray
    times: np.ndarray


def segments_of(grid: Grid) -> list[Segment]:
    """Empty unless the file gives its times as waveforms."""
    settings = _by_key(grid.preamble)
    if "delta_x" not in settings:
        return []
    bounds = [0, *np.searchsorted(grid.lines, grid.restarts).tolist(), len(grid.lines)]
    headers: list[list[Row]] = [[] for _ in bounds]
    for note in grid.notes:
        if note.line > grid.lines[0]:
            headers[1 + np.searchsorted(grid.restarts, note.line)].append(note)
    segments = []
    for (start, stop), header in zip(pairwise(bounds), headers, strict=False):
        settings = settings | _by_key(header)
        if start < stop:
            segments.append(Segment(range(start, stop), settings, int(grid.lines[start])))
    return segments


def _by_key(rows: list[Row]) -> dict[str, list[str]]:
    return {fold(cells[0]): cells for _, cells in rows if cells}


def pace_of(segments: list[Segment], column: int) -> tuple[tuple[float | None, ...], ...]:
    """Equal for channels that were sampled at the same times."""
    return tuple((segment.number("x0", column), segment.number("delta_x", column)) for segment in segments)


def sampling_of(grid: Grid, segments: list[Segment], column: int) -> Sampling:
    rows = []
    times = []
    for segment, start in zip(segments, _starts(grid, segments, column), strict=True):
        step = segment.number("delta_x", column)
        if step is None or step <= 0:
            name = grid.columns[column].name
            raise fault(grid.path, f"`Delta_X` gives no step for {name!r}. Export the times, or set `rate`.")
        own = _own_rows(segment, column, len(grid.columns))
        rows.append(segment.rows.start + own)
        times.append(start + step * np.arange(len(own)))
    return Sampling(np.concatenate(rows), np.round(np.concatenate(times), _DECIMALS))


def _packet(segment: Segment, width: int) -> int:
    """The rows that LabVIEW wrote at a time: as many as the fastest channel has samples."""
    return int(max(segment.number("samples", column) or 0 for column in range(width)))


def _own_rows(segment: Segment, column: int, width: int) -> np.ndarray:
    """A slower channel fills only the first rows of each packet."""
    rows = np.arange(len(segment.rows))
    samples = segment.number("samples", column)
    packet = min(_packet(segment, width), len(rows))
    if samples is None or not 1 <= samples < packet:
        return rows
    return rows[rows % packet < samples]


def _starts(grid: Grid, segments: list[Segment], column: int) -> np.ndarray:
    """`X0` runs on from segment to segment, or else counts from each segment's own date and time."""
    starts = np.array([segment.number("x0", column) or 0.0 for segment in segments])
    if (np.diff(starts) > 0).all():
        return starts
    stamps = [f"{segment.cell('date', column)} {segment.cell('time', column)}".strip() for segment in segments]
    try:
        return starts + parse_stamps(stamps, None, None)
    except CellError as error:
        reason = "neither `X0` nor a date and time says when this segment began. Export the times, or set `rate`."
        raise fault(grid.path, reason, segments[max(error.row, 1)].line) from None


def warn_of_unstated_steps(grid: Grid, segments: list[Segment]) -> None:
    """Single readings are written with a `Delta_X` of 1, however often they were taken."""
    first = segments[0]
    width = len(grid.columns)
    if _packet(first, width) == 1 and len(first.rows) > 1:
        grid.warnings.append(
            f"{grid.path.name}: the times are those of `Delta_X`, which LabVIEW does not measure for single readings. "
            "Set `rate` to confirm or change them."
        )
