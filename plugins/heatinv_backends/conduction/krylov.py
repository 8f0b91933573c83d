"""A block Krylov space of (K + shift M)⁻¹ M, from one factorisation."""

import numpy as np
from scipy import sparse

from heatinv_backends.conduction.space import Solve
from heatinv_backends.conduction.system import Projected, System

# A direction that orthogonalisation shrinks by more than this holds nothing new.
_SPENT = 1e-7


class Krylov:
    """`fields` are orthonormal in the heat capacity M; `capacity` and `conductance` are M and K projected on them.

    Started at the sensors it serves every load, and started at the loads it serves every sensor.
    """

    def __init__(self, system: System, solve: Solve, start: np.ndarray) -> None:
        self._system, self._solve, self._next = system, solve, start
        self._store = np.empty((len(start), 8 * start.shape[1]), order="F")
        self.size = 0
        self.capacity, self.conductance = np.zeros((0, 0)), np.zeros((0, 0))
        self._ports = np.zeros((system.ports.shape[0], 0))

    @property
    def fields(self) -> np.ndarray:
        return self._store[:, : self.size]

    @property
    def exhausted(self) -> bool:
        return self._next.shape[1] == 0

    def grow(self) -> None:
        """Add one block."""
        capacity, total, old = self._system.capacity, self._system.space.ranks.sum, self.fields
        block = self._solve(self._next)
        heat = capacity @ block
        lengths = np.sqrt(total(np.einsum("ij,ij->j", block, heat)))
        scale = np.diag(1 / np.where(lengths > 0, lengths, 1))
        # Twice is enough to be orthogonal to rounding.
        for _ in range(2):
            block = (block - old @ total(old.T @ heat)) @ scale
            heat = capacity @ block
            sizes, turn = np.linalg.eigh(total(block.T @ heat))
            kept = sizes > _SPENT**2
            turn = turn[:, kept] / np.sqrt(sizes[kept])
            block, heat, scale = block @ turn, heat @ turn, np.eye(kept.sum())
        first, self.size = self.size, self.size + block.shape[1]
        if self.size > self._store.shape[1]:
            self._store = np.empty((len(block), 2 * self.size), order="F")
            self._store[:, :first] = old
        self._store[:, first : self.size] = block
        self.capacity = _bordered(self.capacity, total(self.fields.T @ heat))
        self.conductance = _bordered(self.conductance, total(self.fields.T @ (self._system.conductance @ block)))
        self._ports = np.hstack([self._ports, total(self._system.ports @ block)])
        self._next = heat

    def projected(self) -> Projected:
        return self._system.unpack(self.capacity, self.conductance, self._ports)


def used_columns(system: System, *matrices: sparse.csr_array | np.ndarray) -> np.ndarray:
    """The columns of `matrices` that load some node that is not held."""
    columns = sparse.hstack([sparse.csc_array(matrix) for matrix in matrices], format="csc")
    weight = system.space.ranks.sum(abs(columns).T @ (~system.held).astype(float))
    return columns[:, np.flatnonzero(weight)].toarray()


def _bordered(matrix: np.ndarray, border: np.ndarray) -> np.ndarray:
    old = len(matrix)
    return np.block([[matrix, border[:old]], [border[:old].T, (border[old:] + border[old:].T) / 2]])
