"""Sensors that follow their quantity u with a first-order lag: τ y' = u - y, from y = u at the start."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from heatinv.errors import Key
from heatinv.model.capabilities import HasSurfaces, Refinable, Spatial, Surface, WritesFields
from heatinv.model.jacobian import Jacobian, Stage
from heatinv.model.parameters import on_bases
from heatinv.model.protocols import Context, Model
from heatinv.model.stages import part_jacobian, relaid
from heatinv.problem.parts import Data
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity

_MOST_SPLITS, _MOST_TIMES = 64, 2_000_000
_NUDGE = 1e-4  # of a time constant's logarithm, for the filter's own derivative


class LaggedModel:
    """Filters a backend's readings, which it asks for at more instants and takes as linear between those."""

    def __init__(self, problem: Problem, build: Callable[[Problem], Model], context: Context) -> None:
        self._problem, self._build, self._context = problem, build, context
        self._lags = {int(key[1]): lag for key, lag in problem.quantities.items() if lag.kind == "time_constant"}
        self._prompt = problem.with_values({lag.key: None for lag in self._lags.values()})
        # The instants between the readings must not make the bases in time any finer.
        if timed := [name for name, unknown in self._prompt.unknowns.items() if "t" in unknown.of]:
            bases = build(self._prompt).parameters.bases
            self._prompt = on_bases(self._prompt, {name: bases[name] for name in timed})
        self._split(2)

    def _split(self, splits: int) -> None:
        self._splits, self._dense = splits, _denser(self._prompt, splits)
        self._times = self._dense.readings.times
        self._rows = np.searchsorted(self._times, self._problem.readings.times)
        self._wrap(self._build(self._dense))

    def _wrap(self, inner: Model) -> None:
        self._inner, self.parameters = inner, inner.parameters.widened(self._problem)
        self._places = self.parameters.columns(inner.parameters)
        if isinstance(inner, Spatial):
            vars(self).update({name: getattr(inner, name) for name in ("covers", "outline", "path", "group_points")})
        if isinstance(inner, WritesFields):
            self.write_fields = lambda coefficients, folder: inner.write_fields(coefficients[self._places], folder)
        if isinstance(inner, HasSurfaces):
            self.surface = partial(self._surface, inner)

    @property
    def choices(self) -> Mapping[str, Any]:
        return {**self._inner.choices, "lag_steps": self._splits}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._filtered(self._true(coefficients), coefficients)[self._rows]

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        true = self._true(coefficients)
        held = np.setdiff1d(np.arange(self.parameters.size), self._places)
        by_lags = [
            self._filtered(true, coefficients + nudge) - self._filtered(true, coefficients - nudge)
            for nudge in (_NUDGE * (np.arange(self.parameters.size) == column) for column in held)
        ]
        weights = {sensor: _weights(self._times, lag) for sensor, lag in self._constants(coefficients).items()}
        stages, start = [], 0
        for own in part_jacobian(self._dense, self._inner, coefficients[self._places]).stages:
            end = start + len(own.response)
            stage = _lagged(relaid(own, self._places, held), weights, start)
            rows = self._rows[slice(*np.searchsorted(self._rows, [start, end]))]
            response = stage.response[rows - start]
            for column, change in zip(np.searchsorted(stage.columns, held), by_lags, strict=True):
                response[:, :, column] = change[rows] / (2 * _NUDGE)
            stages.append(replace(stage, response=response))
            start = end
        return Jacobian(stages, self.parameters.size)

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> "LaggedModel | None":
        true, readings = self._true(coefficients), self._problem.readings
        fine = self._filtered(true, coefficients)[self._rows]
        coarse = self._filtered(true, coefficients, 2)[self._rows // 2]
        limits = np.where(np.isnan(noise), 1e-3 * readings.span(fine), noise)
        # The error falls with the square of the step.
        excess = (np.where(readings.active, np.abs(fine - coarse), 0) / limits).max() / 3
        most = min(_MOST_SPLITS, self._splits * _MOST_TIMES // len(self._times))
        if excess > 0.1 and self._splits + 2 <= most:
            self._split(2 * int(min(np.ceil(self._splits * np.sqrt(excess / 0.1)), most // 2)))
            return self
        if excess > 1:
            self._context.warn(
                f"The steps of the sensors' lag are too coarse: their error is about {excess:.2g} times the noise."
            )
        if isinstance(self._inner, Refinable) and (finer := self._inner.refine(coefficients[self._places], noise)):
            self._wrap(finer)
            return self
        return None

    def _surface(self, inner: HasSurfaces, quantity: Quantity, coefficients: np.ndarray) -> Surface:
        dense = inner.surface(quantity, coefficients[self._places])
        return replace(dense, temperatures=dense.temperatures[self._rows], growth=dense.growth[self._rows])

    def _true(self, coefficients: np.ndarray) -> np.ndarray:
        true = self._inner.predict(coefficients[self._places])
        return np.where(self._dense.readings.active | np.isfinite(true), true, 0)

    def _constants(self, coefficients: np.ndarray) -> dict[int, float]:
        return {sensor: self.parameters.evaluate(lag, coefficients, {}).item() for sensor, lag in self._lags.items()}

    def _filtered(self, true: np.ndarray, coefficients: np.ndarray, every: int = 1) -> np.ndarray:
        read = true[::every].copy()
        for sensor, lag in self._constants(coefficients).items():
            weights = _weights(self._times[::every], lag)[:, :-1]
            read[:, sensor] = _follow(weights, read[:, [sensor]], np.zeros(1))[:, 0]
        return read


def _weights(times: np.ndarray, lag: float) -> np.ndarray:
    """Rows a, b, c of y[i] = a[i] y[i-1] + b[i] u[i-1] + c[i] u[i], with a last column for after the end."""
    steps = np.diff(times) / lag
    decay, mean = np.exp(-steps), -np.expm1(-steps) / steps
    return np.column_stack([[0, 0, 1], [decay, mean - decay, 1 - mean], [0, 0, 1]])


def _follow(weights: np.ndarray, true: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """The recursion on each column of `true`; `carried` is what the past adds to the first row."""
    decay, before, now = weights
    side = now[:, None] * true + np.vstack([carried, before[1:, None] * true[:-1]])
    return solve_banded((1, 0), [np.ones(len(decay)), np.append(-decay[1:], 0)], side, check_finite=False)


def _lagged(stage: Stage, weights: Mapping[int, np.ndarray], start: int) -> Stage:
    """Each lagging sensor adds one entry to the state: its past's share of its next reading."""
    end, extra = start + len(stage.response), len(weights) if start else 0
    response = np.pad(stage.response, ((0, 0), (0, 0), (0, extra)))
    width, passed = response.shape[2], [np.pad(stage.transition, ((0, 0), (0, extra)))]
    for number, (sensor, own) in enumerate(weights.items()):
        last, carried = response[-1, sensor].copy(), np.arange(width) == width - extra + number
        response[:, sensor] = _follow(own[:, start:end], response[:, sensor], carried)
        passed.append(own[0, end] * response[-1, sensor] + own[1, end] * last)
    return Stage(stage.columns, response, np.vstack(passed))


def _denser(problem: Problem, splits: int) -> Problem:
    """The same physics, read from the start on and between the readings too."""
    readings = problem.readings
    edges = np.union1d(problem.start, readings.times)
    pieces = splits * np.clip(np.round(np.diff(edges) / np.median(np.diff(edges))), 1, 100).astype(int)
    times = np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), edges)
    values: dict[Key, Any] = {key: quantity.value for key, quantity in problem.quantities.items() if quantity.column}
    columns = {}
    for index, sensor in enumerate(problem.sensor):
        if sensor.value is None:
            changes: dict[str, Any] = {"start": None, "column": None}
            # Backends judge their accuracy by the readings and their noise.
            if (known := np.isfinite(readings.values[:, index])).any():
                columns[str(index)] = np.interp(times, readings.times[known], readings.values[known, index])
                changes |= {"column": str(index), "noise": readings.rough_noise[index], "relative_noise": None}
            values["sensor", index] = replace(sensor, **changes)
    return problem.with_values(values | {("data",): Data(times, columns), ("time",): None})
