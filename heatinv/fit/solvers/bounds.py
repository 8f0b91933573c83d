"""Least squares within bounds, by a primal-dual interior-point method on the chain."""

import numpy as np

from heatinv.errors import ComputationError
from heatinv.fit.solvers.chain import Chain, Springs


def within_bounds(
    chain: Chain,
    precisions: np.ndarray,
    springs: Springs,
    free: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """The minimum between `lower` and `upper`, given the `free` one and each coefficient's natural size."""
    if ((lower <= free) & (free <= upper)).all():
        return free
    # Each finite limit is a constraint: sign × (coefficient - limit) >= 0.
    index = np.concatenate([np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))])
    sign = np.where(np.arange(len(index)) < np.isfinite(lower).sum(), 1.0, -1.0)
    margin = np.minimum(0.1 * sizes, (upper - lower) / 4)
    point = np.clip(free, lower + margin, upper - margin)
    slack = sign * (point[index] - np.where(sign > 0, lower[index], upper[index]))
    force, centring = 1e3 / slack, 0.5

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(index, values, chain.size)

    for _ in range(200):
        barrier = centring * np.mean(slack * force)
        stiffness = total(force / slack) + springs.stiffness
        push = total(sign * barrier / slack) + springs.stiffness * (springs.anchors - point)
        step = (
            chain.minimise(precisions, Springs(stiffness, point + push / np.where(stiffness > 0, stiffness, 1))) - point
        )
        slack_step = sign * step[index]
        force_step = (barrier - force * slack_step) / slack - force
        length = min(1.0, 0.995 / max(np.max(-slack_step / slack), np.max(-force_step / force), 1e-300))
        point, slack, force = point + length * step, slack + length * slack_step, force + length * force_step
        # After a full step, the sum is the gap to the true minimum of the sum of squares.
        if length == 1 and slack @ force < 1e-4:
            return np.clip(point, lower, upper)
        centring = float(np.clip((1 - length) ** 2, 0.1, 0.9))
    raise ComputationError("no fit within the bounds was found. Check that `bounds` can hold the answer")
