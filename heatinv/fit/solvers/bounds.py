"""Least squares within bounds, by a primal-dual interior-point method on the chain."""

import numpy as np

from heatinv.errors import ComputationError
from heatinv.fit.solvers.chain import Chain, Damping

_MOST_ITERATIONS = 200
_FIRST_MARGIN = 0.1  # of a natural size, by which the start keeps clear of the bounds
_FIRST_BARRIER = 1e3  # in χ²; large, so that the path starts well inside
_TO_THE_BOUNDARY = 0.995  # the share of the way that a step may go
_LAST_GAP = 1e-4  # in χ², to the true minimum
_CENTRING = (0.1, 0.9)  # the least and the most of the barrier that an iteration keeps


def within_bounds(
    chain: Chain,
    precisions: np.ndarray,
    damping: Damping | None,
    free: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    sizes: np.ndarray,
) -> np.ndarray:
    """The minimum within `bounds`, given the `free` one and each coefficient's natural size.

    Each finite bound is a constraint, slack = sign × (coefficient - bound) ≥ 0, with a multiplier. Newton's method
    follows slack × multiplier = barrier as the barrier falls; each of its steps is a damped minimum of the chain.
    """
    lower, upper = bounds
    if ((lower <= free) & (free <= upper)).all():
        return free
    damping = damping or Damping(np.zeros(chain.size), np.zeros(chain.size))
    index = np.concatenate([np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))])
    sign = np.where(np.arange(len(index)) < np.isfinite(lower).sum(), 1.0, -1.0)
    margin = np.minimum(_FIRST_MARGIN * sizes, (upper - lower) / 4)
    point = np.clip(free, lower + margin, upper - margin)
    slack = sign * (point[index] - np.where(sign > 0, lower[index], upper[index]))
    multiplier = _FIRST_BARRIER / slack
    centring = float(np.mean(_CENTRING))

    def by_coefficient(values: np.ndarray) -> np.ndarray:
        return np.bincount(index, values, chain.size)

    for _ in range(_MOST_ITERATIONS):
        barrier = centring * np.mean(slack * multiplier)
        stiffness = by_coefficient(multiplier / slack) + damping.stiffness
        push = by_coefficient(sign * barrier / slack) + damping.stiffness * (damping.anchors - point)
        anchors = point + push / np.where(stiffness > 0, stiffness, 1)
        step = chain.minimise(precisions, Damping(stiffness, anchors)) - point
        slack_step = sign * step[index]
        multiplier_step = (barrier - multiplier * slack_step) / slack - multiplier
        steepest = max(np.max(-slack_step / slack), np.max(-multiplier_step / multiplier))
        length = _TO_THE_BOUNDARY / max(steepest, _TO_THE_BOUNDARY)
        point = point + length * step
        slack = slack + length * slack_step
        multiplier = multiplier + length * multiplier_step
        # After a full step, the sum is the gap to the true minimum of the sum of squares.
        if length == 1 and slack @ multiplier < _LAST_GAP:
            return np.clip(point, lower, upper)
        centring = float(np.clip((1 - length) ** 2, *_CENTRING))
    raise ComputationError("no fit within the bounds was found. Check that `bounds` can hold the answer")
