"""Large triangular matrices, of which each rank holds and computes some panels of columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from heatinv.parallel import Ranks

_WIDTH = 160  # of a panel, at least: narrower ones slow the products, and wider ones leave the other ranks waiting


@dataclass(frozen=True, eq=False)
class Layout:
    """The panels' columns, and the rank that holds each."""

    spans: list[slice]
    ranks: Ranks

    @classmethod
    def cut_at(cls, edges: np.ndarray, ranks: Ranks) -> Self:
        """Panels that end only at some of the rising `edges`, of which the first is 0 and the last is the size."""
        ends = [0]
        for edge in edges.tolist():
            if edge - ends[-1] >= _WIDTH or ends[-1] < edge == edges[-1]:
                ends.append(edge)
        return cls([slice(*pair) for pair in pairwise(ends)], ranks)

    @property
    def size(self) -> int:
        return self.spans[-1].stop

    def owner(self, number: int) -> int:
        """The panels are dealt back and forth, which evens out their heights."""
        turn, place = divmod(number, self.ranks.size)
        return self.ranks.size - 1 - place if turn % 2 else place

    @cached_property
    def own(self) -> list[int]:
        return [number for number in range(len(self.spans)) if self.owner(number) == self.ranks.rank]


@dataclass(frozen=True, eq=False)
class Triangle:
    """A lower triangular matrix, or the lower triangle of a symmetric one.

    `panels` are this rank's, by their numbers. Each has the rows from its first column down. The methods whose
    results concern the whole matrix are collective.
    """

    layout: Layout
    panels: dict[int, np.ndarray]

    @classmethod
    def zeros(cls, layout: Layout) -> Self:
        spans = {number: layout.spans[number] for number in layout.own}
        return cls(layout, {key: np.zeros((layout.size - at.start, at.stop - at.start)) for key, at in spans.items()})

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        """This rank's panels, each with its columns."""
        return ((self.layout.spans[number], panel) for number, panel in self.panels.items())

    def runs(self, starts: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Of the runs of columns between `starts`, those on this rank: each one's number, and it from its diagonal."""
        for span, panel in self:
            first, stop = np.searchsorted(starts[:-1], [span.start, span.stop])
            for run in range(first, stop):
                begin, end = starts[run : run + 2] - span.start
                yield run, panel[begin:, begin:end]

    def times(self, values: np.ndarray) -> np.ndarray:
        """The product with a vector, or with columns."""
        product = np.zeros(values.shape)
        for span, panel in self:
            product[span.start :] += panel @ values[span]
        return self.layout.ranks.sum(product)

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        product = np.zeros(values.shape)
        for span, panel in self:
            product[span] = panel.T @ values[span.start :]
        return self.layout.ranks.sum(product)

    def squared_norms(self) -> np.ndarray:
        """Of the columns."""
        squares = np.zeros(self.layout.size)
        for span, panel in self:
            squares[span] = np.einsum("ij,ij->j", panel, panel)
        return self.layout.ranks.sum(squares)

    def inner(self, other: "Triangle") -> float:
        """The sum of the products of their entries."""
        own = sum(np.vdot(panel, other.panels[number]) for number, panel in self.panels.items())
        return self.layout.ranks.sum(float(own))

    def half_gram(self) -> "Triangle":
        """For this triangular X, the lower triangular H with  H + Hᵀ = XᵀX."""
        half = Triangle.zeros(self.layout)
        for number, span in enumerate(self.layout.spans):
            panel = self._from_owner(number)
            for (other, own), (_, product) in zip(self, half, strict=True):
                if other.start <= span.start:
                    rows = slice(span.start - other.start, span.stop - other.start)
                    np.matmul(panel.T, own[rows.start :], out=product[rows])
        for _, panel in half:
            corner = panel[: panel.shape[1]]
            corner[:] = np.tril(corner, -1) + np.diag(np.diag(corner) / 2)
        return half

    def invert_root(self, least_pivot: float) -> float | None:
        """Turn this symmetric A = L Lᵀ into L⁻¹, and return ln det A.

        None, on every rank, if a pivot is below the share `least_pivot` of its entry of A. Each panel of L is sent
        to all ranks. There it updates the later panels of A, and takes the earlier ones a step on in L X = I.
        """
        diagonals = {number: np.diag(panel).copy() for number, panel in self.panels.items()}
        log_determinant = 0.0
        for number, span in enumerate(self.layout.spans):
            if number in self.panels:
                _factorise(self.panels[number], least_pivot * diagonals[number])
            inverse, below = np.split(self._from_owner(number), [span.stop - span.start])
            if np.isnan(inverse[0, 0]):
                return None
            log_determinant -= 2 * np.log(np.diag(inverse)).sum()
            for other, panel in self:
                if other.start > span.start:
                    rows = below[other.start - span.stop :]
                    _subtract(panel, rows, rows[: panel.shape[1]].T)
                elif other.start < span.start:
                    solved = panel[span.start - other.start : span.stop - other.start]
                    blas.dtrmm(1.0, inverse.T, solved.T, side=True, overwrite_b=True)
                    _subtract(panel[span.stop - other.start :], below, solved)
            if number in self.panels and len(below):
                blas.dtrmm(-1.0, inverse.T, below.T, overwrite_b=True)
        return log_determinant

    def _from_owner(self, number: int) -> np.ndarray:
        """One panel, on every rank. Its owner gets no copy."""
        layout = self.layout
        span = layout.spans[number]
        is_own = number in self.panels
        panel = self.panels[number] if is_own else np.empty((layout.size - span.start, span.stop - span.start))
        if layout.ranks.size > 1:
            layout.ranks.comm.Bcast(panel, layout.owner(number))
        return panel


def _factorise(panel: np.ndarray, least: np.ndarray) -> None:
    """From [A₁₁; A₂₁] to [L₁₁⁻¹; L₂₁], or to a first entry of NaN if a pivot is not above its `least`.

    LAPACK sees the transposes, whose upper triangles it works on in place.
    """
    corner, below = np.split(panel, [panel.shape[1]])
    root, failed = lapack.dpotrf(corner.T, overwrite_a=True)
    if failed or not (np.diag(root) ** 2 > least).all():
        panel[0, 0] = np.nan
        return
    if len(below):
        blas.dtrsm(1.0, root, below.T, trans_a=True, overwrite_b=True)
    lapack.dtrtri(root, overwrite_c=True)


def _subtract(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """target −= left @ right, in place. `right` may be in either order, and the others are in C's."""
    if not target.size:
        return
    is_in_c_order = right.flags.c_contiguous
    given = right.T if is_in_c_order else right
    blas.dgemm(-1.0, given, left.T, 1.0, target.T, trans_a=not is_in_c_order, overwrite_c=True)
