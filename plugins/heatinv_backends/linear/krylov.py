"""A block Krylov space of (K + shift M)⁻¹ M, from one factorisation."""

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from heatinv_backends.conduction.space import Solve
from heatinv_backends.linear.system import Projected, System

# A direction that orthogonalisation shrinks by more than this holds nothing new.
_SPENT = 1e-7
# M is projected as it is, so the fields need only be roughly orthogonal.
_ASKEW = 1e-5


class Krylov:
    """The fields in `blocks` are nearly orthonormal in the heat capacity M.

    `capacity` and `conductance` are M and K projected on them.
    Started at the sensors it serves every load, and started at the loads it serves every sensor.
    """

    def __init__(self, system: System, solve: Solve, start: np.ndarray, within: "Krylov | None" = None) -> None:
        """It may add to the fields of another space, `within`."""
        self._system, self._solve, self._next = system, solve, start
        # Kept apart, since copying them into one array costs as much as the algebra.
        self.blocks: list[np.ndarray] = list(within.blocks) if within else []
        self.capacity, self.conductance = np.zeros((0, 0)), np.zeros((0, 0))
        self._ports = np.zeros((system.ports.shape[0], 0))
        # M times the last two blocks. By symmetry a new block is already orthogonal to the earlier ones.
        self._heats: list[np.ndarray] | None = None if within else []
        if within:
            self.capacity, self.conductance, self._ports = within.capacity, within.conductance, within._ports

    @property
    def size(self) -> int:
        return len(self.capacity)

    def fields(self, mix: np.ndarray) -> np.ndarray:
        """Sums of the fields, one for each column of `mix`."""
        return added(np.zeros((len(self._next), mix.shape[1])), self.blocks, mix)

    @property
    def exhausted(self) -> bool:
        return self._next.shape[1] == 0

    def grow(self) -> None:
        """Add one block."""
        capacity, block = self._system.capacity, self._solve(self._next)
        if self._heats is None:
            near, overlap = self.blocks, self._products(self.blocks, capacity @ block)
        else:
            near, overlap = self.blocks[-2:], self._products(self._heats, block)
        for _ in range(4):
            if count := len(overlap):
                block = added(block, near, -np.linalg.solve(self.capacity[-count:, -count:], overlap))
            heat = capacity @ block
            gram = self._products([block], heat)
            lengths = np.sqrt(np.maximum(np.diag(gram) + (overlap**2).sum(axis=0), 1e-300))
            sizes, turn = np.linalg.eigh(gram / lengths / lengths[:, None])
            kept = sizes > _SPENT**2
            turn = turn[:, kept] / np.sqrt(sizes[kept]) / lengths[:, None]
            block, heat = block @ turn, heat @ turn
            border = self._products([*self.blocks, block], heat)
            if np.abs(border - np.eye(len(border), block.shape[1], -self.size)).max(initial=0) < _ASKEW:
                break
            near, overlap = self.blocks, border[: self.size]
        self.blocks.append(block)
        self.capacity = _bordered(self.capacity, border)
        self.conductance = _bordered(self.conductance, self._products(self.blocks, self._system.conductance @ block))
        if self._heats is not None:
            self._heats = [*self._heats[-1:], heat]
        self._ports = np.hstack([self._ports, self._system.space.ranks.sum(self._system.ports @ block)])
        self._next = heat

    def projected(self) -> Projected:
        return self._system.unpack(self.capacity, self.conductance, self._ports)

    def _products(self, blocks: list[np.ndarray], other: np.ndarray) -> np.ndarray:
        return self._system.space.ranks.sum(np.vstack([other[:0], *(block.T @ other for block in blocks)]))


def added(total: np.ndarray, blocks: list[np.ndarray], mix: np.ndarray) -> np.ndarray:
    """total + blocks @ mix, in place."""
    first = 0
    for block in blocks:
        own, first = mix[first : first + block.shape[1]], first + block.shape[1]
        if total.size and own.size:
            total = blas.dgemm(1.0, own.T, block.T, 1.0, total.T, overwrite_c=True).T
    return total


def used_columns(system: System, *matrices: sparse.csr_array | np.ndarray) -> np.ndarray:
    """The columns of `matrices` that load some node that is not held."""
    columns = sparse.hstack([sparse.csc_array(matrix) for matrix in matrices], format="csc")
    weight = system.space.ranks.sum(abs(columns).T @ (~system.held).astype(float))
    return columns[:, np.flatnonzero(weight)].toarray(order="F")


def _bordered(matrix: np.ndarray, border: np.ndarray) -> np.ndarray:
    old = len(matrix)
    return np.block([[matrix, border[:old]], [border[:old].T, (border[old:] + border[old:].T) / 2]])
