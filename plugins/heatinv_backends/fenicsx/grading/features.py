"""The narrow peaks and the jumps of a function of position, and the cells that they need."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from heatinv_backends.fenicsx.meshing.sizes import Spots

from .sampling import Sample

type Function = Callable[[np.ndarray], np.ndarray]  # from rows of points to values

_TOLERANCE = 0.02  # of the function's range, by which a quadratic may miss it across a cell
_HALVINGS = 10  # of the largest cell; a narrower feature is left to the integration of the loads
_PROBES = 4_000  # points, over all instants, at which the needed size is measured
_MOST_PROBES_AT_ONCE = 500
_ZOOMS = 6  # rounds of the search for a peak, each in a third of the last one's range
_ZOOM_POINTS = 200
_JUMP = 0.05  # of the function's range: a smaller step is not worth an edge of the mesh
_BISECTIONS = 40  # which place a jump to 1e-12 of the gap between two sample points
_CELLS_ACROSS_A_PATCH = 16  # whose edge no cell's side follows; more follow it better, with more nodes
_POINT_JUMP = 1 / 40  # of the largest cell, at a jump along a curve, where small cells cost little
_STRAIGHT_JUMP = 1 / 6  # the same beside a jump that lies on an edge between a box's cells
_SAME_COORDINATE = 9  # digits of the largest cell
_POINTS_IN_A_PLANE = 3  # jumps at one coordinate, which are then no chance
_MOST_PLANES = 16  # along an axis; with more, the jump is moving
_LONGEST_TRACK = 2  # largest cells that a peak may move between two instants; farther, it is another peak
_MOST_ALONG_A_TRACK = 100  # spots between two instants

# A quadratic through the ends and the middle of a cell, less the function, at the two quarter points.
_STENCIL = np.linspace(-0.5, 0.5, 5)
_MISFIT = np.array([[3, -8, 6, 0, -1], [-1, 0, 6, -8, 3]]) / 8


class Features:
    """Collects what functions need of a mesh whose cells are at most `largest` along each axis.

    Attributes:
        spots: Where small cells are needed.
        planes: For each axis, the coordinates at which a function jumps. Only a box can follow them.
    """

    def __init__(self, largest: np.ndarray, *, is_box: bool) -> None:
        self._largest = largest
        self._is_box = is_box
        self.spots: list[Spots] = []
        self.planes: list[list[float]] = [[] for _ in largest]

    def add(self, sample: Sample, instants: Sequence[Function]) -> None:
        """Look at one function on the sample's cells, as it is at several instants."""
        values = [function(sample.points) for function in instants]
        peaks = [_peak(sample, function, own) for function, own in zip(instants, values, strict=True)]
        heights = [function(peak[None]) for function, peak in zip(instants, peaks, strict=True)]
        spread = max(np.ptp(np.append(own, height)) for own, height in zip(values, heights, strict=True))
        if spread <= np.finfo(np.float32).eps * np.abs(values).max():
            return
        count = min(_MOST_PROBES_AT_ONCE, _PROBES // len(instants))
        jumps = [_jumps(sample, *pair, spread, count) for pair in zip(instants, values, strict=True)]
        finest = self._add_jumps(sample, jumps)

        track = []
        for function, own, peak in zip(instants, values, peaks, strict=True):
            nearest = np.linalg.norm(sample.points - peak, axis=1).argmin()
            chosen = np.append(nearest, _probes(sample, own, count))
            points = np.vstack([peak, sample.points[chosen[1:]]])
            sizes = self._needed_sizes(sample, function, points, sample.across[chosen], _TOLERANCE * spread)
            spots = Spots(points, np.maximum(sizes, finest))
            self.spots.append(spots.take(np.isfinite(sizes).any(axis=1)))
            track.append(spots.take(np.arange(1)))
        for before, after in pairwise(track):
            self._add_track(before, after)

    def _needed_sizes(
        self, sample: Sample, function: Function, points: np.ndarray, across: np.ndarray, tolerance: float
    ) -> np.ndarray:
        """Along each axis, the largest cell in which, as in all smaller ones, a quadratic follows the function."""
        sizes = np.full(points.shape, np.inf)
        for axis, largest in enumerate(self._largest):
            along = ~across[:, axis]
            if not along.any():
                continue
            low = sample.points[:, axis].min()
            high = sample.points[:, axis].max()
            widths = min(largest, high - low) / 2.0 ** np.arange(_HALVINGS)
            centres = np.clip(points[along, axis, None], low + widths / 2, high - widths / 2)
            stencils = np.tile(points[along, None, None], (1, _HALVINGS, len(_STENCIL), 1))
            stencils[..., axis] = centres[..., None] + widths[:, None] * _STENCIL
            values = function(stencils.reshape(-1, points.shape[1])).reshape(stencils.shape[:-1])
            too_wide = np.abs(values @ _MISFIT.T).max(axis=2) > tolerance
            sizes[along, axis] = np.where(too_wide, widths / 2, np.inf).min(axis=1)
        # What varies along a face dies away as quickly beneath it.
        return np.where(across, sizes.min(axis=1, keepdims=True), sizes)

    def _add_jumps(self, sample: Sample, jumps: list[tuple[np.ndarray, np.ndarray]]) -> float:
        """Grade the mesh to each instant's jumps. Gives the size used there, below which nothing need be resolved."""
        points = np.vstack([own for own, _ in jumps])
        if not len(points):
            return 0.0
        across = np.vstack([own for _, own in jumps])
        largest = self._largest.min()
        if sample.dim == 1:
            size = _POINT_JUMP * largest
        else:
            width = max(np.ptp(own, axis=0).max() for own, _ in jumps if len(own))
            size = np.clip(width / _CELLS_ACROSS_A_PATCH, largest / 2**_HALVINGS, largest / 2)
        sizes = np.full(points.shape, size)
        if self._is_box:
            in_plane = np.column_stack([self._add_planes(points, across, axis) for axis in range(points.shape[1])])
            straight = in_plane.any(axis=1)
            size = _STRAIGHT_JUMP * largest if straight.all() else size
            sizes[straight] = np.where((in_plane | across)[straight], _STRAIGHT_JUMP * largest, np.inf)
        self.spots.append(Spots(points, sizes))
        return float(size)

    def _add_planes(self, points: np.ndarray, across: np.ndarray, axis: int) -> np.ndarray:
        """Note the coordinates that many jumps share. Gives a mask of those jumps."""
        along = ~across[:, axis]
        rounded = (points[:, axis] / self._largest[axis]).round(_SAME_COORDINATE)
        distinct, first, counts = np.unique(rounded[along], return_index=True, return_counts=True)
        shared = counts >= _POINTS_IN_A_PLANE
        if np.count_nonzero(shared) > _MOST_PLANES:
            return np.zeros(len(points), bool)
        self.planes[axis] += list(points[along, axis][first[shared]])
        return along & np.isin(rounded, distinct[shared])

    def _add_track(self, before: Spots, after: Spots) -> None:
        """Fill the way that a peak has moved between two instants."""
        sizes = np.maximum(before.sizes, after.sizes)
        distance = np.linalg.norm(after.points - before.points)
        if sizes.min() < distance < _LONGEST_TRACK * self._largest.max():
            count = min(int(distance / sizes.min()) + 2, _MOST_ALONG_A_TRACK)
            points = np.linspace(before.points[0], after.points[0], count)
            self.spots.append(Spots(points, np.repeat(sizes, count, axis=0)))


def _peak(sample: Sample, function: Function, values: np.ndarray) -> np.ndarray:
    """Where the function is farthest from its median. The sample may have met only the foot of a narrow peak."""
    median = np.median(values)
    best = np.abs(values - median).argmax()
    cells = np.full(_ZOOM_POINTS + 1, sample.cells[best])
    local = sample.local[best]
    for reach in 3.0 ** -np.arange(_ZOOMS):
        trials = np.vstack([local, local + reach * sample.random.uniform(-1, 1, (_ZOOM_POINTS, sample.dim))]).clip(0, 1)
        local = trials[np.abs(function(sample.place(cells, trials)) - median).argmax()]
    return sample.place(cells[:1], local[None])[0]


def _probes(sample: Sample, values: np.ndarray, count: int) -> np.ndarray:
    """Some of the sample's points, most of them where the function is far from its median."""
    weights = np.abs(values - np.median(values))
    weights = weights + weights.mean() / 4 if weights.any() else np.ones(len(values))
    return np.unique(sample.random.choice(len(values), count, p=weights / weights.sum()))


def _jumps(
    sample: Sample, function: Function, values: np.ndarray, spread: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` points at which the function jumps, found by bisection, and the sample's `across` there."""
    pairs = sample.pairs[np.abs(np.diff(values[sample.pairs])[:, 0]) > _JUMP * spread]
    pairs = sample.random.permutation(pairs)[:count]
    across = sample.across[pairs[:, 0]]
    ends = sample.points[pairs]
    heights = values[pairs]
    if not len(pairs):
        return ends[:, 0], across
    rows = np.arange(len(pairs))
    for _ in range(_BISECTIONS):
        middles = ends.mean(axis=1)
        found = function(middles)
        nearer = np.abs(heights - found[:, None]).argmin(axis=1)
        ends[rows, nearer] = middles
        heights[rows, nearer] = found
    steps = np.ptp(heights, axis=1) > _JUMP * spread
    return ends[steps].mean(axis=1), across[steps]
