"""Regularised Gauss–Newton iteration, for any unknown."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from heatinv.plugin import PROTOCOL, Context, Estimate, Model, Problem, Smoothing, regularised_fit


@dataclass(frozen=True)
class Options(Smoothing):
    step: Literal["smooth", "damped"] = "smooth"


class Tikhonov:
    protocol = PROTOCOL
    summary = "regularised Gauss–Newton iteration, for any unknown"
    handles = frozenset({"unknown loads", "unknown properties"})
    needs = frozenset({"jacobian"})
    options = Options

    def solve(self, problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
        if options.step == "damped":
            return regularised_fit(
                problem, model, options, context, start=_through_samples(problem, model), damped=True
            )
        return regularised_fit(problem, model, options, context)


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
