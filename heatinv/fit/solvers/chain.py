"""Penalised least squares along a chain of stages, in time and memory linear in their number.

A backward sweep eliminates each stage's new coefficients in terms of what it inherits, and a forward sweep
recovers them with their covariance. Both work on square roots (QR), because heavy smoothing and nearly exact data
square the condition number beyond double precision in the normal equations.
"""

import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from heatinv.errors import ComputationError
from heatinv.fit.priors.prior import Prior
from heatinv.fit.solvers.chain_covariance import ChainCovariance
from heatinv.fit.solvers.links import reading_links, with_penalty
from heatinv.fit.solvers.protocol import Observations
from heatinv.model.covariance import Covariance
from heatinv.model.linearised import Solution
from heatinv.model.qr import triangle


class Damping(NamedTuple):
    """Adds the sum of stiffness × (coefficient - anchor)² to the objective."""

    stiffness: np.ndarray
    anchors: np.ndarray


class Chain:
    """The exact LinearSolver: it minimises Σ precision × residual² over the readings and the penalty's rows."""

    tolerance = 0.01

    def __init__(self, observations: Observations, prior: Prior) -> None:
        self.observations = observations
        self.prior = prior
        self.size = observations.jacobian.size
        self._links = reading_links(observations, prior)
        self._rows = with_penalty(self._links, prior)

    def with_prior(self, prior: Prior) -> Self:
        other = copy.copy(self)
        other.prior = prior
        before = self.prior.adaptable
        if all(part.order == before[name].order for name, part in prior.adaptable.items()):
            spectra = {name: part.row_spectra for name, part in prior.adaptable.items()}
            other._rows = replace(self._rows, spectra=self._rows.spectra | spectra)
        else:
            other._rows = with_penalty(self._links, prior)
        return other

    def with_readings(self, targets: np.ndarray, scales: np.ndarray) -> Self:
        return type(self)(replace(self.observations, targets=targets, scales=scales), self.prior)

    def grow(self, precisions: np.ndarray) -> bool:
        return False

    def shift(self, precisions: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.with_readings(change, self.observations.scales).minimise(precisions)

    def solve(self, precisions: np.ndarray) -> Solution:
        factors = self._eliminate(precisions, None)[::-1]
        coefficients = np.zeros(self.size)
        pivots = []
        windows = []
        residuals = np.empty(len(self._rows.owners))
        variances = np.empty(len(self._rows.owners))
        # The inherited variables: a square root of their covariance, with their mean as a last column. The
        # right-hand side is one more variable, which is -1 for certain.
        inherited = -np.ones((1, 1))
        for link, factor, rows, span in zip(self._links, factors, self._rows.matrices, self._rows.spans, strict=True):
            new = link.new
            local = np.zeros((new + len(inherited), new + inherited.shape[1]))
            local[new:, new:] = inherited
            if new:
                inverse = _regular(*lapack.dtrtri(factor[:, :new]))
                local[:new, :new] = inverse
                local[:new, new:] = _regular(*lapack.dtrtrs(factor[:, :new], factor[:, new:] @ -inherited))
                coefficients[link.columns[:new]] = local[:new, -1]
                pivots.append(factor.diagonal())
            seen = rows @ local
            residuals[span] = seen[:, -1]
            np.vecdot(seen[:, :-1], seen[:, :-1], out=variances[span])
            windows.append((link.columns, local[: len(link.columns), :-1]))
            passed = link.handover @ local
            inherited = np.concatenate([triangle(passed[:, :-1].T).T, passed[:, -1:]], axis=1)
        if not np.isfinite(residuals).all():
            raise ComputationError("the fit overflowed. Check the sizes and units of the case's values")
        log_determinant = 2 * np.log(np.abs(np.concatenate(pivots))).sum()
        covariance = ChainCovariance(windows, self._links, factors, np.zeros((self.size, 0)))
        return self._solution(precisions, coefficients, covariance, log_determinant, residuals**2, variances)

    def _solution(
        self,
        precisions: np.ndarray,
        coefficients: np.ndarray,
        covariance: Covariance,
        log_determinant: float,
        squares: np.ndarray,
        variances: np.ndarray,
    ) -> Solution:
        """Adds up each row's squared residual and posterior variance by the precisions that it has."""
        prior = self.prior
        weights = self._owners_precisions(precisions)
        squares, variances = (np.bincount(self._rows.owners, own, len(weights)) for own in (squares, variances))
        misfits, leverages = np.zeros((2, len(precisions)))
        rows = {}
        end = 0
        for name, spectra in self._rows.spectra.items():
            own = slice(end, end + spectra.shape[1])
            end = own.stop
            misfits[prior.places(name)] = spectra @ squares[own]
            leverages[prior.places(name)] = spectra @ variances[own]
            if name in prior.adaptable:
                rows[name] = prior.adaptable[name].statistics(
                    weights[own] * squares[own], weights[own] * variances[own], precisions[prior.places(name)]
                )
        misfits[prior.size :] = squares[end:]
        leverages[prior.size :] = variances[end:]
        of_prior, ranks = prior.log_determinant(precisions[: prior.size])
        misfits *= precisions
        leverages *= precisions
        return Solution(coefficients, covariance, log_determinant - of_prior, misfits, leverages, ranks, rows)

    def minimise(self, precisions: np.ndarray, damping: Damping | None = None) -> np.ndarray:
        """The coefficients alone."""
        coefficients = np.zeros(self.size)
        inherited = -np.ones(1)
        for link, factor in zip(self._links, self._eliminate(precisions, damping)[::-1], strict=True):
            new = link.new
            side = factor[:, new:] @ -inherited
            solved = _regular(*lapack.dtrtrs(factor[:, :new], side)) if new else side
            coefficients[link.columns[:new]] = solved
            inherited = link.handover @ np.concatenate([solved, inherited])
        return coefficients

    def penalty(self, precisions: np.ndarray, coefficients: np.ndarray) -> float:
        """The prior's part of the objective."""
        weights = self._owners_precisions(precisions)[self._rows.owners]
        total = 0.0
        for link, rows, span in zip(self._links, self._rows.matrices, self._rows.spans, strict=True):
            height = len(rows) - len(link.readings)
            total += weights[span][:height] @ (rows[:height, : len(link.columns)] @ coefficients[link.columns]) ** 2
        return float(total)

    def _owners_precisions(self, precisions: np.ndarray) -> np.ndarray:
        """Of each row of the penalties, and then of each noise group."""
        of_rows = [precisions[self.prior.places(name)] @ spectra for name, spectra in self._rows.spectra.items()]
        return np.concatenate([*of_rows, precisions[self.prior.size :]])

    def _eliminate(self, precisions: np.ndarray, damping: Damping | None) -> list[np.ndarray]:
        """Each stage's equations for its new coefficients, the last stage first."""
        roots = np.sqrt(self._owners_precisions(precisions))[self._rows.owners, None]
        factors = []
        future = np.zeros((0, len(self._links[-1].handover)))  # the root of the cost still to come
        for link, own, span in zip(self._links[::-1], self._rows.matrices[::-1], self._rows.spans[::-1], strict=True):
            new = link.new
            first = 0 if damping is None else new
            last = first + len(own)
            rows = np.empty((last + len(future), own.shape[1]), order="F")
            if damping is not None:
                stiffness = np.sqrt(damping.stiffness[link.columns[:new]])
                rows[:new] = 0
                rows[:new, :new] = np.diag(stiffness)
                rows[:new, -1] = stiffness * damping.anchors[link.columns[:new]]
            np.multiply(own, roots[span], out=rows[first:last])
            rows[last:] = future @ link.handover
            factor = triangle(rows)
            factors.append(factor[:new].copy("F"))
            future = factor[new : factor.shape[1] - 1, new:]
        return factors


def _regular(solved: np.ndarray, singular: int) -> np.ndarray:
    if singular:
        raise ComputationError("the fit's equations are singular")
    return solved
