"""Factorisations of matrices whose entries lie near the diagonal, where a sparse solver's overhead would dominate."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from heatinv_backends.conduction.space import Solve
from heatinv_backends.stepping.instants import SINGULAR, Unphysical
from heatinv_backends.stepping.scheme import KAPPA

_SMALLEST_BLOCK = 24  # nodes; with fewer, the calls cost more than the algebra


class Band:
    """Square matrices with entries at these places, renumbered to be narrow. Solutions are zero at `held` nodes."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, held: np.ndarray) -> None:
        self._entries, self._nodes = np.flatnonzero(~(held[rows] | held[columns])), len(held)
        rows, columns = rows[self._entries], columns[self._entries]
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(held),) * 2)
        order = reverse_cuthill_mckee(graph).astype(np.intp)
        self._order, place = order[~held[order]], np.zeros(len(held), int)
        place[self._order] = np.arange(len(self._order))
        self._rows, self._columns = place[rows], place[columns]
        self.width = int(np.abs(self._rows - self._columns).max(initial=0))
        self._places = 3 * self.width * self._columns + 2 * self.width + self._rows

    def for_vectors(self, entries: np.ndarray) -> Solve:
        """By LAPACK's banded LU."""
        width, order = self.width, self._order
        band = np.zeros((len(order), 3 * width + 1))
        band.ravel()[self._places] = entries[self._entries]
        factors, pivots, singular = lapack.dgbtrf(band.T, width, width, overwrite_ab=True)
        if singular:
            raise Unphysical(SINGULAR)

        def solve(loads: np.ndarray) -> np.ndarray:
            found = np.zeros((self._nodes, *loads.shape[1:]))
            found[order] = lapack.dgbtrs(factors, width, width, loads[order], pivots, overwrite_b=True)[0]
            return found

        return solve

    def for_steps(
        self, stores: np.ndarray, entries: np.ndarray
    ) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """The scheme's `sweep` for a very narrow band, where the calls cost more than the algebra.

        One call factorises all stages, and the rest works in place.
        """
        width, order, count = self.width, self._order, len(entries)
        size = max(len(order), 2 * width + 1)  # BLAS takes no smaller matrix
        bands, capacities = np.zeros((count, size, 3 * width + 1)), np.zeros((count, size, 2 * width + 1))
        bands[:, len(order) :, 2 * width] = 1
        bands.reshape(count, -1)[:, self._places] = entries[:, self._entries]
        capacities.reshape(count, -1)[:, self._places - width * (self._columns + 1)] = stores[:, self._entries]
        factors, pivots, singular = lapack.dgbtrf(bands.reshape(count * size, -1).T, width, width, overwrite_ab=True)
        if singular:
            raise Unphysical(SINGULAR)
        pivots = pivots.reshape(count, size) - size * np.arange(count, dtype=pivots.dtype)[:, None]
        each = list(zip(factors.T.reshape(bands.shape).mT, pivots, capacities.mT, strict=True))
        solve, times, add = lapack.dgbtrs, blas.dgbmv, blas.daxpy

        def correct(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            work, heat = np.zeros((count, size)), np.zeros(size)
            work[:, : len(order)] = -residual[:, order]
            for first, second, one, two in zip(work[::2], work[1::2], each[::2], each[1::2], strict=True):
                solve(one[0], width, width, add(heat, first), one[1], overwrite_b=True)
                add(heat, second, size, 1 - KAPPA)
                add(times(size, size, width, width, KAPPA, one[2], first), second)
                solve(two[0], width, width, second, two[1], overwrite_b=True)
                heat = times(size, size, width, width, 1.0, two[2], second)
            changes, gained = np.zeros((count, self._nodes)), np.zeros(residual.shape[1])
            changes[:, order], gained[order] = work[:, : len(order)], heat[: len(order)]
            return changes, gained

        return correct

    def for_columns(self, entries: np.ndarray) -> Solve:
        """As a block tridiagonal matrix, whose products take many columns several times faster than LAPACK's band."""
        ends, starts, places = self._blocks
        strips = np.zeros(starts[-1])
        strips[places] = entries[self._entries]
        factors, upper = [], np.zeros((0, ends[2]))
        for index, (start, stop) in enumerate(pairwise(starts)):
            before, first, last, after = ends[index : index + 4]
            strip = strips[start:stop].reshape(last - first, -1)
            lower = strip[:, : first - before]
            packed, pivots, singular = lapack.dgetrf(strip[:, first - before : last - before] - lower @ upper)
            if singular:
                raise Unphysical(SINGULAR)
            inverse = lapack.dgetri(packed, pivots, overwrite_lu=True)[0]
            upper = inverse @ strip[:, last - before :]
            factors.append((slice(before, first), slice(first, last), slice(last, after), lower, inverse, upper))

        def solve(loads: np.ndarray) -> np.ndarray:
            work, found = loads.take(self._order, axis=0), np.zeros((self._nodes, loads.shape[1]))
            for before, own, _, lower, inverse, _ in factors:
                work[own] = inverse @ _less(work[own], lower, work[before])
            for _, own, after, _, _, upper in reversed(factors):
                found[self._order[own]] = _less(work[own], upper, work[after])
            return found

        return solve

    @cached_property
    def _blocks(self) -> tuple[list[int], list[int], np.ndarray]:
        """The blocks' ends, with an empty block at each side; where each one's rows start; and the entries' places."""
        size = len(self._order)
        reach = np.arange(size)
        np.maximum.at(reach, np.minimum(self._rows, self._columns), np.maximum(self._rows, self._columns))
        cuts = [0, 0]
        while cuts[-1] < size:
            cuts.append(min(size, max(cuts[-1] + _SMALLEST_BLOCK, int(reach[: cuts[-1]].max(initial=0)) + 1)))
        ends = np.array([*cuts, size])
        widths, block = ends[3:] - ends[:-3], np.searchsorted(ends[2:], self._rows, "right")
        starts = np.append(0, np.cumsum(np.diff(ends)[1:-1] * widths))
        places = starts[block] + (self._rows - ends[block + 1]) * widths[block] + self._columns - ends[block]
        return ends.tolist(), starts.tolist(), places


def _less(rows: np.ndarray, matrix: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Takes matrix @ others from `rows`, in place."""
    return blas.dgemm(-1.0, others.T, matrix.T, 1.0, rows.T, overwrite_c=True).T if matrix.size else rows
