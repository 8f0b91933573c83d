"""Pieces added up, with their derivatives by the temperatures and by the unknowns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from heatinv_backends.conduction.heat_balance import Array
from heatinv_backends.staging import consecutive
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.pieces import Piece, Pointwise, Potential


class Window(NamedTuple):
    """Some of an unknown's own coefficients, and the column of a matrix at which they begin."""

    first_column: int
    coefficients: slice


class Sum:
    """The pieces' points stand side by side, `width` in all, so that the sum is  out @ f(inputs @ T).

    `inputs` has the rows of every piece's `at`, and then those of every `across`.
    """

    def __init__(self, pieces: Sequence[Piece], rows: int, nodes: int) -> None:
        self.pieces = pieces
        self.spans = consecutive(len(piece.points) for piece in pieces)
        self.width = sum(len(piece.points) for piece in pieces)
        self.out = sparse.hstack([sparse.csr_array((rows, 0)), *(piece.out for piece in pieces)], format="csr")
        inputs = [sparse.csr_array((0, nodes)), *(piece.at for piece in pieces), *(piece.across for piece in pieces)]
        self.inputs = sparse.vstack(inputs, format="csr")
        self.out.eliminate_zeros()
        self.inputs.eliminate_zeros()
        self.readers = [(_reader(piece.at), _reader(piece.across)) for piece in pieces]

    def pointwise(self, instants: Instants, temperatures: np.ndarray) -> list[Pointwise]:
        """Each piece's function at these temperatures of the nodes."""
        return [
            piece.evaluate(instants, at(temperatures), across(temperatures))
            for piece, (at, across) in zip(self.pieces, self.readers, strict=True)
        ]

    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Jacobian [out, out] diag(slopes) inputs, as a list of products weight × slope.

        Returns each product's place in the flattened matrix, the index of its slope, and its weight.
        """
        out = sparse.hstack([self.out, self.out]).tocoo()
        # Each entry of `out` meets every entry in one row of `inputs`.
        counts = np.diff(self.inputs.indptr)[out.col]
        of_out = np.repeat(np.arange(out.nnz), counts)
        within_row = np.arange(len(of_out)) - np.repeat(np.cumsum(counts) - counts, counts)
        of_inputs = self.inputs.indptr[out.col][of_out] + within_row
        places = out.row[of_out].astype(np.int64) * self.inputs.shape[1] + self.inputs.indices[of_inputs]
        return places, out.col[of_out], out.data[of_out] * self.inputs.data[of_inputs]


def _reader(matrix: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """Applies the matrix to each instant's temperatures. Most only pick some nodes, or are zero."""
    count = matrix.shape[0]
    nodes = matrix.indices
    if not matrix.data.any():
        return lambda temperatures: np.broadcast_to(0.0, (len(temperatures), count))
    only_picks = (np.diff(matrix.indptr) == 1).all() and (matrix.data == 1).all()
    if not only_picks:
        return lambda temperatures: np.ascontiguousarray((matrix @ temperatures.T).T)
    if (np.diff(nodes) == 1).all():
        return lambda temperatures: temperatures[:, nodes[0] : nodes[0] + count]
    return lambda temperatures: temperatures.take(nodes, axis=1)


class Evaluated:
    """A Sum at some instants and temperatures. Its `value` is instants by rows."""

    def __init__(self, total: Sum, instants: Instants, temperatures: np.ndarray) -> None:
        self.total = total
        self._count = len(temperatures)
        self.pointwise = total.pointwise(instants, temperatures)
        self.value = (total.out @ self._side_by_side([own.value for own in self.pointwise]).T).T

    def slopes(self, frozen: bool) -> np.ndarray:
        """By `Sum.inputs`: slopes by instants. With `frozen`, coefficients keep their values."""
        by_temperature = self._side_by_side([own.by_temperature for own in self.pointwise])
        by_difference = self._side_by_side([own.by_difference for own in self.pointwise])
        if frozen:
            for piece, span in zip(self.total.pieces, self.total.spans, strict=True):
                # A potential's slope is the frozen coefficient itself.
                if not isinstance(piece, Potential):
                    by_temperature[:, span] = 0
        return np.hstack([by_temperature, by_difference]).T

    def matrix(self, slopes: np.ndarray) -> sparse.csr_array:
        """The derivative by the temperatures, for one instant's `slopes`."""
        total = self.total
        weighted = sparse.diags_array(slopes) @ total.inputs
        return sparse.csr_array(total.out @ (weighted[: total.width] + weighted[total.width :]))

    def by_unknowns(self, windows: Mapping[str, Window], width: int) -> np.ndarray | None:
        """Instants by rows by `width`, with each unknown in its window of columns. None if no unknown is in the Sum."""
        found = self.by_unknowns_in_rows(windows, width)
        if found is None:
            return None
        rows, values = found
        slopes = np.zeros((self._count, self.total.out.shape[0], width))
        slopes[:, rows] = values
        return slopes

    def by_unknowns_in_rows(self, windows: Mapping[str, Window], width: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The rows in which those derivatives are not zero, and the derivatives in just those rows."""
        entries = []
        for pointwise, span in zip(self.pointwise, self.total.spans, strict=True):
            for name, slopes in pointwise.by_unknowns():
                first_column, coefficients = windows[name]
                # Rounding can put an instant past a break, where the next function is still zero.
                inside = (slopes.col >= coefficients.start) & (slopes.col < coefficients.stop)
                instant, point = np.divmod(slopes.row[inside], max(span.stop - span.start, 1))
                column = first_column + slopes.col[inside] - coefficients.start
                entries.append((slopes.data[inside], span.start + point, instant * width + column))
        if not entries:
            return None
        values, points, columns = map(np.concatenate, zip(*entries, strict=True))
        slopes = self.total.out @ sparse.csr_array((values, (points, columns)), (self.total.width, self._count * width))
        rows = np.flatnonzero(np.diff(slopes.indptr))
        return rows, slopes[rows].toarray().reshape(len(rows), self._count, width).swapaxes(0, 1)

    def _side_by_side(self, arrays: Iterable[Array]) -> np.ndarray:
        """One array for each piece, as instants by all points."""
        joined = np.empty((self._count, self.total.width))
        for array, span in zip(arrays, self.total.spans, strict=True):
            joined[:, span] = array
        return joined
