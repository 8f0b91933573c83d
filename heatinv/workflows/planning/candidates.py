"""Points at which a sensor could sit."""

from collections.abc import Sequence

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.model.capabilities import Spatial
from heatinv.model.protocols import Model
from heatinv.problem.basis import grid_points
from heatinv.problem.problem import Problem
from heatinv.problem.record import frozen_array

type Within = str | Sequence[Sequence[float]]


def points_within(problem: Problem, model: Model, within: Within, dimension: int, count: int) -> np.ndarray:
    """About `count` points of a grid: inside a region, or over the part of a box that lies in the body."""
    if isinstance(within, str) and within not in problem.region:
        raise InputError(f"`within` names no region. {suggest(within, problem.region)}")
    places = [problem.quantities["region", name, "conductivity"] for name in problem.region]
    places = [place for place in places if place.key[1] == within] if isinstance(within, str) else places
    extents = np.array([model.parameters._extent(place)[:dimension] for place in places])
    box = extents[0] if isinstance(within, str) else frozen_array(within)
    if box.shape != (dimension, 2) or not np.isfinite(box).all() or (box[:, 0] > box[:, 1]).any():
        raise InputError(f"`within` should be a region's name, or a low and a high end for {dimension} coordinates")
    lengths = np.ptp(box, axis=1)
    counts = np.where(lengths > 0, 3, 1)
    while lengths.any() and counts.prod() < count:
        counts[np.argmax(lengths / counts)] += 1
    # A region's outline is its surface, where a sensor can rarely be put.
    margins = lengths / counts / 2 * isinstance(within, str)
    axes = dict(zip("xyz", map(np.linspace, box[:, 0] + margins, box[:, 1] - margins, counts), strict=False))
    points = np.column_stack(list(grid_points(axes).values()))
    if isinstance(model, Spatial):
        inside = np.any([model.covers(place, axes).ravel() for place in places], axis=0)
    else:
        inside = ((extents[:, None, :, 0] <= points) & (points <= extents[:, None, :, 1])).all(axis=2).any(axis=0)
    return points[inside]


def spread_out(points: np.ndarray, count: int) -> list[int]:
    """The indices of so many points, each as far as can be from those before."""
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        gaps[chosen] = -1
        chosen.append(int(np.argmax(gaps)))
    return chosen
