"""The part of the coefficients' covariance that point-by-point bands need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heatinv.problem.basis import Basis, grid_points

_NUMBERS_AT_ONCE = 2_000_000
# Directions of an overlap with less than this share of its largest deviation are taken as certain.
_CERTAIN = 1e-7


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of an Estimate's coefficients, in memory that is linear in the record.

    Attributes:
        windows: overlapping blocks along the diagonal, each a pair (columns, root): the coefficients at the indices
            `columns` have the covariance root @ root.T. Of an unknown that depends on time, the windows hold whole
            time functions, follow each other in time, and overlap by the splines' degree. A window holds all or none
            of any other unknown.

    Example:
        covariance = Covariance.dense(np.linalg.inv(matrix.T @ matrix))
    """

    windows: Sequence[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def dense(cls, matrix: np.ndarray) -> "Covariance":
        """From the full covariance matrix, coefficients by coefficients."""
        # Coefficients in different units would otherwise drown each other in the eigenproblem.
        sizes = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
        values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
        return Covariance([(np.arange(len(matrix)), sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0)))])

    def widened(self, shifts: np.ndarray) -> "Covariance":
        """With more, independent errors: each column of `shifts` is one deviation of all the coefficients."""
        return Covariance([(columns, np.hstack([root, shifts[columns]])) for columns, root in self.windows])

    def scaled(self, factors: np.ndarray) -> "Covariance":
        """With each coefficient's deviation multiplied by its entry in `factors`."""
        return Covariance([(columns, root * factors[columns, None]) for columns, root in self.windows])

    def root_at(self, columns: np.ndarray) -> np.ndarray | None:
        """A root of the covariance of the coefficients at the sorted `columns`, if the first window holds them all."""
        held, root = self.windows[0]
        return root[np.argmax(held == columns[:, None], axis=1)] if np.isin(columns, held).all() else None

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Errors of the coefficients, as coefficients by `count`. Each window is drawn given its overlap with the last.

        That is exact for one window. With several it misses whatever correlation does not pass through the overlaps.
        """
        size = 1 + max(columns.max(initial=-1) for columns, _ in self.windows)
        errors = np.zeros((size, count))
        drawn = np.zeros(size, bool)
        for columns, root in self.windows:
            causes = random.standard_normal((root.shape[1], count))
            known = drawn[columns]
            if known.any():
                sizes = np.maximum(np.linalg.norm(root[known], axis=1, keepdims=True), np.finfo(float).tiny)
                misses = errors[columns[known]] - root[known] @ causes
                causes += np.linalg.lstsq(root[known] / sizes, misses / sizes, rcond=_CERTAIN)[0]
            errors[columns[~known]] = root[~known] @ causes
            drawn[columns] = True
        return errors

    def deviation(self, basis: Basis, span: slice, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        """The standard deviation of one unknown's sum of functions, as times by points.

        Args:
            basis: the unknown's.
            span: where its coefficients stand.
            axes: the rising points along each of its arguments, which make up a grid.
        """
        spatial = basis.space.design(grid_points({axis.argument: axes[axis.argument] for axis in basis.space.axes}))
        points, count = spatial.shape
        indices, values = basis.time.local(axes["t"]) if basis.time else (np.zeros((1, 1), int), np.ones((1, 1)))
        last_functions = np.ascontiguousarray(indices[:, -1])
        deviation = np.full((len(indices), points), np.nan)
        done = 0  # times
        for columns, root in self.windows:
            held = np.flatnonzero((columns >= span.start) & (columns < span.stop))
            if not len(held):
                continue
            held = held[columns[held].argsort()]
            first = (columns[held[0]] - span.start) // count
            reach = int(last_functions.searchsorted(first + len(held) // count))
            if reach <= done:
                continue
            blocks = root[held].reshape(len(held) // count, count, -1)
            chunk = max(1, _NUMBERS_AT_ONCE // (max(points, count) * root.shape[1]))
            for start in range(done, reach, chunk):
                times = slice(start, min(start + chunk, reach))
                roots = np.einsum("tl,tlsr->str", values[times], blocks[indices[times] - first])
                if basis.space.axes:
                    roots = (spatial @ roots.reshape(count, -1)).reshape(points, -1, root.shape[1])
                deviation[times] = np.sqrt(np.vecdot(roots, roots)).T
            done = reach
        return deviation
