"""Long records cut down to what a plot can show, without losing a spike."""

import numpy as np

BINS = 700


def bin_starts(x: np.ndarray, bins: int = BINS) -> np.ndarray:
    """The first index in each of equal stretches of a rising x. Equal counts would smear a slowly logged part."""
    if len(x) <= 2 * bins:
        return np.arange(len(x))
    return np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], bins, endpoint=False)))


def thin(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends, and the lowest and highest point of each stretch. A stretch without values stays a gap."""
    starts = bin_starts(x)
    if len(starts) == len(x):
        return x, y
    counts = np.diff(starts, append=len(x))
    kept = [np.array([0, len(x) - 1])]
    for extreme in (np.fmin, np.fmax):
        reached = np.where(y == np.repeat(extreme.reduceat(y, starts), counts), np.arange(len(x)), -1)
        kept.append(np.maximum(np.maximum.reduceat(reached, starts), starts))
    rows = np.unique(np.concatenate(kept))
    return x[rows], y[rows]


def envelope(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A band that holds the whole of the given one."""
    starts = bin_starts(x)
    ends = np.append(starts[1:], len(x)) - 1
    if len(starts) == len(x):
        return x, lower, upper
    low, high = np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)
    return x[np.column_stack([starts, ends]).ravel()], np.repeat(low, 2), np.repeat(high, 2)


def thin_map(x: np.ndarray, y: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block of `values`, which is x by y, takes the value that stands out most from the map's median."""
    middle = typical(values)
    lines = [x, y]
    for axis, line in enumerate((x, y)):
        starts = bin_starts(line, 250)
        if len(starts) < len(line):
            low, high = (extreme.reduceat(values, starts, axis) for extreme in (np.fmin, np.fmax))
            values, lines[axis] = np.where(high - middle >= middle - low, high, low), line[starts]
    return lines[0], lines[1], values


def typical(values: np.ndarray, percentile: float = 50) -> float:
    """A percentile of the finite values; 0 if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.percentile(finite[:: len(finite) // 100_000 + 1], percentile)) if len(finite) else 0.0
