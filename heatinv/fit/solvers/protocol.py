"""What the search asks of a linear solver."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from heatinv.fit.priors.prior import Prior
from heatinv.model.jacobian import Jacobian
from heatinv.model.linearised import Solution


@dataclass(frozen=True, eq=False)
class Observations:
    """The readings' part of a linear problem: Σ precision of its group × (scale × (target - J c))²."""

    jacobian: Jacobian
    targets: np.ndarray  # times by sensors
    scales: np.ndarray  # each reading's reciprocal deviation at a precision of one; zero if it is not fitted
    groups: np.ndarray  # each sensor's noise group, or -1
    plain_jacobian: Jacobian  # of the readings themselves; the other is of the whitened ones, like the targets

    @property
    def members(self) -> np.ndarray:
        """Groups by sensors: which belong to which."""
        return self.groups == np.arange(self.groups.max() + 1)[:, None]


class LinearSolver(Protocol):
    """Minimises the observations' misfit plus the prior's penalty, at given precisions."""

    observations: Observations
    prior: Prior

    @property
    def tolerance(self) -> float:
        """A gain in log evidence that is not worth another solve."""

    def solve(self, precisions: np.ndarray) -> Solution: ...

    def grow(self, precisions: np.ndarray) -> bool:
        """Take in whatever an approximate solver lacked in its last solution, and say whether it did."""

    def with_prior(self, prior: Prior) -> Self: ...

    def with_readings(self, targets: np.ndarray, scales: np.ndarray) -> Self: ...

    def shift(self, precisions: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The coefficients alone, for other targets."""
