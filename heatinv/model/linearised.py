"""The solution of a linear least-squares problem, and how a finished fit would answer other readings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from heatinv.model.covariance import Covariance
from heatinv.model.jacobian import Jacobian

# The share of its scale that a reading keeps when it is left out. At zero, a solver would have to be laid out anew.
_FAINT = 1e-3


class RowStatistics(NamedTuple):
    """For each increment of one unknown, as functions along its axis by spatial functions."""

    misfits: np.ndarray  # its weighted square
    freedom: np.ndarray  # the share of it that the readings determine


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimum at one set of precisions: those of the prior, then one for each noise group."""

    coefficients: np.ndarray
    covariance: Covariance
    log_determinant: float  # of the posterior's precision matrix, less that of the prior's
    misfits: np.ndarray  # for each precision, its weighted sum of squares
    leverages: np.ndarray  # for each precision, how many coefficients it determines
    ranks: np.ndarray  # for each of the prior's, how many it would determine without the readings
    rows: Mapping[str, RowStatistics]  # of the unknowns whose priors can adapt


class LeastSquares(Protocol):
    def solve(self, precisions: np.ndarray) -> Solution: ...


@dataclass(frozen=True, eq=False)
class Linearised:
    """The last least-squares problem of a fit, and the covariance that it gave."""

    jacobian: Jacobian
    scales: np.ndarray  # each reading's reciprocal deviation at a precision of one; zero if it is not fitted
    groups: np.ndarray  # each sensor's noise group
    precisions: np.ndarray
    covariance: Covariance
    remade: Callable[[np.ndarray, np.ndarray], LeastSquares]  # with other targets and scales
    shift: Callable[[np.ndarray], np.ndarray]  # the coefficients' change for a change of the readings
    rough_shift: Callable[[np.ndarray], np.ndarray]  # the same in less time, and to fewer digits
    effective_parameters: float
    resolved: Mapping[str, np.ndarray]  # for an adaptive prior, how much of each increment the readings determine
    spikes: np.ndarray  # marks the readings that no conduction can produce, whether or not they were set aside
    memories: np.ndarray  # the correlation of each reading's noise with that of the one before, as the fit took it
    independent: float  # readings that correlated residuals were worth to the band; infinite if it took them as white

    @property
    def reciprocal_noise(self) -> np.ndarray:
        """Of each reading; zero if it is not fitted."""
        of_groups = self.precisions[-self.groups.max() - 1 :]
        return self.scales * np.sqrt(of_groups[self.groups])

    def solved_from(self, sensors: np.ndarray, change: np.ndarray) -> Solution:
        """The answer to a change of the readings, and its covariance, with only the sensors that are marked."""
        return self.remade(change, self.scales * sensors).solve(self.precisions)

    def without(self, dropped: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The coefficients' change if the readings `dropped` are left out."""
        # Readings with next to no weight, but so far off that they cancel the pull which they had.
        targets = np.where(dropped, -residual / _FAINT**2, 0)
        scales = np.where(dropped, _FAINT, 1) * self.scales
        return self.remade(targets, scales).solve(self.precisions).coefficients
