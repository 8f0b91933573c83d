"""One axis of time for readings that were taken at different times."""

from collections.abc import Sequence

import numpy as np

# Times closer than this share of the shortest step differ only by rounding.
_SAME = 1e-6


def merged_times(axes: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Every time of these increasing axes once, and for each axis the rows that its times became."""
    if len(axes) == 1:
        return axes[0], [np.arange(len(axes[0]))]
    shortest = min((np.diff(axis).min() for axis in axes if len(axis) > 1), default=0.0)
    times = np.sort(np.concatenate(axes))
    times = times[np.append(True, np.diff(times) > _SAME * shortest)]
    return times, [np.searchsorted(times, axis, side="right") - 1 for axis in axes]


def spread(values: np.ndarray, rows: np.ndarray, length: int) -> np.ndarray:
    """The values in these rows of a column that is NaN elsewhere."""
    if len(rows) == length:
        return values
    column = np.full(length, np.nan)
    column[rows] = values
    return column
