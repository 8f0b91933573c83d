"""What a Chain asks of the routines that do its algebra."""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from heatinv.fit.priors.prior import Prior
from heatinv.fit.solvers.chain_covariance import ChainCovariance
from heatinv.fit.solvers.protocol import Observations

SINGULAR = "the fit's equations are singular"


class Damping(NamedTuple):
    """Adds the sum of stiffness × (coefficient - anchor)² to the objective."""

    stiffness: np.ndarray
    anchors: np.ndarray


class Swept(NamedTuple):
    coefficients: np.ndarray
    covariance: ChainCovariance
    pivots: np.ndarray  # the diagonal of the precision matrix's triangular root
    residuals: np.ndarray  # of each row, without its weight
    variances: np.ndarray  # of those, under the posterior


class Sweeps(ABC):
    """Minimises Σ weight × residual² over the rows of the penalties and of the readings."""

    # For each row, its place among the penalties' rows, unknown by unknown, followed by one place for each noise group.
    owners: np.ndarray
    spectra: dict[str, np.ndarray]  # of each unknown's rows, for the prior that they were cut from

    def with_penalty(self, prior: Prior) -> Self:
        other = copy.copy(self)
        other._take_penalty(prior)
        return other

    @abstractmethod
    def with_readings(self, observations: Observations) -> Self:
        """Which have the same Jacobian."""

    @abstractmethod
    def solve(self, weights: np.ndarray) -> Swept: ...

    @abstractmethod
    def minimise(self, weights: np.ndarray, damping: Damping | None) -> np.ndarray:
        """The coefficients alone."""

    @abstractmethod
    def penalty(self, weights: np.ndarray, coefficients: np.ndarray) -> float:
        """The sum over the penalties' rows alone."""

    @abstractmethod
    def _take_penalty(self, prior: Prior) -> None:
        """Cuts the prior's rows into the links, and sets `owners` and `spectra`."""
