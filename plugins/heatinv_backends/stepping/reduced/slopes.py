"""The projected derivatives of one piece at many instants, from a few projected matrices."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

# Patterns that are kept. With more, combining them would cost more than projecting the present ones anew.
_MOST_PATTERNS = 96
_MARGIN = 0.5  # new patterns aim this far below the tolerance, so that the next instants seldom need more
_TINY = 1e-300


class SlopePatterns:
    """A derivative  tests diag(slopes) trials  is linear in the slopes, and over a fit those span few patterns.

    So each pattern's matrix is projected once, and an instant's is their sum, weighted as its slopes are.
    """

    def __init__(self, project: Callable[[np.ndarray], np.ndarray], points: int, entries: int) -> None:
        """`project` takes one slope for each of the `points` to the matrix, which has so many `entries`."""
        self._project = project
        self._patterns = np.zeros((0, points))  # orthonormal rows
        self._matrices = np.zeros((0, entries))

    def add_to(self, entries: np.ndarray, slopes: np.ndarray, tolerance: float) -> None:
        """Add the matrices to `entries`, with a row for each instant. One row of slopes serves all instants.

        The slopes are kept to the share `tolerance` of the largest instant's norm.
        """
        squares = np.vecdot(slopes, slopes)
        allowed = tolerance**2 * squares.max(initial=0)
        weights = slopes @ self._patterns.T
        if (squares - np.vecdot(weights, weights) > allowed).any():
            if len(self._patterns) > _MOST_PATTERNS:
                self._patterns = self._patterns[:0]
                self._matrices = self._matrices[:0]
                weights = weights[:, :0]
            new = _main_rows(slopes - weights @ self._patterns, _MARGIN**2 * allowed)
            self._add(new)
            weights = slopes @ self._patterns.T
        if len(self._patterns):
            weights = np.broadcast_to(weights, (len(entries), len(self._patterns)))
            # BLAS adds in place, in Fortran's order, which the transposes have.
            blas.dgemm(1.0, self._matrices.T, weights.T, 1.0, entries.T, overwrite_c=True)

    def _add(self, rows: np.ndarray) -> None:
        rows -= rows @ self._patterns.T @ self._patterns
        rows = np.linalg.solve(np.linalg.cholesky(rows @ rows.T), rows)
        self._patterns = np.vstack([self._patterns, rows])
        self._matrices = np.vstack([self._matrices, *(self._project(row).ravel() for row in rows)])


def _main_rows(rows: np.ndarray, allowed: float) -> np.ndarray:
    """The fewest right singular vectors that leave no row a sum of squares above `allowed`."""
    is_tall = rows.shape[0] > rows.shape[1]
    if is_tall:
        vectors = np.linalg.eigh(rows.T @ rows)[1]
        parts = rows @ vectors
    else:
        squares, mixes = np.linalg.eigh(rows @ rows.T)
        sizes = np.sqrt(squares.clip(_TINY))
        parts = mixes * sizes
    # The singular values rise, so this is what each vector leaves out together with all smaller ones.
    needed = np.cumsum(parts**2, axis=1).max(axis=0) > allowed
    return vectors[:, needed].T if is_tall else (mixes[:, needed] / sizes[needed]).T @ rows
