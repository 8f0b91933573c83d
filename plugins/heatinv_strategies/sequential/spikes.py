"""Finding the spikes that a filter has followed as if they were bursts, and which so leave no residual to show them."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from heatinv.plugin import Problem
from heatinv_strategies.sequential.plant import Step

# A reading is judged beside a cubic through this many on each side: few enough for a cubic to follow the signal.
_SIDE = 4
_DEGREE = 3
# The next three are in noise levels.
# A spike stands this far off the cubic, which chance does not reach in the longest record.
_FAR_OFF = 8.0
# Its neighbours scatter no more than this about the cubic, so there is no tail.
_QUIET = 1.8
# And the tail of a real burst of its height would have stood out by this much.
_CLEAR = 5.0
# A filter has followed a reading if less than this share of its height stays in the residual.
_FOLLOWED = 0.1


def spike_warnings(problem: Problem, step: Step, noise: np.ndarray, predict: Callable[[], np.ndarray]) -> Iterator[str]:
    """`step` is a typical one. `noise` and the readings that the answer would `predict` are times by sensors.

    A spike that stays in the residuals is left to the run's own test of them.
    """
    readings = problem.readings
    predict = cache(predict)
    spikes = []
    for sensor, pulse in enumerate(_pulse_responses(step)):
        rows = np.flatnonzero(readings.fitted[:, sensor])
        times = readings.times[rows]
        own_noise = noise[rows, sensor]
        for index, height in _spikes(times, readings.values[rows, sensor], own_noise, pulse):
            residual = readings.values[rows[index], sensor] - predict()[rows[index], sensor]
            if abs(residual) < _FOLLOWED * height * own_noise[index]:
                spikes.append((height, problem.sensor[sensor].name, times[index]))
    if spikes:
        _, name, time = max(spikes)
        yield (
            f"The readings hold spikes ({len(spikes)}), the largest in '{name}' at {time:g} s, and they bend the "
            "answer. They lack the tail that a burst of heat would leave. Empty their cells in the log."
        )


def _pulse_responses(step: Step) -> np.ndarray:
    """Sensors by rows: the readings from the peak of a pulse of one row on, in the mode that each sensor feels most."""
    size = step.by_state.shape[1]
    responses = [step.after.T]
    responses.append(step.carry(responses[0][:, :size]) + step.before.T)
    while len(responses) <= _SIDE:
        responses.append(step.carry(responses[-1][:, :size]))
    by_sensor = np.array(responses)[:, :, size:].T  # sensors by modes by rows
    strongest = np.abs(by_sensor[:, :, 0]).argmax(axis=1)
    return by_sensor[np.arange(len(by_sensor)), strongest]


def _spikes(times: np.ndarray, values: np.ndarray, noise: np.ndarray, pulse: np.ndarray) -> Iterator[tuple[int, float]]:
    """The index and the height, in noise levels, of each reading that is far off and has no tail."""
    if len(values) <= 2 * _SIDE or not pulse[0]:
        return
    tail = np.append(np.zeros(_SIDE), pulse[1:] / pulse[0])
    # A spike leaves both its neighbours in the same direction.
    rises = np.diff(values)
    is_peak = rises[:-1] * rises[1:] < 0
    is_large = np.minimum(np.abs(rises[:-1]), np.abs(rises[1:])) > _FAR_OFF / 2 * noise[1:-1]
    for index in np.flatnonzero(is_peak & is_large) + 1:
        if not _SIDE <= index < len(values) - _SIDE:
            continue
        near = np.r_[index - _SIDE : index, index + 1 : index + _SIDE + 1]
        delays = times[near] - times[index]
        powers = np.vander(delays / np.abs(delays).max(), _DEGREE + 1, increasing=True)
        neighbours = (values[near] - values[index]) / noise[index]
        cubic = np.linalg.lstsq(powers, neighbours)[0]
        height = abs(cubic[0])
        scatter = np.linalg.norm(neighbours - powers @ cubic) / np.sqrt(len(near) - len(cubic))
        # A cubic takes up part of a tail, and only the rest can show.
        visible_tail = height * np.linalg.norm(tail - powers @ np.linalg.lstsq(powers, tail)[0])
        if height > _FAR_OFF and scatter < _QUIET and visible_tail > _CLEAR:
            yield int(index), float(height)
