"""Long records cut down to what a plot can show, without losing a spike."""

import numpy as np

# About one for each pixel across a plot and a map. More would only make the page larger.
_CURVE_BINS = 700
_MAP_BINS = 250
_PERCENTILE_SAMPLE = 100_000  # values, which give a percentile closely enough for a scale


def _bin_starts(x: np.ndarray, bins: int) -> np.ndarray:
    """The first index in each of equal stretches of a rising x. Equal counts would smear a slowly logged part."""
    # Each bin is drawn with two points, so fewer than that need no thinning.
    if len(x) <= 2 * bins:
        return np.arange(len(x))
    edges = np.linspace(x[0], x[-1], bins, endpoint=False)
    return np.unique(np.searchsorted(x, edges))


def thin(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends, and the lowest and highest point of each stretch. A stretch without values stays a gap."""
    rows = extreme_rows(x, y)
    return x[rows], y[rows]


def extreme_rows(x: np.ndarray, y: np.ndarray, bins: int = _CURVE_BINS) -> np.ndarray:
    """The indices of the points that `thin` keeps, for so many stretches."""
    starts = _bin_starts(x, bins)
    if len(starts) == len(x):
        return starts
    counts = np.diff(starts, append=len(x))
    kept = [np.array([0, len(x) - 1])]
    for extreme in (np.fmin, np.fmax):
        is_extreme = y == np.repeat(extreme.reduceat(y, starts), counts)
        last_extreme = np.maximum.reduceat(np.where(is_extreme, np.arange(len(x)), -1), starts)
        # A bin of NaN has no extreme, and keeps its first row.
        kept.append(np.maximum(last_extreme, starts))
    return np.unique(np.concatenate(kept))


def envelope(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A band with fewer points that holds the whole of the given one."""
    starts = _bin_starts(x, _CURVE_BINS)
    if len(starts) == len(x):
        return x, lower, upper
    ends = np.append(starts[1:], len(x)) - 1
    rows = np.column_stack([starts, ends]).ravel()
    lowest = np.fmin.reduceat(lower, starts)
    highest = np.fmax.reduceat(upper, starts)
    return x[rows], np.repeat(lowest, 2), np.repeat(highest, 2)


def thin_map(x: np.ndarray, y: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block of `values`, which is x by y, takes the value that stands out most from the map's median."""
    median = typical(values)
    lines = [x, y]
    for axis, line in enumerate((x, y)):
        starts = _bin_starts(line, _MAP_BINS)
        if len(starts) < len(line):
            lowest = np.fmin.reduceat(values, starts, axis)
            highest = np.fmax.reduceat(values, starts, axis)
            values = np.where(highest - median >= median - lowest, highest, lowest)
            lines[axis] = line[starts]
    return lines[0], lines[1], values


def typical(values: np.ndarray, percentile: float = 50) -> float:
    """A percentile of the finite values; 0 if there are none."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0.0
    stride = len(finite) // _PERCENTILE_SAMPLE + 1
    return float(np.percentile(finite[::stride], percentile))
