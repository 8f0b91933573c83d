"""Levenberg–Marquardt iteration: the penalty restrains each step, and not the answer."""

from dataclasses import replace

import numpy as np

from heatinv.errors import ComputationError
from heatinv.fit.checkpoint import bookmark
from heatinv.fit.objective import Objective
from heatinv.fit.solvers.bounds import within_bounds
from heatinv.fit.solvers.chain import Solution, Springs
from heatinv.fit.steps import step_length
from heatinv.fit.weights import most_likely
from heatinv.model.covariance import Covariance
from heatinv.model.jacobian import Jacobian
from heatinv.model.protocols import Context, Estimate, Model

_MOST_ITERATIONS = 100


def damped_steps(objective: Objective, model: Model, start: np.ndarray, context: Context) -> Estimate:
    """Halve the damping at each step, and stop when the residuals are within the noise."""
    coefficients, residual, jacobian = start, objective.first_residual, objective.first_jacobian
    damping, before = _strongest_response(objective, jacobian), np.inf
    first, (saved, keep) = 0, bookmark(context, "damped", start, len(objective.lowest))
    if saved:
        first, coefficients, before = int(saved["iteration"]), saved["coefficients"], float(saved["misfit"])
        residual, jacobian = objective.residual(coefficients), model.jacobian(coefficients)
    with context.progress("Iterating") as tick:
        for iteration in range(first, _MOST_ITERATIONS):
            keep(iteration=iteration, coefficients=coefficients, misfit=before)
            if _within_noise(objective, residual, before):
                break
            before = objective.misfits(residual).sum()
            coefficients = coefficients + _step(objective, jacobian, coefficients, residual, damping / 2**iteration)
            residual, jacobian = objective.residual(coefficients), model.jacobian(coefficients)
            tick()
        else:
            raise ComputationError(
                "damped steps did not bring the residuals down to the noise. State a larger `noise`, "
                'or use step = "smooth"'
            )
    search = objective.search(objective.chain(jacobian, coefficients, residual), lambda: None)
    precisions, smooth, _ = most_likely(search, objective.first_precisions)
    about_answer = _widened(smooth, coefficients - objective.parameters.guess)
    return objective.estimate(coefficients, precisions, about_answer, context, iterations=iteration, step="damped")


def _within_noise(objective: Objective, residual: np.ndarray, before: float) -> bool:
    """Every residual is within 2.5 deviations. In a long record some never are, so a settled, plausible χ² will do."""
    misfit, count = objective.misfits(residual).sum(), objective.noise.counts.sum()
    settled = before - misfit < 1 and misfit <= count + 4 * np.sqrt(2 * count)
    return bool(settled or np.abs(residual * objective.noise.scales).max() <= 2.5)


def _step(
    objective: Objective, jacobian: Jacobian, coefficients: np.ndarray, residual: np.ndarray, damping: float
) -> np.ndarray:
    """Damps the step's roughness as well as its size, or a spline's end coefficients would never move."""
    sizes, precisions = objective.per_coefficient("size"), objective.first_precisions.copy()
    precisions[objective.weights] *= damping
    # Placed at the guess, the chain solves for the step itself.
    chain = objective.chain(jacobian, objective.parameters.guess, residual)
    springs = Springs(damping / sizes**2, np.zeros(len(sizes)))
    lower, upper = (limit - coefficients for limit in objective.parameters.bounds)
    step = within_bounds(chain, precisions, springs, chain.minimise(precisions, springs), lower, upper, sizes)
    return step / max(1, 2 * step_length(objective, coefficients, coefficients + step))


def _widened(smooth: Solution, answer: np.ndarray) -> Solution:
    """Damping is no prior and gives no band. The smoothed fit's serves, widened by the answer's distance from it."""
    distance = answer - smooth.coefficients
    windows = [(columns, np.column_stack([root, distance[columns]])) for columns, root in smooth.covariance.windows]
    return replace(smooth, covariance=Covariance(windows))


def _strongest_response(objective: Objective, jacobian: Jacobian) -> float:
    """About the largest curvature of the misfit, per coefficient of natural size."""
    sizes = objective.per_coefficient("size")
    return float(objective.misfits(jacobian.apply(sizes)).sum() / len(sizes))
