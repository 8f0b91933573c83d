"""The place where an unknown stands, its regions, and the fine splines that carry every count's functions."""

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

# The carrier's fewest intervals along an axis, and its intervals for each regional function, by the number of axes.
_FEWEST, _FINER = {1: 32, 2: 12, 3: 6}, {1: 2.0, 2: 1.5, 3: 1.2}
_MOST_SHAPES = 5_000


@dataclass(frozen=True, eq=False)
class Partition:
    """Regions as a product of `lines`. With `groups` of points, each group has its own copy of those functions."""

    lines: tuple[Line, ...]
    groups: tuple[np.ndarray, ...] = ()

    @property
    def count(self) -> int:
        return len(self.groups) or int(np.prod([len(line.edges) - 1 for line in self.lines]))

    @property
    def size(self) -> int:
        return int(np.prod([line.size for line in self.lines])) * max(len(self.groups), 1)


class Place:
    """Regions are cut along the unknown's own axes; for x and y on a curve, along its arc length."""

    def __init__(self, model: Model, name: str, options: Options) -> None:
        self._model, self._name, self._options = model, name, options
        self._basis, self._quantities = model.parameters.bases[name], model.parameters.places[name]
        self._axes = self._basis.space.axes
        self._curve = self._curve_in_plane()
        self._spans = [(0.0, self._curve.lengths[-1])] if self._curve else [a.breaks[[0, -1]] for a in self._axes]
        path = self._axes[0].path if isinstance(self._axes[0], ArcAxis) else self._curve
        self._closed = bool(path and path.closed and np.isclose(np.ptp(self._spans[0]) / path.lengths[-1], 1))
        self.dimension = len(self._spans)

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
        points = [dict(zip("xyz", own.T, strict=False)) for own in found]
        if self.dimension == 1:
            along = self._curve.nearest if self._curve else self._axes[0].coordinate
            return Partition((self._line(self._edges([along(own) for own in points])),))
        groups = tuple(np.column_stack([axis.coordinate(own) for axis in self._axes]) for own in points)
        return Partition(self.cut(1).lines, groups)

    def carrier(self, partitions: list[Partition]) -> Basis:
        """The unknown's basis, with splines in space that are fine enough for all the partitions."""
        wanted = max(
            line.size * min(np.diff(line.edges).mean() / np.diff(line.edges).min(), 10)
            for partition in partitions
            for line in partition.lines
        )
        fewest = _FEWEST[len(self._axes)] * (2 if partitions[0].groups else 1)
        intervals = [max(fewest, round(_FINER[self.dimension] * wanted))] * len(self._axes)
        if self._curve:
            width = self._curve.lengths[-1] / max(_FEWEST[1], _FINER[1] * wanted)
            intervals = [int(np.clip(axis.length / width, fewest, 40)) for axis in self._axes]
        axes = [
            replace(
                axis,
                breaks=np.linspace(axis.breaks[0], axis.breaks[-1], count + 1),
                degree=max(3, self._options.degree),
            )
            for axis, count in zip(self._axes, intervals, strict=True)
        ]
        if np.prod([axis.size for axis in axes]) > _MOST_SHAPES:
            raise InputError(f"asks for too fine a cut of '{self._name}'; use fewer regions or a lower degree", REGIONS)
        return replace(self._basis, axes=(*self._basis.axes[: bool(self._basis.time)], *axes))

    def reductions(self, partitions: list[Partition]) -> list[np.ndarray]:
        """Each partition's functions, orthonormal in the mean over the place, as the present basis's shapes by them."""
        if self._curve:
            lengths = np.linspace(0, self._curve.lengths[-1], 20 * sum(axis.size for axis in self._axes))
            samples = self._basis.space.design(self._curve.at(lengths))
            solve = splu(sparse.csc_array(samples.T @ samples + self._roughness())).solve
            carried = [solve(samples.T @ partition.lines[0].values(lengths)) for partition in partitions]
        else:
            points = self._spread()
            samples = self._basis.space.design(points)
            carried = [self._interpolated(partition, points) for partition in partitions]
        return [functions @ _orthonormal(samples @ functions, 1e-8) for functions in carried]

    def _line(self, edges: np.ndarray) -> Line:
        return Line(edges, self._closed, self._options.degree, self._options.joining)

    def _curve_in_plane(self) -> Path | None:
        first, *others = self._quantities
        if len(self._axes) != 2 or others or first.key[0] != "boundary" or not isinstance(self._model, Spatial):
            return None
        try:
            return Path(self._model.path(first))
        except InputError:
            return None

    def _edges(self, positions: list[np.ndarray]) -> np.ndarray:
        """Of groups whose points lie at `positions` along the line."""
        low, high = self._spans[0]
        ends = []
        for own in map(np.sort, positions):
            if self._closed:
                # The group is all of the loop but its widest gap.
                first = (np.argmax(np.diff(own, append=own[0] + high - low)) + 1) % len(own)
                own = np.append(own[first:], own[:first] + high - low)
            ends.append(own[[0, -1]] if self._closed else np.clip(own[[0, -1]], low, high))
        starts, stops = np.array(sorted(ends, key=lambda pair: pair[0])).T
        edges, slack = np.append(starts, stops[-1]), 1e-6 * (high - low)
        if (
            np.abs(edges[1:] - stops).max() > slack
            or abs(np.ptp(edges) - (high - low)) > slack
            or min(np.diff(edges)) < slack
        ):
            raise InputError(
                f"the groups should cover all of '{self._name}' end to end, with no gap or overlap", REGIONS
            )
        return edges

    def _interpolated(self, partition: Partition, points: dict[str, np.ndarray]) -> np.ndarray:
        factors = [
            np.linalg.solve(axis.design(axis.sites).toarray(), line.values(axis.sites))
            for axis, line in zip(self._axes, partition.lines, strict=True)
        ]
        functions = reduce(np.kron, factors)
        if not partition.groups:
            # A patch that misses the place, or all but misses it, has nothing to be estimated.
            values = [line.values(along).T for line, along in zip(partition.lines, points.values(), strict=True)]
            return functions @ _orthonormal(reduce(khatri_rao, values).T, 1e-6)
        # Each shape goes to its nearest group, so the carrier's own overlap blends the groups' polynomials.
        sites = np.stack(np.meshgrid(*(axis.sites for axis in self._axes), indexing="ij"), -1).reshape(
            len(functions), -1
        )
        # The mean over a few points tells the sides of a border apart, whose own points both groups hold.
        distances = [KDTree(own).query(sites, min(4, len(own)))[0].mean(axis=1) for own in partition.groups]
        owners = np.argmin(distances, axis=0)[:, None]
        return np.hstack([functions * (owners == number) for number in range(partition.count)])

    def _spread(self) -> dict[str, np.ndarray]:
        """Points spread evenly over the place."""
        nodes = np.array([0.25, 0.75] if self.dimension == 3 else [0.125, 0.375, 0.625, 0.875])
        lines = {a.argument: (a.breaks[:-1, None] + np.diff(a.breaks)[:, None] * nodes).ravel() for a in self._axes}
        grid = grid_points(lines)
        if "s" in lines or not isinstance(self._model, Spatial):
            return grid
        covered = np.any([self._model.covers(quantity, lines) for quantity in self._quantities], axis=0).ravel()
        # A place can be so thin that it slips between the points.
        return {name: line[covered] for name, line in grid.items()} if covered.any() else grid

    def _roughness(self) -> sparse.csr_array:
        """A slight penalty, which carries a function from the curve smoothly over the rest of the plane."""
        across, along = (np.eye(axis.size) for axis in self._axes)
        rows = sparse.vstack(
            [
                weight * sparse.kron(sparse.csr_array(one), sparse.csr_array(other))
                for order, weight in ((1, 3e-3), (2, 1e-2))
                for one, other in ((np.diff(across, order, 0), along), (across, np.diff(along, order, 0)))
            ]
        )
        return rows.T @ rows


def _orthonormal(values: np.ndarray, least: float) -> np.ndarray:
    """Mixes of the columns with a mean square of one, less those under the share `least` of the largest."""
    _, sizes, mixes = np.linalg.svd(np.linalg.qr(values / np.sqrt(len(values)), mode="r"), full_matrices=False)
    kept = sizes > least * sizes[0]
    return mixes[kept].T / sizes[kept]
