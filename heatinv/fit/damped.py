"""Levenberg–Marquardt iteration: the penalty restrains each step, and not the answer."""

from dataclasses import replace

import numpy as np

from heatinv.fit.checkpoint import bookmark
from heatinv.fit.gauss_newton import Stalled
from heatinv.fit.noise.model_error import ModelError
from heatinv.fit.objective import Objective, Point
from heatinv.fit.outcome import Outcome
from heatinv.fit.search.evidence import most_likely
from heatinv.fit.solvers.bounds import within_bounds
from heatinv.fit.solvers.chain import Chain, Damping
from heatinv.fit.trust_region import step_length
from heatinv.model.protocols import Context

_MOST_ITERATIONS = 100
_WITHIN_NOISE = 2.5  # deviations, as the published method has it
_PLAUSIBLE = 4.0  # deviations of χ² above its mean
_LONGEST_STEP = 0.5  # of a first trusted step


def damped_steps(objective: Objective, point: Point, context: Context) -> Outcome:
    """Solves (JᵀJ + damping × B) step = Jᵀr, halves the damping, and stops when the residuals are within the noise."""
    problem, model = objective.problem, objective.model
    first_precisions = objective.first_precisions(objective.prior)
    damping = _strongest_response(objective, point)
    first = 0
    last_misfit = np.inf
    saved, keep = bookmark(context, "damped", point.coefficients, len(first_precisions))
    if saved:
        first = int(saved["iteration"])
        last_misfit = float(saved["misfit"])
        point = Point.at(problem, model, saved["coefficients"])
    converged = False
    with context.progress("Iterating") as tick:
        for iteration in range(first, _MOST_ITERATIONS):
            keep(iteration=iteration, coefficients=point.coefficients, misfit=last_misfit)
            converged = _within_noise(objective, point.residual, last_misfit)
            if converged:
                break
            last_misfit = objective.noise.misfits(point.residual).sum()
            point = Point.at(problem, model, point.coefficients + _step(objective, point, damping / 2**iteration))
            tick()
    # Damping is no prior and gives no band. The smoothed fit's serves, widened by the answer's distance from it.
    smooth = most_likely(objective.search(Chain(objective.observations(point), objective.prior)), first_precisions)
    distance = point.coefficients - objective.parameters.guess - smooth.solution.coefficients
    widened = replace(smooth.solution, covariance=smooth.solution.covariance.widened(distance[:, None]))
    outcome = Outcome(
        point.coefficients,
        smooth._replace(solution=widened),
        smooth.precisions,
        ModelError.none(objective.noise),
        choices={"iterations": iteration, "step": "damped"},
    )
    if not converged:
        message = (
            'damped steps did not bring the residuals down to the noise. State a larger `noise`, or use step = "smooth"'
        )
        raise Stalled(message, outcome)
    return outcome


def _within_noise(objective: Objective, residual: np.ndarray, last_misfit: float) -> bool:
    """In a long record some residuals are never small, so a settled, plausible χ² will do."""
    misfit, count = objective.noise.misfits(residual).sum(), objective.noise.counts.sum()
    settled = last_misfit - misfit < 1 and misfit <= count + _PLAUSIBLE * np.sqrt(2 * count)
    return bool(settled or np.abs(residual * objective.noise.scales).max() <= _WITHIN_NOISE)


def _step(objective: Objective, point: Point, damping: float) -> np.ndarray:
    """Damps the step's roughness as well as its size, or a spline's end coefficients would never move."""
    parameters, prior = objective.parameters, objective.prior
    sizes = objective.per_coefficient("size")
    precisions = objective.first_precisions(prior)
    precisions[: len(prior.labels)] *= damping
    # Placed at the guess, the chain solves for the step itself.
    chain = Chain(objective.observations(replace(point, coefficients=parameters.guess)), prior)
    of_size = Damping(damping / sizes**2, np.zeros(len(sizes)))
    lower, upper = (limit - point.coefficients for limit in parameters.bounds)
    step = within_bounds(chain, precisions, of_size, chain.minimise(precisions, of_size), (lower, upper), sizes)
    return step / max(1, step_length(objective, point.coefficients, point.coefficients + step) / _LONGEST_STEP)


def _strongest_response(objective: Objective, point: Point) -> float:
    """About the largest curvature of the misfit, per coefficient of natural size."""
    sizes = objective.per_coefficient("size")
    return float(objective.noise.misfits(point.jacobian.apply(sizes)).sum() / len(sizes))
