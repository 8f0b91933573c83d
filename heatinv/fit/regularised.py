"""The regularised fit that strategies are built on."""

from dataclasses import replace
from typing import Literal

import numpy as np

from heatinv.errors import InputError
from heatinv.fit.damped import damped_steps
from heatinv.fit.gauss_newton import gauss_newton
from heatinv.fit.noise import NoiseModel
from heatinv.fit.objective import Objective, linear_in_unknowns
from heatinv.fit.smoothing import Smoothing
from heatinv.fit.spectral_fit import spectral_fit
from heatinv.fit.steps import bounded_minimum
from heatinv.fit.weights import UNSETTLED, likelier, most_likely
from heatinv.model.protocols import Context, Estimate, Model
from heatinv.problem.problem import Problem

_MOST_PASSES = 20  # of a robust fit


def regularised_fit(
    problem: Problem,
    model: Model,
    smoothing: Smoothing,
    context: Context,
    *,
    start: np.ndarray | None = None,
    steps: Literal["smooth", "damped", "one"] = "smooth",
) -> Estimate:
    """Estimate the unknowns, the weights and any noise that is not stated.

    If the readings are not linear in the unknowns it iterates from the coefficients `start`; by default from this
    problem's last fit, or else the guess. With "damped" `steps` the penalty restrains each step and not the answer,
    and with "one" the linearisation at the start stands for the model.
    """
    if smoothing.loss == "squares":
        return _fit(problem, model, smoothing, context, start, steps, None)
    if steps == "damped":
        raise InputError('cannot be "robust" with step = "damped", which spikes never let stop; remove one', ("loss",))
    earlier, readings = list(context.warnings), problem.readings
    trust, settled = np.ones(readings.values.shape), False
    for _ in range(_MOST_PASSES):
        # Held to a stated noise, the fit would bend to the spikes and so hide them.
        noise = NoiseModel(readings, trust, lenient=True)
        estimate = _fit(problem, model, smoothing, context, start, steps, noise)
        before, trust = trust, noise.trust(readings.values - model.predict(estimate.coefficients), estimate.noise)
        start = None if steps == "smooth" else start
        # In ratios, since even a thousandth of its weight lets a huge spike count.
        if settled := bool(np.abs(np.log(trust / before)).max() < 0.3):
            break
    context.warnings[:] = earlier
    if not settled:
        context.warn("The robust fit had not settled which readings are spikes when it stopped.")
    estimate = _fit(problem, model, smoothing, context, start, steps, NoiseModel(readings, trust))
    return replace(
        estimate, robust=True, choices={**estimate.choices, "loss": "robust", "set_aside": int((trust < 0.25).sum())}
    )


def _fit(
    problem: Problem,
    model: Model,
    smoothing: Smoothing,
    context: Context,
    start: np.ndarray | None,
    steps: str,
    noise: NoiseModel | None,
) -> Estimate:
    parameters, last = model.parameters, context._fits.get(problem)
    is_linear = linear_in_unknowns(problem)
    if start is None:
        start = parameters.adopted(last[0], last[1]) if last and not is_linear else parameters.guess
    start = np.clip(start, *parameters.bounds)
    objective = Objective(problem, model, smoothing, start, noise)
    if steps == "damped":
        return damped_steps(objective, model, start, context)
    likeliest = last[2] if last and len(last[2]) == len(objective.lowest) else None
    if is_linear or steps == "one":
        estimate, likeliest = _one_step(objective, start, likeliest, context)
    else:
        estimate, likeliest = gauss_newton(objective, model, start, likeliest, context)
    context._fits[problem] = parameters, estimate.coefficients, likeliest
    return estimate


def _one_step(
    objective: Objective, start: np.ndarray, likeliest: np.ndarray | None, context: Context
) -> tuple[Estimate, np.ndarray]:
    likeliest = objective.first_precisions if likeliest is None else likeliest
    with context.progress("Choosing the weight") as tick:
        if spectral := objective.spectral(start):
            estimate, likeliest = spectral_fit(objective, spectral, likeliest, context, tick)
            if estimate:
                return estimate, likeliest
        del spectral
        if likeliest is objective.first_precisions:
            likeliest = np.append(objective.prior.middling_weights(), likeliest[objective.weights.stop :])
        chain = objective.chain(objective.first_jacobian, start, objective.first_residual)
        search = objective.search(chain, tick)
        likeliest, solution, settled = most_likely(search, likeliest)
        if (lighter := likelier(search, likeliest, solution)) is not None:
            likeliest, solution, settled = most_likely(search, lighter)
        precisions, warning = objective.by_option(search, likeliest)
        if precisions is not likeliest:
            solution = search.solve(precisions)
        coefficients = bounded_minimum(objective, chain, precisions, solution.coefficients)
    if not settled:
        context.warn(UNSETTLED)
    if warning:
        context.warn(warning)
    return objective.estimate(coefficients, precisions, solution, context), likeliest
