"""The sensors' readings as arrays of times by sensors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.parts import SENSOR_KINDS, Sensor
from heatinv.problem.values import Unknown

if TYPE_CHECKING:
    from heatinv.problem.problem import Problem

# Limits that turn a slip of unit into a message, before it can exhaust the memory.
MOST_TIMES = 20_000_000
_MOST_READINGS = 500_000_000  # times by sensors
# No model or instrument is better than this share of the signal.
FINEST_NOISE = 1e-11
# Readings that differ by less than this share of their size are constant but for rounding.
_CONSTANT = 1e-9
# With fewer readings than this their scatter says little, and the noise is taken as the share below of the signal.
_FEWEST_FOR_SCATTER = 10
_ASSUMED_NOISE = 1e-4
# Third differences multiply the variance of white noise by 1² + 3² + 3² + 1².
_THIRD_DIFFERENCE_VARIANCE = 20
# The median of |x| for a standard normal x.
NORMAL_MEDIAN = 0.6745
# For relative noise, no reading counts as smaller than this share of the largest; one of zero would be exact.
_SMALLEST_SHARE = 1e-3
# Times, or temperatures, this close in relative terms are equal but for rounding.
_ROUNDING = 1e-12
# A sensor this little beyond a moving face, in relative terms, is on it.
_ON_THE_FACE = 1e-9


@dataclass(frozen=True, eq=False)
class Readings:
    """What a problem's sensors read, as `Problem.readings` gives it. A steady problem has one row, at time 0.

    When there is something to fit, the rows in which no sensor has a reading are left out.

    Attributes:
        times: In s, from the start on; shape (times,). A Model predicts at just these.
        values: In each sensor's own unit; shape (times, sensors). NaN where there is no reading, or it is outside
            the sensor's window.
        active: A mask of the same shape: inside the sensor's window.
        fitted: A mask of the same shape: a reading that the fit uses.
        noise: The stated standard deviation of each reading; NaN where none is stated.
        quantities: What each sensor measures, such as "temperature".
        warnings: About readings that do not count.
        cameras: For each sensor, the camera whose pixels it stands for, or None.
    """

    times: np.ndarray
    values: np.ndarray
    active: np.ndarray
    fitted: np.ndarray
    noise: np.ndarray
    quantities: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    cameras: tuple[str | None, ...] = ()

    @property
    def noise_groups(self) -> list[str]:
        """A word for each sensor. Those with the same one share a noise level, unless they state their own."""
        pairs = zip_longest(self.quantities, self.cameras)
        return [f"{quantity} of {camera}" if camera else quantity for quantity, camera in pairs]

    def span(self, values: np.ndarray) -> np.ndarray:
        """The size of the signal: the spread of `values` over all the sensors that measure the same quantity.

        Args:
            values: Readings or predictions; shape (times, sensors).

        Returns:
            A positive number for each sensor. For constant values it is their size, and for none or zeros 1.
        """
        spans = np.ones(len(self.quantities))
        for quantity in set(self.quantities):
            alike = np.array(self.quantities) == quantity
            own = values[:, alike]
            seen = own[self.active[:, alike] & np.isfinite(own)]
            if not seen.any():
                continue
            spread = np.ptp(seen)
            largest = np.abs(seen).max()
            spans[alike] = spread if spread > _CONSTANT * largest else largest
        return spans

    @cached_property
    def rough_noise(self) -> np.ndarray:
        """Each sensor's noise as far as it can be told before any fit: stated, or else from its scatter."""
        spans = self.span(self.values)
        rough = _ASSUMED_NOISE * spans
        for index, (column, noise) in enumerate(zip(self.values.T, self.noise.T, strict=True)):
            read = column[np.isfinite(column)]
            stated = noise[np.isfinite(noise)]
            if stated.size:
                rough[index] = np.median(stated)
            elif read.size >= _FEWEST_FOR_SCATTER:
                rough[index] = _scatter(read)
        return np.maximum(rough, FINEST_NOISE * spans)


def _scatter(readings: np.ndarray) -> float:
    """The deviation of white noise on a smooth signal, from third differences, which remove the signal."""
    jitter = np.abs(np.diff(readings, 3)) / np.sqrt(_THIRD_DIFFERENCE_VARIANCE)
    # The median resists steps in the signal, but is zero for coarsely rounded readings. The mean then takes over.
    return max(np.median(jitter) / NORMAL_MEDIAN, np.mean(jitter) / 2)


def check_size(times: float, sensors: int) -> None:
    if times * sensors > _MOST_READINGS:
        message = f"so many sensors at so many times exceed the limit of {_MOST_READINGS:,} readings"
        raise InputError(f"{message}. Use fewer of either", ("sensor",))


def gather_readings(problem: "Problem") -> Readings:
    times, data_rows = _times(problem)
    shape = (len(times), len(problem.sensor))
    check_size(*shape)
    values = np.full(shape, np.nan)
    noise = np.full(shape, np.nan)
    active = np.ones(shape, bool)
    windows = _Windows(problem, times)
    for index, sensor in enumerate(problem.sensor):
        active[:, index] = windows.of(index)
        if sensor.value is not None:
            values[:, index] = sensor.value
        elif sensor.column is not None and problem.data is not None:
            _, column = problem._column(sensor.column, ("sensor", index, "column"))
            values[:, index] = column[data_rows]
        values[~active[:, index], index] = np.nan
        if sensor.noise or sensor.relative_noise:
            noise[:, index] = _stated_noise(sensor, values[:, index])
        if sensor.noise_column is not None:
            key = ("sensor", index, "noise_column")
            _, column = problem._column(sensor.noise_column, key)
            logged = _logged_noise(column[data_rows], values[:, index], times, key)
            noise[:, index] = np.hypot(np.nan_to_num(noise[:, index]), logged)
    fitted = np.isfinite(values) & np.array([sensor.use == "fit" for sensor in problem.sensor], bool)

    has_fit = problem.unknowns and fitted.any()
    kept_rows = np.isfinite(values).any(axis=1) if has_fit else slice(None)

    def kept(array: np.ndarray) -> np.ndarray:
        rows = array[kept_rows]
        rows.flags.writeable = False
        return rows

    return Readings(
        times=kept(times),
        values=kept(values),
        active=kept(active),
        fitted=kept(fitted),
        noise=kept(noise),
        quantities=tuple(sensor.quantity for sensor in problem.sensor),
        cameras=tuple(sensor._camera for sensor in problem.sensor),
        warnings=(*windows.warnings, *_idle_values(problem)),
    )


def _idle_values(problem: "Problem") -> Iterator[str]:
    """About values that are allowed, but are unlikely to do what was meant."""
    for name, value in problem.define.items():
        if isinstance(value, Unknown) and value.name not in problem.unknowns:
            yield f"define.{name} is unknown, but no expression uses it, so it is not estimated."
    for name, region in problem.region.items():
        if region.loss is not None and region.ambient is None and problem.temperature_unit == "K":
            yield f"region.{name} has a `loss` but no `ambient`, so it loses heat towards 0 K. Add `ambient`."


def _stated_noise(sensor: Sensor, values: np.ndarray) -> np.ndarray:
    sizes = np.abs(np.nan_to_num(values))
    smallest = _SMALLEST_SHARE * sizes.max() or 1.0
    relative = (sensor.relative_noise or 0) * np.maximum(sizes, smallest)
    return np.hypot(sensor.noise or 0, relative)


def _logged_noise(column: np.ndarray, values: np.ndarray, times: np.ndarray, key: Key) -> np.ndarray:
    """The column, with its median where there is no reading."""
    is_read = np.isfinite(values)
    lacking = is_read & ~(column > 0)
    if lacking.any():
        when = times[np.argmax(lacking)]
        raise InputError(f"should hold a positive number beside every reading, but does not at t = {when:g} s", key)
    return np.where(is_read, column, np.median(column[is_read]) if is_read.any() else np.nan)


class _Windows:
    """The times at which each sensor counts."""

    def __init__(self, problem: "Problem", times: np.ndarray) -> None:
        self._problem = problem
        self._times = times
        self._slack = _ROUNDING * np.abs(times).max()
        self._face = _moving_face(problem, times)
        self.warnings: list[str] = []

    def of(self, index: int) -> np.ndarray:
        """A mask of the times."""
        sensor = self._problem.sensor[index]
        times = self._times
        active = np.ones(len(times), bool)
        if sensor.start is not None:
            active &= times >= sensor.start - self._slack
        if sensor.end is not None:
            active &= times <= sensor.end + self._slack
        self._end_where_the_face_passes(index, active)
        if self._problem.transient and not _reads_at_start(self._problem, sensor):
            active &= times > self._problem.start
        if not active.any():
            raise InputError(
                f"its `start` and `end` leave no time of the record, {times[0]:g} to {times[-1]:g} s", ("sensor", index)
            )
        if sensor.value is not None:
            # One reading counts once.
            active[np.argmax(active) + 1 :] = False
        return active

    def _end_where_the_face_passes(self, index: int, active: np.ndarray) -> None:
        sensor = self._problem.sensor[index]
        # A sensor that is outside from the start is refused by the backend.
        if self._face is None or not sensor.at or sensor.at[0] > self._face[0]:
            return
        passed = sensor.at[0] > self._face[1:]
        if not passed.any():
            return
        first = int(np.argmax(passed))
        when = f"by t = {self._times[first]:g} s"
        if active[first:].any():
            if not active[:first].any():
                raise InputError(f"the face has passed it {when}, before its first reading", ("sensor", index, "at"))
            self.warnings.append(f"The face has passed '{sensor.name}' {when}; from then on it does not count.")
        active[first:] = False


def _reads_at_start(problem: "Problem", sensor: Sensor) -> bool:
    """Whether a sensor has a finite value at the first instant of a transient problem."""
    dirichlet = problem.quantities.get(("boundary", str(sensor.on), "temperature"))
    if sensor.quantity != "flux" or dirichlet is None:
        return SENSOR_KINDS[sensor.quantity].reads_at_start
    # The flux through a face of fixed temperature starts infinite, unless the whole body is at that temperature.
    if "steady start" in problem.features:
        return True
    initial = problem.quantities.get(("initial", "temperature"))
    if initial is None or "start by region" in problem.features:
        return False
    if initial.unknowns or initial.arguments or dirichlet.unknowns or dirichlet.arguments - {"t"}:
        return False
    return bool(np.isclose(initial(), dirichlet(t=problem.start), rtol=_ROUNDING, atol=_ROUNDING))


def _moving_face(problem: "Problem", times: np.ndarray) -> np.ndarray | None:
    """Where a moving face is at the start and then at each time, with a little slack."""
    if "moving face" not in problem.features:
        return None
    when = np.append(problem.start, times)
    thicknesses = [quantity(t=when) for quantity in problem.quantities.values() if quantity.kind == "thickness"]
    return (problem.geometry.inner_radius + np.sum(thicknesses, axis=0)) * (1 + _ON_THE_FACE)


def _times(problem: "Problem") -> tuple[np.ndarray, slice]:
    """The times from the start on, and the rows of the data that they are."""
    start = problem.start
    if problem.data is not None:
        times = problem.data.times
        if times[-1] <= start:
            raise InputError(f"the data end at {times[-1]:g} s, with no row after the start, {start:g} s", ("initial",))
        rows = slice(int(np.searchsorted(times, start)), None)
        return times[rows], rows
    if problem.time is not None:
        end = problem.time.end
        step = problem.time.step
        if end <= start:
            raise InputError(f"should come after the start, {start:g} s", ("time", "end"))
        if (end - start) / step > MOST_TIMES:
            raise InputError(f"gives more than {MOST_TIMES:,} rows; make it longer", ("time", "step"))
        # Rounding must not add a sliver of a step before the end.
        steps = max(1, int(np.ceil((end - start) / step * (1 - _ROUNDING))))
        return np.append(start + step * np.arange(steps), end), slice(0)
    if problem.camera and problem.transient:
        times = np.unique(np.concatenate([camera._clock for camera in problem.camera]))
        return times[times >= start], slice(0)
    return np.zeros(1), slice(0)
