"""The regularised fit that strategies are built on."""

import numpy as np

from heatinv.inversion.damped import damped_steps
from heatinv.inversion.gauss_newton import gauss_newton
from heatinv.inversion.objective import Objective
from heatinv.inversion.smoothing import Smoothing
from heatinv.inversion.steps import bounded_minimum
from heatinv.inversion.weights import most_likely
from heatinv.problem.problem import Problem
from heatinv.protocols import Context, Estimate, Model


def regularised_fit(
    problem: Problem,
    model: Model,
    smoothing: Smoothing,
    context: Context,
    *,
    start: np.ndarray | None = None,
    damped: bool = False,
) -> Estimate:
    """Estimate the unknowns, the weights and any noise that is not stated.

    If the readings are not linear in the unknowns it iterates from the coefficients `start`, by default the guess.
    With `damped`, the penalty restrains each step and not the answer, and iteration stops at the noise level.
    """
    parameters = model.parameters
    start = parameters.guess if start is None else np.clip(start, *parameters.bounds)
    objective = Objective(problem, model, smoothing, start)
    if damped:
        return damped_steps(objective, model, start, context)
    if not problem.is_linear or "unknown properties" in problem.features:
        return gauss_newton(objective, model, start, context)

    with context.progress("Choosing the weight") as tick:
        chain = objective.chain(objective.first_jacobian, start, objective.first_residual)
        search = objective.search(chain, tick)
        likeliest, solution, settled = most_likely(search, objective.first_precisions)
        precisions, warning = objective.by_option(search, likeliest)
        if precisions is not likeliest:
            solution = search.solve(precisions)
        coefficients = bounded_minimum(objective, chain, precisions, solution.coefficients)
    if not settled:
        context.warn("The search for the weight and the noise stopped before it had settled.")
    if warning:
        context.warn(warning)
    return objective.estimate(coefficients, precisions, solution, context)
