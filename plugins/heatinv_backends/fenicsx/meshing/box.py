"""Meshes a box, or a cylinder's section, as a graded grid of rectangles or bricks.

Such cells can be thin across a heated face and long along it, which needs far fewer nodes than tetrahedra would.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .arrays import MeshArrays
from .cells import corners, side_corners
from .groups import Group
from .sizes import Sizes

_SURVEY_CELLS = 8  # along each axis of the first look at a body
_STEPS_IN_CELL = 4  # of the integration of 1 / size, which places the edges
_SAME_PLANE = 1e-6  # of the length: planes this near each other, or a face, would leave a sliver


def box_edges(lengths: Sequence[float], sizes: Sizes | None, interfaces: Sequence[float] = ()) -> list[np.ndarray]:
    """The cells' edges along each axis; without `sizes`, a few even ones. `interfaces` lie across the last axis."""
    if sizes is None:
        edges = [np.linspace(0, length, _SURVEY_CELLS + 1) for length in lengths]
        return [*edges[:-1], np.array([0, *interfaces, lengths[-1]])] if len(interfaces) else edges
    sizes = replace(sizes, planes=(*sizes.planes[:-1], np.union1d(sizes.planes[-1], interfaces)))
    return [_graded(length, sizes, axis) for axis, length in enumerate(lengths)]


def _graded(length: float, sizes: Sizes, axis: int) -> np.ndarray:
    """Edges at equal steps of n(x) = ∫ dx / size(x), between each plane and the next."""
    x = [0.0]
    while x[-1] < length:
        x.append(x[-1] + sizes.along(axis, np.array(x[-1:]))[0] / _STEPS_IN_CELL)
    cells_before = np.arange(len(x)) / _STEPS_IN_CELL
    planes = np.sort(sizes.planes[axis])
    apart = np.diff(planes, prepend=0) > _SAME_PLANE * length
    planes = planes[apart & (planes > _SAME_PLANE * length) & (planes < (1 - _SAME_PLANE) * length)]
    edges = [0.0]
    for low, high in pairwise([0, *planes, length]):
        first, last = np.interp([low, high], x, cells_before)
        count = max(1, int(np.ceil(round(last - first, 6))))
        edges += [*np.interp(np.linspace(first, last, count + 1)[1:-1], cells_before, x), high]
    return np.array(edges)


def box_arrays(edges: list[np.ndarray], faces: Mapping[str, tuple[int, int]], tops: Mapping[str, float]) -> MeshArrays:
    """`faces` gives each boundary's axis, and its end: 0 or 1. `tops` gives where each region ends on the last axis."""
    dim = len(edges)
    shape = "quadrilateral" if dim == 2 else "hexahedron"
    counts = np.array([len(own) - 1 for own in edges])
    points = np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1).reshape(-1, dim)
    places = np.indices(tuple(counts)).reshape(dim, -1).T
    offsets = corners(shape).astype(int)
    cells = np.ravel_multi_index(tuple(np.moveaxis(places[:, None] + offsets, -1, 0)), tuple(counts + 1))

    side_offsets = offsets[side_corners(shape)]
    boundaries = {}
    for name, (axis, end) in faces.items():
        side = np.flatnonzero((side_offsets[..., axis] == end).all(axis=1))[0]
        at_end = np.flatnonzero(places[:, axis] == end * (counts[axis] - 1))
        boundaries[name] = at_end * len(side_offsets) + side
    middles = (edges[-1][1:] + edges[-1][:-1]) / 2
    layers = np.searchsorted(list(tops.values()), middles)[places[:, -1]]
    groups = (*(Group(name, (), dim) for name in tops), *(Group(name, (), dim - 1) for name in faces))
    return MeshArrays(
        points,
        shape,
        1,
        np.asarray(cells),
        {name: np.flatnonzero(layers == number) for number, name in enumerate(tops)},
        boundaries,
        groups,
        outer=np.concatenate(list(boundaries.values())),
        faces=tuple(boundaries.values()),
    )
