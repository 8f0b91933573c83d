"""Regularised Gauss–Newton iteration, for any unknown."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from heatinv.plugin import (
    PROTOCOL,
    ComputationError,
    Context,
    Estimate,
    InputError,
    Model,
    Problem,
    Smoothing,
    regularised_fit,
)

_PROBES = np.log(2) * np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_CLEAR_GAIN = 9.0  # in χ²: three deviations


@dataclass(frozen=True)
class Options(Smoothing):
    step: Literal["smooth", "damped"] = "smooth"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step == "damped" and self.weight != "likelihood":
            raise InputError('has no effect with step = "damped", which lowers its own damping; remove it', ("weight",))


class Tikhonov:
    protocol = PROTOCOL
    summary = "regularised Gauss–Newton iteration, for any unknown"
    handles = frozenset({"unknown loads", "unknown properties", "several experiments"})
    needs = frozenset({"jacobian"})
    options = Options

    def solve(self, problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
        _warn_of_few_readings(problem, model, context)
        if options.step == "smooth":
            return _smooth_fit(problem, model, options, context)
        for index, sensor in enumerate(problem.sensor):
            if sensor.use == "fit" and sensor.noise is None and sensor.relative_noise is None:
                raise InputError('needs its `noise`, as that is where step = "damped" stops', ("sensor", index))
        return regularised_fit(problem, model, options, context, start=_through_samples(problem, model), steps="damped")


def _smooth_fit(problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
    earlier = list(context.warnings)
    estimate = regularised_fit(problem, model, options, context)
    if (start := _off_plateau(problem, model, estimate)) is None:
        return estimate
    context.warnings[:] = earlier
    return regularised_fit(problem, model, options, context, start=start)


def _off_plateau(problem: Problem, model: Model, estimate: Estimate) -> np.ndarray | None:
    """A better start, if a constant is undetermined only because of its guess.

    A wall guessed so thick that no heat reaches its back gives the iteration no slope to follow.
    """
    parameters, readings = model.parameters, problem.readings

    def misfit(coefficients: np.ndarray) -> float:
        try:
            scaled = (readings.values - model.predict(coefficients)) / estimate.noise
        except (InputError, ComputationError):
            return np.inf
        return float(np.nan_to_num(np.sum(scaled[readings.fitted] ** 2), nan=np.inf))

    probes = [
        np.clip(estimate.coefficients + shift * (np.arange(parameters.size) == span.start), *parameters.bounds)
        for basis, span in zip(parameters.bases.values(), parameters.slices.values(), strict=True)
        if basis.logarithmic and not basis.axes and estimate.covariance.deviation(basis, span, {}).item() > 2
        for shift in _PROBES
    ]
    if not probes:
        return None
    best = min(probes, key=misfit)
    return best if misfit(best) < misfit(estimate.coefficients) - _CLEAR_GAIN else None


def _warn_of_few_readings(problem: Problem, model: Model, context: Context) -> None:
    """A level and a slope take two readings, and it takes three more to tell how far a function bends."""
    count = int(problem.readings.fitted.sum())
    functions = [f"'{name}'" for name, basis in model.parameters.bases.items() if basis.penalised]
    if count < 5 * len(functions):
        context.warn(
            f"So few readings ({count}) do not determine the shape of {' and '.join(functions)}, and the band may "
            "not show how far off it is. Add sensors, or estimate a constant."
        )


def _through_samples(problem: Problem, model: Model) -> np.ndarray:
    """Damping keeps much of its start, so a k(x) without a guess starts on the line through its sampled values."""
    parameters = model.parameters
    start = parameters.guess.copy()
    samples = sorted(
        (sensor.at[0], sensor.value)
        for sensor in problem.sensor
        if sensor.quantity == "conductivity" and sensor.use == "fit" and sensor.at and sensor.value and sensor.value > 0
    )
    for name, unknown in problem.unknowns.items():
        basis = parameters.bases[name]
        if (
            samples
            and unknown.guess is None
            and unknown.of == ("x",)
            and parameters.places[name][0].kind == "conductivity"
        ):
            start[parameters.slices[name]] = basis.interpolate(np.interp(basis.axes[0].sites, *np.transpose(samples)))
    return start
