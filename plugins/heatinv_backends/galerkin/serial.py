"""Solvers for a body that is small enough for every rank to hold whole."""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from heatinv.plugin import ComputationError
from heatinv_backends.conduction.space import Refactorise, Solve

_SINGULAR = "the conduction equations are singular. Check the sizes of the properties"


class Serial:
    """A NodeAlgebra for one rank."""

    solver_chosen = False

    def __init__(self, size: int) -> None:
        self.numbers = np.arange(size)

    def merged(self, masters: np.ndarray) -> tuple["Serial", np.ndarray]:
        kept, index = np.unique(masters, return_inverse=True)
        return Serial(len(kept)), index

    def assembled(self, shares: np.ndarray) -> np.ndarray:
        return shares

    def trial_fields(self, dirichlet: np.ndarray) -> np.ndarray:
        """The basis of the fields that vanish at the Dirichlet nodes, as columns."""
        return np.eye(len(dirichlet))[:, ~dirichlet]

    def factorise(self, matrix: sparse.csr_array, dirichlet: np.ndarray) -> Solve:
        """Solves  Vᵀ matrix V a = Vᵀ loads  for the field V a, where V are the trial fields, by Cholesky."""
        fields = self.trial_fields(dirichlet)
        try:
            factor = cho_factor(fields.T @ (matrix @ fields))
        except (np.linalg.LinAlgError, ValueError):
            raise ComputationError(_SINGULAR) from None
        return lambda loads: fields @ cho_solve(factor, fields.T @ loads)

    def refactoriser(self, rows: np.ndarray, columns: np.ndarray, dirichlet: np.ndarray) -> Refactorise:
        """By sparse LU, with the identity in the Dirichlet nodes' rows and columns."""
        from scipy.sparse.linalg import splu  # slow to import, and seldom needed

        free_entries = ~(dirichlet[rows] | dirichlet[columns])
        fixed = np.flatnonzero(dirichlet)
        places = np.append(rows[free_entries], fixed), np.append(columns[free_entries], fixed)

        def factorise(entries: np.ndarray) -> Solve:
            values = np.append(entries[free_entries], np.ones(len(fixed)))
            try:
                factor = splu(sparse.csc_array((values, places), (len(dirichlet), len(dirichlet))))
            except RuntimeError:
                raise ComputationError(_SINGULAR) from None
            return lambda loads: factor.solve(np.where(dirichlet[:, None], 0, loads))

        return factorise
