"""Telling a fault of the logger from a burst of heat: after a spike the readings go on as before, with no tail."""

from enum import Enum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatinv.model.jacobian import Jacobian
from heatinv.model.parameters import Parameters
from heatinv.problem.readings import Readings
from heatinv.problem.scatter import FEWEST_READINGS, expected_noise, rarely_exceeded, sharp_rows

# Running medians this wide find runs of up to 4 and 20 readings.
_WINDOWS = (9, 41)
_MOST_RUNS = 20_000  # of one sensor, the largest first
_NEIGHBOURS = 12  # sound readings around a run, through which the course is drawn
_MOST_SKIPPED = 4
_COURSE_TERMS = 4  # a cubic
# Neighbours that scatter by up to this many deviations are mere noise. If they scatter more, the signal is lively, and
# a spike must stand this many of their scatters high.
_QUIET_SCATTER = 1.8
_LIVELY_HEIGHT = 8.0
# A tail is measured against that of a pulse on a deep body. It is absent if it is within so many of its own deviations
# or under the first share, and also a deviation under the second.
_TAIL_DEVIATIONS = 2.5
_NO_TAIL = 0.03
_HALF_TAIL = 0.6
# A sensor is prompt if it nearly reaches the height of a pulse's response within so many readings of the pulse.
_PROMPT_READINGS = 2
_NEARLY = 0.8
_FOLLOWED_READINGS = 12
_DIRECT_TAIL = 0.05  # of that height, left when the pulse is over


class Response(Enum):
    """How a sensor shows the briefest pulse of the unknowns."""

    SLOW = "as a broad hump, so any brief excursion is a spike"
    PROMPT = "at once, with a tail"
    DIRECT = "at once and with no tail, as a gauge does, so nothing can be called a spike"


def find_spikes(
    readings: Readings, residual: np.ndarray, model: tuple[Parameters, Jacobian] | None = None
) -> np.ndarray:
    """Marks the readings that conduction cannot produce. `residual` is that of any start, and shows the known loads.

    Without a `model` to say how the sensors respond, all are taken to be prompt.
    """
    spikes = np.zeros(readings.values.shape, bool)
    sharp = sharp_rows(readings, readings.fitted)
    sensors = np.flatnonzero(sharp.any(axis=0) & (readings.fitted.sum(axis=0) >= FEWEST_READINGS))
    if not len(sensors):
        return spikes
    expected = expected_noise(readings)
    limit = rarely_exceeded(spikes.size)
    responses = _responses(readings, *model) if model else [Response.PROMPT] * spikes.shape[1]
    for sensor in sensors:
        if responses[sensor] is Response.DIRECT:
            continue
        rows = np.flatnonzero(readings.fitted[:, sensor])
        times, noise = readings.times[rows], expected[sensor]
        prompt = responses[sensor] is Response.PROMPT
        found = _excursions(times, readings.values[rows, sensor] / noise, sharp[rows, sensor], limit, prompt)
        if found.any():
            # What a known load explains is no spike either.
            found &= _excursions(times, residual[rows, sensor] / noise, sharp[rows, sensor], limit, prompt)
        spikes[rows, sensor] = found
    return spikes


def _responses(readings: Readings, parameters: Parameters, jacobian: Jacobian) -> list[Response]:
    """Each sensor's quickest response to a pulse of any function of time, in the middle of its range."""
    found = [Response.SLOW] * readings.values.shape[1]
    for name, basis in parameters.bases.items():
        if not basis.time or not basis.penalised:
            continue
        axis = basis.time
        # The briefest function, away from the ends.
        inner = np.arange(axis.size // 4, 3 * axis.size // 4 + 1)
        function = inner[np.argmin(np.gradient(axis.sites)[inner])]
        pulse = np.zeros(parameters.size)
        pulse[parameters.slices[name]].reshape(axis.size, -1)[function] = 1
        end = axis.breaks[min(function + 1, len(axis.breaks) - 1)]
        for sensor, response in enumerate(np.abs(jacobian.apply(pulse)).T):
            active = readings.active[:, sensor]
            later = active & (readings.times >= axis.sites[function])
            followed = response[later][:_FOLLOWED_READINGS]
            if not followed.any() or followed[: _PROMPT_READINGS + 1].max() < _NEARLY * followed.max():
                continue
            tail = response[active & (readings.times > end)][:1].sum()
            if tail < _DIRECT_TAIL * followed.max():
                found[sensor] = Response.DIRECT
            elif found[sensor] is Response.SLOW:
                found[sensor] = Response.PROMPT
    return found


def _excursions(times: np.ndarray, values: np.ndarray, sharp: np.ndarray, limit: float, prompt: bool) -> np.ndarray:
    """Marks the runs that leave the course of `values`, which are in deviations, and come straight back."""
    spikes = np.zeros(len(values), bool)
    for window in _WINDOWS:
        if len(values) < 2 * window:
            break
        departures = np.abs(_off_course(values, window))
        suspects = (departures > limit) | spikes
        sound = np.flatnonzero(~suspects)
        runs = np.flatnonzero(np.diff(suspects, prepend=False, append=False)).reshape(-1, 2)
        runs = runs[sharp[runs[:, 0]] & sharp[runs[:, 1] - 1]]
        if len(sound) < _NEIGHBOURS:
            break
        for first, stop in runs[np.argsort(-departures[runs[:, 0]])][:_MOST_RUNS]:
            # At an end of the record there is no coming back to be seen.
            if sound[0] < first and stop <= sound[-1]:
                nearest = np.clip(sound.searchsorted(first) - _NEIGHBOURS // 2, 0, len(sound) - _NEIGHBOURS)
                neighbours = sound[nearest : nearest + _NEIGHBOURS]
                # Where many neighbours are suspect too, the signal is lively and the course a guess.
                skipped = np.ptp(neighbours) + 1 - _NEIGHBOURS - (stop - first)
                spikes[first:stop] |= skipped <= _MOST_SKIPPED and _is_spike(
                    times, values, slice(first, stop), neighbours, limit, prompt
                )
    return spikes


def _off_course(values: np.ndarray, window: int) -> np.ndarray:
    """The departure from a running median, after the running median of the slope is taken out."""
    level = values - np.append(0, np.cumsum(_running_median(np.diff(values), window)))
    return level - _running_median(level, window)


def _running_median(values: np.ndarray, window: int) -> np.ndarray:
    half = window // 2
    windows = sliding_window_view(np.pad(values, half, "reflect"), window)
    pieces = np.array_split(windows, len(values) * window // 1_000_000 + 1)
    return np.concatenate([np.partition(piece, half)[:, half] for piece in pieces])


def _is_spike(
    times: np.ndarray, values: np.ndarray, run: slice, neighbours: np.ndarray, limit: float, prompt: bool
) -> bool:
    def course(at: np.ndarray) -> np.ndarray:
        return np.vander((at - times[run.start]) / np.ptp(times[neighbours]), _COURSE_TERMS)

    terms, around = course(times[neighbours]), values[neighbours]
    fitted = np.linalg.lstsq(terms, around)[0]
    misses = around - terms @ fitted
    spread = np.linalg.norm(misses) / np.sqrt(_NEIGHBOURS - _COURSE_TERMS)
    heights = values[run] - course(times[run]) @ fitted
    if np.abs(heights).min() < (limit - 1 if spread < _QUIET_SCATTER else _LIVELY_HEIGHT * spread):
        return False
    if not prompt:
        return True
    # A pulse of one step on a deep body leaves √(n + 1) - √n of its height after n more.
    later = np.maximum(neighbours - run.stop + 1, 0)
    tail = np.where(later > 0, np.sqrt(later + 1) - np.sqrt(later), 0) * heights[np.argmax(np.abs(heights))]
    tail -= terms @ np.linalg.lstsq(terms, tail)[0]
    share = tail @ misses / (tail @ tail)
    left = np.linalg.norm(misses - share * tail) / np.sqrt(_NEIGHBOURS - _COURSE_TERMS - 1)
    deviation = max(left, 1) / np.linalg.norm(tail)
    return bool(share < max(_TAIL_DEVIATIONS * deviation, _NO_TAIL) and share + deviation < _HALF_TAIL)
