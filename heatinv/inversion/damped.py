"""Levenberg–Marquardt iteration: the penalty restrains each step, and not the answer."""

import numpy as np

from heatinv.errors import ComputationError
from heatinv.inversion.chain import Springs
from heatinv.inversion.jacobian import Jacobian
from heatinv.inversion.objective import Objective
from heatinv.inversion.steps import bounded_minimum, step_length
from heatinv.inversion.weights import most_likely
from heatinv.protocols import Context, Estimate, Model

_MOST_ITERATIONS = 200


def damped_steps(objective: Objective, model: Model, start: np.ndarray, context: Context) -> Estimate:
    """Halve the damping at each step, and stop when every residual is within 2.5 times its noise.

    Damping is no prior, so the band is the one that the smoothing penalty gives about this answer.
    """
    guess, precisions = objective.parameters.guess, objective.first_precisions.copy()
    precisions[objective.weights] = 0
    coefficients, residual, jacobian = start, objective.first_residual, objective.first_jacobian
    unit = objective.per_coefficient("size") ** -2
    damping = _strongest_response(objective, jacobian)
    with context.progress("Iterating") as tick:
        for iteration in range(_MOST_ITERATIONS):
            chain = objective.chain(jacobian, coefficients, residual)
            if np.abs(residual * objective.noise.scales).max() <= 2.5:
                break
            springs = Springs(damping / 2**iteration * unit, coefficients - guess)
            step = (
                bounded_minimum(objective, chain, precisions, chain.minimise(precisions, springs), springs)
                - coefficients
            )
            coefficients = coefficients + step / max(1, 2 * step_length(objective, coefficients, coefficients + step))
            residual, jacobian = objective.residual(coefficients), model.jacobian(coefficients)
            tick()
        else:
            raise ComputationError(
                "damped steps did not bring every residual within 2.5 times the noise. State a larger `noise`, "
                "or use the smoothing penalty"
            )
    precisions, solution, _ = most_likely(objective.search(chain, lambda: None), objective.first_precisions)
    return objective.estimate(coefficients, precisions, solution, context, iterations=iteration)


def _strongest_response(objective: Objective, jacobian: Jacobian) -> float:
    """About the largest curvature of the misfit, per coefficient of natural size."""
    sizes = objective.per_coefficient("size")
    return float(objective.misfits(jacobian.apply(sizes)).sum() / len(sizes))
