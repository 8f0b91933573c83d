"""The part of the coefficients' covariance that point-by-point bands need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heatinv.problem.basis import Basis, grid_points


@dataclass(frozen=True, eq=False)
class Covariance:
    """Overlapping windows along the diagonal: the coefficients at `columns` have the covariance root @ root.T."""

    windows: Sequence[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def dense(cls, matrix: np.ndarray) -> "Covariance":
        """From the full covariance matrix."""
        # Coefficients in different units would otherwise drown each other in the eigenproblem.
        sizes = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
        values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
        return cls([(np.arange(len(matrix)), sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0)))])

    def widened(self, shifts: np.ndarray) -> "Covariance":
        """With more, independent errors: each column of `shifts` is one deviation of all the coefficients."""
        return Covariance([(columns, np.hstack([root, shifts[columns]])) for columns, root in self.windows])

    def root_at(self, columns: np.ndarray) -> np.ndarray | None:
        """A root of some coefficients' covariance, if the first window holds them all. `columns` is sorted."""
        held, root = self.windows[0]
        return root[np.argmax(held == columns[:, None], axis=1)] if np.isin(columns, held).all() else None

    def deviation(self, basis: Basis, span: slice, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        """The standard deviation on a grid of the unknown whose coefficients are at `span`: times by points."""
        shapes = basis.space.design(grid_points({axis.argument: axes[axis.argument] for axis in basis.space.axes}))
        indices, values = basis.time.local(axes["t"]) if basis.time else (np.zeros((1, 1), int), np.ones((1, 1)))
        deviation = np.full((len(indices), shapes.shape[0]), np.nan)
        count, done = shapes.shape[1], 0
        last = np.ascontiguousarray(indices[:, -1])
        for columns, root in self.windows:
            held = np.flatnonzero((columns >= span.start) & (columns < span.stop))
            if not len(held):
                continue
            held = held[np.argsort(columns[held])]
            first = (columns[held[0]] - span.start) // count
            blocks = root[held].reshape(len(held) // count, count, -1)
            reach = int(np.searchsorted(last, first + len(blocks)))
            chunk = max(1, 2_000_000 // (max(shapes.shape) * root.shape[1]))
            for start in range(done, reach, chunk):
                times = slice(start, min(start + chunk, reach))
                mixed = np.einsum("tl,tlsr->str", values[times], blocks[indices[times] - first])
                at_points = (shapes @ mixed.reshape(count, -1)).reshape(shapes.shape[0], -1, root.shape[1])
                deviation[times] = np.sqrt(np.einsum("ptr,ptr->tp", at_points, at_points))
            done = max(done, reach)
        return deviation
