"""The initial state, from later readings."""

from dataclasses import dataclass, replace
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

_CUBIC = 3
# Gauss points for the model's mean over time. Its curve is smooth, so more would change nothing.
_QUADRATURE_POINTS = 24


@dataclass(frozen=True)
class Options(Smoothing):
    """The keys of [solver.retrospective]. Those of Smoothing go to the shared fit as they are."""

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
        if options.method == "cubic":
            return _by_cubic(problem, model, estimate, context)
        return estimate


def _by_cubic(problem: Problem, model: Model, least_squares: Estimate, context: Context) -> Estimate:
    """Solve ∫ model(t; T₀) dt = ∫ cubic(t) dt for T₀, where the cubic is fitted to the readings."""
    readings = problem.readings
    sensor = _only_sensor(problem, model)
    rows = readings.fitted[:, sensor]
    times = readings.times[rows]
    nodes, weights = legendre.leggauss(_QUADRATURE_POINTS)
    mean_of_nodes = weights / 2

    # The mean of the cubic, as weights on the readings.
    to_cubic = np.linalg.pinv(legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, _CUBIC))
    mean_of_readings = mean_of_nodes @ legendre.legvander(nodes, _CUBIC) @ to_cubic

    node_times = times[0] + np.ptp(times) * (nodes + 1) / 2
    variation = _also_at(problem, node_times)
    dense = context.build(variation)
    node_rows = np.searchsorted(variation.readings.times, node_times)
    model_mean = mean_of_nodes @ dense.predict(least_squares.coefficients)[node_rows, sensor]
    sensitivity = mean_of_nodes @ dense.jacobian(least_squares.coefficients).apply(np.ones(1))[node_rows, sensor]

    shift = (mean_of_readings @ readings.values[rows, sensor] - model_mean) / sensitivity
    noise = np.broadcast_to(least_squares.noise, readings.values.shape)[rows, sensor]
    scatter = np.linalg.norm(mean_of_readings * noise) / sensitivity
    # A cubic is not the true curve. Its distance from the least-squares answer shows by how much, and widens the band.
    return replace(
        least_squares,
        coefficients=np.clip(least_squares.coefficients + shift, *model.parameters.bounds),
        covariance=Covariance.dense(np.array([[scatter**2 + shift**2]])),
        choices={"method": "cubic"},
    )


def _only_sensor(problem: Problem, model: Model) -> int:
    """The index of the fitted sensor, if the cubic fit can take the problem."""
    fitted = problem.readings.fitted
    sensors = np.flatnonzero(fitted.any(axis=0))
    if model.parameters.size != 1 or len(sensors) != 1 or fitted.sum() <= _CUBIC or not problem.is_linear:
        raise InputError(
            "the cubic fit is for a linear problem with one constant unknown, one sensor and four or more readings",
            ("solver", "retrospective", "method"),
        )
    return int(sensors[0])


def _also_at(problem: Problem, times: np.ndarray) -> Problem:
    """The same problem with more reading times, at which its columns are interpolated."""
    assert problem.data is not None
    merged = np.union1d(problem.data.times, times)
    columns = {}
    for name, column in problem.data.columns.items():
        known = np.isfinite(column)
        if known.any():
            columns[name] = np.interp(merged, problem.data.times[known], column[known])
        else:
            columns[name] = np.full(len(merged), np.nan)
    return replace(problem, data=Data(merged, columns))
