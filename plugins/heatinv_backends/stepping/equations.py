"""d(stores)/dt + flows = 0 at the free nodes; in the rows after the nodes, that sum is what flux sensors read."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from heatinv.plugin import Parameters
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.motion import Motion
from heatinv_backends.stepping.pieces import Piece, Pointwise
from heatinv_backends.stepping.translate import Translator


def _reader(matrix: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """Applies the matrix to each instant's temperatures. Most only pick some nodes, or are zero."""
    count, nodes = matrix.shape[0], matrix.indices
    if not matrix.data.any():
        return lambda temperatures: np.zeros((len(temperatures), count))
    if (np.diff(matrix.indptr) != 1).any() or (matrix.data != 1).any():
        return lambda temperatures: np.ascontiguousarray((matrix @ temperatures.T).T)
    if (np.diff(nodes) == 1).all():
        return lambda temperatures: temperatures[:, nodes[0] : nodes[0] + count]
    return lambda temperatures: temperatures.take(nodes, axis=1)


class Sum:
    """Some pieces added up."""

    def __init__(self, pieces: Sequence[Piece], rows: int, nodes: int) -> None:
        self.pieces = pieces
        ends = np.cumsum([0, *(len(piece.points) for piece in pieces)]).tolist()
        self.spans, self.width = list(map(slice, ends, ends[1:])), ends[-1]
        self.out = sparse.hstack([sparse.csr_array((rows, 0)), *(piece.out for piece in pieces)], format="csr")
        inputs = [sparse.csr_array((0, nodes)), *(piece.at for piece in pieces), *(piece.across for piece in pieces)]
        self.inputs = sparse.vstack(inputs, format="csr")
        self.out.eliminate_zeros()
        self.inputs.eliminate_zeros()
        self.readers = [(_reader(piece.at), _reader(piece.across)) for piece in pieces]

    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Jacobian as a sum of weight × slope: each product's place in the matrix, its slope, and its weight."""
        out = sparse.hstack([self.out, self.out]).tocoo()
        counts = np.diff(self.inputs.indptr)[out.col]
        entry = np.repeat(np.arange(out.nnz), counts)
        inner = (
            self.inputs.indptr[out.col][entry] + np.arange(len(entry)) - np.repeat(np.cumsum(counts) - counts, counts)
        )
        places = out.row[entry].astype(np.int64) * self.inputs.shape[1] + self.inputs.indices[inner]
        return places, out.col[entry], out.data[entry] * self.inputs.data[inner]


class Evaluated:
    """A Sum at some instants and temperatures."""

    def __init__(self, total: Sum, instants: Instants, temperatures: np.ndarray) -> None:
        self._sum, self._count = total, len(temperatures)
        self._points: list[Pointwise] = [
            piece.evaluate(instants, at(temperatures), across(temperatures))
            for piece, (at, across) in zip(total.pieces, total.readers, strict=True)
        ]
        self.value = (total.out @ self._gathered(0).T).T

    def slopes(self, frozen: bool) -> np.ndarray:
        """By `Sum.inputs`: slopes by instants. With `frozen`, coefficients keep their values."""
        by_temperature = self._gathered(1)
        for piece, span in zip(self._sum.pieces, self._sum.spans, strict=True):
            by_temperature[:, span] *= not (frozen and hasattr(piece, "coefficient"))
        return np.hstack([by_temperature, self._gathered(2)]).T

    def by_unknowns(self, columns: Mapping[str, tuple[int, slice]], width: int) -> np.ndarray | None:
        """Instants by rows by `width`. Each unknown has a first column for its coefficients in a given slice."""
        if (found := self.by_unknowns_in_rows(columns, width)) is None:
            return None
        slopes = np.zeros((self._count, self._sum.out.shape[0], width))
        slopes[:, found[0]] = found[1]
        return slopes

    def by_unknowns_in_rows(
        self, columns: Mapping[str, tuple[int, slice]], width: int
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The same in just the rows that are not zero, and those rows."""
        entries = []
        for points, span in zip(self._points, self._sum.spans, strict=True):
            for name, slopes in points.by_unknowns():
                first, held = columns[name]
                # Rounding can put an instant past a break, where the next function is still zero.
                inside = (slopes.col >= held.start) & (slopes.col < held.stop)
                instant, point = np.divmod(slopes.row[inside], max(span.stop - span.start, 1))
                entries.append(
                    (slopes.data[inside], span.start + point, instant * width + first + slopes.col[inside] - held.start)
                )
        if not entries:
            return None
        data, rows, places = map(np.concatenate, zip(*entries, strict=True))
        slopes = self._sum.out @ sparse.csr_array((data, (rows, places)), (self._sum.width, self._count * width))
        touched = np.flatnonzero(np.diff(slopes.indptr))
        return touched, slopes[touched].toarray().reshape(len(touched), self._count, width).swapaxes(0, 1)

    def _gathered(self, field: int) -> np.ndarray:
        gathered = np.empty((self._count, self._sum.width))
        for points, span in zip(self._points, self._sum.spans, strict=True):
            gathered[:, span] = points[field]
        return gathered


class State(NamedTuple):
    stores: Evaluated
    flows: Evaluated


class Equations:
    def __init__(self, balance: Balance, parameters: Parameters, motion: Motion | None, frozen: bool = False) -> None:
        self.space, self.held, self.nodes, self._frozen = balance.space, balance.held, balance.size, frozen
        self.rows = self.nodes + balance.probe.shape[0]
        translator = Translator(balance, parameters, motion, frozen)
        initial = [translator.prescribed(balance.initial, np.arange(self.nodes))] if balance.initial else []
        faces = [translator.prescribed(*pair) for pair in balance.held_by.items()]
        self._stores, self._flows, self._initial, self._faces = (
            Sum(pieces, self.rows, self.nodes)
            for pieces in (translator.stores(), list(translator.flows()), initial, faces)
        )

    def evaluate(self, instants: Instants, temperatures: np.ndarray) -> State:
        """Raises Unphysical on every rank if any meets a temperature at which a quantity is not valid."""
        with self.space.ranks.together(), np.errstate(all="ignore"):
            return State(*(Evaluated(total, instants, temperatures) for total in (self._stores, self._flows)))

    def initial(self, instants: Instants) -> Evaluated:
        return self._prescribed(self._initial, instants)

    def faces(self, instants: Instants) -> Evaluated:
        """The held nodes' temperatures, and zero elsewhere."""
        return self._prescribed(self._faces, instants)

    def derivatives(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Of the stores and of the flows, by the temperatures: instants by the entries of `pattern`."""
        stores, flows = (
            (spread @ part.slopes(self._frozen)).T for spread, part in zip(self._layout[1], state, strict=True)
        )
        return stores, flows

    @property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the derivatives' entries, in the order of a CSR matrix."""
        return self._layout[0]

    @cached_property
    def metered(self) -> bool:
        """Whether this rank has a share in any sensor's flux."""
        return any(total.out[self.nodes :].nnz for total in (self._stores, self._flows))

    @cached_property
    def gauged(self) -> bool:
        """Whether any sensor's flux depends on the temperatures. Collective."""
        return any(self.space.ranks.gather(bool((self.pattern[0] >= self.nodes).any())))

    @cached_property
    def _layout(self) -> tuple[tuple[np.ndarray, np.ndarray], list[sparse.csr_array]]:
        sums = self._stores, self._flows
        entries = [total.entries() for total in sums]
        places = np.unique(np.concatenate([places for places, _, _ in entries]))
        spreads = [
            sparse.csr_array((weights, (np.searchsorted(places, own), slopes)), (len(places), 2 * total.width))
            for (own, slopes, weights), total in zip(entries, sums, strict=True)
        ]
        return np.divmod(places, max(self.nodes, 1)), spreads

    def _prescribed(self, total: Sum, instants: Instants) -> Evaluated:
        with self.space.ranks.together():
            return Evaluated(total, instants, np.zeros((len(instants.times), self.nodes)))
