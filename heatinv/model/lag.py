"""Sensors that follow their quantity u with a first-order lag: τ y' = u - y, from y = u at the start."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from heatinv.errors import Key
from heatinv.model.capabilities import Adaptive, HasSurfaces, Integrates, Refinable, Spatial, Surface, WritesFields
from heatinv.model.jacobian import Jacobian, Stage
from heatinv.model.parameters import on_bases
from heatinv.model.protocols import Context, Model
from heatinv.model.stages import part_jacobian, relaid
from heatinv.problem.parts import Data
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity
from heatinv.problem.values import Column

# Steps of the filter between two readings. Their number is even, so that every second instant gives a coarser filter.
_FIRST_SPLITS = 2
# These bound the backend's work and memory, which grow with the number of instants.
_MOST_SPLITS = 64
_MOST_TIMES = 2_000_000
_LONGEST_GAP = 100  # usual steps; a longer gap in the record is divided as one of this length is
# The filter's error, as a share of the noise, at which it no longer shows in the answer.
_BEARABLE_ERROR = 0.1
_ASSUMED_NOISE = 1e-3  # of the signal, where none is known: that of a good instrument
# The step in a time constant's logarithm for the filter's own derivative; its error is the square of this.
_DIFFERENCE_STEP = 1e-4


class LaggedModel:
    """Filters a backend's readings, which it asks for at more instants and takes as linear between those."""

    def __init__(self, problem: Problem, build: Callable[[Problem], Model], context: Context) -> None:
        self._problem = problem
        self._build = build
        self._context = context
        self._lags = {int(key[1]): lag for key, lag in problem.quantities.items() if lag.kind == "time_constant"}
        self._without_lag = problem.with_values({lag.key: None for lag in self._lags.values()})
        of_time = [name for name, unknown in self._without_lag.unknowns.items() if "t" in unknown.of]
        if of_time:
            # The instants between the readings must not make the bases in time any finer.
            bases = build(self._without_lag).parameters.bases
            self._without_lag = on_bases(self._without_lag, {name: bases[name] for name in of_time})
        self._split(_FIRST_SPLITS)

    def _split(self, splits: int) -> None:
        """Build the backend's model with so many steps between two readings."""
        self._splits = splits
        self._dense = _denser(self._without_lag, splits)
        self._times = self._dense.readings.times
        self._rows = np.searchsorted(self._times, self._problem.readings.times)
        self._wrap(self._build(self._dense))

    def _wrap(self, inner: Model) -> None:
        """Take on the backend's model, with those of its capabilities that a lag leaves true."""
        self._inner = inner
        self.parameters = inner.parameters.widened(self._problem)
        self._inner_columns = self.parameters.columns(inner.parameters)
        if isinstance(inner, Spatial):
            for name in ("covers", "outline", "path", "group_points"):
                setattr(self, name, getattr(inner, name))
        if isinstance(inner, Integrates):
            self.integrals = inner.integrals
        if isinstance(inner, WritesFields):
            self.write_fields = partial(self._write_fields, inner)
        if isinstance(inner, HasSurfaces):
            self.surface = partial(self._surface, inner)

    @property
    def choices(self) -> Mapping[str, Any]:
        return {**self._inner.choices, "lag_steps": self._splits}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._filtered(self._true(coefficients), coefficients)[self._rows]

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        """The filter is linear, so it acts on the backend's sensitivities as on its readings."""
        lag_columns = np.setdiff1d(np.arange(self.parameters.size), self._inner_columns)
        true = self._true(coefficients)
        by_lags = [self._slope_by_lag(true, coefficients, column) for column in lag_columns]
        weights = {sensor: _weights(self._times, lag) for sensor, lag in self._time_constants(coefficients).items()}
        stages = []
        start = 0
        for own in part_jacobian(self._dense, self._inner, coefficients[self._inner_columns]).stages:
            end = start + len(own.response)
            stage = _lagged(relaid(own, self._inner_columns, lag_columns), weights, start)
            first, last = np.searchsorted(self._rows, [start, end])
            rows = self._rows[first:last]
            response = stage.response[rows - start]
            for column, slope in zip(np.searchsorted(stage.columns, lag_columns), by_lags, strict=True):
                response[:, :, column] = slope[rows]
            stages.append(replace(stage, response=response))
            start = end
        return Jacobian(stages, self.parameters.size)

    def _slope_by_lag(self, true: np.ndarray, coefficients: np.ndarray, column: int) -> np.ndarray:
        step = np.zeros(self.parameters.size)
        step[column] = _DIFFERENCE_STEP
        change = self._filtered(true, coefficients + step) - self._filtered(true, coefficients - step)
        return change / (2 * _DIFFERENCE_STEP)

    def adapt(self, coefficients: np.ndarray, noise: np.ndarray | None) -> bool:
        return isinstance(self._inner, Adaptive) and self._inner.adapt(coefficients[self._inner_columns], noise)

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> "LaggedModel | None":
        """Shorten the filter's steps if they need it, and only then refine the backend's model."""
        error = self._error_over_noise(coefficients, noise)
        most = min(_MOST_SPLITS, self._splits * _MOST_TIMES // len(self._times))
        if error > _BEARABLE_ERROR and self._splits + 2 <= most:
            # As the error falls with the square of the step, twice this many leave a quarter of what is bearable.
            needed = np.ceil(self._splits * np.sqrt(error / _BEARABLE_ERROR))
            self._split(2 * int(min(needed, most // 2)))
            return self
        if error > 1:
            self._context.warn(
                f"The steps of the sensors' lag are too coarse: their error is about {error:.2g} times the noise."
            )
        if not isinstance(self._inner, Refinable):
            return None
        finer = self._inner.refine(coefficients[self._inner_columns], noise)
        if not finer:
            return None
        self._wrap(finer)
        return self

    def _error_over_noise(self, coefficients: np.ndarray, noise: np.ndarray) -> float:
        """By Richardson's estimate for a method of second order: a third of the change from steps twice as long."""
        readings = self._problem.readings
        true = self._true(coefficients)
        fine = self._filtered(true, coefficients)[self._rows]
        coarse = self._filtered(true, coefficients, every=2)[self._rows // 2]
        noise = np.where(np.isnan(noise), _ASSUMED_NOISE * readings.span(fine), noise)
        return (np.where(readings.active, np.abs(fine - coarse), 0) / noise).max() / 3

    def _write_fields(self, inner: WritesFields, coefficients: np.ndarray, folder: Path) -> None:
        inner.write_fields(coefficients[self._inner_columns], folder)

    def _surface(self, inner: HasSurfaces, quantity: Quantity, coefficients: np.ndarray) -> Surface:
        dense = inner.surface(quantity, coefficients[self._inner_columns])
        return replace(dense, temperatures=dense.temperatures[self._rows], growth=dense.growth[self._rows])

    def _true(self, coefficients: np.ndarray) -> np.ndarray:
        """What the sensors would read without their lag, at every instant."""
        true = self._inner.predict(coefficients[self._inner_columns])
        return np.where(self._dense.readings.active | np.isfinite(true), true, 0)

    def _time_constants(self, coefficients: np.ndarray) -> dict[int, float]:
        return {sensor: self.parameters.evaluate(lag, coefficients, {}).item() for sensor, lag in self._lags.items()}

    def _filtered(self, true: np.ndarray, coefficients: np.ndarray, every: int = 1) -> np.ndarray:
        read = true[::every].copy()
        for sensor, lag in self._time_constants(coefficients).items():
            weights = _weights(self._times[::every], lag)[:, :-1]
            read[:, sensor] = _follow(weights, read[:, [sensor]], np.zeros(1))[:, 0]
        return read


def _weights(times: np.ndarray, lag: float) -> np.ndarray:
    """Rows a, b, c of y[i] = a[i] y[i-1] + b[i] u[i-1] + c[i] u[i], with a last column for after the end.

    For u linear over a step of h time constants, exactly a = exp(-h), b = m - a and c = 1 - m, with m = (1 - a) / h.
    """
    steps = np.diff(times) / lag
    decay = np.exp(-steps)
    mean_decay = -np.expm1(-steps) / steps
    at_rest = [0, 0, 1]  # y = u
    return np.column_stack([at_rest, [decay, mean_decay - decay, 1 - mean_decay], at_rest])


def _follow(weights: np.ndarray, true: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """The recursion of `_weights` on each column of `true`; `carried` is what the past adds to the first row."""
    decay, before, now = weights
    forcing = now[:, None] * true + np.vstack([carried, before[1:, None] * true[:-1]])
    # The recursion is a lower bidiagonal system.
    bands = [np.ones(len(decay)), np.append(-decay[1:], 0)]
    return solve_banded((1, 0), bands, forcing, check_finite=False)


def _lagged(stage: Stage, weights: Mapping[int, np.ndarray], start: int) -> Stage:
    """A stage that begins at row `start`, as the lagging sensors see it.

    Each of them adds one entry to the state: its past's share of its next reading, a y + b u.
    """
    end = start + len(stage.response)
    inherited = len(weights) if start else 0  # the first stage inherits no state
    response = np.pad(stage.response, ((0, 0), (0, 0), (0, inherited)))
    width = response.shape[2]
    transitions = [np.pad(stage.transition, ((0, 0), (0, inherited)))]
    for number, (sensor, own) in enumerate(weights.items()):
        last_true = response[-1, sensor].copy()
        carried = np.zeros(width)
        if inherited:
            carried[width - inherited + number] = 1
        response[:, sensor] = _follow(own[:, start:end], response[:, sensor], carried)
        decay, before, _ = own[:, end]
        transitions.append(decay * response[-1, sensor] + before * last_true)
    return Stage(stage.columns, response, np.vstack(transitions))


def _denser(problem: Problem, splits: int) -> Problem:
    """The same physics, read from the start on and between the readings too."""
    readings = problem.readings
    edges = np.union1d(problem.start, readings.times)
    usual_steps = np.round(np.diff(edges) / np.median(np.diff(edges)))
    pieces = splits * np.clip(usual_steps, 1, _LONGEST_GAP).astype(int)
    times = np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), edges)
    # The data are replaced, so loads from their columns become tables.
    values: dict[Key, Any] = {key: quantity.value for key, quantity in problem.quantities.items() if quantity.column}
    for name, value in problem.define.items():
        if isinstance(value, Column):
            values["define", name] = problem.quantities["define", name].value
    columns = {}
    for index, sensor in enumerate(problem.sensor):
        if sensor.value is not None:
            continue
        changes: dict[str, Any] = {"start": None, "column": None}
        known = np.isfinite(readings.values[:, index])
        if known.any():
            # Backends judge their accuracy by the readings and their noise.
            columns[str(index)] = np.interp(times, readings.times[known], readings.values[known, index])
            changes |= {"column": str(index), "noise": readings.rough_noise[index], "relative_noise": None}
        values["sensor", index] = replace(sensor, **changes)
    return problem.with_values(values | {("data",): Data(times, columns), ("time",): None})
