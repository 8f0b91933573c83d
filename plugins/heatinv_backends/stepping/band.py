"""Factorisations of matrices whose entries lie near the diagonal, where a sparse solver's overhead would dominate.

LAPACK stores the entry (i, j) of a band of half-width w in row 2w + i − j of column j, among 3w + 1 rows, of which the
first w are room for pivoting. BLAS leaves those out. Arrays here are the transposes, so they reach both without a copy.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from heatinv_backends.conduction.space import Solve
from heatinv_backends.stepping.instants import SINGULAR, Unphysical
from heatinv_backends.stepping.scheme import KAPPA

_SMALLEST_BLOCK = 24  # nodes; with fewer, the calls cost more than the algebra


class _Blocks(NamedTuple):
    """A block tridiagonal layout. Each row of blocks is one dense strip, and the strips follow each other."""

    ends: list[int]  # of the blocks, with an empty block at each side
    starts: list[int]  # of the strips
    places: np.ndarray  # of the matrix's entries in the strips


class _BlockRow(NamedTuple):
    """One row of a block LU factorisation, with the nodes of its own block and of its neighbours."""

    before: slice
    own: slice
    after: slice
    lower: np.ndarray
    inverse: np.ndarray  # of the pivot block
    upper: np.ndarray  # already multiplied by that


class Band:
    """Square matrices with entries at these places, renumbered to be narrow. Solutions are zero at Dirichlet nodes."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, dirichlet: np.ndarray) -> None:
        self._nodes = len(dirichlet)
        self._entries = np.flatnonzero(~(dirichlet[rows] | dirichlet[columns]))
        rows = rows[self._entries]
        columns = columns[self._entries]
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (self._nodes, self._nodes))
        order = reverse_cuthill_mckee(graph).astype(np.intp)
        self._order = order[~dirichlet[order]]  # the free nodes, in their new order
        renumbered = np.zeros(self._nodes, int)
        renumbered[self._order] = np.arange(len(self._order))
        self._rows = renumbered[rows]
        self._columns = renumbered[columns]
        self.width = int(np.abs(self._rows - self._columns).max(initial=0))
        below_diagonal = self._rows - self._columns
        self._lapack_places = (3 * self.width + 1) * self._columns + 2 * self.width + below_diagonal
        self._blas_places = (2 * self.width + 1) * self._columns + self.width + below_diagonal

    def for_vectors(self, entries: np.ndarray) -> Solve:
        """By LAPACK's banded LU."""
        width = self.width
        order = self._order
        band = np.zeros((len(order), 3 * width + 1))
        band.ravel()[self._lapack_places] = entries[self._entries]
        factors, pivots = _factorised(band, width)

        def solve(loads: np.ndarray) -> np.ndarray:
            found = np.zeros((self._nodes, *loads.shape[1:]))
            found[order] = lapack.dgbtrs(factors, width, width, loads[order], pivots, overwrite_b=True)[0]
            return found

        return solve

    def for_steps(
        self, stores: np.ndarray, entries: np.ndarray
    ) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """The scheme's `sweep` for a very narrow band, where the calls cost more than the algebra.

        One call factorises all stages, as the blocks of one long band, and the rest works in place.
        """
        width = self.width
        order = self._order
        free = len(order)
        count = len(entries)
        size = max(free, 2 * width + 1)  # BLAS takes no smaller matrix, so pad with the identity
        bands = np.zeros((count, size, 3 * width + 1))
        bands[:, free:, 2 * width] = 1
        bands.reshape(count, -1)[:, self._lapack_places] = entries[:, self._entries]
        capacities = np.zeros((count, size, 2 * width + 1))
        capacities.reshape(count, -1)[:, self._blas_places] = stores[:, self._entries]
        factors, pivots = _factorised(bands.reshape(count * size, -1), width)
        own_pivots = pivots.reshape(count, size) - size * np.arange(count, dtype=pivots.dtype)[:, None]
        stages = list(zip(factors.T.reshape(bands.shape).mT, own_pivots, capacities.mT, strict=True))
        # Local names, as the loop below is the innermost of a 1D run.
        solve = lapack.dgbtrs
        multiply = blas.dgbmv
        add_to = blas.daxpy  # (x, y, size, a) adds a x to y

        def correct(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            work = np.zeros((count, size))  # each stage's right side, and then its change in temperature
            work[:, :free] = -residual[:, order]
            heat = np.zeros(size)
            steps = zip(work[::2], work[1::2], stages[::2], stages[1::2], strict=True)
            for first, second, (lu_1, pivots_1, capacity_1), (lu_2, pivots_2, capacity_2) in steps:
                solve(lu_1, width, width, add_to(heat, first), pivots_1, overwrite_b=True)
                add_to(heat, second, size, 1 - KAPPA)
                add_to(multiply(size, size, width, width, KAPPA, capacity_1, first), second)
                solve(lu_2, width, width, second, pivots_2, overwrite_b=True)
                heat = multiply(size, size, width, width, 1.0, capacity_2, second)
            changes = np.zeros((count, self._nodes))
            changes[:, order] = work[:, :free]
            gained = np.zeros(residual.shape[1])
            gained[order] = heat[:free]
            return changes, gained

        return correct

    def for_columns(self, entries: np.ndarray) -> Solve:
        """By the block Thomas algorithm, whose products take many columns several times faster than LAPACK's band."""
        block_rows = self._block_factors(entries)

        def solve(loads: np.ndarray) -> np.ndarray:
            work = loads.take(self._order, axis=0)
            for row in block_rows:
                work[row.own] = row.inverse @ _less(work[row.own], row.lower, work[row.before])
            found = np.zeros((self._nodes, loads.shape[1]))
            for row in reversed(block_rows):
                found[self._order[row.own]] = _less(work[row.own], row.upper, work[row.after])
            return found

        return solve

    def _block_factors(self, entries: np.ndarray) -> list[_BlockRow]:
        ends, starts, places = self._blocks
        strips = np.zeros(starts[-1])
        strips[places] = entries[self._entries]
        block_rows = []
        upper = np.zeros((0, ends[2]))
        for index, (start, stop) in enumerate(pairwise(starts)):
            before, first, last, after = ends[index : index + 4]
            strip = strips[start:stop].reshape(last - first, -1)
            lower = strip[:, : first - before]
            diagonal = strip[:, first - before : last - before]
            packed, pivots, singular = lapack.dgetrf(diagonal - lower @ upper)
            if singular:
                raise Unphysical(SINGULAR)
            inverse, _ = lapack.dgetri(packed, pivots, overwrite_lu=True)
            upper = inverse @ strip[:, last - before :]
            nodes = slice(before, first), slice(first, last), slice(last, after)
            block_rows.append(_BlockRow(*nodes, lower, inverse, upper))
        return block_rows

    @cached_property
    def _blocks(self) -> _Blocks:
        """Each block takes in every node that the earlier ones touch, so that only neighbouring blocks are coupled."""
        size = len(self._order)
        last_neighbour = np.arange(size)
        np.maximum.at(last_neighbour, np.minimum(self._rows, self._columns), np.maximum(self._rows, self._columns))
        cuts = [0, 0]
        while cuts[-1] < size:
            touched = int(last_neighbour[: cuts[-1]].max(initial=0)) + 1
            cuts.append(min(size, max(cuts[-1] + _SMALLEST_BLOCK, touched)))
        ends = np.array([*cuts, size])
        heights = np.diff(ends)[1:-1]
        widths = ends[3:] - ends[:-3]
        starts = np.append(0, np.cumsum(heights * widths))
        block = np.searchsorted(ends[2:], self._rows, "right")
        row_in_strip = self._rows - ends[block + 1]
        column_in_strip = self._columns - ends[block]
        places = starts[block] + row_in_strip * widths[block] + column_in_strip
        return _Blocks(ends.tolist(), starts.tolist(), places)


def _factorised(band: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The LU factors, which overwrite the band, and the pivots."""
    factors, pivots, singular = lapack.dgbtrf(band.T, width, width, overwrite_ab=True)
    if singular:
        raise Unphysical(SINGULAR)
    return factors, pivots


def _less(rows: np.ndarray, matrix: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Takes matrix @ others from `rows`, in place."""
    return blas.dgemm(-1.0, others.T, matrix.T, 1.0, rows.T, overwrite_c=True).T if matrix.size else rows
