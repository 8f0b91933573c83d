"""The online part: readings in, estimates out."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from heatinv.errors import ComputationError, InputError, suggest
from heatinv.io.datafile.channel import OVERLOAD
from heatinv.problem.quantity import Quantity
from heatinv.problem.values import Table
from heatinv.workflows.realtime.baseline import Baseline, Known
from heatinv.workflows.realtime.calibrating import running_calibrations
from heatinv.workflows.realtime.frames import StreamedCamera
from heatinv.workflows.realtime.health import Health
from heatinv.workflows.realtime.protocol import Estimator, Moment
from heatinv.workflows.registry import installed

# The value and the two ends of its 95 % band, in standard deviations.
_BAND = 1.959963984540054 * np.array([[0.0], [-1.0], [1.0]])
# Relative noise is taken of at least this share of the largest reading, or a reading of zero would count as exact.
_LEAST_SHARE = 1e-3


class Instant(NamedTuple):
    """The estimate at one time, as a `Stream` gives it.

    Attributes:
        time: That of the row which it answers, in seconds.
        value: By the unknown's name, an array of shape (points,) over its `Prepared.points`, or of shape (1,) if it
            does not depend on position. It is in the unknown's own unit: W/m² for a flux, W/m³ for a source, and
            the case's unit for a temperature. In a steady case it is NaN if the row has too few readings.
        lower: The lower end of the 95 % band, in the same form.
        upper: The upper end.
    """

    time: float
    value: Mapping[str, np.ndarray]
    lower: Mapping[str, np.ndarray]
    upper: Mapping[str, np.ndarray]


class _Output(NamedTuple):
    """How one unknown's part of an Instant is made from a Moment."""

    name: str
    span: slice  # of the Moment's entries
    design: np.ndarray  # output points by spatial basis functions
    guess: np.ndarray
    bounds: tuple[float, float] | None


class Stream:
    """An estimate that keeps up with the readings, in memory that does not grow. `Prepared.stream` makes one.

    Attributes:
        columns: The names of what `update` takes: the columns of fitted sensors and known loads, and any cameras.

    Example:
        stream = heatinv.Prepared.load("wall.prepared").stream()
        for time, reading in logger:
            for instant in stream.update(time, {"TC1": reading}):
                print(instant.time, instant.value["q"][0])
        last = stream.finish()
    """

    def __init__(
        self, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], warn: Callable[[str], None] | None
    ) -> None:
        self._warn = warn or (lambda message: warnings.warn(message, stacklevel=4))
        self._estimator = _estimator(header["strategy"], _folder(arrays, "strategy"), self._warn)
        self._transient = header["transient"]
        self._start = header["start"]  # or None, for the time of the first row
        self._outputs = _outputs(header["unknowns"], arrays)
        self._calibrations = running_calibrations(header["calibrations"])

        sensors = header["sensors"]
        fitted = [sensor["column"] for sensor in sensors if sensor["use"] == "fit"]
        loads = [column["column"] for column in header["columns"]]
        self._columns = tuple(dict.fromkeys(fitted + loads))
        self._cameras = [StreamedCamera(own, number, arrays) for number, own in enumerate(header["cameras"])]
        camera_of = {column: camera.name for camera in self._cameras for column in camera.columns}
        self.columns: tuple[str, ...] = tuple(dict.fromkeys(camera_of.get(own, own) for own in self._columns))
        watched = set(fitted) - camera_of.keys()
        self._health = [
            Health(column, self._warn, series=self._transient) if column in watched else None
            for column in self._columns
        ]
        # A sensor that is not fitted takes the NaN that `_screened` puts after the columns.
        self._sensor_columns = np.array(
            [self._columns.index(sensor["column"]) if sensor["use"] == "fit" else -1 for sensor in sensors]
        )
        self._noise = _StatedNoise(sensors)
        self._window_starts = _of_each(sensors, "start", -np.inf)
        self._window_ends = _of_each(sensors, "end", np.inf)
        self._has_windows = bool(np.isfinite([self._window_starts, self._window_ends]).any())

        self._load_columns = np.array([self._columns.index(column) for column in loads], int)
        self._loads = np.full(len(loads), np.nan)  # the last value of each
        self._loads_are_missing = False
        known = [_known_load(load) for load in header["loads"]]
        self._baseline = Baseline(_folder(arrays, "known"), len(loads), known)
        # A load that varies in place and time was fitted by a few functions, over the case's own span of time.
        self._exact_until = header["end"] if any(points for _, points in known) else math.inf

        self._time = -math.inf  # of the last row that was used
        self._start_is_no_row = False  # and its Moment is still to come, which nobody asked for
        self._finished = False

    def update(self, time: float, readings: Mapping[str, Any] | Sequence[Any]) -> list[Instant]:
        """Take one row of readings.

        Args:
            time: In seconds, later than the last row's. A row before the case's initial `time` is passed over.
            readings: One number for each of `columns`, by name or in that order. Temperatures are in the case's
                unit. NaN, or a name left out, is a missing reading; a load then keeps its last value.
                A camera takes a whole frame, in the numbers of its film.

        Returns:
            The estimates that this row completes, the earliest first. Each is for an earlier row, whose look-ahead
            is now in; so at first there are none, and after a pause several.

        Raises:
            InputError: The time does not rise, the row is malformed, the first row lacks a load, or the stream has
                been finished. Such a row changes nothing.
            ComputationError: The estimate has become unstable or has overflowed.
        """
        row = self._checked(time, readings)
        if self._start is not None and time < self._start:
            return []
        is_first = self._time == -math.inf
        if is_first:
            self._check_first_loads(row)
        values = self._screened(time, row)
        if len(self._loads):
            self._take_loads(time, values[self._load_columns])
        measured = values[self._sensor_columns]
        if self._has_windows:
            measured[(time < self._window_starts) | (time > self._window_ends)] = np.nan
        if time > self._exact_until:
            self._warn(f"Beyond t = {self._exact_until:g} s a known load in both place and time is only approximate.")
            self._exact_until = math.inf

        moments: list[Moment] = []
        if not self._transient or (is_first and self._start in (None, time)):
            expected = self._baseline.begin(time, self._loads)
        else:
            if is_first:
                moments += self._begin_before_first_row()
            expected = self._baseline.advance(time, self._loads)
        self._time = time
        moments += self._estimator.update(time, measured - expected, self._noise.of(measured))
        return self._instants(moments)

    def finish(self) -> list[Instant]:
        """End the stream.

        Returns:
            The estimates for the last rows, which have less than the full look-ahead and so wider bands. A second
            call gives none.
        """
        if self._finished:
            return []
        self._finished = True
        return self._instants(self._estimator.finish())

    def _checked(self, time: float, readings: Mapping[str, Any] | Sequence[Any]) -> list[float]:
        """The row in the order of the columns, with NaN for what is missing or out of range."""
        if self._finished:
            raise InputError("the stream has been finished; start another with `Prepared.stream`")
        if not self._time < time < math.inf:
            raise InputError(f"the time, {time:.12g} s, should be later than the last one, {self._time:.12g} s")
        if self._cameras:
            readings = self._with_blocks(readings)
        if isinstance(readings, Mapping):
            if readings and not any(name in readings for name in self._columns):
                stranger = str(next(iter(readings)))
                raise InputError(f"'{stranger}' is no column. {suggest(stranger, self.columns)}")
            readings = [readings.get(name, math.nan) for name in self._columns]
        try:
            row = np.array(readings, float).reshape(len(self._columns)).tolist()
        except (TypeError, ValueError):
            raise InputError(f"a row should hold one number for each of {', '.join(self.columns)}") from None
        return [math.nan if abs(value) >= OVERLOAD else value for value in row]

    def _with_blocks(self, readings: Mapping[str, Any] | Sequence[Any]) -> dict[str, Any]:
        """By name, with the readings of its blocks in place of each camera's frame."""
        if not isinstance(readings, Mapping):
            if len(readings) != len(self.columns):
                raise InputError(f"a row should hold one entry for each of {', '.join(self.columns)}")
            readings = dict(zip(self.columns, readings, strict=True))
        named = dict(readings)
        for camera in self._cameras:
            if camera.name in named:
                named |= camera.readings(named.pop(camera.name))
        return named

    def _check_first_loads(self, row: list[float]) -> None:
        for column in self._load_columns:
            if math.isnan(row[column]):
                raise InputError(f"the first row needs a value of '{self._columns[column]}', which is a load")

    def _screened(self, time: float, row: list[float]) -> np.ndarray:
        """The row with NaN for sensors that are stuck, and one more NaN at its end."""
        values = [
            health.screened(time, value) if health else value for health, value in zip(self._health, row, strict=True)
        ]
        return np.array([*values, np.nan])

    def _take_loads(self, time: float, loads: np.ndarray) -> None:
        missing = np.isnan(loads)
        if missing.any() and not self._loads_are_missing:
            names = " and ".join(repr(self._columns[column]) for column in self._load_columns[missing])
            self._warn(f"{names} has no value at t = {time:g} s; its last one is used until there is another.")
        self._loads_are_missing = bool(missing.any())
        self._loads = np.where(missing, self._loads, loads)

    def _begin_before_first_row(self) -> Sequence[Moment]:
        """An estimator's first update is at the start, even if nothing was read then."""
        self._baseline.begin(self._start, self._loads)
        self._start_is_no_row = True
        return self._estimator.update(self._start, np.full(len(self._sensor_columns), np.nan), self._noise.absolute)

    def _instants(self, moments: Sequence[Moment]) -> list[Instant]:
        # A calibration must see the start too.
        instants = [self._instant(*moment) for moment in moments]
        if instants and self._start_is_no_row:
            self._start_is_no_row = False
            return instants[1:]
        return instants

    def _instant(self, time: float, mean: np.ndarray, covariance: np.ndarray) -> Instant:
        values = {}
        lower = {}
        upper = {}
        for name, span, design, guess, bounds in self._outputs:
            coefficients = guess + mean[span]
            own_covariance = covariance[span, span]
            if name in self._calibrations:
                coefficients, own_covariance = self._calibrations[name].corrected(time, coefficients, own_covariance)
            variance = np.vecdot(design.dot(own_covariance), design)
            band = design.dot(coefficients) + _BAND * np.sqrt(np.abs(variance))
            if self._transient and math.isnan(band[0, 0]):
                raise ComputationError(f"the estimate overflowed at t = {time:g} s. Check the readings' units")
            if bounds:
                band = band.clip(*bounds)
            values[name] = band[0]
            lower[name] = band[1]
            upper[name] = band[2]
        return Instant(time, values, lower, upper)


class _StatedNoise:
    """Each sensor's standard deviation, from its `noise` and `relative_noise`; NaN if it states neither."""

    def __init__(self, sensors: Sequence[Mapping[str, Any]]) -> None:
        self._fixed = _of_each(sensors, "noise", 0)
        self._relative = _of_each(sensors, "relative_noise", 0)
        self._has_relative = bool(self._relative.any())
        self._largest = np.zeros(len(sensors))  # of the readings so far
        self.absolute = np.where(self._fixed > 0, self._fixed, np.nan)

    def of(self, measured: np.ndarray) -> np.ndarray:
        if not self._has_relative:
            return self.absolute
        self._largest = np.fmax(self._largest, np.abs(measured))
        least = np.where(self._largest > 0, _LEAST_SHARE * self._largest, 1)
        sizes = np.fmax(np.abs(measured), least)
        return np.where(self._relative > 0, np.hypot(self._fixed, self._relative * sizes), self.absolute)


def _estimator(strategy: str, stored: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> Estimator:
    strategies = installed("strategy")
    if strategy not in strategies:
        raise InputError(f"was prepared for the strategy '{strategy}', which is not installed here")
    return strategies[strategy].plugin.estimator(stored, warn)


def _known_load(stored: Mapping[str, Any]) -> Known:
    is_expression = isinstance(stored["value"], str)
    value = stored["value"] if is_expression else Table(stored["value"], of=("t",))
    points = {argument: np.array(line) for argument, line in stored["points"].items()}
    return Quantity(tuple(stored["key"]), value), points


def _outputs(unknowns: Sequence[Mapping[str, Any]], arrays: Mapping[str, np.ndarray]) -> list[_Output]:
    outputs = []
    first = 0
    for number, unknown in enumerate(unknowns):
        guess = arrays[f"guess/{number}"]
        span = slice(first, first + len(guess))
        first = span.stop
        outputs.append(_Output(unknown["name"], span, arrays[f"shapes/{number}"], guess, _bounds(unknown["bounds"])))
    return outputs


def _bounds(stored: Sequence[float | None] | None) -> tuple[float, float] | None:
    """JSON has no infinity, so an open end is stored as null."""
    low, high = stored or (None, None)
    if low is None and high is None:
        return None
    return (-np.inf if low is None else low), (np.inf if high is None else high)


def _of_each(sensors: Sequence[Mapping[str, Any]], key: str, default: float) -> np.ndarray:
    return np.array([default if sensor[key] is None else sensor[key] for sensor in sensors], float)


def _folder(arrays: Mapping[str, np.ndarray], folder: str) -> dict[str, np.ndarray]:
    prefix = f"{folder}/"
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
