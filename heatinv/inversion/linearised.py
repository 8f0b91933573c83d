"""How a finished fit would answer other readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatinv.inversion.chain import Chain, Solution
from heatinv.inversion.covariance import Covariance
from heatinv.inversion.jacobian import Jacobian
from heatinv.inversion.penalty import Block


@dataclass(frozen=True, eq=False)
class Linearised:
    """The last least-squares problem of a fit, in the words of Chain, and the covariance that it gave."""

    jacobian: Jacobian
    scales: np.ndarray
    groups: np.ndarray
    blocks: Sequence[Block]
    precisions: np.ndarray
    covariance: Covariance

    @property
    def reciprocal_noise(self) -> np.ndarray:
        """Of each reading; zero if it is not fitted."""
        return self.scales * np.sqrt(self.precisions[-self.groups.max() - 1 :][self.groups])

    def solved_from(self, sensors: np.ndarray, change: np.ndarray) -> Solution:
        """The answer to a change of the readings, and its covariance, with only the sensors that are marked."""
        return Chain(self.jacobian, change, self.scales * sensors, self.groups, self.blocks).solve(self.precisions)

    def shift(self, change: np.ndarray) -> np.ndarray:
        """The coefficients' change for a change of the readings, at the same weights."""
        return Chain(self.jacobian, change, self.scales, self.groups, self.blocks).minimise(self.precisions, None)

    def without(self, dropped: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The coefficients' change if the readings `dropped` are left out."""
        # Readings with next to no weight, but so far off that they cancel the pull which they had.
        faint = replace(self, scales=np.where(dropped, 1e-3, 1) * self.scales)
        return faint.shift(np.where(dropped, -1e6 * residual, 0))
