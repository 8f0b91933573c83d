"""The initial state, from later readings."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial import legendre

from heatinv import Data
from heatinv.plugin import (
    PROTOCOL,
    Context,
    Covariance,
    Estimate,
    InputError,
    Model,
    Problem,
    Smoothing,
    regularised_fit,
)

_KEY = ("solver", "retrospective", "method")


@dataclass(frozen=True)
class Options(Smoothing):
    method: Literal["least-squares", "cubic"] = "least-squares"


class Retrospective:
    protocol = PROTOCOL
    summary = "the initial temperature, uniform or as a profile, by least squares or by the cubic fit"
    handles = frozenset({"unknown loads"})
    needs = frozenset({"jacobian"})
    options = Options

    def solve(self, problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
        initial = problem.quantities.get(("initial", "temperature"))
        if initial is None or initial.unknown is None:
            raise InputError(
                "retrospective needs an unknown `temperature` under [initial]; use influence", ("solver", "strategy")
            )
        estimate = regularised_fit(problem, model, options, context)
        return _by_cubic(problem, model, estimate, context) if options.method == "cubic" else estimate


def _by_cubic(problem: Problem, model: Model, fitted: Estimate, context: Context) -> Estimate:
    """Match the time integral of the model to that of a cubic through the readings."""
    readings = problem.readings
    sensors = np.flatnonzero(readings.fitted.any(axis=0))
    if model.parameters.size != 1 or len(sensors) != 1 or readings.fitted.sum() < 4 or not problem.is_linear:
        raise InputError(
            "the cubic fit is for a linear problem with one constant unknown, one sensor and four or more readings",
            _KEY,
        )
    rows, sensor = readings.fitted[:, sensors[0]], int(sensors[0])
    times, values = readings.times[rows], readings.values[rows, sensor]
    nodes, weights = legendre.leggauss(24)
    between = times[0] + np.ptp(times) * (nodes + 1) / 2
    # The mean of the cubic, as weights on the readings.
    mean = (
        weights
        / 2
        @ legendre.legvander(nodes, 3)
        @ np.linalg.pinv(legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, 3))
    )

    variation = _also_at(problem, between)
    dense, picked = context.build(variation), np.searchsorted(variation.readings.times, between)
    offset, slope = (
        weights / 2 @ array[picked, sensor]
        for array in (dense.predict(fitted.coefficients), dense.jacobian(fitted.coefficients).apply(np.ones(1)))
    )
    bias = (mean @ values - offset) / slope
    scatter = np.linalg.norm(mean * np.broadcast_to(fitted.noise, readings.values.shape)[rows, sensor]) / slope
    # A cubic is not the true curve. Its distance from the least-squares answer shows by how much, and widens the band.
    return dataclasses.replace(
        fitted,
        coefficients=np.clip(fitted.coefficients + bias, *model.parameters.bounds),
        covariance=Covariance.dense(np.array([[scatter**2 + bias**2]])),
        choices={"method": "cubic"},
    )


def _also_at(problem: Problem, times: np.ndarray) -> Problem:
    """The same problem with more reading times."""
    assert problem.data is not None and problem.initial is not None
    old = problem.data.times
    merged = np.union1d(old, times)
    columns = {}
    for name, column in problem.data.columns.items():
        known = np.isfinite(column)
        columns[name] = np.interp(merged, old[known], column[known]) if known.any() else np.full(len(merged), np.nan)
    return dataclasses.replace(problem, data=Data(merged, columns))
