"""A Sum of pieces, tested with the fields V of a subspace:  Vᵀ out f(inputs T),  followed by the sensors' rows."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
from scipy import sparse

from heatinv.plugin import Ranks
from heatinv_backends.conduction.heat_balance import Array
from heatinv_backends.conduction.products import weighted_products
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.pieces import Piece, Pointwise, Supply
from heatinv_backends.stepping.reduced.slopes import SlopePatterns
from heatinv_backends.stepping.sums import Evaluated, Sum, Window

# A piece with more points than this for each node, such as one on the mesh's edges, is too large to hold tested.
_MOST_POINTS_PER_NODE = 2


class TestedPiece:
    """One piece, on this rank. It must `adopt` the fields whenever they have changed."""

    def __init__(self, piece: Piece, nodes: int) -> None:
        self.piece = piece
        self._nodes = nodes
        self._is_wide = len(piece.points) > _MOST_POINTS_PER_NODE * nodes
        self._to_nodes = sparse.csr_array(piece.out[:nodes].T)
        self._to_sensors = sparse.csr_array(piece.out[nodes:].T)
        # Points by fields and sensors, unless the piece is wide.
        self._tests = np.zeros((0, 0)) if self._is_wide else self._to_sensors.toarray()
        self._fields = np.zeros((nodes, 0))
        self._has_one_input = piece.at is piece.across

    def adopt(self, fields: np.ndarray, kept: int) -> None:
        """The first so many fields are those of the last call."""
        before = self._fields.shape[1]
        self._fields = fields
        if not self._is_wide:
            new = self._to_nodes @ fields[:, kept:]
            self._tests = np.hstack([self._tests[:, :kept], new, self._tests[:, before:]])
        entries = (fields.shape[1] + self._to_sensors.shape[1]) * fields.shape[1]
        points = len(self.piece.points)
        self._patterns = [
            SlopePatterns(self._projector(inputs), points, entries) if inputs.data.any() else None
            for inputs in (self.piece.at, self.piece.across)
        ]
        self._tested_spatial_functions: np.ndarray | None = None

    def tested(self, values: np.ndarray | sparse.csr_array) -> np.ndarray:
        """From rows of values at the points to rows of fields and sensors."""
        if not self._is_wide:
            return values @ self._tests
        at_sensors = values @ self._to_sensors
        if sparse.issparse(at_sensors):
            at_sensors = sparse.csr_array(at_sensors).toarray()
        return np.hstack([(values @ self._to_nodes) @ self._fields, at_sensors])

    def per_point(self, array: Array) -> np.ndarray:
        """With a column for each point, and one row if it is the same at all instants."""
        rows = np.atleast_2d(array)
        return np.ascontiguousarray(np.broadcast_to(rows, (len(rows), len(self.piece.points))))

    def add_derivatives(self, entries: np.ndarray, pointwise: Pointwise, tolerance: float) -> None:
        """Add those by the amplitudes to `entries`, which are instants by the entries of a dense matrix."""
        slopes = [pointwise.by_temperature, pointwise.by_difference]
        if self._has_one_input:
            slopes = [pointwise.by_temperature + pointwise.by_difference]
        for patterns, own in zip(self._patterns, slopes, strict=False):
            if patterns:
                patterns.add_to(entries, self.per_point(own), tolerance)

    def by_unknowns(
        self, pointwise: Pointwise, instants: Instants, windows: Mapping[str, Window]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """For each unknown, its first column and the derivatives as instants by columns by rows."""
        count = len(instants.times)
        if name := self._separable_unknown(instants):
            yield windows[name].first_column, self._by_separable(name, instants, windows[name].coefficients)
            return
        points = len(self.piece.points)
        for name, slopes in pointwise.by_unknowns():
            first_column, own = windows[name]
            width = own.stop - own.start
            inside = (slopes.col >= own.start) & (slopes.col < own.stop)
            instant, point = np.divmod(slopes.row[inside], max(points, 1))
            rows = instant * width + slopes.col[inside] - own.start
            tested = self.tested(sparse.csr_array((slopes.data[inside], (rows, point)), (count * width, points)))
            yield first_column, tested.reshape(count, width, tested.shape[1])

    def _separable_unknown(self, instants: Instants) -> str | None:
        """The unknown, if this piece is a load that is a sum of products of functions of time and of position."""
        if not isinstance(self.piece, Supply) or "T" in self.piece.load.arguments or not self.piece.load.unknown:
            return None
        basis = instants.setting.parameters.bases[self.piece.load.unknown]
        return self.piece.load.unknown if basis.time and basis.space.axes and not basis.logarithmic else None

    def _by_separable(self, name: str, instants: Instants, coefficients: slice) -> np.ndarray:
        basis = instants.setting.parameters.bases[name]
        assert basis.time
        if self._tested_spatial_functions is None:
            functions = basis.space.design(coordinates(self.piece.points))
            self._tested_spatial_functions = self.tested(sparse.csr_array(functions.T))
        in_space = self._tested_spatial_functions
        window = slice(coefficients.start // len(in_space), coefficients.stop // len(in_space))
        in_time = basis.time.design(instants.times)[:, window].toarray()
        return np.multiply.outer(-in_time, in_space).reshape(len(in_time), -1, in_space.shape[1])

    def _projector(self, inputs: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
        """From one slope for each point to  testsᵀ diag(slopes) inputs V."""
        if self._is_wide:
            return partial(self._project_sparsely, inputs)
        trials = _rows(inputs, self._fields)
        return lambda slopes: weighted_products(self._tests, slopes, trials)

    def _project_sparsely(self, inputs: sparse.csr_array, slopes: np.ndarray) -> np.ndarray:
        images = (self.piece.out @ sparse.diags_array(slopes) @ inputs) @ self._fields
        return np.vstack([self._fields.T @ images[: self._nodes], images[self._nodes :]])


def _rows(inputs: sparse.csr_array, fields: np.ndarray) -> np.ndarray:
    """inputs @ fields. Most pieces take a run of nodes as they are, which needs no copy."""
    nodes = inputs.indices
    only_picks = (np.diff(inputs.indptr) == 1).all() and (inputs.data == 1).all()
    if only_picks and (np.diff(nodes) == 1).all():
        return fields[nodes[0] : nodes[-1] + 1]
    return inputs @ fields


class TestedSum:
    """A Sum's pieces, tested with the same fields."""

    def __init__(self, total: Sum, ranks: Ranks) -> None:
        self.total = total
        self.ranks = ranks
        self._nodes = total.inputs.shape[1]
        self.pieces = [TestedPiece(piece, self._nodes) for piece in total.pieces]
        self.shape = (0, 0)  # of the derivative by the amplitudes

    def adopt(self, fields: np.ndarray, kept: int) -> None:
        sensors = self.total.out.shape[0] - self._nodes
        self.shape = (fields.shape[1] + sensors, fields.shape[1])
        for piece in self.pieces:
            piece.adopt(fields, kept)


class Tested(Evaluated):
    """A TestedSum at some instants and nodal temperatures. Its results are summed over the ranks. Collective."""

    def __init__(self, tested: TestedSum, instants: Instants, temperatures: np.ndarray) -> None:
        self.total = tested.total
        self._tested = tested
        self._instants = instants
        self._count = len(temperatures)
        value = np.zeros((self._count, tested.shape[0]))
        with tested.ranks.together(), np.errstate(all="ignore"):
            self.pointwise = self.total.pointwise(instants, temperatures)
            for piece, own in zip(tested.pieces, self.pointwise, strict=True):
                value += piece.tested(piece.per_point(own.value))
        self.value = tested.ranks.sum(value)

    def derivatives(self, tolerance: float) -> np.ndarray:
        """By the amplitudes: instants by the entries of a dense matrix. The slopes are kept to this share."""
        rows, columns = self._tested.shape
        entries = np.zeros((self._count, rows * columns))
        for piece, own in zip(self._tested.pieces, self.pointwise, strict=True):
            piece.add_derivatives(entries, own, tolerance)
        return self._tested.ranks.sum(entries)

    def by_unknowns(self, windows: Mapping[str, Window], width: int) -> np.ndarray | None:
        slopes = None
        for piece, own in zip(self._tested.pieces, self.pointwise, strict=True):
            for first, block in piece.by_unknowns(own, self._instants, windows):
                if slopes is None:
                    slopes = np.zeros((self._count, width, self._tested.shape[0]))
                slopes[:, first : first + block.shape[1]] += block
        return None if slopes is None else self._tested.ranks.sum(slopes).swapaxes(1, 2)

    def by_unknowns_in_rows(self, windows: Mapping[str, Window], width: int) -> tuple[np.ndarray, np.ndarray] | None:
        slopes = self.by_unknowns(windows, width)
        return None if slopes is None else (np.arange(slopes.shape[1]), slopes)
