"""The breaks of a spline in time, which follow the readings."""

import numpy as np

from heatinv.problem.readings import Readings
from heatinv.problem.scatter import has_fast_signal, lively_rows, sharp_rows

_FEW_READINGS = 40  # up to so many, each has a break
_ROWS_PER_FALSE_MARK = 300  # at least; a break too many costs little
_LONG_RECORD = 2000  # readings, from which a calm stretch needs a break at only every fourth
_LEAD = 2  # readings by which the cause of a sharp turn may come before it shows
_MANY_SHARP = 0.05  # of the readings; where so many events stand out, more lie just below the noise
_SLIVER = 1e-2  # of both neighbouring intervals
_FEWEST_INTERVALS = 16  # in the whole range, so that a gap in the record is not too stiff


def time_breaks(readings: Readings, start: float, end: float) -> np.ndarray:
    """At every reading where the readings turn sharply, and at every second or fourth one elsewhere.

    A short record, and one whose signal is often sharp or fast throughout, has a break at every reading.
    """
    inside = _inside(readings, start, end)
    count = np.count_nonzero(inside)
    if count <= _FEW_READINGS or has_fast_signal(readings):
        return finest_breaks(readings, start, end)
    limit = np.sqrt(2 * np.log(_ROWS_PER_FALSE_MARK * readings.values.shape[1]))
    sharp = sharp_rows(readings, readings.fitted, limit).any(axis=1)[inside]
    kept = np.convolve(sharp, np.ones(_LEAD + 1))[_LEAD:] > 0
    if kept.mean() > _MANY_SHARP:
        return finest_breaks(readings, start, end)
    every_second = np.arange(count) % 2 == 1
    if count > _LONG_RECORD:
        every_second &= lively_rows(readings, limit)[inside] | (np.arange(count) % 4 == 1)
    kept[:-1] |= every_second[:-1]
    return _tidied(readings.times[inside][kept], start, end)


def finest_breaks(readings: Readings, start: float, end: float) -> np.ndarray:
    """At every reading."""
    return _tidied(readings.times[_inside(readings, start, end)], start, end)


def _inside(readings: Readings, start: float, end: float) -> np.ndarray:
    return readings.fitted.any(axis=1) & (readings.times > start) & (readings.times < end)


def _tidied(inner: np.ndarray, start: float, end: float) -> np.ndarray:
    """Without the slivers that nearly equal times would give, and with long gaps divided."""
    breaks = np.concatenate([[start], inner, [end]])
    widths = np.diff(breaks)
    neighbours = np.minimum(np.append(widths[1:], 0), np.append(0, widths[:-1]))
    breaks = np.delete(breaks, np.flatnonzero(widths < _SLIVER * neighbours))
    pieces = np.ceil(np.diff(breaks) / (end - start) * _FEWEST_INTERVALS).astype(int)
    return np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), breaks)
