"""Meyer's orthogonal wavelets along one axis, made from its cosines.

The cosines are split into bands. Neighbouring bands are folded into each other, and each is transformed back on its
own. A coefficient then belongs to one band of frequencies and to one stretch of the axis.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import fft, sparse


class Wavelets:
    """For an axis of `size` points. Each band reaches `growth` times as high as the one before it."""

    def __init__(self, size: int, growth: float) -> None:
        edges = [size]
        while edges[-1]:
            edges.append(min(round(edges[-1] / growth), edges[-1] - 1))
        self.size = size
        self.bands = [slice(*ends) for ends in pairwise(reversed(edges))]
        self._overlap = (growth - 1) / (growth + 1)  # of an edge's frequency: as wide as keeps the folds apart

    def from_cosines(self, values: np.ndarray, axis: int) -> np.ndarray:
        """In place."""
        along = np.moveaxis(values, axis, 0)
        self._fold(along, 1)
        for band in self.bands:
            part = (slice(None),) * axis + (band,)
            values[part] = fft.idct(values[part], axis=axis, norm="ortho")
        return values

    def to_cosines(self, values: np.ndarray, axis: int) -> np.ndarray:
        """In place."""
        for band in self.bands:
            part = (slice(None),) * axis + (band,)
            values[part] = fft.dct(values[part], axis=axis, norm="ortho")
        self._fold(np.moveaxis(values, axis, 0), -1)
        return values

    def analysed(self, values: np.ndarray) -> np.ndarray:
        """The coefficients of columns of values."""
        return self.from_cosines(fft.dct(values, axis=0, norm="ortho"), 0)

    def restored(self, coefficients: np.ndarray) -> np.ndarray:
        return fft.idct(self.to_cosines(coefficients.copy(), 0), axis=0, norm="ortho", overwrite_x=True)

    def shares(self) -> np.ndarray:
        """Bands by cosines: weights that give a band's mean variance from those of the cosines."""
        shares = np.zeros((len(self.bands), self.size))
        for row, band in enumerate(self.bands):
            shares[row, band] = 1
        for row, (above, below, _, crossing) in enumerate(self._folds()):
            shares[row + 1, above] = shares[row, below] = 1 - crossing**2
            shares[row + 1, below] = shares[row, above] = crossing**2
        return shares / shares.sum(axis=1, keepdims=True)

    def spread(self, stride: int) -> sparse.csr_array:
        """From the coefficients' variances to that of a value, at the middle of each run of `stride` points."""
        middles = (np.arange(0, self.size, stride) + stride / 2) / self.size
        rows = np.tile(np.arange(len(middles)), 2)
        total = sparse.csr_array((len(middles), self.size))
        for band in self.bands:
            count = band.stop - band.start
            places = np.clip(middles * count - 0.5, 0, count - 1)
            before = places.astype(int)
            columns = band.start + np.concatenate([before, np.minimum(before + 1, count - 1)])
            weights = np.concatenate([1 - places + before, places - before]) * count / self.size
            total += sparse.csr_array((weights, (rows, columns)), total.shape)
        return total.astype(np.float32)

    def _folds(self) -> Iterator[tuple[slice, slice, np.ndarray, np.ndarray]]:
        """At each edge: the cosines above it, their mirror images below, and the rotation that mixes the pairs."""
        for band in self.bands[1:]:
            edge = band.start
            count = max(int(self._overlap * edge) - 1, 0)
            angles = np.pi / 4 * (1 + np.sin(np.pi / 2 * np.arange(1, count + 1) / (count + 1)))
            yield (
                slice(edge + 1, edge + 1 + count),
                slice(edge - 1, edge - 1 - count, -1),
                np.sin(angles),
                np.cos(angles),
            )

    def _fold(self, along: np.ndarray, direction: int) -> None:
        shape = (-1,) + (1,) * (along.ndim - 1)
        for above, below, staying, crossing in self._folds():
            stay = staying.astype(along.dtype).reshape(shape)
            cross = (direction * crossing).astype(along.dtype).reshape(shape)
            along[above], along[below] = (
                stay * along[above] + cross * along[below],
                stay * along[below] - cross * along[above],
            )
