"""Tests of whether residuals are white noise. They come in deviations, as times by sensors, and NaN where unused."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtri

from heatinv.problem.scatter import FEWEST_READINGS, MEDIAN_TO_DEVIATION, ODDS, rarely_exceeded

# Filtered noise is up to this many times what the readings' scatter shows of it.
FILTERED_NOISE = 8.0
# The steps between residuals have a correlation of -1/2 if their fastest part is white, and over this if it is not.
_WHITE_STEPS = -0.3
_LEAST_OUTLIER = 4.0  # deviations
_NEIGHBOURS = 3  # on either side
_LEAST_POWER = 0.25  # of the noise's variance; fainter residuals cannot matter, whatever their pattern
# Correlations count above this, and above so many of their deviations between neighbours and between means of blocks.
_LEAST_CORRELATION = 0.2
_NEIGHBOUR_DEVIATIONS = 4.0
_BLOCK_DEVIATIONS = 4.5
_BLOCKS = 200
# The upper half of the spectrum is cut into bands, of which the last few are the fastest.
_BANDS = 8
_FASTEST_BANDS = 2
_FEWEST_IN_A_BAND = 4


def outliers_in(scaled: np.ndarray) -> np.ndarray:
    """Marks the residuals that are far off both zero and their neighbours."""
    outliers = np.zeros(scaled.shape, bool)
    for sensor in np.flatnonzero((np.abs(scaled) > _LEAST_OUTLIER).any(axis=0)):
        rows = np.flatnonzero(np.isfinite(scaled[:, sensor]))
        if len(rows) < FEWEST_READINGS:
            continue
        column = scaled[rows, sensor]
        around = np.median(sliding_window_view(np.pad(column, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1), axis=1)
        limit = rarely_exceeded(scaled.size) * MEDIAN_TO_DEVIATION * np.median(np.abs(column))
        outliers[rows, sensor] = np.minimum(np.abs(column), np.abs(column - around)) > max(limit, _LEAST_OUTLIER)
    return outliers


def has_filtered_steps(scaled: np.ndarray) -> bool:
    """Whether even the fastest part of the residuals is correlated, as it is behind a filter and not under a drift."""
    steps = np.nan_to_num(np.diff(scaled, axis=0))
    return bool(np.vdot(steps[1:], steps[:-1]) > _WHITE_STEPS * np.vdot(steps, steps))


def patterned(scaled: np.ndarray) -> list[int]:
    """The sensors whose residuals are not those of white noise."""
    columns = (column[np.isfinite(column)] for column in scaled.T)
    return [
        sensor
        for sensor, column in enumerate(columns)
        if len(column) >= FEWEST_READINGS and np.mean(column**2) > _LEAST_POWER
        if _is_correlated(column) or _is_filtered(column)
    ]


def _is_correlated(column: np.ndarray) -> bool:
    if _autocorrelation(column) > max(_LEAST_CORRELATION, _NEIGHBOUR_DEVIATIONS / np.sqrt(len(column))):
        return True
    # Averaging shows a slow drift under strong white noise, which neighbouring residuals would hide.
    block = max(1, len(column) // _BLOCKS)
    means = column[: len(column) // block * block].reshape(-1, block).mean(axis=1)
    return bool(_autocorrelation(means) > _BLOCK_DEVIATIONS / np.sqrt(len(means)))


def _autocorrelation(series: np.ndarray) -> float:
    return float(series[1:] @ series[:-1] / max(series @ series, np.finfo(float).tiny))


def _is_filtered(column: np.ndarray) -> bool:
    """Whether the highest frequencies are too weak.

    A fit takes the slow part of filtered noise for signal, and what it leaves may show no correlation. But of white
    noise it leaves no band stronger than the fastest.
    """
    width = len(column) // (2 * _BANDS)
    if width < _FEWEST_IN_A_BAND:
        return False
    powers = (np.abs(np.fft.rfft(column))[-_BANDS * width :] ** 2).reshape(_BANDS, width).mean(axis=1)
    # An F test for each band, with two degrees of freedom for each frequency; and at least twice the power.
    by_chance = fdtri(2 * width, 2 * _FASTEST_BANDS * width, 1 - 1 / (ODDS * _BANDS))
    return bool(powers[:-_FASTEST_BANDS].max() > max(2, by_chance) * powers[-_FASTEST_BANDS:].mean())
