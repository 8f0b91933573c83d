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
from heatinv.workflows.realtime.baseline import Baseline
from heatinv.workflows.realtime.health import Health
from heatinv.workflows.realtime.protocol import Moment
from heatinv.workflows.registry import installed

_SIGNS = 1.959963984540054 * np.array([[0.0], [-1.0], [1.0]])


class Instant(NamedTuple):
    """The estimate at one time. Each unknown has a value and a 95 % band at each of its `Prepared.points`."""

    time: float
    value: Mapping[str, np.ndarray]
    lower: Mapping[str, np.ndarray]
    upper: Mapping[str, np.ndarray]


class Stream:
    """Made by `Prepared.stream`. `columns` names what `update` takes."""

    def __init__(
        self, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], warn: Callable[[str], None] | None
    ) -> None:
        self._header, self._warn = header, warn or (lambda message: warnings.warn(message, stacklevel=4))
        sensors, name = header["sensors"], header["strategy"]
        if name not in (strategies := installed("strategy")):
            raise InputError(f"was prepared for the strategy '{name}', which is not installed here")
        self._estimator = strategies[name].plugin.estimator(_part(arrays, "strategy"), self._warn)
        loads = [column["column"] for column in header["columns"]]
        fitted = [sensor["column"] for sensor in sensors if sensor["use"] == "fit"]
        self.columns: tuple[str, ...] = tuple(dict.fromkeys(fitted + loads))
        self._health = [
            Health(column, self._warn, series=header["transient"]) if column in fitted else None
            for column in self.columns
        ]
        # A check sensor takes the NaN that follows the columns.
        self._of_sensors = np.array([self.columns.index(s["column"]) if s["use"] == "fit" else -1 for s in sensors])
        self._of_loads = np.array([self.columns.index(column) for column in loads], int)
        self._noise, self._relative, self._opens, self._closes = (
            np.array([default if sensor[key] is None else sensor[key] for sensor in sensors], float)
            for key, default in (("noise", 0), ("relative_noise", 0), ("start", -np.inf), ("end", np.inf))
        )
        self._stated = np.where(self._noise > 0, self._noise, np.nan)
        self._has_relative = bool(self._relative.any())
        self._has_windows = bool(np.isfinite([self._opens, self._closes]).any())
        self._largest, self._loads = np.zeros(len(sensors)), np.full(len(loads), np.nan)
        known = [
            (
                Quantity(
                    tuple(load["key"]),
                    load["value"] if isinstance(load["value"], str) else Table(load["value"], of=("t",)),
                ),
                {argument: np.array(line) for argument, line in load["points"].items()},
            )
            for load in header["loads"]
        ]
        # A load that varies in place and time was fitted by a few shapes, over the case's own span of time.
        self._horizon = header["end"] if any(points for _, points in known) else math.inf
        self._baseline = Baseline(_part(arrays, "known"), len(loads), known)
        self._outputs, first = [], 0
        for number, unknown in enumerate(header["unknowns"]):
            shapes, guess = arrays[f"shapes/{number}"], arrays[f"guess/{number}"]
            low, high = unknown["bounds"] or (None, None)
            limits = (
                None if low is high is None else (-np.inf if low is None else low, np.inf if high is None else high)
            )
            self._outputs.append((unknown["name"], slice(first, first := first + len(guess)), shapes, guess, limits))
        self._time, self._unasked, self._finished, self._holding = -math.inf, 0, False, False

    def update(self, time: float, readings: Mapping[str, float] | Sequence[float]) -> list[Instant]:
        """Take one row, by column name or in the order of `columns`, and give the estimates that it completes.

        Times are in seconds and temperatures in the case's unit. NaN, or a name left out, is a missing reading.
        A row that raises InputError changes nothing.
        """
        row = self._checked(time, readings)
        if self._header["start"] is not None and time < self._header["start"]:
            return []
        if self._time == -math.inf:
            for column in self._of_loads:
                if math.isnan(row[column]):
                    raise InputError(f"the first row needs a value of '{self.columns[column]}', which is a load")
        values = np.array(
            [health.screened(time, value) if health else value for health, value in zip(self._health, row, strict=True)]
            + [np.nan]
        )
        if len(self._loads):
            self._hold_loads(time, values[self._of_loads])
        measured = values[self._of_sensors]
        if self._has_windows:
            measured[(time < self._opens) | (time > self._closes)] = np.nan
        if time > self._horizon:
            self._horizon = math.inf
            self._warn(f"Beyond t = {self._header['end']:g} s a known load in both place and time is only approximate.")
        moments: list[Moment] = []
        start = time if self._header["start"] is None else self._header["start"]
        if not self._header["transient"] or (self._time == -math.inf and start == time):
            expected = self._baseline.begin(time, self._loads)
        else:
            if self._time == -math.inf:
                self._baseline.begin(start, self._loads)
                moments += self._estimator.update(start, measured * np.nan, self._stated)
                self._unasked = 1
            expected = self._baseline.advance(time, self._loads)
        self._time = time
        moments += self._estimator.update(time, measured - expected, self._deviations(measured))
        return self._instants(moments)

    def finish(self) -> list[Instant]:
        """The last estimates, which have less than the full look-ahead and so wider bands."""
        done, self._finished = self._finished, True
        return [] if done else self._instants(self._estimator.finish())

    def _checked(self, time: float, readings: Mapping[str, float] | Sequence[float]) -> list[float]:
        if self._finished:
            raise InputError("the stream has been finished; start another with `Prepared.stream`")
        if not self._time < time < math.inf:
            raise InputError(f"the time, {time:.12g} s, should be later than the last one, {self._time:.12g} s")
        if isinstance(readings, Mapping):
            if not any(name in readings for name in self.columns) and readings:
                raise InputError(
                    f"'{next(iter(readings))}' is no column. {suggest(str(next(iter(readings))), self.columns)}"
                )
            readings = [readings.get(name, math.nan) for name in self.columns]
        try:
            row = np.array(readings, float).reshape(len(self.columns)).tolist()
        except (TypeError, ValueError):
            raise InputError(f"a row should hold one number for each of {', '.join(self.columns)}") from None
        return [math.nan if abs(value) >= OVERLOAD else value for value in row]

    def _hold_loads(self, time: float, loads: np.ndarray) -> None:
        missing = np.isnan(loads)
        if missing.any() and not self._holding:
            names = " and ".join(repr(self.columns[column]) for column in self._of_loads[missing])
            self._warn(f"{names} has no value at t = {time:g} s; its last one is used until there is another.")
        self._holding, self._loads = bool(missing.any()), np.where(missing, self._loads, loads)

    def _deviations(self, measured: np.ndarray) -> np.ndarray:
        if not self._has_relative:
            return self._stated
        self._largest = np.fmax(self._largest, np.abs(measured))
        # A reading of zero would otherwise count as exact.
        sizes = np.fmax(np.abs(measured), np.where(self._largest > 0, 1e-3 * self._largest, 1))
        return np.where(self._relative > 0, np.hypot(self._noise, self._relative * sizes), self._stated)

    def _instants(self, moments: Sequence[Moment]) -> list[Instant]:
        instants = []
        for time, mean, covariance in moments:
            if self._unasked:
                self._unasked = 0
                continue
            value, lower, upper = {}, {}, {}
            for name, span, shapes, guess, limits in self._outputs:
                variance = np.vecdot(shapes.dot(covariance[span, span]), shapes)
                band = shapes.dot(guess + mean[span]) + _SIGNS * np.sqrt(np.abs(variance))
                if math.isnan(band[0, 0]) and self._header["transient"]:
                    raise ComputationError(f"the estimate overflowed at t = {time:g} s. Check the readings' units")
                band = band if limits is None else band.clip(*limits)
                value[name], lower[name], upper[name] = band[0], band[1], band[2]
            instants.append(Instant(time, value, lower, upper))
        return instants


def _part(arrays: Mapping[str, np.ndarray], folder: str) -> dict[str, np.ndarray]:
    return {name.partition("/")[2]: array for name, array in arrays.items() if name.startswith(f"{folder}/")}
