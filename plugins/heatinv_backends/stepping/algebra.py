"""The linear algebra of a run of steps: dense for a small body, banded for a narrow one, or the Space's own solver."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from heatinv_backends.conduction.space import Solve
from heatinv_backends.stepping.band import Band, inverses
from heatinv_backends.stepping.equations import Equations
from heatinv_backends.stepping.scheme import KAPPA, sweep

_LARGEST_DENSE = 130  # nodes
_DENSE_MEMORY = 400_000  # numbers in a batch of matrices; more would leave the cache
_LARGEST_BAND = 1_000_000  # nodes times the band's width; beyond it a sparse factorisation does less work
_BAND_MEMORY = 600_000  # the same, over a batch
_MANY_COLUMNS = 24
_ALIKE = 0.02  # a change in the diffusivity or the step's length that a factorisation outlasts

# From the stages' residuals to the changes in their temperatures, and that in the last one's heat content.
type Corrector = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Algebra(Protocol):
    @property
    def batch(self) -> int:
        """How many steps to treat together."""

    def matrices(self, entries: np.ndarray) -> Sequence[Any]:
        """One for each instant."""

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        """For each instant, from columns of loads on all rows to temperatures that are zero at the held nodes."""

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        """For Newton's method, which can do with nearby matrices; if `rough`, even with those of earlier steps."""


def algebra_for(equations: Equations) -> Algebra:
    nodes, (rows, columns) = equations.nodes, equations.pattern
    if equations.space.ranks.size > 1:
        return Sparse(equations)
    if nodes <= _LARGEST_DENSE and equations.rows <= 4 * _LARGEST_DENSE:
        return Dense(equations)
    if nodes < _LARGEST_BAND / 10 and not equations.held.all() and not getattr(equations.space, "solver_chosen", False):
        band = Band(rows[rows < nodes], columns[rows < nodes], equations.held)
        if nodes * band.width <= _LARGEST_BAND:
            return Banded(equations, band)
    return Sparse(equations)


class Dense:
    def __init__(self, equations: Equations) -> None:
        self._shape, self._held = (equations.rows, equations.nodes), np.flatnonzero(equations.held)
        rows, columns = equations.pattern
        self._places = rows * equations.nodes + columns
        fixed = np.append(equations.held, np.ones(equations.rows - equations.nodes, bool))
        self._free = np.flatnonzero(~fixed[rows] & ~fixed[columns])
        self._width = int(np.abs(rows - columns)[self._free].max(initial=0))
        self.batch = max(1, _DENSE_MEMORY // (2 * equations.rows * equations.nodes))

    def matrices(self, entries: np.ndarray) -> Any:
        matrices = np.zeros((len(entries), self._shape[0] * self._shape[1]))
        matrices[:, self._places] = entries
        return matrices.reshape(len(entries), *self._shape)

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        nodes = self._shape[1]
        return [lambda loads, own=own: own.dot(loads[:nodes]) for own in self._inverses(entries)]

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        """Multiplies out each step's map of the heat content, so that only one product for each is left to Python."""
        nodes, solving, capacities = self._shape[1], self._inverses(entries), self.matrices(stores)
        if len(entries) == 1:
            return lambda residual: (-residual[:, :nodes] @ solving[0].T, np.zeros(self._shape[0]))
        keeping, last = capacities[:, :nodes] @ solving, capacities[-1].copy()
        first, second = keeping[::2], keeping[1::2]
        first *= KAPPA
        maps = second @ first
        maps += (1 - KAPPA) * second

        def correct(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            nets = -residual[:, :nodes, None]
            heats = second @ (first @ nets[::2] + nets[1::2])
            each = list(heats[:, :, 0])
            for step, before, after in zip(maps[1:], each, each[1:], strict=False):
                after += step.dot(before)
            nets[2::2] += heats[:-1]
            nets[3::2] += (1 - KAPPA) * heats[:-1]
            nets[1::2] += first @ nets[::2]
            changes = (solving @ nets)[:, :, 0]
            return changes, last @ changes[-1]

        return correct

    def _inverses(self, entries: np.ndarray) -> np.ndarray:
        nodes, held = self._shape[1], self._held
        matrices = np.zeros((nodes * nodes, len(entries)))
        matrices[self._places[self._free]] = entries.T[self._free]
        matrices[held * (nodes + 1)] = 1
        found = inverses(matrices.reshape(nodes, nodes, -1), self._width)
        found[:, held, held] = 0
        return found


class _Compressed:
    def __init__(self, equations: Equations) -> None:
        rows, columns = equations.pattern
        starts = np.searchsorted(rows, np.arange(equations.rows + 1))
        self._blank = sparse.csr_array((np.zeros(len(rows)), columns, starts), (equations.rows, equations.nodes))

    def matrices(self, entries: np.ndarray) -> Sequence[Any]:
        # Copies share the pattern, and skip the constructor's checks.
        matrices = [copy(self._blank) for _ in entries]
        for matrix, own in zip(matrices, np.ascontiguousarray(entries), strict=True):
            matrix.data = own
        return matrices

    def _swept(self, stores: np.ndarray, solvers: Sequence[Solve]) -> Corrector:
        capacities = self.matrices(stores)

        def correct(residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            _, changes, heats = zip(*sweep(np.zeros(residual.shape[1]), solvers, capacities, residual), strict=True)
            return np.array(changes), heats[-1]

        return correct


class Banded(_Compressed):
    def __init__(self, equations: Equations, band: Band) -> None:
        super().__init__(equations)
        rows, columns = equations.pattern
        self._band, self._diagonal = band, np.flatnonzero(rows == columns)
        self._scalable = len(self._diagonal) == equations.nodes
        self.batch = max(1, min(_BAND_MEMORY // (equations.nodes * max(band.width, 8)), 256))
        self._kept: tuple[Solve, np.ndarray, np.ndarray] | None = None

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        def solver(own: np.ndarray) -> Solve:
            band = self._band
            return lambda loads: (band.for_columns if loads.shape[1] >= _MANY_COLUMNS else band.for_vectors)(own)(loads)

        return list(map(solver, entries))

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        """Properties multiply the matrix's columns, so a factorisation with rescaled columns serves nearby stages."""
        if len(entries) == 1 or not self._scalable:
            return self._swept(stores, [self._band.for_vectors(own) for own in entries])
        diagonals, solvers = np.ascontiguousarray(entries[:, self._diagonal]), []
        for own, diagonal, share in zip(entries, diagonals, stores[:, self._diagonal] / diagonals, strict=True):
            kept = self._kept
            if not (rough and kept and (np.abs(share - kept[2]) <= _ALIKE * np.abs(share)).all()):
                kept = self._kept = self._band.for_vectors(own), diagonal, share
            solvers.append(_rescaled(kept[0], kept[1] / diagonal))
        return self._swept(stores, solvers)


def _rescaled(solve: Solve, factors: np.ndarray) -> Solve:
    return lambda loads: factors * solve(loads)


class Sparse(_Compressed):
    """Holds one factorisation, so its solvers are best used one after the other."""

    batch = 1

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations)
        rows, columns = equations.pattern
        self._nodes, self._square = equations.nodes, np.searchsorted(rows, equations.nodes)
        self._factorise = equations.space.refactoriser(rows[: self._square], columns[: self._square], equations.held)
        self._current: tuple[np.ndarray, Solve] | None = None

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        return [self._solver(own) for own in entries]

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        """A step's two stages share the derivatives at its end."""
        return self._swept(stores[[-1] * len(stores)], [self._solver(entries[-1])] * len(stores))

    def _solver(self, entries: np.ndarray) -> Solve:
        def solve(loads: np.ndarray) -> np.ndarray:
            if self._current is None or self._current[0] is not entries:
                self._current = entries, self._factorise(entries[: self._square])
            nodal = loads[: self._nodes]
            return self._current[1](nodal if nodal.ndim == 2 else nodal[:, None]).reshape(nodal.shape)

        return solve
