"""A known load that varies in both space and time, as a short sum of patterns times signals."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from heatinv.plugin import Quantity, Ranks
from heatinv_backends.breaks import events
from heatinv_backends.conduction.formulas import Slope
from heatinv_backends.conduction.space import coordinates, scouts
from heatinv_backends.modal.signals import Signal, known_signal

_TOLERANCE = 1e-8  # of the load's size; far below any noise, and above the rounding that the updates gather
_SAMPLES = 512  # even times at which the load is matched, and at most as many again at brief events
_SAMPLES_OF_A_SLOPE = 128  # for a load's derivative by an unknown, which needs fewer digits than the load
_BATCHES = 16  # in which those times are taken, which bounds the memory on a large mesh
# On many points, a batch is first tried on every fifth. That is at least one in each box of a rule.
_MANY_POINTS = 2000
_STRIDE = 5
_WATCHED = 8  # points on each rank whose histories are searched for brief events


class _Pivot(NamedTuple):
    """The point and the time at which the sum is furthest from the load."""

    error: float
    time: int
    point: np.ndarray
    residual: np.ndarray  # at that point, over the times
    patterns: np.ndarray  # their values at that point
    columns: np.ndarray  # the values there of the columns that its batch has eliminated before it


def separate(
    quantity: Quantity, points: np.ndarray, start: float, end: float, ranks: Ranks
) -> tuple[np.ndarray, Signal]:
    """Patterns at `points`, and the signal that multiplies them, by the empirical interpolation method:

    load(x, t) ≈ Σ_j pattern_j(x) load(x_j, t),  where each new x_j is the point at which the sum so far errs most.
    """
    if not ranks.sum(len(points)):
        # A Dirichlet face whose nodes all belong to earlier ones.
        return np.zeros((0, 1)), known_signal(Quantity(quantity.key, 0.0), {}, start, end)
    if not quantity.arguments & set("xyz"):
        return np.ones((len(points), 1)), known_signal(quantity, {}, start, end)
    watched = scouts(points, _WATCHED, ranks)
    times = _sample_times(quantity, watched, start, end)
    patterns = np.zeros((len(points), 0))
    anchors = points[:0]  # the points x_j
    size = 0.0
    stride = _STRIDE if len(points) > _MANY_POINTS else 1
    for first in range(_BATCHES):
        # Every batch spans the whole record, so that the first one gives the load's size.
        batch = times[first::_BATCHES]
        with ranks.together():
            at_anchors = quantity(t=batch, **coordinates(anchors[None]))
            some = slice(first % stride, None, stride)
            gaps = quantity(t=batch, **coordinates(points[None, some])) - patterns[some] @ at_anchors
        if max(ranks.gather(np.abs(gaps).max(initial=0))) <= _TOLERANCE * size and size:
            continue
        with ranks.together():
            values = quantity(t=batch, **coordinates(points[None]))
            residual = values - patterns @ at_anchors
        size = max(size, *ranks.gather(np.abs(values).max(initial=0)))
        pivots, columns = _eliminated(residual, points, patterns, _TOLERANCE * size, ranks)
        if pivots:
            # Each pattern stays one at its own anchor, and zero at the others.
            triangle = np.eye(len(pivots))
            for row, pivot in enumerate(pivots):
                triangle[row, :row] = pivot.columns
            new = columns @ np.linalg.inv(triangle)
            patterns = np.hstack([patterns - new @ np.array([own.patterns for own in pivots]), new])
            anchors = np.vstack([anchors, *(own.point for own in pivots)])
    if not len(anchors):
        # The load is zero throughout.
        patterns = np.zeros((len(points), 1))
        anchors = watched[:1]
    return patterns, known_signal(quantity, coordinates(anchors), start, end)


def _sample_times(quantity: Quantity, watched: np.ndarray, start: float, end: float) -> np.ndarray:
    """Even times, and more where the histories at a few points show that something brief happens."""
    at_watched = known_signal(quantity, coordinates(watched), start, end).breaks
    found = np.union1d(at_watched, events(quantity, start, end))
    samples = _SAMPLES_OF_A_SLOPE if isinstance(quantity, Slope) else _SAMPLES
    return np.union1d(np.linspace(start, end, samples + 1), found[:: len(found) // samples + 1])


def _eliminated(
    residual: np.ndarray, points: np.ndarray, patterns: np.ndarray, tolerance: float, ranks: Ranks
) -> tuple[list[_Pivot], np.ndarray]:
    """Gaussian elimination with complete pivoting over all ranks, until the residual is within the tolerance.

    Returns the pivots, and their columns, each scaled to one at its own point.
    """
    residual = np.asfortranarray(residual)
    columns = np.zeros(residual.shape, order="F")
    pivots: list[_Pivot] = []
    while len(pivots) < residual.shape[1]:
        own = None
        if len(points):
            time, node = divmod(blas.idamax(residual.ravel("F")), len(points))
            earlier = columns[node, : len(pivots)].copy()
            own = _Pivot(abs(residual[node, time]), time, points[node], residual[node].copy(), patterns[node], earlier)
        pivot = max(filter(None, ranks.gather(own)), key=lambda candidate: candidate.error)
        if pivot.error <= tolerance:
            break
        column = columns[:, len(pivots)]
        column[:] = residual[:, pivot.time] / pivot.residual[pivot.time]
        if len(points):
            residual = blas.dger(-1.0, column, pivot.residual, a=residual, overwrite_a=True)
        pivots.append(pivot)
    return pivots, columns[:, : len(pivots)]
