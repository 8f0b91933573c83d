"""A known load that varies in both space and time, as a short sum of patterns times signals."""

from typing import NamedTuple

import numpy as np

from heatinv.plugin import Quantity, Ranks
from heatinv_backends.conduction.space import coordinates, scouts
from heatinv_backends.modal.breaks import events
from heatinv_backends.modal.signals import Signal, known_signal

_TOLERANCE = 1e-8  # of the load's size; far below any noise, and above the rounding that the updates gather
_SAMPLES = 512  # even times at which the load is matched, and at most as many again at brief events
_BATCHES = 16  # in which those times are taken, which bounds the memory on a large mesh
_WATCHED = 8  # points on each rank whose histories are searched for brief events


class _Pivot(NamedTuple):
    """The point and the time at which the sum is furthest from the load."""

    error: float
    time: int
    point: np.ndarray
    residual: np.ndarray  # at that point, over the times
    patterns: np.ndarray  # their values at that point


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
    for first in range(_BATCHES):
        # Every batch spans the whole record, so that the first one gives the load's size.
        batch = times[first::_BATCHES]
        with ranks.together():
            values = quantity(t=batch, **coordinates(points[None]))
            residual = values - patterns @ quantity(t=batch, **coordinates(anchors[None]))
        size = max(size, *ranks.gather(np.abs(values).max(initial=0)))
        while True:
            pivot = _worst(residual, points, patterns, ranks)
            if pivot.error <= _TOLERANCE * size:
                break
            new = residual[:, pivot.time] / pivot.residual[pivot.time]
            residual -= np.outer(new, pivot.residual)
            # Each pattern stays one at its own anchor, and zero at the others.
            patterns = np.column_stack([patterns - np.outer(new, pivot.patterns), new])
            anchors = np.vstack([anchors, pivot.point])
    if not len(anchors):
        # The load is zero throughout.
        patterns = np.zeros((len(points), 1))
        anchors = watched[:1]
    return patterns, known_signal(quantity, coordinates(anchors), start, end)


def _sample_times(quantity: Quantity, watched: np.ndarray, start: float, end: float) -> np.ndarray:
    """Even times, and more where the histories at a few points show that something brief happens."""
    at_watched = known_signal(quantity, coordinates(watched), start, end).breaks
    found = np.union1d(at_watched, events(quantity, start, end))
    return np.union1d(np.linspace(start, end, _SAMPLES + 1), found[:: len(found) // _SAMPLES + 1])


def _worst(residual: np.ndarray, points: np.ndarray, patterns: np.ndarray, ranks: Ranks) -> _Pivot:
    """Over all ranks."""
    own = None
    if len(points):
        node, time = np.unravel_index(np.abs(residual).argmax(), residual.shape)
        own = _Pivot(abs(residual[node, time]), int(time), points[node], residual[node].copy(), patterns[node].copy())
    return max(filter(None, ranks.gather(own)), key=lambda pivot: pivot.error)
