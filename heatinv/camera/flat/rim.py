"""The edge of a flat face. Points have the coordinates of a Grid's `centres`, in that order."""

import numpy as np
from scipy import ndimage, sparse

from heatinv.camera.flat.grid import Grid

_PAIRS_A_PASS = 1_000_000  # of points and segments
_ROUNDING = 2  # cells, over which the direction of the rim is averaged


def nearest_on(segments: np.ndarray, points: np.ndarray) -> np.ndarray:
    starts = segments[:, 0]
    along = segments[:, 1] - starts
    squares = np.maximum(np.vecdot(along, along), np.finfo(float).tiny)
    nearest = np.empty(points.shape)
    length = max(1, _PAIRS_A_PASS // len(segments))
    for first in range(0, len(points), length):
        some = points[first : first + length, None]
        feet = starts + along * np.clip(np.vecdot(some - starts, along) / squares, 0, 1)[..., None]
        best = np.argmin(np.vecdot(some - feet, some - feet), axis=1)
        nearest[first : first + length] = feet[np.arange(len(feet)), best]
    return nearest


class Mirror:
    """Gives each cell off the face the value at its mirror image in the rim, so that no heat crosses the rim."""

    def __init__(self, grid: Grid, on_face: np.ndarray, rim: np.ndarray) -> None:
        self._cells = np.flatnonzero(~on_face)
        last = np.subtract(grid.shape, 1)
        places = np.clip(_images(grid, on_face, rim)[self._cells], 0, last)
        # Bilinear between the cells.
        before = places.astype(int)
        self._weights = sparse.csr_array((len(places), on_face.size))
        for corner in np.ndindex(2, 2):
            weights = np.where(corner, places - before, 1 - places + before).prod(axis=1)
            cells = np.ravel_multi_index(tuple(np.minimum(before + corner, last).T), grid.shape)
            self._weights += sparse.csr_array((weights, (np.arange(len(places)), cells)), self._weights.shape)

    def reflect(self, frames: np.ndarray) -> None:
        """In place."""
        cells = frames.reshape(len(frames), -1)
        cells[:, self._cells] = (self._weights @ cells.T).T


def _images(grid: Grid, on_face: np.ndarray, rim: np.ndarray) -> np.ndarray:
    """Each cell's mirror image, as a row and a column that need not be whole."""
    points = grid.cell_centres
    distances = np.linalg.norm(points - nearest_on(rim, points), axis=1).reshape(grid.shape)
    outside = np.where(on_face, -distances, distances)
    # Each straight piece of a round rim would have an image of its own, with jumps between them.
    reach = 4 * _ROUNDING
    wider = np.pad(outside, reach, "reflect", reflect_type="odd")
    slopes = [ndimage.gaussian_filter(wider, _ROUNDING, order=order) for order in ((1, 0), (0, 1))]
    normals = np.stack(slopes, axis=-1)[reach:-reach, reach:-reach] / grid.spacing
    normals /= np.maximum(np.linalg.norm(normals, axis=-1, keepdims=True), np.finfo(float).tiny)
    cells = np.moveaxis(np.indices(grid.shape), 0, -1)
    return (cells - 2 * outside[..., None] * normals / grid.spacing).reshape(-1, 2)
