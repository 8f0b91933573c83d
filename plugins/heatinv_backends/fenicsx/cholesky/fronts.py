"""The symbolic factorisation: which rows each front has, and where a matrix's entries stand in them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from heatinv_backends.fenicsx.cholesky.dissection import dissect


class Front(NamedTuple):
    """The pivots are eliminated together. That couples all the later nodes that they touch, which are the border."""

    pivots: slice  # of the nodes in their new order
    border: np.ndarray  # rising, in the same order
    parent: int
    in_parent: np.ndarray  # the border's places among the parent's pivots and border
    panel: slice  # of the factor's numbers: pivots and border, by pivots

    @property
    def width(self) -> int:
        return self.pivots.stop - self.pivots.start


class Fronts:
    """For the matrices of one pattern. The last front's pivots are the `shared` nodes, and it has no border.

    Attributes:
        order: The nodes that are solved for, in the order of their elimination.
        entries, places: The lower triangle's entries among the matrix's data, and their places in the panels.
    """

    def __init__(
        self, matrix: sparse.csr_array, points: np.ndarray, inner: np.ndarray, shared: np.ndarray, leaf: int
    ) -> None:
        """Nodes that are neither `inner` nor `shared` are left out. Sets of up to `leaf` nodes are not divided."""
        self._pattern = (matrix.indptr, matrix.indices)
        self.order, self.starts, parents, depths = dissect(_graph(matrix), points, inner, shared, leaf)
        widths = np.diff(self.starts)
        self.front_of = np.repeat(np.arange(len(widths)), widths)  # for each node in the new order
        self._stride = len(self.order) + 1  # a pair of a front and a node is kept as front × this + node

        positions = np.full(len(points), -1, matrix.indices.dtype)
        positions[self.order] = np.arange(len(self.order))
        rows = np.repeat(positions, np.diff(matrix.indptr))
        columns = positions.take(matrix.indices)
        self.entries = np.flatnonzero((rows >= columns) & (columns >= 0))
        rows = rows[self.entries]
        columns = columns[self.entries]
        owners = self.front_of.take(columns)

        # Neighbouring entries of a row often lie in one front, and need be looked up only once.
        pairs = owners * self._stride + rows
        is_new = np.diff(pairs, prepend=-1) != 0
        distinct = pairs[is_new]
        self._borders = self._bordering(distinct, parents, depths)
        border_owners, self.borders = np.divmod(self._borders, self._stride)
        self.border_starts = np.searchsorted(border_owners, np.arange(len(widths) + 1))
        self.panel_starts = np.append(0, np.cumsum(widths * (widths + np.diff(self.border_starts))))
        row_in_front = self._rows_in_fronts(distinct).take(np.cumsum(is_new) - 1)
        self.places = (self.panel_starts[:-1] - self.starts[:-1])[owners] + row_in_front * widths[owners] + columns

        in_parents = self._rows_in_fronts(parents[border_owners] * self._stride + self.borders)
        spans = zip(*map(_slices, (self.starts, self.border_starts, self.panel_starts)), parents.tolist(), strict=True)
        self.each = [
            Front(pivots, self.borders[border], parent, in_parents[border], panel)
            for pivots, border, panel, parent in spans
        ]

    def suits(self, matrix: sparse.csr_array) -> bool:
        return all(map(np.array_equal, self._pattern, (matrix.indptr, matrix.indices)))

    def _bordering(self, pairs: np.ndarray, parents: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """The sorted pairs of each front and its border: its own entries' rows, and its children's borders."""
        pair_depths = depths[pairs // self._stride]
        found = []
        inherited = pairs[:0]
        for depth in range(depths.max(), -1, -1):
            candidates = np.sort(np.concatenate([pairs[pair_depths == depth], inherited]))
            candidates = candidates[np.diff(candidates, prepend=-1) != 0]
            fronts, rows = np.divmod(candidates, self._stride)
            is_later = rows >= self.starts[fronts + 1]
            found.append(candidates[is_later])
            inherited = (parents[fronts] * self._stride + rows)[is_later]
        return np.sort(np.concatenate(found))

    def _rows_in_fronts(self, pairs: np.ndarray) -> np.ndarray:
        """The place of each pair's node among its front's pivots and border."""
        fronts, rows = np.divmod(pairs, self._stride)
        first = self.starts[fronts]
        stop = self.starts[fronts + 1]
        in_border = np.searchsorted(self._borders, pairs) - self.border_starts[fronts]
        return np.where(rows < stop, rows - first, stop - first + in_border)


def _graph(matrix: sparse.csr_array) -> sparse.csr_array:
    """A sum of sparse matrices drops entries that cancel, perhaps on one side of the diagonal alone."""
    pattern = sparse.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
    return pattern + pattern.T + sparse.eye_array(matrix.shape[0], dtype=bool, format="csr")


def _slices(starts: np.ndarray) -> list[slice]:
    return list(map(slice, starts[:-1].tolist(), starts[1:].tolist()))
