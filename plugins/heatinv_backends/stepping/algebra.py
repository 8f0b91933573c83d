"""The linear algebra of a run of steps: dense for a small body, banded for a narrow one, or the Space's own solver."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from heatinv_backends.conduction.space import Solve
from heatinv_backends.stepping.band import Band
from heatinv_backends.stepping.equations import Equations
from heatinv_backends.stepping.inverses import inverses
from heatinv_backends.stepping.scheme import sweep

_LARGEST_DENSE = 130  # nodes
_DENSE_MEMORY = 400_000  # numbers in a batch of matrices; more would leave the cache
_RUN_MEMORY = 40_000  # the same for the nodes times the band's width, over a run of steps
_LARGEST_BAND = 300_000  # nodes times the band's width; beyond it a sparse factorisation does less work
_BAND_MEMORY = 600_000  # the same, over a batch
_BLOCKS_PAY = 1000  # columns of loads times the band's width
_NARROW = 12  # a band whose factorisation costs less than deciding whether to keep it
_ALIKE = 0.02  # a change in the diffusivity or the step's length that a factorisation outlasts

# From the stages' residuals to the changes in their temperatures, and that in the last one's heat content.
type Corrector = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Algebra(Protocol):
    @property
    def batch(self) -> int:
        """How many steps to take the `matrices` and `solvers` of together."""

    @property
    def run(self) -> int:
        """The same for a `corrector`."""

    def matrices(self, entries: np.ndarray) -> Sequence[Any]:
        """One for each instant."""

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        """For each instant, from columns of loads on all rows to temperatures that are zero at the held nodes."""

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        """For Newton's method, which can do with nearby matrices; if `rough`, even with those of earlier steps."""


def algebra_for(equations: Equations) -> Algebra:
    nodes, (rows, columns) = equations.nodes, equations.pattern
    small = nodes <= _LARGEST_DENSE and equations.rows <= 4 * _LARGEST_DENSE
    wanted = small or (nodes < _LARGEST_BAND / 10 and not equations.space.solver_chosen)
    if wanted and equations.space.ranks.size == 1 and not equations.held.all():
        band = Band(rows[rows < nodes], columns[rows < nodes], equations.held)
        if nodes * band.width <= _LARGEST_BAND:
            return Dense(equations, band) if small else Banded(equations, band)
    return Sparse(equations)


class Dense:
    def __init__(self, equations: Equations, band: Band) -> None:
        self._shape, self._held, self._band = (equations.rows, equations.nodes), np.flatnonzero(equations.held), band
        rows, columns = equations.pattern
        self._places = rows * equations.nodes + columns
        fixed = np.append(equations.held, np.ones(equations.rows - equations.nodes, bool))
        self._free = np.flatnonzero(~fixed[rows] & ~fixed[columns])
        self._width = int(np.abs(rows - columns)[self._free].max(initial=0))
        self.batch = max(1, _DENSE_MEMORY // (2 * equations.rows * equations.nodes))
        self.run = max(1, _RUN_MEMORY // (equations.nodes * (band.width + 1)))

    def matrices(self, entries: np.ndarray) -> Any:
        matrices = np.zeros((len(entries), self._shape[0] * self._shape[1]))
        matrices[:, self._places] = entries
        return matrices.reshape(len(entries), *self._shape)

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        nodes = self._shape[1]
        return [lambda loads, own=own: own.dot(loads[:nodes]) for own in self._inverses(entries)]

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        if len(entries) > 1:
            return self._band.for_steps(stores, entries)
        solve = self._band.for_vectors(entries[0])
        return lambda residual: (-solve(residual[0])[None], 0 * residual[0])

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
        self.batch = self.run = max(1, min(_BAND_MEMORY // (equations.nodes * max(band.width, 8)), 256))
        self._kept: tuple[Solve, np.ndarray, np.ndarray] | None = None

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        def solve(own: np.ndarray, loads: np.ndarray) -> np.ndarray:
            many = loads.shape[1] * self._band.width >= _BLOCKS_PAY
            return (self._band.for_columns if many else self._band.for_vectors)(own)(loads)

        return [partial(solve, own) for own in entries]

    def corrector(self, stores: np.ndarray, entries: np.ndarray, rough: bool) -> Corrector:
        """Properties multiply the matrix's columns, so a factorisation with rescaled columns serves nearby stages."""
        if len(entries) > 1 and self._band.width <= _NARROW:
            return self._band.for_steps(stores, entries)
        if len(entries) == 1 or not self._scalable:
            return self._swept(stores, [self._band.for_vectors(own) for own in entries])
        diagonals, solvers = np.ascontiguousarray(entries[:, self._diagonal]), []
        for index, (diagonal, share) in enumerate(zip(diagonals, stores[:, self._diagonal] / diagonals, strict=True)):
            kept = self._kept if rough or index % 2 else None
            if not (kept and (np.abs(share - kept[2]) <= _ALIKE * np.abs(share)).all()):
                kept = self._kept = self._band.for_vectors(entries[index]), diagonal, share
            solvers.append(_rescaled(kept[0], kept[1] / diagonal))
        return self._swept(stores, solvers)


def _rescaled(solve: Solve, factors: np.ndarray) -> Solve:
    return lambda loads: factors * solve(loads)


class Sparse(_Compressed):
    """Holds one factorisation, so its solvers are best used one after the other."""

    batch = run = 1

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
