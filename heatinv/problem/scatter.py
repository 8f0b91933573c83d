"""What a series of readings shows of its own noise and of sudden events, before any model is fitted."""

import math

import numpy as np

from heatinv.problem.readings import Readings

MEDIAN_TO_DEVIATION = 1.4826  # for the sizes of normal errors
FEWEST_READINGS = 20  # from which a scatter is told
# Tests on every reading fire by chance in about one sound record out of this many.
ODDS = 1e4
# Low differences suffer least from a few sudden events, and high ones from a fast, smooth signal.
_DIFFERENCES = (3, 6)
_MORE_THAN_NOISE = 1.5  # their ratio, which white noise keeps near one
_EXACT = 1e-7  # of the range; no instrument is as quiet
_FINE_ROUNDING = 0.01  # of the range: some thirty steps
_FEWEST_PLATEAUS = 5  # that show a logger's rounding
_VISIBLE_ROUNDING = 0.2  # of the scatter
_OUTLYING = 4.0  # deviations
_SHARP_DIFFERENCE = 4
_BLOCKS = (2, 4)
# A faint ripple shows as this many times the noise's variance, over so many blocks.
_OFTEN_VARIANCE = 2.0
_OFTEN = 48


def differences(values: np.ndarray, order: int) -> np.ndarray:
    """Scaled so that white noise keeps its deviation. They remove a signal that is smooth over `order` readings."""
    return np.diff(values, order) / math.sqrt(math.comb(2 * order, order))


def rounding(values: np.ndarray) -> float:
    """The standard deviation of the logger's rounding, if the readings rest on its steps; or else zero."""
    steps = np.abs(np.diff(values))
    plateaus = np.count_nonzero((steps[:-1] == 0) & (steps[1:] > 0))
    return float(steps[steps > 0].min() / np.sqrt(12)) if plateaus >= _FEWEST_PLATEAUS else 0.0


def scatter(values: np.ndarray) -> float:
    """The standard deviation of the white noise in a series without gaps; NaN if it is too short to tell."""
    if len(values) < FEWEST_READINGS:
        return np.nan
    # A median is blind to coarse rounding.
    return max(_median_scatter(values), rounding(values))


def white_noise(values: np.ndarray) -> float:
    """The same for a series that may be switched between a few levels, which is no rounding; zero if it is short."""
    if len(values) < FEWEST_READINGS:
        return 0.0
    rounded = rounding(values)
    return max(_median_scatter(values), rounded if rounded < _FINE_ROUNDING * np.ptp(values) else 0.0)


def _median_scatter(values: np.ndarray) -> float:
    return MEDIAN_TO_DEVIATION * float(min(np.median(np.abs(differences(values, order))) for order in _DIFFERENCES))


def expected_noise(readings: Readings) -> np.ndarray:
    """Each sensor's `rough_noise`, but by the median alone, which a few bursts or spikes do not inflate."""
    expected = readings.rough_noise.copy()
    is_estimated = ~np.isfinite(readings.noise).any(axis=0)
    for sensor in np.flatnonzero(is_estimated & (readings.fitted.sum(axis=0) >= FEWEST_READINGS)):
        values = readings.values[readings.fitted[:, sensor], sensor]
        jitter = np.abs(differences(values, _DIFFERENCES[0]))
        shown = MEDIAN_TO_DEVIATION * np.median(jitter)
        rounded = rounding(values)
        if rounded > _VISIBLE_ROUNDING * shown:
            # The median of a few levels jumps from one to the next, so take the root mean square without outliers.
            usual = jitter[jitter < _OUTLYING * max(shown, 2 * rounded)]
            expected[sensor] = max(np.sqrt(np.mean(usual**2)), rounded)
        # Exact readings that rest for most of the time have no median.
        elif shown > _EXACT * np.ptp(values):
            expected[sensor] = min(shown, expected[sensor])
    return expected


def has_fast_signal(readings: Readings) -> bool:
    """Whether most sensors' low differences hold more than noise, as when a period lasts only a few readings."""
    votes = []
    for column, fitted in zip(readings.values.T, readings.fitted.T, strict=True):
        if fitted.sum() >= FEWEST_READINGS:
            low, high = (np.median(np.abs(differences(column[fitted], order))) for order in _DIFFERENCES)
            votes.append(low > _MORE_THAN_NOISE * high)
    return 2 * sum(votes) > len(votes)


def rarely_exceeded(count: int) -> float:
    """The deviations that the largest of so many normal errors exceeds once in ODDS."""
    return math.sqrt(2 * math.log(ODDS * count))


def sharp_rows(readings: Readings, used: np.ndarray, limit: float | None = None) -> np.ndarray:
    """Marks the `used` readings around which a sensor turns, within a few readings, by more than noise explains.

    `limit` is in deviations; by default it is one that a sound record rarely exceeds anywhere.
    """
    sharp = np.zeros(used.shape, bool)
    limit = limit or rarely_exceeded(used.size)
    noise = expected_noise(readings)
    reach = _SHARP_DIFFERENCE
    for sensor in np.flatnonzero(used.sum(axis=0) > reach).tolist():
        rows = np.flatnonzero(used[:, sensor])
        turns = np.abs(_departures(readings.times[rows], readings.values[rows, sensor]))
        starts = np.flatnonzero(turns > limit * noise[sensor])
        sharp[rows[starts[:, None] + np.arange(reach + 1)], sensor] = True
    return sharp


def lively_rows(readings: Readings, limit: float) -> np.ndarray:
    """Marks the times around which means of two or four readings turn by over `limit` deviations, or often by less."""
    lively = np.zeros(len(readings.times), bool)
    for sensor, noise in enumerate(expected_noise(readings)):
        rows = np.flatnonzero(readings.fitted[:, sensor])
        for block in _BLOCKS if len(rows) > _OFTEN * max(_BLOCKS) * 2 else ():
            blocks = rows[: len(rows) // block * block].reshape(-1, block)
            means = _departures(readings.times[blocks].mean(axis=1), readings.values[blocks, sensor].mean(axis=1))
            squares = block * (means / noise) ** 2
            often = np.convolve(np.minimum(squares, limit**2), np.ones(_OFTEN) / _OFTEN, "same") > _OFTEN_VARIANCE
            starts = np.flatnonzero((squares > limit**2) | often)
            lively[blocks[starts[:, None] + np.arange(_SHARP_DIFFERENCE + 1)]] = True
    return lively


def _departures(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fourth divided differences, scaled like `differences`. On uneven times plain ones would show a mere slope."""
    count = len(times) - _SHARP_DIFFERENCE
    windows = [slice(place, place + count) for place in range(_SHARP_DIFFERENCE + 1)]
    width = times[windows[-1]] - times[windows[0]]
    total, squares = np.zeros((2, count))
    for own in windows:
        weight = 1 / math.prod((times[own] - times[other]) / width for other in windows if other is not own)
        total += weight * values[own]
        squares += weight**2
    return total / np.sqrt(squares)
