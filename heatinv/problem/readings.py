"""The sensors' readings as arrays of times by sensors."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from heatinv.errors import InputError

if TYPE_CHECKING:
    from heatinv.problem.problem import Problem

MOST_TIMES = 20_000_000
_MOST_READINGS = 500_000_000  # times by sensors
# No model or instrument is better than this share of the signal.
FINEST_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Readings:
    """A steady problem has one row, at time 0."""

    times: np.ndarray
    values: np.ndarray  # NaN where there is no reading, or it is outside the sensor's window
    active: np.ndarray  # inside the sensor's window
    fitted: np.ndarray  # a reading that the fit uses
    noise: np.ndarray  # the stated standard deviation; NaN where none is stated
    quantities: tuple[str, ...]  # what each sensor measures
    warnings: tuple[str, ...] = ()

    def span(self, values: np.ndarray) -> np.ndarray:
        """For each sensor, the spread of `values` over all the sensors that measure the same quantity."""
        spans = np.ones(len(self.quantities))
        for quantity in set(self.quantities):
            alike = np.array(self.quantities) == quantity
            seen = values[:, alike][self.active[:, alike] & np.isfinite(values[:, alike])]
            if seen.size:
                largest = np.abs(seen).max()
                spans[alike] = (np.ptp(seen) if np.ptp(seen) > 1e-9 * largest else largest) or 1.0
        return spans

    @cached_property
    def rough_noise(self) -> np.ndarray:
        """Each sensor's noise as far as it can be told before any fit."""
        spans = self.span(self.values)
        rough = 1e-4 * spans
        for index, (column, stated) in enumerate(zip(self.values.T, self.noise.T, strict=True)):
            column, stated = column[np.isfinite(column)], stated[np.isfinite(stated)]
            if stated.size:
                rough[index] = np.median(stated)
            elif column.size >= 10:
                # Third differences remove a smooth signal and multiply white noise's variance by 20.
                jitter = np.abs(np.diff(column, 3)) / np.sqrt(20)
                # The median resists steps in the signal, but is blind to coarse rounding.
                rough[index] = max(np.median(jitter) / 0.6745, np.mean(jitter) / 2)
        return np.maximum(rough, FINEST_NOISE * spans)


def check_size(times: float, sensors: int) -> None:
    if times * sensors > _MOST_READINGS:
        message = f"so many sensors at so many times exceed the limit of {_MOST_READINGS:,} readings"
        raise InputError(f"{message}. Use fewer of either", ("sensor",))


def gather_readings(problem: "Problem") -> Readings:
    times, rows = _times(problem)
    shape = (len(times), len(problem.sensor))
    check_size(*shape)
    values, noise, active = np.full(shape, np.nan), np.full(shape, np.nan), np.ones(shape, bool)
    slack = 1e-12 * np.abs(times).max()
    face, warnings = _right_face(problem, times), []
    for index, sensor in enumerate(problem.sensor):
        start, end = -np.inf if sensor.start is None else sensor.start, np.inf if sensor.end is None else sensor.end
        active[:, index] = (times >= start - slack) & (times <= end + slack)
        if face is not None and sensor.at and sensor.at[0] <= face[0] and (passed := sensor.at[0] > face[1:]).any():
            first = int(np.argmax(passed))
            if active[first:, index].any():
                warnings.append(
                    f"The face has passed '{sensor.name}' by t = {times[first]:g} s; from then on it does not count."
                )
            if active[:, index].any() and not active[:first, index].any():
                raise InputError(
                    f"the face has passed it by t = {times[first]:g} s, before its first reading",
                    ("sensor", index, "at"),
                )
            active[first:, index] = False
        gauged = problem.boundary.get(sensor.on or "")
        if problem.transient and sensor.quantity == "flux" and gauged and gauged.temperature is not None:
            # At the first instant the flux through a held face is infinite, unless the initial state matches it.
            active[:, index] &= (times > problem.start) | _starts_at_rest(problem, str(sensor.on))
        if not active[:, index].any():
            raise InputError(
                f"its `start` and `end` leave no time of the record, {times[0]:g} to {times[-1]:g} s", ("sensor", index)
            )
        if sensor.value is not None:
            active[np.argmax(active[:, index]) + 1 :, index] = False
            values[:, index] = sensor.value
        elif sensor.column is not None and problem.data is not None:
            values[:, index] = problem._column(sensor.column, ("sensor", index, "column"))[1][rows]
        values[~active[:, index], index] = np.nan
        if sensor.noise or sensor.relative_noise:
            size = np.abs(np.nan_to_num(values[:, index]))
            # A reading of zero would otherwise count as exact.
            relative = (sensor.relative_noise or 0) * np.maximum(size, 1e-3 * size.max() or 1.0)
            noise[:, index] = np.hypot(sensor.noise or 0, relative)
    fitted = np.isfinite(values) & np.array([sensor.use == "fit" for sensor in problem.sensor], bool)
    used = np.isfinite(values).any(axis=1) if problem.unknowns and fitted.any() else slice(None)
    arrays = [array[used] for array in (times, values, active, fitted, noise)]
    for array in arrays:
        array.flags.writeable = False
    times, values, active, fitted, noise = arrays
    return Readings(
        times, values, active, fitted, noise, tuple(sensor.quantity for sensor in problem.sensor), tuple(warnings)
    )


def _starts_at_rest(problem: "Problem", face: str) -> bool:
    """Whether the initial temperature is known to be uniform, and that of a held face."""
    initial, held = problem.quantities["initial", "temperature"], problem.quantities["boundary", face, "temperature"]
    if initial.unknown or initial.arguments or held.unknown or held.arguments - {"t"}:
        return False
    return bool(np.isclose(initial(), held(t=problem.start), rtol=1e-12, atol=1e-12))


def _right_face(problem: "Problem", times: np.ndarray) -> np.ndarray | None:
    """Where a moving face is at the start and then at each time, with a little slack."""
    if "moving face" not in problem.features:
        return None
    thicknesses = [quantity for quantity in problem.quantities.values() if quantity.kind == "thickness"]
    return (
        problem.geometry.inner_radius + np.sum([q(t=np.append(problem.start, times)) for q in thicknesses], axis=0)
    ) * (1 + 1e-9)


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
        end, step = problem.time.end, problem.time.step
        if end <= start:
            raise InputError(f"should come after the start, {start:g} s", ("time", "end"))
        if (end - start) / step > MOST_TIMES:
            raise InputError(f"gives more than {MOST_TIMES:,} rows; make it longer", ("time", "step"))
        steps = max(1, int(np.ceil((end - start) / step * (1 - 1e-12))))
        return np.append(start + step * np.arange(steps), end), slice(0)
    return np.zeros(1), slice(0)
