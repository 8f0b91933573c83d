"""An infrared camera: its film, its clock, and where its pixels lie."""

import math
import re
from dataclasses import KW_ONLY
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from heatinv.errors import InputError
from heatinv.problem.record import Count, Name, Number, Positive, frozen_array, record

MOST_READINGS = 1_000_000_000  # pixels by frames; an inversion holds about 16 bytes for each
_LEAST_SINE = 1e-6  # of the angle between two directions that must differ

type Point = tuple[Number, Number, Number]
type Ends = tuple[Number, Number]
type Corner = tuple[Number, Number]
type Index = Annotated[int, Field(ge=0)]


def _film(frames: Any) -> Any:
    """Anything that gives frames when it is sliced. It is not copied, since a film may not fit in memory twice."""
    is_array = hasattr(frames, "shape") and isinstance(getattr(frames, "dtype", None), np.dtype)
    if not is_array or np.ma.isMaskedArray(frames):
        frames = frozen_array(frames)
    if frames.dtype.kind not in "iuf":
        raise InputError(f"should hold plain numbers, and not {frames.dtype}")
    if not 1 <= len(frames.shape) <= 3 or 0 in frames.shape:
        raise InputError(f"should be frames by rows by columns, but has the shape {tuple(frames.shape)}")
    check_film_size(frames.shape)
    return frames


def check_film_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MOST_READINGS:
        raise InputError(
            f"the film has {' × '.join(f'{count:,}' for count in shape)} readings, which exceeds the limit of "
            f"{MOST_READINGS:,}. Save a part of it"
        )


def _mask(mask: Any) -> np.ndarray:
    flags = np.asarray(mask)
    return frozen_array(flags.astype(float) if flags.dtype == bool else mask)


@record
class Window:
    """A rectangle of each frame.

    Args:
        rows, columns: The first and the last, both included, counted from 0. By default all.
    """

    _: KW_ONLY
    rows: tuple[Index, Index] | None = None
    columns: tuple[Index, Index] | None = None


@record
class Pose:
    """Where a pinhole camera stands, and where it looks.

    Args:
        at: The centre of its lens, in m.
        towards: A point in the middle of the picture, in m.
        up: A direction that points to the picture's first row.
        focal_length: In pixels: the lens's focal length over the detector's pitch.
    """

    _: KW_ONLY
    at: Point
    towards: Point
    up: Point
    focal_length: Positive

    def __post_init__(self) -> None:
        forward = np.subtract(self.towards, self.at)
        if np.linalg.norm(np.cross(forward, self.up)) <= _LEAST_SINE * math.hypot(*forward) * math.hypot(*self.up):
            raise InputError("`towards` should differ from `at`, and `up` should point across the line between them")


@record
class Camera:
    """An infrared camera: temperature = scale × reading + offset, as a mean over each pixel.

    Args:
        frames: Shape (frames, rows, columns), or (frames, pixels) for a line on a 2D body. NaN is a missing reading.
            It is not copied, so leave it unchanged. A memory map, or what `read_frames` gives, is read in pieces.
        file: In a case file, in place of `frames`: a film, or a folder with a file for each frame.
        dataset: In a case file, the film's name within a file that holds several arrays.
        name: By default "camera", then "camera2" and so on.
        rate: Frames per second, from t = 0.
        times: In place of `rate`: each frame's time, in s.
        on: The boundary that it sees.
        x, y, z: The centres of the first and the last pixel, in m. Of two, the first in this order runs along the
            columns, and the second down the rows. A line of pixels has one.
        corners: For a view at an angle, the [column, row] of four corners of a rectangle on the face. They go round
            from the first x and the first y, through the last x and the first y. `x` and `y` are then its sides.
        positions: For a curved part, each pixel's position in m: shape (rows, columns, 3). NaN is off the part.
        pose: In place of `positions`: where the camera stands, as {"at", "towards", "up", "focal_length"}.
        roi: The part of each frame to use, as {"rows": [first, last], "columns": [first, last]}, counted from 0.
            Without `corners`, `x` and `y` are those of its first and last pixels.
        mask: Shape (rows, columns) of the whole frame. Pixels where it is zero or false are left out.
        scale, offset: They turn the film's numbers into temperatures.
        temperature_unit: Of those temperatures; by default the problem's.
        saturation: The film's number from which a pixel is saturated. By default it is found from the film.
        quiet_until: The time, in s, up to which the body is still at its initial temperature. Each pixel's own
            offset is then found from those frames, and taken off.
        noise: The standard deviation of a pixel's reading, in K. By default it is estimated.
        start, end: The times between which its frames count, in s, both included.
        use: "fit", or "check" to only compare it with the model.
        block: On a mesh, so many pixels along each side are averaged into one reading. By default, as few as keep
            the run short.

    Example:
        Camera(frames=film, rate=25, on="top", x=(0.0005, 0.0635), y=(0.0475, 0.0005))
    """

    _: KW_ONLY
    frames: Annotated[Any, PlainValidator(_film)] | None = None
    file: Path | None = None
    dataset: str | None = None
    name: Name | None = None
    rate: Positive | None = None
    times: Annotated[Any, PlainValidator(frozen_array)] | None = None
    on: Name
    x: Ends | None = None
    y: Ends | None = None
    z: Ends | None = None
    corners: tuple[Corner, Corner, Corner, Corner] | None = None
    positions: Annotated[Any, PlainValidator(frozen_array)] | None = None
    pose: Pose | None = None
    roi: Window | None = None
    mask: Annotated[Any, PlainValidator(_mask)] | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    temperature_unit: Literal["degC", "K"] | None = None
    saturation: Number | None = None
    quiet_until: Number | None = None
    noise: Positive | None = None
    start: Number | None = None
    end: Number | None = None
    use: Literal["fit", "check"] = "fit"
    block: Count | None = None

    def __post_init__(self) -> None:
        if self.frames is None:
            raise InputError("has no film. Give `file` in a case file, or `frames=heatinv.read_frames(path)` in Python")
        if self.name is not None and not re.fullmatch(r"\w[\w-]{0,63}", self.name):
            raise InputError("also names a file, so use letters, digits and _", ("name",))
        if self.scale == 0:
            raise InputError("cannot be zero", ("scale",))
        if self.start is not None and self.end is not None and self.start > self.end:
            raise InputError("comes after `end`", ("start",))
        self._check_placement()
        self._check_shapes()
        self._check_clock()

    @property
    def _spans(self) -> dict[str, tuple[float, float]]:
        """Those of x, y and z that are given: first that along the columns, then that down the rows."""
        return {axis: getattr(self, axis) for axis in "xyz" if getattr(self, axis) is not None}

    @property
    def _is_line(self) -> bool:
        return len(self._spans) == 1 or (self.positions is not None and self.positions.ndim == 2)

    @property
    def _shape(self) -> tuple[int, int, int]:
        """Frames by rows by columns. A line has one row, and a single picture is one frame."""
        shape: tuple[int, ...] = tuple(self.frames.shape)  # type: ignore[union-attr]
        if len(shape) == 1:
            return 1, 1, shape[0]
        if len(shape) == 2:
            return (shape[0], 1, shape[1]) if self._is_line else (1, shape[0], shape[1])
        return shape[0], shape[1], shape[2]

    @property
    def _window(self) -> tuple[slice, slice]:
        """The rows and the columns of the region of interest."""
        _, rows, columns = self._shape
        first_row, last_row = (self.roi and self.roi.rows) or (0, rows - 1)
        first_column, last_column = (self.roi and self.roi.columns) or (0, columns - 1)
        return slice(first_row, last_row + 1), slice(first_column, last_column + 1)

    @property
    def _clock(self) -> np.ndarray:
        """The time of every frame; zeros in a steady problem."""
        if self.times is not None:
            return np.asarray(self.times)
        return np.arange(self._shape[0]) / (self.rate or np.inf)

    def _check_placement(self) -> None:
        ways = [bool(self._spans), self.positions is not None, self.pose is not None]
        if ways.count(True) != 1:
            raise InputError("say where its pixels lie in one way: by `x` and `y`, by `positions`, or by a `pose`")
        if len(self._spans) == 3:
            raise InputError("give only the two coordinates that run along the face", ("z",))
        for axis, (first, last) in self._spans.items():
            if first == last:
                raise InputError("should be the centres of the first and the last pixel, which differ", (axis,))
        if self.corners is None:
            return
        if len(self._spans) != 2:
            raise InputError("needs the rectangle's sides, as `x` and `y`", ("corners",))
        sides = np.diff([*self.corners, self.corners[0]], axis=0)
        following = np.roll(sides, -1, axis=0)
        turns = sides[:, 0] * following[:, 1] - sides[:, 1] * following[:, 0]
        if not ((turns > 0).all() or (turns < 0).all()):
            raise InputError("should go round the rectangle in order, and these cross or lie in line", ("corners",))

    def _check_shapes(self) -> None:
        _, rows, columns = self._shape
        for key, count in (("rows", rows), ("columns", columns)):
            first, last = (self.roi and getattr(self.roi, key)) or (0, 0)
            if not first <= last < count:
                raise InputError(f"should be [first, last] among the film's {key}, 0 to {count - 1}", ("roi", key))
        height, width = (span.stop - span.start for span in self._window)
        if self._is_line and height > 1:
            raise InputError(f"is placed as a line, but has {height} rows. Give `y` too, or pick one row with `roi`")
        if width < 2 or (height < 2 and not self._is_line):
            raise InputError(f"has {height} × {width} pixels, too few to place. A line takes one of `x`, `y` and `z`")
        if self.mask is not None and np.atleast_2d(self.mask).shape != (rows, columns):
            raise InputError(f"has the shape {self.mask.shape}, but a frame has {rows} × {columns} pixels", ("mask",))
        wanted = (columns, 2) if self._is_line else (rows, columns, 3)
        if self.positions is not None and self.positions.shape != wanted:
            raise InputError(f"has the shape {self.positions.shape}, and the film needs {wanted}", ("positions",))

    def _check_clock(self) -> None:
        if self.rate is not None and self.times is not None:
            raise InputError("give `rate` or `times`, but not both")
        if self.times is None:
            return
        frames = self._shape[0]
        if self.times.ndim != 1 or not np.isfinite(self.times).all():
            raise InputError("should be one finite number for each frame", ("times",))
        if len(self.times) != frames:
            raise InputError(f"has {len(self.times):,} times, but the film has {frames:,} frames", ("times",))
        stalled = np.diff(self.times) <= 0
        if stalled.any():
            raise InputError(f"should rise, but do not after {self.times[np.argmax(stalled)]:g} s", ("times",))
