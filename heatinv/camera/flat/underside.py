"""The temperature under a body's skin, from one simulation of the body with the film imposed on its face.

Only a film's broad features reach that deep. So the mesh gets those alone, and the plate then has every pixel above it
and the mesh's temperature below. Detail of the wavenumber κ that the mesh does not get is off by about 2 exp(−2 κ d)
under a skin of depth d.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from heatinv.camera.blocks import merged_logs
from heatinv.camera.flat.grid import Grid, Instants, points_of
from heatinv.camera.flat.objections import Objection
from heatinv.camera.flat.plate import Plate
from heatinv.camera.flat.rim import Mirror, nearest_on
from heatinv.camera.flat.skin import Skin
from heatinv.camera.footage import Footage
from heatinv.camera.views import lie_on, off_the_face, rim_of
from heatinv.errors import InputError
from heatinv.problem.callback import Callback
from heatinv.problem.parts import Boundary, Sensor
from heatinv.problem.problem import Problem
from heatinv.problem.values import Table

# The mesh gets exp(−(κ d / this)⁴) of each cosine, which puts no cosine's flux off by more than 0.25 %.
_CUTOFF = 4.0
_OVERSAMPLING = 3  # of a pattern, so that its spline is that of the cosines
_MESH_ERROR = 6e-3  # that is allowed, as a share of the fall in temperature across the skin
_WORST_IN_DEVIATIONS = 3.0  # that error is the greatest of all places and times
_LEAST_TERM = 3e-4  # of that fall; smaller terms of the film are left out
_ABOVE_NOISE = 1.2  # times the greatest singular value that white noise usually has
_TABLE_ROWS = 500
_PREFIX = "heatinv_film"  # of the names that the simulation defines

type Terms = list[tuple[np.ndarray, np.ndarray]]  # a signal and a pattern each


class Underside:
    """Its work is done in two steps: `coarse` for each run of frames, and then `simulate`.

    Attributes:
        on_face: A mask of the grid's cells that lie on the face.
        mirror: What fills the others, if there are any.
        cosines: Of the temperature, for the plate's grid: instants by the lowest rows by the lowest columns.
        flux_error: The deviation that the mesh's error gives the flux, in W/m².
        sensors: The model's readings of the problem's own sensors at each instant, by name.
    """

    def __init__(self, plate: Plate, skin: Skin, grid: Grid, instants: Instants, low: float, high: float) -> None:
        """The film's temperatures lie between about `low` and `high`."""
        self._plate = plate
        self._skin = skin
        self._grid = grid
        self._times = instants.times
        self._shape = _coarse_shape(plate, grid)
        self.on_face = skin.shape.covers(grid.centres).reshape(grid.shape)
        self._rim = plate.along_face(rim_of(plate.facets))
        self.mirror = None if self.on_face.all() else Mirror(grid, self.on_face, self._rim)
        squares = grid.squared_wavenumbers(plate.aspect)[: self._shape[0], : self._shape[1]]
        self._filter = np.exp(-((squares * plate.spreading_depth**2 / _CUTOFF**2) ** 2))
        self._scale = math.sqrt(math.prod(self._shape) / math.prod(grid.shape))  # from the grid's cosines to these
        self._to_kirchhoff, self._from_kirchhoff = _kirchhoff(plate, low, high)
        self._last: tuple[tuple, np.ndarray] | None = None

    def check_view(self, footage: Footage, gaps: np.ndarray) -> None:
        """The pixels must lie on the face, and see all of it. `gaps` is each cell's distance from one, in cells."""
        if (~self.on_face & ~self._grid.always_empty).any():
            raise InputError(off_the_face(footage.camera, self._plate.facets).message, footage.key)
        seen = self._grid.axes_in_view
        unseen = [max(seen[axis][0] - low, high - seen[axis][-1]) for axis, (low, high) in self._skin.spans.items()]
        unseen.append(gaps[self.on_face].max() * self._grid.spacing[1])
        if max(unseen) > self._skin.depth:
            raise Objection(f"the camera sees only a part of '{footage.camera.on}'")

    def coarse(self, frames: np.ndarray) -> np.ndarray:
        """The broad features of some filled frames, on the coarse cells."""
        rows, columns = self._shape
        cosines = fft.dctn(self._to_kirchhoff(frames), axes=(1, 2), norm="ortho")[:, :rows, :columns]
        return self._from_kirchhoff(fft.idctn(cosines * self._filter * self._scale, axes=(1, 2), norm="ortho"))

    def simulate(self, times: np.ndarray, film: np.ndarray, pixel_noise: float) -> None:
        """`film` is what `coarse` gave, from the start on."""
        imposed = self._imposed_problem(times, film, pixel_noise)
        probes = math.prod(self._shape)
        checks = imposed.sensor[probes:]

        def at_times(wanted: np.ndarray, readings: np.ndarray) -> np.ndarray:
            return np.column_stack([np.interp(wanted, imposed.readings.times, own) for own in readings.T])

        def greatest_fall(readings: np.ndarray) -> float:
            falls = film.reshape(len(film), -1) - at_times(times, readings[:, :probes])
            return float(np.abs(falls).max()) or 1.0

        def bearable(readings: np.ndarray) -> np.ndarray:
            """The problem's own sensors must not call for a finer mesh."""
            return greatest_fall(readings) * np.repeat([_MESH_ERROR, 1.0], [probes, len(checks)])

        readings = self._skin.shape.simulate(imposed, bearable)
        at_instants = at_times(self._times, readings)
        temperatures = at_instants[:, :probes].reshape(-1, *self._shape)
        # A cell of the plate has the mean over its area, whereas a probe reads a point.
        down, along = (
            np.sinc(np.arange(own) / (2 * all_)) for own, all_ in zip(self._shape, self._grid.shape, strict=True)
        )
        self.cosines = fft.dctn(temperatures, axes=(1, 2), norm="ortho") * np.outer(down, along) / self._scale
        self.sensors = dict(zip((str(own.name) for own in checks), at_instants[:, probes:].T, strict=True))
        conductance = float(self._plate.slabs[0].through(T=temperatures.mean())) / self._plate.thickness
        self.flux_error = conductance * _MESH_ERROR * greatest_fall(readings) / _WORST_IN_DEVIATIONS

    def at(self, time: float, shape: tuple[int, ...]) -> np.ndarray:
        """The temperature on the plate's grid; or, for the shape of one cell, its mean."""
        if self._last is None or self._last[0] != (time, shape):
            place = float(np.interp(time, self._times, np.arange(len(self._times))))
            before = min(int(place), len(self._times) - 2)
            cosines = self.cosines[before] + (place - before) * (self.cosines[before + 1] - self.cosines[before])
            if shape == self._grid.shape:
                self._last = (time, shape), fft.idctn(cosines, s=shape, norm="ortho")
            else:
                self._last = (time, shape), np.full(shape, cosines[0, 0] / math.sqrt(math.prod(self._grid.shape)))
        return self._last[1]

    def _edges(self) -> dict[str, tuple[float, float]]:
        """The grid's outer edges along each coordinate."""
        steps = self._grid.spacing[-len(self._grid.centres) :]
        lines = zip(self._grid.centres.items(), steps, strict=True)
        return {axis: (line[0] - step / 2, line[-1] + step / 2) for (axis, line), step in lines}

    def _probes(self) -> np.ndarray:
        """A point at the skin's depth for each coarse cell: under its centre, or under its mirror image in the rim."""
        plate = self._plate
        counts = self._shape[-len(self._grid.centres) :]
        lines = zip(self._edges().items(), counts, strict=True)
        points = points_of({axis: np.linspace(*ends, 2 * count + 1)[1::2] for (axis, ends), count in lines})
        facets = plate.along_face(plate.facets)
        on_rim = nearest_on(self._rim, points)
        images = 2 * on_rim - points
        images = np.where(lie_on(images, facets)[:, None], images, on_rim)
        points = np.where(lie_on(points, facets)[:, None], points, images)
        places = dict(zip(self._grid.centres, points.T, strict=True))
        places |= plate.coordinate_at(np.full(len(points), plate.thickness))
        return np.column_stack([places[axis] for axis in sorted(places)])

    def _sensors(self, noise: float) -> tuple[Sensor, ...]:
        """The probes, and then the problem's own sensors."""
        problem = self._plate.problem
        label = f"{self._plate.thickness * 1000:.2g} mm under {problem.camera[0].on}"
        probes = [
            Sensor(name=f"{label}, point {number}", at=tuple(point), noise=noise)
            for number, point in enumerate(self._probes().tolist(), 1)
        ]
        checks = [Sensor(name=own.name, at=own.at, region=own.region, noise=noise) for own in problem.sensor]
        return (*probes, *checks)

    def _imposed_problem(self, times: np.ndarray, film: np.ndarray, pixel_noise: float) -> Problem:
        """The problem with the film as its face's temperature: the first frame, and a few patterns times signals."""
        problem = self._plate.problem
        camera = problem.camera[0]
        assert problem.initial
        least = _LEAST_TERM * _least_fall(self._plate, times, film)
        terms = _main_terms(film - film[0], least, pixel_noise * self._scale)
        first = self._function_of(film[0])
        parts = [first]
        define = dict(problem.define)
        for number, (signal, pattern) in enumerate(terms):
            define[f"{_PREFIX}{number}"] = Table(np.column_stack([times, signal]), of=("t",))
            parts.append(f"{_PREFIX}{number} * {self._function_of(pattern)}")
        temperature = " + ".join(parts)
        where = problem.boundary[camera.on].where
        face = Boundary(where=where, temperature=temperature)
        if self._plate.heated.film:
            face = Boundary(where=where, htc=1 / self._plate.heated.film, ambient=temperature)
        initial = replace(problem.initial, time=problem.start)
        if initial.rule:
            initial = replace(initial, temperature=first)
        return replace(
            problem,
            camera=(),
            boundary={**problem.boundary, camera.on: face},
            define=define,
            initial=initial,
            # A first solution need only show how far the temperature falls across the skin.
            sensor=self._sensors(noise=_MESH_ERROR * (float(np.ptp(film)) or 1.0)),
            data=merged_logs(problem, [(self._times, {})]),
        )

    def _function_of(self, pattern: np.ndarray) -> str:
        """An expression for the sum of cosines that has these values on the coarse cells."""
        edges = self._edges()
        values = pattern.reshape(pattern.shape[-len(edges) :])
        fine = fft.idctn(fft.dctn(values, norm="forward"), s=np.multiply(values.shape, _OVERSAMPLING), norm="forward")
        spline = ndimage.spline_filter(fine, mode="reflect")
        lows, highs = np.transpose(list(edges.values()))[..., None]

        def at(points: np.ndarray) -> np.ndarray:
            shares = (np.reshape(points, (len(edges), -1)) - lows) / (highs - lows)
            places = shares * np.array(spline.shape)[:, None] - 0.5
            return ndimage.map_coordinates(spline, places, mode="reflect", prefilter=False)

        return Callback("film", list(edges), at).register()


def _coarse_shape(plate: Plate, grid: Grid) -> tuple[int, int]:
    """The rows and the columns of coarse cells, each about half as wide as the skin is deep."""
    widths = plate.spreading_depth * np.sqrt([plate.aspect, 1.0]) / 2
    wanted = np.ceil(np.multiply(grid.shape, grid.spacing) / widths).astype(int)
    rows, columns = np.minimum(wanted, grid.shape).tolist()
    return rows, columns


def _kirchhoff(plate: Plate, low: float, high: float) -> tuple[Callable[[np.ndarray], np.ndarray], ...]:
    """U = ∫ k dT and its inverse. It is the mean of U, and not of T, that drives the heat under a hot spot."""
    conductivity = plate.slabs[0].through
    if not conductivity.arguments or plate.heated.film:
        return np.asarray, np.asarray
    rows = np.linspace(low, high, _TABLE_ROWS)
    # The table goes on straight beyond its ends.
    slopes = np.pad(conductivity(T=(rows[1:] + rows[:-1]) / 2), 1, "edge")
    rows = np.concatenate([[low - _TABLE_ROWS * (high - low)], rows, [high + _TABLE_ROWS * (high - low)]])
    table = np.append(0, np.cumsum(slopes * np.diff(rows)))
    table -= table[1]
    return lambda values: np.interp(values, rows, table), lambda values: np.interp(values, table, rows)


def _least_fall(plate: Plate, times: np.ndarray, film: np.ndarray) -> float:
    """At some time the temperature falls across the skin by at least this: what the face gains while heat crosses."""
    lag = max(1, round(plate.crossing_time / 2 / np.median(np.diff(times))))
    gains = film[lag:] - film[:-lag] if lag < len(film) else film - film[0]
    return float(np.abs(gains).max()) or 1.0


def _main_terms(film: np.ndarray, least: float, noise: float) -> Terms:
    """Signals and patterns whose products sum to the film, but for its noise and terms that never reach `least`."""
    signals, sizes, patterns = np.linalg.svd(film.reshape(len(film), -1), full_matrices=False)
    peaks = sizes * np.abs(signals).max(axis=0) * np.abs(patterns).max(axis=1)
    of_noise = noise * (math.sqrt(len(film)) + math.sqrt(film[0].size))
    kept = np.flatnonzero((peaks > least) & (sizes > _ABOVE_NOISE * of_noise))
    return [(sizes[index] * signals[:, index], patterns[index].reshape(film.shape[1:])) for index in kept]
