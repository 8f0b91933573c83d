"""Values for the cells that have no reading, since a cosine transform needs them all."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

# In cells: how far a slope is carried on. Farther follows a smooth field better, and magnifies the noise.
_REACH_OF_SLOPE = 8.0
_REACH_IF_TAUT = 1.5

type Fill = Callable[[np.ndarray], None]


class Filling:
    """Fills with the smoothest surface, (∇⁴ − ∇² / reach²) T = 0. A `taut` one has a shorter reach.

    `always` marks the cells that are empty in every frame. `depth` is each cell's distance from one that is not.
    """

    def __init__(self, always: np.ndarray, spacing: tuple[float, float], *, taut: bool) -> None:
        self._always = always
        self._spacing = spacing
        self._taut = taut
        self.depth = _nearest(always)[0] if always.any() else np.zeros(always.shape)
        self._fill_always = self._filler(always) if always.any() else None
        self._last: tuple[np.ndarray, Fill] | None = None

    def fill(self, frames: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """Fill frames in place, and note in `depths` how far each newly empty cell is from a reading.

        Returns which frames have any reading. The others become zeros.
        """
        missing = np.isnan(frames) & ~self._always
        gappy = np.flatnonzero(missing.any(axis=(1, 2)))
        is_read = np.ones(len(frames), bool)
        for index in gappy:
            empty = missing[index] | self._always
            if empty.all():
                is_read[index] = False
                frames[index] = 0
                continue
            # The nearest reading stands in while the cells that are always empty are filled.
            distances, nearest = _nearest(empty)
            frames[index] = frames[index][*nearest]
            depths[index] = np.where(missing[index], np.minimum(np.ceil(distances), 255), 0)
        if self._fill_always:
            self._fill_always(frames)
        for index in gappy[is_read[gappy]]:
            if self._last is None or not np.array_equal(self._last[0], missing[index]):
                self._last = missing[index], self._filler(missing[index])
            self._last[1](frames[index : index + 1])
        return is_read

    @cached_property
    def _operator(self) -> sparse.csr_array:
        finest = min(step for step, count in zip(self._spacing, self._always.shape, strict=True) if count > 1)
        down, along = (
            _second_difference(count) * (finest / step) ** 2
            for count, step in zip(self._always.shape, self._spacing, strict=True)
        )
        stiffness = sparse.kronsum(along, down, format="csr")
        reach = _REACH_IF_TAUT if self._taut else _REACH_OF_SLOPE
        return stiffness @ stiffness + stiffness / reach**2

    def _filler(self, empty: np.ndarray) -> Fill:
        from scipy.sparse.linalg import splu

        cells = np.flatnonzero(empty)
        rows = self._operator[cells]
        solver = splu(rows[:, cells].tocsc())

        def fill(frames: np.ndarray) -> None:
            flat = frames.reshape(len(frames), -1)
            flat[:, cells] = 0
            flat[:, cells] = -solver.solve(rows @ flat.T).T

        return fill


def _second_difference(count: int) -> sparse.csr_array:
    """Its negative, with insulated ends."""
    identity = sparse.eye_array(count, format="csr")
    first = identity[1:] - identity[:-1]
    return sparse.csr_array(first.T @ first)


def _nearest(empty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.ndimage import distance_transform_edt

    return distance_transform_edt(empty, return_indices=True)
