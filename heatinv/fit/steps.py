"""The minimum of one linearisation, within bounds and within a trusted distance."""

import numpy as np

from heatinv.fit.objective import Objective
from heatinv.fit.solvers.bounds import within_bounds
from heatinv.fit.solvers.chain import Chain, Springs


def bounded_minimum(
    objective: Objective, chain: Chain, precisions: np.ndarray, free: np.ndarray, springs: Springs | None = None
) -> np.ndarray:
    """The coefficients, given the chain's `free` minimum."""
    guess = objective.parameters.guess
    lower, upper = (limit - guess for limit in objective.parameters.bounds)
    springs = springs or Springs(np.zeros(chain.size), np.zeros(chain.size))
    return guess + within_bounds(chain, precisions, springs, free, lower, upper, objective.per_coefficient("size"))


def step_length(objective: Objective, start: np.ndarray, end: np.ndarray) -> float:
    """The largest change of a coefficient, in units of its first trusted step."""
    return float(np.max(np.abs(np.clip(end, *objective.parameters.bounds) - start) / objective.per_coefficient("step")))


def restraint(
    objective: Objective, chain: Chain, precisions: np.ndarray, start: np.ndarray, radius: float, excess: float
) -> tuple[Springs, np.ndarray]:
    """Levenberg's damping that makes the step from `start` about `radius` long, and the chain's minimum under it.

    `excess` is how far the objective at `start` lies above the undamped minimum.
    """
    guess, unit = objective.parameters.guess, objective.per_coefficient("step") ** -2
    # With this much damping, a step longer than the radius would cost more than all that it can gain.
    high = np.log(excess / radius**2)
    low, damping, best = high - 40, high, None
    for _ in range(12):
        springs = Springs(np.exp(damping) * unit, start - guess)
        offset = chain.minimise(precisions, springs)
        length = step_length(objective, start, guess + offset)
        if length <= radius or best is None:
            best, high = (springs, offset), damping
            if length > radius / 2:
                break
        else:
            low = damping
        damping = max((low + high) / 2, damping - 4) if length <= radius else (low + high) / 2
    assert best is not None
    return best
