"""Regularised Gauss–Newton iteration, for any unknown."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from heatinv.plugin import PROTOCOL, Context, Estimate, InputError, Model, Problem, Smoothing, regularised_fit

# A level and a slope take two readings, and it takes three more to tell how far a function bends.
_READINGS_PER_FUNCTION = 5


@dataclass(frozen=True)
class Options(Smoothing):
    """The keys of [solver.tikhonov]."""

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
            return regularised_fit(problem, model, options, context)
        _require_stated_noise(problem)
        start = _start_through_samples(problem, model)
        return regularised_fit(problem, model, options, context, start=start, steps="damped")


def _warn_of_few_readings(problem: Problem, model: Model, context: Context) -> None:
    count = int(problem.readings.fitted.sum())
    functions = [f"'{name}'" for name, basis in model.parameters.bases.items() if basis.penalised]
    if count < _READINGS_PER_FUNCTION * len(functions):
        context.warn(
            f"So few readings ({count}) do not determine the shape of {' and '.join(functions)}, and the band may "
            "not show how far off it is. Add sensors, or estimate a constant."
        )


def _require_stated_noise(problem: Problem) -> None:
    for index, sensor in enumerate(problem.sensor):
        is_stated = any([sensor.noise, sensor.relative_noise, sensor.noise_column])
        if sensor.use == "fit" and not is_stated:
            raise InputError('needs its `noise`, as that is where step = "damped" stops', ("sensor", index))


def _start_through_samples(problem: Problem, model: Model) -> np.ndarray:
    """Damping keeps much of its start, so a k(x) without a guess starts on the line through its sampled values."""
    parameters = model.parameters
    start = parameters.guess.copy()
    samples = _sampled_conductivities(problem)
    if not samples:
        return start
    positions, conductivities = np.transpose(samples)
    for name, unknown in problem.unknowns.items():
        is_profile = unknown.of == ("x",) and parameters.places[name][0].kind == "conductivity"
        if is_profile and unknown.guess is None:
            basis = parameters.bases[name]
            at_sites = np.interp(basis.axes[0].sites, positions, conductivities)
            start[parameters.slices[name]] = basis.interpolate(at_sites)
    return start


def _sampled_conductivities(problem: Problem) -> list[tuple[float, float]]:
    """The position and value of each that is fitted and positive, by rising x."""
    samples = []
    for sensor in problem.sensor:
        is_sample = sensor.quantity == "conductivity" and sensor.use == "fit"
        if is_sample and sensor.at and sensor.value is not None and sensor.value > 0:
            samples.append((sensor.at[0], sensor.value))
    return sorted(samples)
