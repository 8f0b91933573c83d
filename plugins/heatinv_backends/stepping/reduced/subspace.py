"""The fields on which the equations are projected."""

import numpy as np
from scipy import sparse

from heatinv_backends.conduction.products import weighted_products
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.stepping.equations import Equations
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.sums import Evaluated
from heatinv_backends.timescales import shift_for

# A direction this much smaller than the largest of its block is rounding, as it comes from a Gram matrix.
_ROUNDING = 1e-6
_WITHIN = 1e-8  # so is one that is this much smaller than the block was before its part in the space was taken out
_FIRST_TOLERANCE = 1e-6  # before any noise is known


class Subspace:
    """The columns of `fields` are orthogonal, have a root mean square of one, and are zero at the Dirichlet nodes.

    New ones come from `solve`, which applies (K + shift M)⁻¹ for the body at its typical temperature.
    """

    def __init__(self, balance: Balance, equations: Equations, instant: Instants) -> None:
        space = balance.space
        self._ranks = space.ranks
        # A node that several ranks hold counts once.
        shares = 1 / space.assembled(np.ones(balance.size))
        self._weights = shares / self._ranks.sum(shares.sum())
        self.fields = np.zeros((balance.size, 0))
        # These outlast a change of the parameters.
        self.noise = np.array(np.inf)  # each sensor's, beside which its error was last made small
        self.tolerance = _FIRST_TOLERANCE  # Newton's, as a share of the signal
        self.least_kept = 1.0  # the singular value of its snapshots at which it is cut, which falls if that is too high
        uniform = np.full((1, balance.size), float(balance.typical_temperature))
        state = equations.evaluate(instant, uniform)
        self._shifted_capacity = shift_for(balance.problem) * _definite_part(state.stores, balance.size)
        matrix = _definite_part(state.flows, balance.size) + self._shifted_capacity
        self.solve = balance.ties.factorise(matrix) if balance.ties else space.factorise(matrix, balance.dirichlet)

    @property
    def size(self) -> int:
        return self.fields.shape[1]

    def diffused(self, block: np.ndarray) -> np.ndarray:
        """The next block of a Krylov sequence: (K + shift M)⁻¹ shift M block."""
        return self.solve(self._shifted_capacity @ block)

    def sizes(self, block: np.ndarray) -> np.ndarray:
        """The root mean square of each column."""
        return np.sqrt(self._ranks.sum(self._weights @ block**2))

    def new_directions(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The left singular vectors of the part of `block` outside this space, and its singular values, falling."""
        least = _WITHIN * self.sizes(block).max(initial=0)
        block = self._outside(block)
        squares, mixes = np.linalg.eigh(self._products(block, block))
        kept = np.flatnonzero(squares > max(_ROUNDING**2 * squares.max(initial=0), least**2))[::-1]
        sizes = np.sqrt(squares[kept])
        return block @ (mixes[:, kept] / sizes), sizes

    def add(self, directions: np.ndarray) -> None:
        """Take in some `new_directions`. A second pass of Gram–Schmidt removes what rounding left of the old ones."""
        self.fields = np.hstack([self.fields, self.new_directions(directions)[0]])

    def _outside(self, block: np.ndarray) -> np.ndarray:
        return block - self.fields @ self._products(self.fields, block)

    def _products(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return self._ranks.sum(weighted_products(one, self._weights, other))


def _definite_part(evaluated: Evaluated, nodes: int) -> sparse.csr_array:
    """The symmetric part of one instant's derivative, without the terms by which a hotter body gains more heat."""
    matrix = evaluated.matrix(evaluated.slopes(frozen=False)[:, 0].clip(0))[:nodes]
    return sparse.csr_array(matrix + matrix.T) / 2
