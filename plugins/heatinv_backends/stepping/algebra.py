"""The linear algebra of a step: LAPACK on many instants at once for a small body, or the Space's sparse solver."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from heatinv_backends.conduction.space import Solve
from heatinv_backends.stepping.equations import Equations
from heatinv_backends.stepping.instants import Unphysical

_LARGEST_DENSE = 130  # nodes
_DENSE_MEMORY = 400_000  # numbers in a batch of matrices; more would leave the cache


class Algebra(Protocol):
    @property
    def batch(self) -> int:
        """How many steps to treat together."""

    def matrices(self, entries: np.ndarray) -> Sequence[Any]:
        """One for each instant."""

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        """For each instant, from loads on all rows to temperatures that are zero at the held nodes."""


def algebra_for(equations: Equations) -> Algebra:
    small = (
        equations.space.ranks.size == 1 and equations.nodes <= _LARGEST_DENSE and equations.rows <= 4 * _LARGEST_DENSE
    )
    return Dense(equations) if small else Sparse(equations)


class Dense:
    def __init__(self, equations: Equations) -> None:
        self._shape, self._held = (equations.rows, equations.nodes), equations.held
        rows, columns = equations.pattern
        self._places = rows * equations.nodes + columns
        self._free = np.flatnonzero(
            ~np.append(self._held, np.ones(equations.rows - equations.nodes, bool))[rows] & ~self._held[columns]
        )
        self.batch = max(1, _DENSE_MEMORY // (2 * equations.rows * equations.nodes))

    def matrices(self, entries: np.ndarray) -> Sequence[Any]:
        matrices = np.zeros((len(entries), self._shape[0] * self._shape[1]))
        matrices[:, self._places] = entries
        return list(matrices.reshape(len(entries), *self._shape))

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        (rows, nodes), held = self._shape, np.flatnonzero(self._held)
        matrices = np.zeros((len(entries), nodes * nodes))
        matrices[:, self._places[self._free]] = entries[:, self._free]
        matrices[:, held * (nodes + 1)] = 1
        inverses = np.zeros((len(entries), nodes, rows))
        try:
            inverses[:, :, :nodes] = np.linalg.inv(matrices.reshape(-1, nodes, nodes))
        except np.linalg.LinAlgError:
            raise Unphysical("the equations became singular") from None
        inverses[:, held, held] = 0
        return [inverse.dot for inverse in inverses]


class Sparse:
    """Holds one factorisation, so its solvers are best used one after the other."""

    batch = 1

    def __init__(self, equations: Equations) -> None:
        self._shape = equations.rows, equations.nodes
        rows, self._columns = equations.pattern
        self._starts = np.searchsorted(rows, np.arange(equations.rows + 1))
        self._square = self._starts[equations.nodes]
        self._factorise = equations.space.refactoriser(
            rows[: self._square], self._columns[: self._square], equations.held
        )
        self._current: tuple[np.ndarray, Solve] | None = None

    def matrices(self, entries: np.ndarray) -> Sequence[Any]:
        return [
            sparse.csr_array((np.ascontiguousarray(own), self._columns, self._starts), self._shape) for own in entries
        ]

    def solvers(self, entries: np.ndarray) -> Sequence[Solve]:
        return [self._solver(own) for own in entries]

    def _solver(self, entries: np.ndarray) -> Solve:
        def solve(loads: np.ndarray) -> np.ndarray:
            if self._current is None or self._current[0] is not entries:
                self._current = entries, self._factorise(entries[: self._square])
            nodal = loads[: self._shape[1]]
            return self._current[1](nodal if nodal.ndim == 2 else nodal[:, None]).reshape(nodal.shape)

        return solve
