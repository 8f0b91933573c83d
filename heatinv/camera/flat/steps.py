"""The steps of a march. They follow a known load that does more between two frames than the frames show."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from heatinv.camera.flat.plate import Points
from heatinv.problem.quantity import Quantity
from heatinv.problem.values import Table

_SUDDEN = 0.2  # of a load's whole range: a change within one frame that needs steps of its own
_STEPS_IF_SUDDEN = 32
_SHORTEST = 1e-13  # of a frame; a shorter step is rounding
_STEPS_AFTERWARDS = 8  # in the next frame, while the heat is still near the face


def step_edges(known: Sequence[Quantity], points: Points, times: np.ndarray, substeps: int) -> Iterator[np.ndarray]:
    """For each interval between the times, the edges of its steps. There are `substeps` at least."""
    counts = np.full(len(times) - 1, substeps)
    breaks = [np.zeros(0)]
    for quantity in known:
        if "t" not in quantity.arguments or "T" in quantity.arguments:
            continue
        ranges = {axis: (np.min(line), np.max(line)) for axis, line in points.items()}
        if quantity.arguments - {"t", *ranges}:
            continue
        middle = {axis: (np.mean(ends),) * 2 for axis, ends in ranges.items()}
        low, high = quantity.bounds(t=(times[:-1], times[1:]), **middle)
        with np.errstate(invalid="ignore"):
            is_sudden = high - low > _SUDDEN * (high.max() - low.min())
        counts[1:][is_sudden[:-1]] = counts[1:][is_sudden[:-1]].clip(_STEPS_AFTERWARDS)
        counts[is_sudden] = counts[is_sudden].clip(_STEPS_IF_SUDDEN)
        breaks.append(quantity.switches(times[0], times[-1]).ravel())
        if isinstance(quantity.value, Table):
            rows = quantity.value.rows[:, 0]
            breaks.append(rows[is_sudden[np.clip(np.searchsorted(times, rows) - 1, 0, len(counts) - 1)]])
    marks = np.unique(np.concatenate(breaks))
    for (start, end), count in zip(pairwise(times), counts, strict=True):
        within = marks[np.searchsorted(marks, start, "right") : np.searchsorted(marks, end)]
        # Each stretch between two breaks is divided, so that a flash is followed however short it is.
        stretches = pairwise([start, *within, end])
        edges = np.unique(np.concatenate([np.linspace(*ends, count + 1) for ends in stretches]))
        is_apart = np.diff(edges, append=np.inf) > _SHORTEST * (end - start)
        yield np.append(start, edges[1:][is_apart[1:]])
