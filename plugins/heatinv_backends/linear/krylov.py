"""A block Krylov space of (K + shift M)⁻¹ M, from one factorisation."""

from copy import copy

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from heatinv_backends.conduction.products import inner_products
from heatinv_backends.conduction.space import Solve
from heatinv_backends.linear.system import Projected, System

# A direction that orthogonalisation shrinks by more than this holds nothing new, and is deflated.
_DEFLATION = 1e-7
# M is projected as it is, so the fields need only be this close to orthonormal.
_ORTHONORMAL = 1e-5
# Two passes of Gram–Schmidt are usually enough; the rest are for blocks that are nearly dependent.
_MOST_PASSES = 4
_TINY = 1e-300


class Krylov:
    """The block Lanczos process. The fields in `blocks` are nearly orthonormal in the heat capacity M.

    `capacity` and `conductance` are M and K projected on them.
    Started at the sensors it serves every load, and started at the loads it serves every sensor.
    """

    def __init__(self, system: System, solve: Solve, start: np.ndarray, within: "Krylov | None" = None) -> None:
        """`solve` applies (K + shift M)⁻¹, first to the columns `start`. It may add to another space, `within`."""
        self._system = system
        self._solve = solve
        self._next = start
        # Kept apart, since copying them into one array costs as much as the algebra.
        self.blocks: list[np.ndarray] = list(within.blocks) if within else []
        self.capacity: np.ndarray = within.capacity if within else np.zeros((0, 0))
        self.conductance: np.ndarray = within.conductance if within else np.zeros((0, 0))
        self._ports: np.ndarray = within._ports if within else np.zeros((system.ports.shape[0], 0))
        # M times the last two blocks. By symmetry a new block is already orthogonal to the earlier ones, unless
        # those came from another start.
        self._last_heats: list[np.ndarray] | None = None if within else []

    @property
    def size(self) -> int:
        return len(self.capacity)

    @property
    def exhausted(self) -> bool:
        """Whether the space holds every field that its start can reach."""
        return self._next.shape[1] == 0

    def fields(self, mix: np.ndarray) -> np.ndarray:
        """Sums of the fields, one for each column of `mix`."""
        return added(np.zeros((len(self._next), mix.shape[1])), self.blocks, mix)

    def projected(self, blocks: int | None = None) -> Projected:
        """On all the fields, or on those of so many first blocks."""
        size = sum(block.shape[1] for block in self.blocks[:blocks])
        return self._system.unpack(self.capacity[:size, :size], self.conductance[:size, :size], self._ports[:, :size])

    def reloaded(self, system: System) -> "Krylov":
        """The same space, for a System that differs only in its loads."""
        other = copy(self)
        other._system = system
        other.blocks = list(self.blocks)
        other._ports = system.space.ranks.sum(np.hstack([system.ports @ block for block in self.blocks]))
        return other

    def grow(self) -> None:
        """Add one block: (K + shift M)⁻¹ M times the last, made orthonormal to all before it."""
        system = self._system
        block, heat, border = self._orthonormalised(self._solve(self._next))
        self.blocks.append(block)
        self.capacity = _bordered(self.capacity, border)
        self.conductance = _bordered(self.conductance, self._products(self.blocks, system.conductance @ block))
        self._ports = np.hstack([self._ports, system.space.ranks.sum(system.ports @ block)])
        if self._last_heats is not None:
            self._last_heats = [*self._last_heats[-1:], heat]
        self._next = heat

    def _orthonormalised(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The new block, M times it, and its products in M with all blocks, itself last."""
        capacity = self._system.capacity
        if self._last_heats is None:
            against = self.blocks
            overlap = self._products(self.blocks, capacity @ block)
        else:
            against = self.blocks[-2:]
            overlap = self._products(self._last_heats, block)
        for _ in range(_MOST_PASSES):
            count = len(overlap)
            if count:
                block = added(block, against, -np.linalg.solve(self.capacity[-count:, -count:], overlap))
            heat = capacity @ block
            normalising = _normalising(self._products([block], heat), overlap)
            block = block @ normalising
            heat = heat @ normalising
            border = self._products([*self.blocks, block], heat)
            ideal = np.eye(len(border), block.shape[1], -self.size)
            if np.abs(border - ideal).max(initial=0) < _ORTHONORMAL:
                break
            against = self.blocks
            overlap = border[: self.size]
        return block, heat, border

    def _products(self, blocks: list[np.ndarray], other: np.ndarray) -> np.ndarray:
        """blocksᵀ other, summed over the ranks."""
        return self._system.space.ranks.sum(np.vstack([other[:0], *(inner_products(block, other) for block in blocks)]))


def _normalising(gram: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """The matrix W with Wᵀ gram W = I, without the directions that taking out `overlap` has all but removed."""
    lengths_before = np.sqrt(np.maximum(np.diag(gram) + (overlap**2).sum(axis=0), _TINY))
    squares, directions = np.linalg.eigh(gram / lengths_before / lengths_before[:, None])
    kept = squares > _DEFLATION**2
    return directions[:, kept] / np.sqrt(squares[kept]) / lengths_before[:, None]


def added(total: np.ndarray, blocks: list[np.ndarray], mix: np.ndarray) -> np.ndarray:
    """total + blocks @ mix, in place."""
    first = 0
    for block in blocks:
        own = mix[first : first + block.shape[1]]
        first += block.shape[1]
        if total.size and own.size:
            # BLAS wants Fortran's order, which the transposes have.
            total = blas.dgemm(1.0, own.T, block.T, 1.0, total.T, overwrite_c=True).T
    return total


def used_columns(system: System, *matrices: sparse.csr_array | np.ndarray) -> np.ndarray:
    """The columns of `matrices` that load some node other than a Dirichlet node."""
    columns = sparse.hstack([sparse.csc_array(matrix) for matrix in matrices], format="csc")
    weight = system.space.ranks.sum(abs(columns).T @ (~system.dirichlet).astype(float))
    return columns[:, np.flatnonzero(weight)].toarray(order="F")


def _bordered(matrix: np.ndarray, border: np.ndarray) -> np.ndarray:
    """A symmetric matrix with more columns, and the same as rows."""
    side = border[: len(matrix)]
    corner = border[len(matrix) :]
    return np.block([[matrix, side], [side.T, (corner + corner.T) / 2]])
