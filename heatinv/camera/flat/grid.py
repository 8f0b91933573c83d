"""The even cells on a plate's face and the instants at which it is solved, with a camera's frames put on them."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from heatinv.camera.flat.plate import Plate
from heatinv.camera.footage import Footage
from heatinv.camera.views import mapped, off_the_face, to_face
from heatinv.errors import InputError
from heatinv.problem.basis import grid_points

# Beyond the view, cells go on for twice the distance from which heat can matter, within these limits.
_FEWEST_BEYOND = 4
_MOST_BEYOND = 48
_ON_THE_EDGE = 1e-3  # of a pixel
_GAP = 2.5  # usual steps; a longer one is divided, as the flux may do anything within it
_JITTER = 0.01  # of a step. Frames that are all so near an even clock are taken as even: their times were rounded.


class Instants:
    """The start, the frames after it, and instants that divide any gap between those.

    Attributes:
        times: In s.
        steps: The time since the instant before; 0 for the first.
        of_frames: The index of each frame's instant.
    """

    def __init__(self, start: float, frames: np.ndarray) -> None:
        given = frames if frames[0] <= start else np.append(start, frames)
        self.step = float(np.median(np.diff(given)))
        # Gaps get no more instants than there are frames.
        within_gaps = max(self.step, (given[-1] - given[0]) / (2 * len(given)))
        gaps = np.flatnonzero(np.diff(given) > _GAP * within_gaps)
        added = [
            np.linspace(given[gap], given[gap + 1], round((given[gap + 1] - given[gap]) / within_gaps) + 1)[1:-1]
            for gap in gaps
        ]
        self.times = np.sort(np.concatenate([given, *added]))
        self.of_frames = np.searchsorted(self.times, frames)
        even = np.linspace(self.times[0], self.times[-1], len(self.times))
        self.steps = np.diff(self.times, prepend=self.times[0])
        if np.abs(self.times - even).max() < _JITTER * self.step:
            self.step = self.steps[1:] = even[1] - even[0]

    def __len__(self) -> int:
        return len(self.times)


class Grid:
    """Cells in rising order of their coordinates. They are the pixels, unless the view is at an angle.

    Attributes:
        shape, spacing: Down the rows and along the columns. A line has one row, of unit width.
        centres: By coordinate, that of the rows first, in m.
        view: The rows and the columns that the camera sees. The others lie between the view and the plate's edge.
        always_empty: A mask of the cells that never have a reading.
        is_resampled: Whether the cells are not the pixels.
    """

    def __init__(self, footage: Footage, plate: Plate, reach: float) -> None:
        """`reach` is the distance along the face from which heat can matter, in m."""
        self._footage = footage
        self._resampling: sparse.csr_array | None = None
        self.is_resampled = footage.camera.corners is not None
        seen = self._cells_between_corners() if self.is_resampled else self._pixels()
        self.centres: dict[str, np.ndarray] = {}
        spacing = [1.0]
        view = [slice(0, 1)]
        for axis, (line, step) in reversed(seen.items()):
            low, high = plate.axes[axis]
            gaps = np.array([line[0] - low, high - line[-1]]) / step
            if (gaps < -_ON_THE_EDGE).any():
                raise InputError(off_the_face(footage.camera, plate.facets).message, footage.key)
            wanted = np.clip(math.ceil(2 * reach / step), _FEWEST_BEYOND, _MOST_BEYOND)
            before, after = np.clip(np.floor(gaps - _ON_THE_EDGE), 0, wanted).astype(int).tolist()
            self.centres[axis] = line[0] + step * np.arange(-before, len(line) + after)
            spacing.append(step)
            view.append(slice(before, before + len(line)))
        rows, columns = [1, *map(len, self.centres.values())][-2:]
        self.shape = rows, columns
        self.spacing = spacing[-2], spacing[-1]
        self.view = view[-2], view[-1]
        self.always_empty = np.isnan(self.on_cells(np.where(footage.usable, 0, np.nan)[None].astype(np.float32))[0])
        if self.always_empty.all():
            raise InputError("has no usable pixels within its `corners`", footage.key)

    @property
    def points(self) -> dict[str, np.ndarray]:
        """The cells' coordinates, in shapes that broadcast to the grid's."""
        shapes = [(-1, 1), (1, -1)][-len(self.centres) :]
        return {axis: line.reshape(shape) for (axis, line), shape in zip(self.centres.items(), shapes, strict=True)}

    @cached_property
    def cell_centres(self) -> np.ndarray:
        """Cells by coordinates, in the order of `centres`."""
        return points_of(self.centres)

    @property
    def axes_in_view(self) -> dict[str, np.ndarray]:
        spans = self.view[-len(self.centres) :]
        return {axis: line[span] for (axis, line), span in zip(self.centres.items(), spans, strict=True)}

    def squared_wavenumbers(self, aspect: float) -> np.ndarray:
        """Of each cosine, with that down the rows weighted by the `aspect` of the conductivities."""
        down, along = (
            np.pi * np.arange(count) / (count * step) for count, step in zip(self.shape, self.spacing, strict=True)
        )
        return aspect * down[:, None] ** 2 + along**2

    def on_cells(self, frames: np.ndarray) -> np.ndarray:
        """A new array, with NaN in the cells that have no reading."""
        cells = np.full((len(frames), *self.shape), np.nan, np.float32)
        seen = cells[:, *self.view]
        if self._resampling is None:
            seen[:] = frames[:, *self._in_order]
        else:
            seen[:] = (self._resampling @ frames.reshape(len(frames), -1).T).T.reshape(seen.shape)
            seen[:, self._beyond_frame] = np.nan
        return cells

    def _pixels(self) -> dict[str, tuple[np.ndarray, float]]:
        """The rising centres, and their spacing. Rows and columns that are masked at the frame's edge are left off."""
        footage = self._footage
        seen = {}
        order = [slice(None), slice(None)]
        for dimension, (axis, (first, last)) in zip((1, 0), footage.camera._spans.items(), strict=False):
            line = np.linspace(first, last, footage.shape[dimension])
            used = np.flatnonzero(footage.unmasked.any(axis=1 - dimension))
            low, high = int(used[0]), int(used[-1])
            order[dimension] = slice(low, high + 1) if last > first else slice(high, low - 1 if low else None, -1)
            seen[axis] = line[order[dimension]], abs(line[1] - line[0])
        self._in_order = tuple(order)
        return seen

    def _cells_between_corners(self) -> dict[str, tuple[np.ndarray, float]]:
        """As many as there are pixels along the rectangle's sides. Each takes a cubic through 4 × 4 pixels."""
        camera = self._footage.camera
        corners = np.array(camera.corners)
        sides = np.linalg.norm(corners - np.roll(corners, -1, axis=0), axis=1)
        seen = {}
        for (axis, ends), pixels in zip(camera._spans.items(), sides.reshape(2, 2).mean(axis=0), strict=True):
            if pixels > 2 * sum(camera._shape[1:]):
                raise InputError("lie far outside the frame; they are [column, row]", (*self._footage.key, "corners"))
            edges, step = np.linspace(min(ends), max(ends), max(round(pixels), 2) + 1, retstep=True)
            seen[axis] = edges[:-1] + step / 2, float(step)

        homography = to_face(camera)
        rows, columns = self._footage.shape
        along, down = np.meshgrid(*(line for line, _ in seen.values()))
        column, row = np.moveaxis(mapped(np.linalg.inv(homography), along, down), -1, 0)
        row_pixels, row_weights = _cubic(row.ravel())
        column_pixels, column_weights = _cubic(column.ravel())
        # A pixel beyond the rectangle may show the background.
        on_face = mapped(homography, *np.meshgrid(np.arange(columns), np.arange(rows)))
        low, high = np.sort(list(camera._spans.values())).T
        is_inside = np.pad(((on_face >= low) & (on_face <= high)).all(axis=2), 1)
        stencil = row_pixels.clip(-1, rows)[:, :, None], column_pixels.clip(-1, columns)[:, None, :]
        self._beyond_frame = ~is_inside[stencil[0] + 1, stencil[1] + 1].all(axis=(1, 2)).reshape(along.shape)
        pixels = stencil[0].clip(0, rows - 1) * columns + stencil[1].clip(0, columns - 1)
        weights = (row_weights[:, :, None] * column_weights[:, None, :]).astype(np.float32)
        starts = np.arange(0, weights.size + 1, weights[0].size)
        self._resampling = sparse.csr_array((weights.ravel(), pixels.ravel(), starts), (along.size, rows * columns))
        return seen


def points_of(axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """All the points of a grid, one in each row."""
    return np.column_stack(list(grid_points(axes).values()))


def _cubic(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The four pixels around each place, and Lagrange's weights on them."""
    below = np.floor(places)
    s = places - below
    weights = [-s * (s - 1) * (s - 2) / 6, (s * s - 1) * (s - 2) / 2, -s * (s + 1) * (s - 2) / 2, s * (s * s - 1) / 6]
    return below.astype(int)[:, None] + np.arange(-1, 3), np.column_stack(weights)
