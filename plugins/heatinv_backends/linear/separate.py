"""A known load that varies in both space and time, as a short sum of shapes times signals."""

import numpy as np

from heatinv.plugin import Quantity, Ranks
from heatinv_backends.conduction.space import coordinates, scouts
from heatinv_backends.modal.signals import Signal, known_signal, own_breaks

_TOLERANCE = 1e-8
_SAMPLES = 512


def separate(
    quantity: Quantity, points: np.ndarray, start: float, end: float, ranks: Ranks
) -> tuple[np.ndarray, Signal]:
    """Shapes at `points`, and the signal that multiplies them: empirical interpolation from a few points' histories."""
    if not ranks.sum(len(points)):
        # Other faces hold all its nodes.
        return np.zeros((0, 1)), known_signal(Quantity(quantity.key, 0.0), {}, start, end)
    if not quantity.arguments & set("xyz"):
        return np.ones((len(points), 1)), known_signal(quantity, {}, start, end)
    # The histories at a few points show when something brief happens.
    watched = scouts(points, 8, ranks)
    events = np.union1d(
        known_signal(quantity, coordinates(watched), start, end).breaks, own_breaks(quantity, "t", start, end)
    )
    times = np.union1d(np.linspace(start, end, _SAMPLES + 1), events[:: len(events) // _SAMPLES + 1])
    shapes, anchors, size = np.zeros((len(points), 0)), points[:0], 0.0
    # Every batch spans the whole record, so that the first one gives the load's size.
    for batch in (times[first::16] for first in range(16)):
        with ranks.together():
            values = quantity(t=batch, **coordinates(points[None]))
            residual = values - shapes @ quantity(t=batch, **coordinates(anchors[None]))
        size = max(size, *ranks.gather(np.abs(values).max(initial=0)))
        while True:
            candidate = None
            if len(points):
                node, time = np.unravel_index(np.abs(residual).argmax(), residual.shape)
                candidate = (abs(residual[node, time]), time, points[node], residual[node].copy(), shapes[node].copy())
            error, time, anchor, history, mix = max(filter(None, ranks.gather(candidate)), key=lambda found: found[0])
            if error <= _TOLERANCE * size:
                break
            shape = residual[:, time] / history[time]
            residual -= np.outer(shape, history)
            shapes, anchors = np.column_stack([shapes - np.outer(shape, mix), shape]), np.vstack([anchors, anchor])
    if not len(anchors):
        shapes, anchors = np.zeros((len(points), 1)), watched[:1]
    return shapes, known_signal(quantity, coordinates(anchors), start, end)
