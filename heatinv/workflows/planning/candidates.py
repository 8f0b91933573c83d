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

_FEWEST_POINTS = 3  # along any side of a box, however thin: both ends and the middle


def points_within(problem: Problem, model: Model, within: Within, dimension: int, count: int) -> np.ndarray:
    """About `count` points of a grid: inside a region, or over the part of a box that lies in the body."""
    if isinstance(within, str) and within not in problem.region:
        raise InputError(f"`within` names no region. {suggest(within, problem.region)}")
    is_region = isinstance(within, str)
    regions = [within] if isinstance(within, str) else list(problem.region)
    # Every region has a conductivity, so that stands for the place.
    places = [problem.quantities["region", name, "conductivity"] for name in regions]
    extents = np.array([model.parameters._extent(place)[:dimension] for place in places])
    box = extents[0] if is_region else frozen_array(within)
    if box.shape != (dimension, 2) or not np.isfinite(box).all() or (box[:, 0] > box[:, 1]).any():
        raise InputError(f"`within` should be a region's name, or a low and a high end for {dimension} coordinates")
    # A region's outline is its surface, where a sensor can rarely be put.
    axes = _grid(box, count, with_ends=not is_region)
    points = np.column_stack(list(grid_points(axes).values()))
    if isinstance(model, Spatial):
        in_places = [model.covers(place, axes).ravel() for place in places]
    else:
        in_places = [((extent[:, 0] <= points) & (points <= extent[:, 1])).all(axis=1) for extent in extents]
    return points[np.any(in_places, axis=0)]


def _grid(box: np.ndarray, count: int, *, with_ends: bool) -> dict[str, np.ndarray]:
    """At least `count` points, spaced about equally along every side. Without the ends, they are cells' middles."""
    lengths = np.ptp(box, axis=1)
    counts = np.where(lengths > 0, _FEWEST_POINTS, 1)
    while lengths.any() and counts.prod() < count:
        counts[np.argmax(lengths / counts)] += 1
    margins = 0 if with_ends else lengths / counts / 2
    lines = map(np.linspace, box[:, 0] + margins, box[:, 1] - margins, counts)
    return dict(zip("xyz", lines, strict=False))


def spread_out(points: np.ndarray, count: int) -> list[int]:
    """The indices of so many points, each as far as can be from those before."""
    chosen = [0]
    distances = np.full(len(points), np.inf)  # to the nearest of those chosen
    while len(chosen) < min(count, len(points)):
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        distances[chosen] = -1
        chosen.append(int(np.argmax(distances)))
    return chosen
