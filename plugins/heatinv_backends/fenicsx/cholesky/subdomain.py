"""One rank's part of a mesh, as the factorisation sees it."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from heatinv.plugin import Ranks
from heatinv_backends.fenicsx.cholesky.factor import Cholesky, NotDefinite
from heatinv_backends.fenicsx.cholesky.fronts import Fronts

# Every rank factorises the dense matrix of the shared nodes. With more, PETSc's distributed solver does less work.
_MOST_SHARED = 4000
_LEAF = 100  # nodes that are not divided further: fewer make more calls, and more make a larger factor


class Subdomain:
    """It keeps the last symbolic factorisation, for the next matrix of the same pattern."""

    def __init__(
        self, points: np.ndarray, numbers: np.ndarray, assembled: Callable[[np.ndarray], np.ndarray], ranks: Ranks
    ) -> None:
        """`numbers` and `assembled` are those of a NodeAlgebra."""
        self._points = points
        self._numbers = numbers
        self._ranks = ranks
        self._is_shared = assembled(np.ones(len(numbers))) > 1
        self._last: tuple[np.ndarray, Fronts] | None = None  # with the Dirichlet nodes that it is for

    def factorise(self, matrix: sparse.csr_array, dirichlet: np.ndarray) -> Cholesky | None:
        """None, on every rank, if another solver should do it."""
        shared = np.flatnonzero(self._is_shared & ~dirichlet)
        shared = shared[np.argsort(self._numbers[shared])]
        of_all_ranks = np.unique(np.concatenate(self._ranks.gather(self._numbers[shared])))
        if len(of_all_ranks) > _MOST_SHARED:
            return None
        matrix.sum_duplicates()
        if not (self._last and np.array_equal(self._last[0], dirichlet) and self._last[1].suits(matrix)):
            inner = np.flatnonzero(~self._is_shared & ~dirichlet)
            self._last = dirichlet.copy(), Fronts(matrix, self._points, inner, shared, _LEAF)
        try:
            return Cholesky(matrix, self._last[1], np.isin(of_all_ranks, self._numbers[shared]), self._ranks)
        except NotDefinite:
            return None
