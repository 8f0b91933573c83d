"""A camera as sensors, one for each square block of pixels, which any backend that handles "pixels" can read."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from heatinv.analysis.record import Film, Trace
from heatinv.camera.footage import Footage, left_out_warnings
from heatinv.camera.views import Outline, off_the_face, positions
from heatinv.errors import InputError
from heatinv.problem.camera_checks import check_dimension
from heatinv.problem.parts import Data
from heatinv.problem.parts.sensors import Pixel
from heatinv.problem.problem import Problem

# A map on a mesh has up to 32 × 32 functions, or 200 along a line. More readings than these would only repeat them.
_MOST_BLOCKS = 1_200
_MOST_ON_A_LINE = 400
_LEAST_USABLE = 0.5  # of a block's pixels; with fewer its noise would be unlike the other blocks'
_LEAST_READ = 0.9  # of a block's usable pixels in one frame; with fewer, their mean is that of another place
_GAUSS = np.array([-0.5, 0.5]) / np.sqrt(3)  # the two points whose mean is that of a cubic over a unit length
_SAME_TIME = 1e-9  # of the record's length
# Detail within the blocks draws a warning if it is so many times what noise could give, and this share of the signal.
_DETAIL = 2.0
_LEAST_DETAIL = 0.05


class Blocks:
    """One camera's blocks.

    Attributes:
        sensors: A Pixel for each block that is used.
        members: Blocks by pixels of the region of interest: 1 where the pixel is one of the block's.
        readings: Frames by blocks; NaN where too few of its pixels have a reading.
    """

    def __init__(self, footage: Footage, outline: Outline, most: int | None = None) -> None:
        self.footage = footage
        camera = footage.camera
        rows, columns = footage.shape
        most = most or (_MOST_ON_A_LINE if rows == 1 else _MOST_BLOCKS)
        self.side = camera.block or next(
            side for side in range(1, rows + columns) if math.ceil(rows / side) * math.ceil(columns / side) <= most
        )
        self._rows = np.array_split(np.arange(rows), math.ceil(rows / self.side))
        self._columns = np.array_split(np.arange(columns), math.ceil(columns / self.side))
        self._places: list[tuple[int, int]] = []  # of the blocks that are used, on the grid of blocks
        self.sensors: list[Pixel] = []
        self._grid = {"t": footage.times, **pixel_axes(footage, np.arange(rows), np.arange(columns))}
        try:
            check_dimension(camera, outline[camera.on].shape[2])
            self.members = self._place(outline)
        except InputError as error:
            raise InputError(error.message, (*footage.key, *error.key)) from None
        self.readings = np.concatenate([block_means(footage.read(piece), self.members) for piece in footage.pieces()])
        if footage.camera.use == "fit":
            self._drop_unread()

    def _place(self, outline: Outline) -> sparse.csr_array:
        footage = self.footage
        candidates = list(self._candidates())
        in_frame = np.concatenate([places for _, _, own in candidates for places in own] or [np.zeros((1, 2))])
        on_body = positions(footage.camera, in_frame[:, 0], in_frame[:, 1], outline)
        ends = np.cumsum([len(places) for _, _, own in candidates for places in own])
        found = iter(np.split(on_body, ends))
        members = []
        for place, pixels, _ in candidates:
            outermost, middle, spread = next(found), next(found), next(found)
            if np.isnan(outermost).any() or np.isnan(middle).any():
                if footage.camera._spans and footage.camera.corners is None:
                    raise off_the_face(footage.camera, outline[footage.camera.on])
                continue
            # A pixel on the face's edge reaches beyond it.
            self._add(place, len(pixels), middle[0], middle if np.isnan(spread).any() else spread)
            members.append(pixels)
        if not members:
            raise InputError(f"has no usable pixel on the face '{footage.camera.on}'. Check how it is placed")
        starts = np.cumsum([0, *map(len, members)])
        shape = (len(members), footage.usable.size)
        return sparse.csr_array((np.ones(starts[-1]), np.concatenate(members), starts), shape)

    def _candidates(self) -> Iterator[tuple[tuple[int, int], np.ndarray, tuple[np.ndarray, ...]]]:
        """Each block's place and pixels; and as [row, column] its outermost pixels, its middle, and its points."""
        usable = self.footage.usable
        for down, rows in enumerate(self._rows):
            for along, columns in enumerate(self._columns):
                own = usable[np.ix_(rows, columns)]
                if own.mean() < _LEAST_USABLE:
                    continue
                pixels = np.argwhere(own) + np.array([rows[0], columns[0]])
                flat = np.ravel_multi_index(tuple(pixels.T), usable.shape)
                centre = pixels.mean(axis=0)
                if not own.all():
                    nearest = pixels[np.argmin(np.linalg.norm(pixels - centre, axis=1))]
                    yield (down, along), flat, (pixels, nearest[None], pixels)
                    continue
                row_points = centre[:1] if len(usable) == 1 else centre[0] + len(rows) * _GAUSS
                spread = _pairs(row_points, centre[1] + len(columns) * _GAUSS)
                yield (down, along), flat, (_pairs(rows[[0, -1]], columns[[0, -1]]), centre[None], spread)

    def _add(self, place: tuple[int, int], count: int, middle: np.ndarray, points: np.ndarray) -> None:
        camera = self.footage.camera
        rows, columns = camera._window
        name = f"{camera.name}[{rows.start + self._rows[place[0]][0]},{columns.start + self._columns[place[1]][0]}]"
        self._places.append(place)
        self.sensors.append(
            Pixel(
                name=name,
                camera=str(camera.name),
                at=tuple(middle.tolist()),
                at_deviation=(0.0,),  # it is on the face, so no depth is in doubt
                points=points,
                grid=self._grid,
                noise=camera.noise and camera.noise / math.sqrt(count),
                start=camera.start,
                end=camera.end,
                use=camera.use,
            )
        )

    def _drop_unread(self) -> None:
        kept = np.flatnonzero(np.isfinite(self.readings).any(axis=0))
        if not len(kept):
            raise InputError("has no block of pixels with readings. Give it a smaller `block`", self.footage.key)
        self.sensors = [self.sensors[index] for index in kept]
        self._places = [self._places[index] for index in kept]
        self.members = self.members[kept]
        self.readings = self.readings[:, kept]

    def warnings(self, has_map: bool) -> Iterator[str]:
        footage = self.footage
        name = str(footage.camera.name)
        yield from footage.warnings
        yield from left_out_warnings(name, footage.left_out, len(footage.times) * footage.usable.size)
        if has_map and self.side > 1 and self._hides_detail():
            yield (
                f"'{name}' shows detail within the blocks of {self.side} pixels that were averaged, so a map misses "
                "what is finer. Look at a smaller part with `roi`, or lower its `block`."
            )

    def _hides_detail(self) -> bool:
        """Whether the frame of most contrast has, between blocks, far larger fourth differences than noise gives."""
        images = self._on_grid(self.readings)
        if len(images) < 3 or images.shape[2] < 5:
            return False
        # Differences of the fourth and the second order multiply the variance of white noise by 70 and by 6.
        rough = np.abs(np.nan_to_num(np.diff(images, 4, axis=2))).max() / math.sqrt(70)
        noise = math.sqrt(np.mean(np.nan_to_num(np.diff(self.readings, 2, axis=0)) ** 2) / 6)
        largest_by_chance = math.sqrt(2 * math.log(images.size)) * noise
        signal = np.ptp(np.nan_to_num(images - images[0]))
        return bool(rough > max(_DETAIL * largest_by_chance, _LEAST_DETAIL * signal))

    def _on_grid(self, values: np.ndarray) -> np.ndarray:
        """Frames by blocks, as frames by rows by columns of blocks."""
        images = np.full((len(values), len(self._rows), len(self._columns)), np.nan)
        images[:, *np.transpose(self._places)] = values
        return images

    def film(self, times: np.ndarray | None, traces: Mapping[str, Trace]) -> Film:
        """From a result's times and sensors."""
        camera = self.footage.camera
        own = [traces[str(sensor.name)] for sensor in self.sensors]
        measured = np.column_stack([trace.measured for trace in own])
        model = np.column_stack([trace.model for trace in own])
        frames = np.isfinite(measured).any(axis=1)
        residual = (measured - model)[np.isfinite(measured)]
        centres = [np.array([run.mean() for run in runs]) for runs in (self._rows, self._columns)]
        axes = pixel_axes(self.footage, *centres)
        shape = (-1, *map(len, axes.values()))
        return Film(
            name=str(camera.name),
            on=camera.on,
            unit=own[0].unit,
            use=camera.use,
            times=np.zeros(1) if times is None else times[frames],
            axes=axes,
            measured=self._on_grid(measured[frames]).reshape(shape),
            model=self._on_grid(model[frames]).reshape(shape),
            noise=float(np.sqrt(np.mean([trace.noise**2 for trace in own]))),
            misfit=float(np.sqrt(np.mean(residual**2))),
            left_out=dict(self.footage.left_out),
        )


def _pairs(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.array([(row, column) for row in rows for column in columns], float)


def pixel_axes(footage: Footage, rows: np.ndarray, columns: np.ndarray) -> dict[str, np.ndarray]:
    """The axes of a Film whose pixels lie at these places in the region of interest."""
    camera = footage.camera
    if not camera._spans or camera.corners is not None:
        row_window, column_window = camera._window
        axes = {"row": rows + row_window.start, "column": columns + column_window.start}
        return {"column": axes["column"]} if camera._is_line else axes
    lines = zip(camera._spans.items(), (columns, rows), footage.shape[::-1], strict=False)
    axes = {axis: first + (last - first) * places / (count - 1) for (axis, (first, last)), places, count in lines}
    return dict(reversed(axes.items()))


def block_means(frames: np.ndarray, members: sparse.csr_array) -> np.ndarray:
    """Frames by blocks."""
    pixels = frames.reshape(len(frames), -1).T
    is_read = np.isfinite(pixels)
    counts = members @ is_read.astype(float)
    enough = counts >= _LEAST_READ * members.sum(axis=1)[:, None]
    return np.where(enough, members @ np.where(is_read, pixels, 0) / np.maximum(counts, 1), np.nan).T


def with_blocks(problem: Problem, cameras: list[Blocks]) -> Problem:
    """The problem with sensors in place of its cameras. They follow its own sensors."""
    if not problem.transient:
        sensors = [
            _steady(sensor, column[np.isfinite(column)])
            for blocks in cameras
            for sensor, column in zip(blocks.sensors, blocks.readings.T, strict=True)
        ]
        return replace(problem, camera=(), sensor=(*problem.sensor, *sensors))
    logs = []
    for blocks in cameras:
        names = [str(sensor.name) for sensor in blocks.sensors]
        logs.append((blocks.footage.times, dict(zip(names, blocks.readings.T, strict=True))))
    sensors = [replace(sensor, column=sensor.name) for blocks in cameras for sensor in blocks.sensors]
    assert problem.initial
    initial = replace(problem.initial, time=problem.start)
    return replace(
        problem, camera=(), sensor=(*problem.sensor, *sensors), data=merged_logs(problem, logs), initial=initial
    )


def _steady(sensor: Pixel, readings: np.ndarray) -> Pixel:
    """Several frames of a steady state only lessen the noise."""
    if not len(readings):
        return sensor
    return replace(sensor, value=float(readings.mean()), noise=sensor.noise and sensor.noise / math.sqrt(len(readings)))


def merged_logs(problem: Problem, more: list[tuple[np.ndarray, dict[str, np.ndarray]]]) -> Data:
    """The problem's data and `more` logs, as one with all their times. Those that differ only by rounding are one."""
    logs = [(problem.data.times, dict(problem.data.columns)), *more] if problem.data else more
    times = np.unique(np.concatenate([own for own, _ in logs]))
    slack = _SAME_TIME * np.ptp(times)
    times = times[np.diff(times, prepend=-np.inf) > slack]
    columns = {}
    for own_times, own_columns in logs:
        rows = np.searchsorted(times, own_times - slack)
        for name, values in own_columns.items():
            columns[name] = np.full(len(times), np.nan)
            columns[name][rows] = values
    return Data(times, columns)
