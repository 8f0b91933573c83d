"""The numbers that loggers and sensors write in place of a reading."""

import math
from collections import deque

import numpy as np

from heatinv.io.datafile.excursions import JUMP_RATIO, TAIL
from heatinv.io.datafile.units import OVERLOAD

# In a table of properties only the negative ones are taken for codes.
NEGATIVE_CODES = np.array([-999999, -99999, -9999.99, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999, -888.88])
LOGGER_CODES = np.array([*NEGATIVE_CODES, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999])
_NEAR_CODE = 0.25  # of a code's size; with other readings that near, it is a real reading

# These lie among real temperatures, so they count only where the channel jumps to them.
_SIXTEEN_BITS = [limit / scale for limit in (32767, -32767, -32768, 65535) for scale in (1, 10, 100)]
_DS18B20 = [-127, -196.6]  # not connected, in °C and °F
_CONVERTERS = [-242.02, 988.79, 1023.75, 2047.75]  # the ends of the ranges of chips for Pt100s and thermocouples
_FULL_DISPLAY = [999.9, 999.99, 888.8, 8888, -99.9, -99.99]
SENSOR_CODES = np.array([*_SIXTEEN_BITS, *_DS18B20, *_CONVERTERS, *_FULL_DISPLAY, -273.15, -459.67])
_SMALLEST_JUMP = 20  # to such a code; smaller ones happen between real readings
_NEARBY_STEPS = 3  # on each side, which show how fast the channel moves

# A DS18B20, whose range this is, reads 85 °C until its first conversion.
_DS18B20_RANGE = (-55, 125)
_POWER_ON = 85.0
_LONGEST_POWER_ON = 3  # rows
_ANY_CODE = frozenset([*LOGGER_CODES.tolist(), *SENSOR_CODES.tolist(), _POWER_ON])


def drop_logger_codes(values: np.ndarray, codes: np.ndarray) -> None:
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


def sensor_faults(values: np.ndarray) -> np.ndarray:
    """The indices of the readings, none of which is missing, that are a sensor's code for a fault."""
    nothing = np.array([], int)
    if not len(values):
        return nothing
    low = values.min()
    high = values.max()
    if low == high:
        return np.arange(len(values)) if low in _DS18B20 else nothing
    if high - low < _SMALLEST_JUMP or np.abs(np.diff(values)).max() < _SMALLEST_JUMP:
        return nothing
    is_suspect = np.isin(values, [*SENSOR_CODES, _POWER_ON])
    sound = np.flatnonzero(~is_suspect)
    suspects = np.flatnonzero(is_suspect)
    if len(sound) <= _NEARBY_STEPS or not len(suspects):
        return nothing
    following = np.searchsorted(sound, suspects)  # among the sound readings, the next one
    before = values[sound[np.maximum(following - 1, 0)]]
    after = values[sound[np.minimum(following, len(sound) - 1)]]
    jump = np.minimum(np.abs(values[suspects] - before), np.abs(values[suspects] - after))
    steps = np.pad(np.abs(np.diff(values[sound])), _NEARBY_STEPS + 1)
    # The step across the suspects is left out, since the channel moves on during a long fault.
    around = np.delete(np.arange(2 * _NEARBY_STEPS + 1), _NEARBY_STEPS)
    nearby = steps[following[:, None] + around].max(axis=1)
    is_fault = jump > np.maximum(_SMALLEST_JUMP, JUMP_RATIO * nearby)
    run_lengths = np.bincount(following)[following]
    has_no_tail = np.abs(after - before) < TAIL * jump
    may_be_power_on = (run_lengths <= _LONGEST_POWER_ON) & has_no_tail & _may_be_ds18b20(values[sound])
    return suspects[is_fault & ((values[suspects] != _POWER_ON) | may_be_power_on)]


class LiveCodes:
    """Tells codes from readings in one channel of a stream, by the rules above but from its past alone.

    With no past to judge by, any code counts as one. A load's first value is needed, so only a DS18B20's counts there.
    """

    def __init__(self, *, is_sensor: bool) -> None:
        self._is_sensor = is_sensor
        self._last = math.nan  # of the readings that were no code
        self._steps: deque[float] = deque(maxlen=_NEARBY_STEPS)
        self._low = math.inf
        self._high = -math.inf
        self._has_fractions = False
        self._codes_in_a_row = 0

    def is_code(self, value: float) -> bool:
        """Call it with each of the channel's values in turn, in the file's own unit."""
        if value in _ANY_CODE and self._is_fault(value):
            self._codes_in_a_row += 1
            return True
        if not abs(value) < OVERLOAD:
            return False
        # The step across a fault is left out, since the channel moves on meanwhile.
        if not self._codes_in_a_row and not math.isnan(self._last):
            self._steps.append(abs(value - self._last))
        self._codes_in_a_row = 0
        self._last = value
        self._low = min(self._low, value)
        self._high = max(self._high, value)
        self._has_fractions = self._has_fractions or not value.is_integer()
        return False

    def _is_fault(self, code: float) -> bool:
        jump = abs(code - self._last)
        if code in LOGGER_CODES:
            return not jump < _NEAR_CODE * abs(code)
        if code == _POWER_ON and self._codes_in_a_row >= _LONGEST_POWER_ON:
            return False
        if math.isnan(jump):
            return self._is_sensor or code in _DS18B20
        low, high = _DS18B20_RANGE
        if code == _POWER_ON and not (self._has_fractions and low <= self._low and self._high <= high):
            return False
        return jump > max(_SMALLEST_JUMP, JUMP_RATIO * max(self._steps, default=0))


def _may_be_ds18b20(values: np.ndarray) -> bool:
    """Whole numbers alone are more likely a heater's settings."""
    low, high = _DS18B20_RANGE
    return bool((values % 1).any() and low <= values.min() and values.max() <= high)
