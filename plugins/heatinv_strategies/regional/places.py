"""The place where an unknown stands, its regions, and the fine basis that holds every count's functions."""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg import khatri_rao
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from heatinv.plugin import ArcAxis, Basis, InputError, Model, Path, Spatial
from heatinv_strategies.regional.joining import Line
from heatinv_strategies.regional.options import REGIONS, Options
from heatinv_strategies.splines import grid_points

# By the number of axes: the fine basis's fewest intervals along one, and its intervals for each regional function.
# More would follow the regions more closely, and each fine function costs one response of the model.
_FEWEST_INTERVALS = {1: 32, 2: 12, 3: 6}
_INTERVALS_PER_FUNCTION = {1: 2.0, 2: 1.5, 3: 1.2}
# Groups meet along borders that follow no axis, which takes this many times the fewest intervals.
_FINER_FOR_GROUPS = 2
# One narrow region makes the fine basis finer by no more than this factor.
_MOST_UNEVEN = 10
# A curve crosses few of the functions of the plane, so a finer grid there would be mostly waste.
_MOST_INTERVALS_OVER_CURVE = 40
_MOST_FUNCTIONS = 5_000  # of the fine basis, whose matrices are dense
_LOWEST_DEGREE = 3  # of the fine basis, so that it is smooth enough to follow any joining

# A curve is sampled at this many points for each function along an axis, so that even a winding one misses none.
_SAMPLES_ON_CURVE = 20
# Weights on the first and second differences of the coefficients: too slight to bend a function on the curve.
_OFF_CURVE_PENALTY = {1: 3e-3, 2: 1e-2}
# A mix of functions below the first share of the largest repeats others; below the second, it all but misses the place.
_DEPENDENT = 1e-8
_OFF_THE_PLACE = 1e-6
# Groups meet if their ends are within this share of the line's length.
_TOUCHING = 1e-6
# The mean distance to a few points tells the sides of a border apart, whose own points both groups hold.
_NEAREST_POINTS = 4


@dataclass(frozen=True, eq=False)
class Partition:
    """Regions as a product of `lines`. With `groups` of points, each group has its own copy of those functions."""

    lines: tuple[Line, ...]
    groups: tuple[np.ndarray, ...] = ()

    @property
    def count(self) -> int:
        """Of its regions."""
        return len(self.groups) or math.prod(line.regions for line in self.lines)

    @property
    def size(self) -> int:
        """How many functions it has."""
        return math.prod(line.size for line in self.lines) * max(len(self.groups), 1)


class Place:
    """Regions are cut along the unknown's own axes; for x and y on a curve, along its arc length."""

    def __init__(self, model: Model, name: str, options: Options) -> None:
        self._model = model
        self._name = name
        self._options = options
        self._basis = model.parameters.bases[name]
        self._quantities = model.parameters.places[name]
        self._axes = self._basis.space.axes
        self._curve = self._curve_in_plane()
        if self._curve:
            self._spans = [(0.0, self._curve.lengths[-1])]
        else:
            self._spans = [(axis.breaks[0], axis.breaks[-1]) for axis in self._axes]
        self.dimension = len(self._spans)
        self._closed = self._is_a_whole_loop()

    def cut(self, count: int) -> Partition:
        """Into equal regions."""
        along = round(count ** (1 / self.dimension))
        if along**self.dimension != count:
            powers = ", ".join(str(side**self.dimension) for side in (1, 2, 3))
            raise InputError(f"'{self._name}' is cut into {powers}, ... patches, and {count} is none of those", REGIONS)
        return Partition(tuple(self._line(np.linspace(low, high, along + 1)) for low, high in self._spans))

    def named(self, names: list[str]) -> Partition:
        """Into groups of the mesh."""
        if not isinstance(self._model, Spatial):
            raise InputError("names groups, which only a mesh has; give counts", REGIONS)
        try:
            found = [self._model.group_points(self._quantities[0], name) for name in names]
        except InputError as error:
            raise InputError(error.message, REGIONS) from None
        groups = [dict(zip("xyz", points.T, strict=False)) for points in found]
        if self.dimension == 1:
            position = self._curve.nearest if self._curve else self._axes[0].coordinate
            edges = self._edges([position(points) for points in groups])
            return Partition((self._line(edges),))
        on_axes = tuple(np.column_stack([axis.coordinate(points) for axis in self._axes]) for points in groups)
        return Partition(self.cut(1).lines, on_axes)

    def fine_basis(self, partitions: list[Partition]) -> Basis:
        """The unknown's basis, with splines in space that are fine enough for all the partitions."""
        degree = max(_LOWEST_DEGREE, self._options.degree)
        axes = [
            replace(axis, breaks=np.linspace(axis.breaks[0], axis.breaks[-1], intervals + 1), degree=degree)
            for axis, intervals in zip(self._axes, self._fine_intervals(partitions), strict=True)
        ]
        if math.prod(axis.size for axis in axes) > _MOST_FUNCTIONS:
            raise InputError(f"asks for too fine a cut of '{self._name}'; use fewer regions or a lower degree", REGIONS)
        time = [self._basis.time] if self._basis.time else []
        return replace(self._basis, axes=(*time, *axes))

    def reductions(self, partitions: list[Partition]) -> list[np.ndarray]:
        """Each partition's functions, orthonormal in the mean over the place, as the present basis by them."""
        if self._curve:
            # Least squares along the curve.
            count = _SAMPLES_ON_CURVE * sum(axis.size for axis in self._axes)
            lengths = np.linspace(0, self._curve.lengths[-1], count)
            design = self._basis.space.design(self._curve.at(lengths))
            normal = splu(sparse.csc_array(design.T @ design + self._off_curve_penalty()))
            by_partition = [normal.solve(design.T @ partition.lines[0].values(lengths)) for partition in partitions]
        else:
            points = self._even_points()
            design = self._basis.space.design(points)
            by_partition = [self._interpolated(partition, points) for partition in partitions]
        return [functions @ _orthonormal(design @ functions, _DEPENDENT) for functions in by_partition]

    def _line(self, edges: np.ndarray) -> Line:
        return Line(edges, self._closed, self._options.degree, self._options.joining)

    def _curve_in_plane(self) -> Path | None:
        """The one boundary curve on which an unknown of two coordinates stands, if it does."""
        first, *others = self._quantities
        if len(self._axes) != 2 or others or first.key[0] != "boundary" or not isinstance(self._model, Spatial):
            return None
        try:
            return Path(self._model.path(first))
        except InputError:
            return None

    def _is_a_whole_loop(self) -> bool:
        path = self._axes[0].path if isinstance(self._axes[0], ArcAxis) else self._curve
        if not path or not path.closed:
            return False
        low, high = self._spans[0]
        return bool(np.isclose((high - low) / path.lengths[-1], 1))

    def _fine_intervals(self, partitions: list[Partition]) -> list[int]:
        """Along each axis."""
        functions = max(line.size * _unevenness(line) for partition in partitions for line in partition.lines)
        wanted = _INTERVALS_PER_FUNCTION[self.dimension] * functions
        fewest = _FEWEST_INTERVALS[len(self._axes)]
        if partitions[0].groups:
            fewest *= _FINER_FOR_GROUPS
        if not self._curve:
            return [max(fewest, round(wanted))] * len(self._axes)
        width = self._curve.lengths[-1] / max(_FEWEST_INTERVALS[1], wanted)
        return [int(np.clip(axis.length / width, fewest, _MOST_INTERVALS_OVER_CURVE)) for axis in self._axes]

    def _edges(self, positions: list[np.ndarray]) -> np.ndarray:
        """Of groups whose points lie at `positions` along the line."""
        low, high = self._spans[0]
        extents = sorted((self._extent(np.sort(own)) for own in positions), key=lambda extent: extent[0])
        starts, stops = np.array(extents).T
        edges = np.append(starts, stops[-1])
        slack = _TOUCHING * (high - low)
        lie_end_to_end = np.abs(edges[1:] - stops).max() <= slack
        cover_all = abs(np.ptp(edges) - (high - low)) <= slack
        have_lengths = np.diff(edges).min() >= slack
        if not (lie_end_to_end and cover_all and have_lengths):
            raise InputError(
                f"the groups should cover all of '{self._name}' end to end, with no gap or overlap", REGIONS
            )
        return edges

    def _extent(self, positions: np.ndarray) -> np.ndarray:
        """Where a group with these sorted positions starts and stops. On a loop it may stop in the second lap."""
        low, high = self._spans[0]
        if not self._closed:
            return np.clip(positions[[0, -1]], low, high)
        # The group is all of the loop but its widest gap.
        gaps = np.diff(positions, append=positions[0] + high - low)
        first = (np.argmax(gaps) + 1) % len(positions)
        unrolled = np.append(positions[first:], positions[:first] + high - low)
        return unrolled[[0, -1]]

    def _interpolated(self, partition: Partition, points: dict[str, np.ndarray]) -> np.ndarray:
        """The partition's functions on the fine basis, of which `points` sample the place."""
        along_axes = [
            np.linalg.solve(axis.design(axis.sites).toarray(), line.values(axis.sites))
            for axis, line in zip(self._axes, partition.lines, strict=True)
        ]
        functions = reduce(np.kron, along_axes)
        if not partition.groups:
            # A patch that misses the place, or all but misses it, has nothing to be estimated.
            values = [line.values(along).T for line, along in zip(partition.lines, points.values(), strict=True)]
            return functions @ _orthonormal(reduce(khatri_rao, values).T, _OFF_THE_PLACE)
        # Each fine function goes to its nearest group, so their own overlap blends the groups' polynomials.
        sites = np.column_stack(list(grid_points({axis.argument: axis.sites for axis in self._axes}).values()))
        distances = [
            KDTree(group).query(sites, min(_NEAREST_POINTS, len(group)))[0].mean(axis=1) for group in partition.groups
        ]
        owners = np.argmin(distances, axis=0)[:, None]
        return np.hstack([np.where(owners == number, functions, 0) for number in range(partition.count)])

    def _even_points(self) -> dict[str, np.ndarray]:
        """Points spread evenly over the place: four to an interval along each axis, or two in a volume."""
        per_interval = 2 if self.dimension == 3 else 4
        shares = (np.arange(per_interval) + 0.5) / per_interval
        lines = {
            axis.argument: (axis.breaks[:-1, None] + np.diff(axis.breaks)[:, None] * shares).ravel()
            for axis in self._axes
        }
        grid = grid_points(lines)
        if "s" in lines or not isinstance(self._model, Spatial):
            return grid
        covered = np.any([self._model.covers(quantity, lines) for quantity in self._quantities], axis=0).ravel()
        if not covered.any():
            # A place can be so thin that it slips between the points.
            return grid
        return {argument: line[covered] for argument, line in grid.items()}

    def _off_curve_penalty(self) -> sparse.csr_array:
        """Dᵀ D for slight differences D along both axes, which carry a function from the curve over the plane."""
        first, second = (np.eye(axis.size) for axis in self._axes)
        blocks = []
        for order, weight in _OFF_CURVE_PENALTY.items():
            along_first = sparse.kron(sparse.csr_array(np.diff(first, order, axis=0)), sparse.csr_array(second))
            along_second = sparse.kron(sparse.csr_array(first), sparse.csr_array(np.diff(second, order, axis=0)))
            blocks += [weight * along_first, weight * along_second]
        differences = sparse.vstack(blocks)
        return differences.T @ differences


def _unevenness(line: Line) -> float:
    """The mean width of its regions over the least."""
    widths = np.diff(line.edges)
    return min(widths.mean() / widths.min(), _MOST_UNEVEN)


def _orthonormal(values: np.ndarray, least: float) -> np.ndarray:
    """Mixes of the columns with a mean square of one, less those under the share `least` of the largest."""
    triangle = np.linalg.qr(values / np.sqrt(len(values)), mode="r")
    _, singular_values, mixes = np.linalg.svd(triangle, full_matrices=False)
    kept = singular_values > least * singular_values[0]
    return mixes[kept].T / singular_values[kept]
