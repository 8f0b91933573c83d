"""Solvers for a body that is small enough for every rank to hold whole."""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from heatinv.plugin import ComputationError
from heatinv_backends.conduction.space import Refactorise, Solve

_SINGULAR = "the conduction equations are singular. Check the sizes of the properties"


class Serial:
    solver_chosen = False

    def assembled(self, shares: np.ndarray) -> np.ndarray:
        return shares

    def trial_fields(self, held: np.ndarray) -> np.ndarray:
        """The basis of the fields that vanish at the `held` nodes, as columns."""
        return np.eye(len(held))[:, ~held]

    def factorise(self, matrix: sparse.csr_array, held: np.ndarray) -> Solve:
        fields = self.trial_fields(held)
        try:
            factor = cho_factor(fields.T @ (matrix @ fields))
        except (np.linalg.LinAlgError, ValueError):
            raise ComputationError(_SINGULAR) from None
        return lambda loads: fields @ cho_solve(factor, fields.T @ loads)

    def refactoriser(self, rows: np.ndarray, columns: np.ndarray, held: np.ndarray) -> Refactorise:
        from scipy.sparse.linalg import splu

        free, fixed = ~(held[rows] | held[columns]), np.flatnonzero(held)
        places = np.append(rows[free], fixed), np.append(columns[free], fixed)

        def factorise(entries: np.ndarray) -> Solve:
            try:
                factor = splu(
                    sparse.csc_array((np.append(entries[free], np.ones(len(fixed))), places), (len(held),) * 2)
                )
            except RuntimeError:
                raise ComputationError(_SINGULAR) from None
            return lambda loads: factor.solve(loads * ~held[:, None])

        return factorise
