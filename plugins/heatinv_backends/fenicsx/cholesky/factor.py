"""The multifrontal factorisation of a matrix that is the sum of the ranks' shares."""

from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from heatinv.plugin import Ranks
from heatinv_backends.fenicsx.cholesky import loops
from heatinv_backends.fenicsx.cholesky.between import inner_sum
from heatinv_backends.fenicsx.cholesky.fronts import Fronts
from heatinv_jit import is_worth_compiling

_COMPILED_FROM = 4e6  # numbers in the factor; with fewer, loading the compiled loops takes longer than they save


class NotDefinite(Exception):
    """The matrix is singular or indefinite. It is raised on every rank."""


class Cholesky:
    """Calling it solves A x = b for columns of loads b, each rank's share, with x = 0 at the nodes that are left out.

    Each rank eliminates its inner nodes. What remains on the nodes that several hold is the Schur complement

        S = Σ over the ranks (A_shared − A_shared,inner A_inner⁻¹ A_inner,shared),

    which every rank factorises. So a solve needs one sum over the ranks. All methods are collective.
    """

    def __init__(self, matrix: sparse.csr_array, fronts: Fronts, shared: np.ndarray, ranks: Ranks) -> None:
        """`shared` masks, among the shared nodes of all ranks, the pivots of this rank's last front."""
        self._fronts = fronts
        self._ranks = ranks
        self._shared = shared
        self._last = fronts.each[-1].pivots
        self._loops = _loops_for(fronts.panel_starts[-1])
        self._panels = np.zeros(fronts.panel_starts[-1])
        self._panels[fronts.places] = matrix.data[fronts.entries]
        own_complement = self._eliminate()
        if any(ranks.gather(own_complement is None)):
            raise NotDefinite
        complement = np.zeros((len(shared), len(shared)))
        complement[np.ix_(shared, shared)] = own_complement
        self._shared_root, failed = lapack.dpotrf(ranks.sum(complement).T, overwrite_a=True)
        if any(ranks.gather(failed)):
            raise NotDefinite

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        fronts = self._fronts
        fields = np.zeros(loads.shape)
        if loads.shape[1] == 0:
            return fields
        values = np.ascontiguousarray(loads[fronts.order], float)
        self._loops.forward(fronts, self._panels, values)
        values[self._last] = self._on_shared(values[self._last])
        self._loops.backward(fronts, self._panels, values)
        fields[fronts.order] = values
        return fields

    def between(self, left: sparse.csr_array, right: sparse.csr_array) -> np.ndarray:
        """This rank's share of  leftᵀ A⁻¹ right,  for its shares of two sparse sets of loads, as nodes by loads."""
        count = left.shape[1]
        products, on_shared = inner_sum(self._fronts, self._panels, sparse.hstack([left, right], format="csr"), count)
        if len(self._shared):
            products += on_shared[:, :count].T @ self._on_shared(on_shared[:, count:])
        return products

    def _on_shared(self, loads: np.ndarray) -> np.ndarray:
        """S⁻¹ times the sum of the ranks' loads, at this rank's shared nodes."""
        if not len(self._shared):
            return loads
        total = np.zeros((len(self._shared), loads.shape[1]))
        total[self._shared] = loads
        return lapack.dpotrs(self._shared_root, self._ranks.sum(total))[0][self._shared]

    def _eliminate(self) -> np.ndarray | None:
        """Returns the lower triangle of this rank's share of S, or None if a pivot is not positive."""
        waiting: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}  # the updates for each front, with their places
        for number, front in enumerate(self._fronts.each):
            height = len(front.border)
            panel = self._panels[front.panel].reshape(front.width + height, front.width)
            update = np.zeros((height, height))
            for places, child in waiting.pop(number, ()):
                self._loops.extend_add(panel, update, places, child)
            if front.parent < 0:
                break
            if front.width and not _eliminated(panel, update):
                return None
            waiting.setdefault(front.parent, []).append((front.in_parent, update))
        return panel


def _eliminated(panel: np.ndarray, update: np.ndarray) -> bool:
    """Turns [A₁₁; A₂₁] into [A₁₁⁻¹; −A₂₁ A₁₁⁻¹], and takes A₂₁ A₁₁⁻¹ A₁₂ from `update`. False if A₁₁ is not definite.

    LAPACK sees the transposes, whose upper triangles it works on in place.
    """
    width = panel.shape[1]
    root, failed = lapack.dpotrf(panel[:width].T, overwrite_a=True)
    if failed:
        return False
    inverse_root = lapack.dtrtri(root, overwrite_c=True)[0]
    if len(update):
        coupling = blas.dtrmm(1.0, inverse_root, panel[width:].T, trans_a=True, overwrite_b=True)
        blas.dsyrk(-1.0, coupling, 1.0, update.T, trans=True, overwrite_c=True)
        blas.dtrmm(-1.0, inverse_root, coupling, overwrite_b=True)
    panel[:width] = inverse_root @ inverse_root.T
    return True


def _loops_for(numbers: int) -> ModuleType:
    if not is_worth_compiling(numbers, _COMPILED_FROM):
        return loops
    from heatinv_backends.fenicsx.cholesky import compiled

    return compiled
