"""How a finished fit would answer other readings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from heatinv.model.covariance import Covariance
from heatinv.model.jacobian import Jacobian


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimum at one set of precisions. `misfits` and `leverages` have an entry for each precision."""

    coefficients: np.ndarray
    covariance: Covariance
    log_determinant: float
    misfits: np.ndarray  # its weighted sum of squares
    leverages: np.ndarray  # how many coefficients it determines


class LeastSquares(Protocol):
    """A Chain, or a Spectral."""

    def solve(self, precisions: np.ndarray) -> Solution: ...


@dataclass(frozen=True, eq=False)
class Linearised:
    """The last least-squares problem of a fit, in the words of Chain, and the covariance that it gave."""

    jacobian: Jacobian
    scales: np.ndarray
    groups: np.ndarray
    precisions: np.ndarray
    covariance: Covariance
    remade: Callable[[np.ndarray, np.ndarray], LeastSquares]  # with other targets and scales
    shift: Callable[[np.ndarray], np.ndarray]  # the coefficients' change for a change of the readings

    @property
    def reciprocal_noise(self) -> np.ndarray:
        """Of each reading; zero if it is not fitted."""
        return self.scales * np.sqrt(self.precisions[-self.groups.max() - 1 :][self.groups])

    def solved_from(self, sensors: np.ndarray, change: np.ndarray) -> Solution:
        """The answer to a change of the readings, and its covariance, with only the sensors that are marked."""
        return self.remade(change, self.scales * sensors).solve(self.precisions)

    def without(self, dropped: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The coefficients' change if the readings `dropped` are left out."""
        # Readings with next to no weight, but so far off that they cancel the pull which they had.
        faint = self.remade(np.where(dropped, -1e6 * residual, 0), np.where(dropped, 1e-3, 1) * self.scales)
        return faint.solve(self.precisions).coefficients
