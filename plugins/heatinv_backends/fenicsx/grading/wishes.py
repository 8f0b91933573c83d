"""The sizes of cells that a problem's faces, sensors, loads and unknowns ask for."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial

import numpy as np
from scipy.spatial import KDTree

from heatinv.plugin import InputError, Parameters, Problem, Quantity
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.fenicsx import footprint
from heatinv_backends.fenicsx.meshing import MeshArrays
from heatinv_backends.fenicsx.meshing.picking import side_vertices
from heatinv_backends.fenicsx.meshing.sizes import Sizes, Spots
from heatinv_backends.fenicsx.space import Entities, MeshSpace, site_of
from heatinv_backends.timescales import time_scales

from .features import Features
from .sampling import Sample

_ON_THE_BODY = ("region", "boundary", "contact", "initial")
_CAPACITY_FACTORS = ("heat_capacity", "density", "specific_heat")
# Each of these numbers trades the first mesh's nodes against the rounds of refinement that it will need.
_CELLS_ALONG = 6  # the body's longest side
_CELLS_IN_ALL = 100  # squares or cubes of the largest size in a body that gmsh meshes
_FIRST_CELL = 1.5  # its thickness at a loaded face, over the depth that heat reaches within one reading
_THINNEST = 1 / 200  # of the largest cell, for that first cell
_CELLS_ON_FACES = 300  # the most that gmsh spreads over the loaded faces, since its cells cannot be thin
_FINEST_AT_A_SENSOR = 1 / 8  # of the largest cell
_BREAKS_IN_A_CELL = 1.5  # of an unknown's basis functions
_INSTANTS = 32  # at which a load that moves is looked at
_SCOUTS = 2_000  # points that stand for a whole face or region


def wanted_sizes(
    problem: Problem, survey: MeshArrays, space: MeshSpace, parameters: Parameters, coefficients: np.ndarray
) -> Sizes:
    """`space` lies on the `survey` mesh, on one rank. The unknowns are taken at `coefficients`."""
    return _Grading(problem, survey, space, parameters, coefficients).sizes()


class _Grading:
    def __init__(
        self, problem: Problem, survey: MeshArrays, space: MeshSpace, parameters: Parameters, coefficients: np.ndarray
    ) -> None:
        self._problem = problem
        self._survey = survey
        self._space = space
        self._parameters = parameters
        self._coefficients = coefficients
        self._is_box = problem.geometry.mesh is None
        self._sample = cache(self._sample_of)
        lengths = np.ptp(survey.points, axis=0)
        if self._is_box:
            self._largest = np.minimum(lengths.max() / _CELLS_ALONG, lengths / 2)
        else:
            even = (self._sample(space.body()).measure / _CELLS_IN_ALL) ** (1 / space.dimension)
            self._largest = np.full(space.dimension, min(lengths.max() / _CELLS_ALONG, even))

    def sizes(self) -> Sizes:
        features = self._features()
        loaded = {quantity.key[1] for quantity in self._problem.quantities.values() if quantity.key[0] == "boundary"}
        faces = [self._sample(self._space.face(name)) for name in self._problem.boundary if name in loaded]
        depth = self._depth()
        parts = [*features.spots, *self._at_faces(faces, depth), *self._at_sensors(faces, depth), *self._for_bases()]
        spots = Spots.joined(parts, self._space.dimension)
        spots = spots.take((spots.sizes < self._largest).any(axis=1))
        return Sizes(self._largest, spots if self._is_box else spots.thinned(), tuple(map(np.array, features.planes)))

    def _sample_of(self, site: Entities) -> Sample:
        return Sample(footprint.corners(self._space.domain, site.dimension, site.entities), site.dimension)

    def _sample_under(self, quantity: Quantity) -> Sample | None:
        """None for a quantity that stands on no part of the body."""
        if quantity.key[0] not in _ON_THE_BODY:
            return None
        site = site_of(self._problem, self._space, quantity)
        return self._sample(site) if len(site.entities) else None

    def _values(self, quantity: Quantity, time: float, points: np.ndarray) -> np.ndarray:
        where = coordinates(points)
        where["t"] = np.full(len(points), time)
        where["T"] = np.full(len(points), self._problem.typical_temperature)
        return np.broadcast_to(self._parameters.evaluate(quantity, self._coefficients, where), len(points))

    def _features(self) -> Features:
        """Of the formulas and tables of position, and of the edges of patches."""
        problem = self._problem
        features = Features(self._largest, is_box=self._is_box)
        for quantity in problem.quantities.values():
            sample = self._sample_under(quantity) if quantity.arguments & set("xyz") else None
            if sample is None or quantity.unknown:
                continue
            times = [problem.start]
            if "t" in quantity.arguments:
                times = list(np.linspace(problem.start, problem.readings.times[-1], _INSTANTS))
            # Some points lie just off a curved body, where a formula need not hold. The model checks it on the body.
            with suppress(InputError):
                features.add(sample, [partial(self._values, quantity, time) for time in times])
        for name, faces in self._survey.patches.items():
            for sides in faces:
                sample = Sample(side_vertices(self._survey, sides), self._space.dimension - 1)
                features.add(sample, [partial(_indicator, problem, name)])
        return features

    def _depth(self) -> float:
        """√(k Δt / C) for the slowest material: how far heat gets within one reading. Infinite if steady."""
        problem = self._problem
        if not problem.transient:
            return np.inf
        diffusivities = []
        for name in problem.region:
            points = self._sample(self._space.region(name)).points[:_SCOUTS]
            conductivity = np.full(len(points), np.inf)
            capacity = np.ones(len(points))
            for quantity in problem.quantities.values():
                if quantity.key[:2] != ("region", name):
                    continue
                with suppress(InputError):
                    if quantity.kind == "conductivity":
                        conductivity = np.minimum(conductivity, self._values(quantity, problem.start, points))
                    elif quantity.kind in _CAPACITY_FACTORS:
                        capacity = capacity * self._values(quantity, problem.start, points)
            diffusivities.append((conductivity / capacity).min())
        shortest_time, _ = time_scales(problem)
        return float(np.sqrt(min(diffusivities) * shortest_time))

    def _at_faces(self, faces: list[Sample], depth: float) -> Iterator[Spots]:
        """Thin cells under the loaded faces, where a change stays within one reading."""
        size = max(_FIRST_CELL * depth, _THINNEST * self._largest.min())
        for face in faces:
            points = face.points[:_SCOUTS]
            if self._is_box:
                # Even a steady field bends sharply where two unlike faces meet.
                yield Spots(points, np.where(face.across[:_SCOUTS], np.minimum(size, self._largest / 2), np.inf))
            else:
                affordable = (sum(one.measure for one in faces) / _CELLS_ON_FACES) ** (1 / face.dim)
                yield Spots(points, np.full(points.shape, max(size, affordable)))

    def _at_sensors(self, faces: list[Sample], depth: float) -> Iterator[Spots]:
        """Small cells from a sensor to the nearest loaded face: the nearer that is, the finer the detail it sees."""
        dim = self._space.dimension
        sensors = np.array([sensor.at for sensor in self._problem.sensor if sensor.at and len(sensor.at) == dim])
        if not len(sensors):
            return
        coarsest = self._largest / 2
        if self._is_box or not faces:
            yield Spots(sensors, np.tile(coarsest, (len(sensors), 1)))
            return
        surface = np.vstack([face.points for face in faces])
        distances, nearest = KDTree(surface).query(sensors)
        needed = np.maximum(distances / 2, _FIRST_CELL * depth if np.isfinite(depth) else 0)
        sizes = np.clip(needed[:, None], _FINEST_AT_A_SENSOR * self._largest, coarsest)
        yield Spots(sensors, sizes)
        yield Spots(surface[nearest], sizes)

    def _for_bases(self) -> Iterator[Spots]:
        """Cells that can tell an unknown's basis functions apart."""
        for name, basis in self._parameters.bases.items():
            sizes = np.full(self._space.dimension, np.inf)
            for axis in basis.axes:
                size = _BREAKS_IN_A_CELL * axis.length / (len(axis.breaks) - 1)
                if axis.argument == "s":
                    sizes[:] = size
                elif axis.argument in "xyz"[: len(sizes)] and size > 0:
                    sizes["xyz".index(axis.argument)] = size
            for quantity in self._parameters.places[name] if np.isfinite(sizes).any() else []:
                sample = self._sample_under(quantity)
                if sample:
                    yield Spots(sample.points[:_SCOUTS], np.where(sample.across[:_SCOUTS], sizes.min(), sizes))


def _indicator(problem: Problem, boundary: str, points: np.ndarray) -> np.ndarray:
    return problem.selects(boundary, points).astype(float)
