"""Penalised least squares along a chain of stages, in time and memory linear in their number.

A backward sweep eliminates each stage's new coefficients in terms of what it inherits, and a forward sweep
recovers them with their covariance. Both work on square roots (QR), because heavy smoothing and nearly exact data
square the condition number beyond double precision in the normal equations.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from heatinv.errors import ComputationError
from heatinv.fit.priors.prior import Prior
from heatinv.fit.solvers.plain_sweeps import PlainSweeps
from heatinv.fit.solvers.protocol import Observations
from heatinv.fit.solvers.sweeps import Damping, Sweeps, Swept
from heatinv.model.linearised import Solution
from heatinv_jit import is_worth_compiling

# The sum of the links' squared widths from which a usual search saves more than it takes to load the compiled loops.
_WORTH_COMPILING = 150_000
_WIDEST_COMPILED = 160  # variables in a link; beyond it LAPACK's blocked routines make better use of the cache


class Chain:
    """The exact LinearSolver: it minimises Σ precision × residual² over the readings and the penalty's rows."""

    tolerance = 0.01

    def __init__(self, observations: Observations, prior: Prior) -> None:
        self.observations = observations
        self.prior = prior
        self.size = observations.jacobian.size
        self._sweeps = _quickest_sweeps(observations, prior)
        self._spectra = self._sweeps.spectra

    def with_prior(self, prior: Prior) -> Self:
        other = copy.copy(self)
        other.prior = prior
        before = self.prior.adaptable
        if all(part.order == before[name].order for name, part in prior.adaptable.items()):
            other._spectra = self._spectra | {name: part.row_spectra for name, part in prior.adaptable.items()}
        else:
            other._sweeps = self._sweeps.with_penalty(prior)
            other._spectra = other._sweeps.spectra
        return other

    def with_readings(self, targets: np.ndarray, scales: np.ndarray) -> Self:
        other = copy.copy(self)
        other.observations = replace(self.observations, targets=targets, scales=scales)
        other._sweeps = self._sweeps.with_readings(other.observations)
        return other

    def grow(self, precisions: np.ndarray) -> bool:
        return False

    def shift(self, precisions: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.with_readings(change, self.observations.scales).minimise(precisions)

    def solve(self, precisions: np.ndarray) -> Solution:
        weights = self._owners_precisions(precisions)
        swept = self._sweeps.solve(weights[self._sweeps.owners])
        if not np.isfinite(swept.residuals).all():
            raise ComputationError("the fit overflowed. Check the sizes and units of the case's values")
        return self._solution(precisions, weights, swept)

    def minimise(self, precisions: np.ndarray, damping: Damping | None = None) -> np.ndarray:
        """The coefficients alone."""
        return self._sweeps.minimise(self._owners_precisions(precisions)[self._sweeps.owners], damping)

    def penalty(self, precisions: np.ndarray, coefficients: np.ndarray) -> float:
        """The prior's part of the objective."""
        return self._sweeps.penalty(self._owners_precisions(precisions)[self._sweeps.owners], coefficients)

    def _solution(self, precisions: np.ndarray, weights: np.ndarray, swept: Swept) -> Solution:
        """Adds up each row's squared residual and posterior variance by the precisions that it has."""
        prior = self.prior
        squares = np.bincount(self._sweeps.owners, swept.residuals**2, len(weights))
        variances = np.bincount(self._sweeps.owners, swept.variances, len(weights))
        misfits, leverages = np.zeros((2, len(precisions)))
        rows = {}
        end = 0
        for name, spectra in self._spectra.items():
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
        of_posterior = 2 * np.log(np.abs(swept.pivots)).sum()
        of_prior, ranks = prior.log_determinant(precisions[: prior.size])
        misfits *= precisions
        leverages *= precisions
        return Solution(swept.coefficients, swept.covariance, of_posterior - of_prior, misfits, leverages, ranks, rows)

    def _owners_precisions(self, precisions: np.ndarray) -> np.ndarray:
        """Of each row of the penalties, and then of each noise group."""
        of_rows = [precisions[self.prior.places(name)] @ spectra for name, spectra in self._spectra.items()]
        return np.concatenate([*of_rows, precisions[self.prior.size :]])


def _quickest_sweeps(observations: Observations, prior: Prior) -> Sweeps:
    stages = observations.jacobian.stages
    held = prior.widened([stage.columns for stage in stages])
    widths = np.array([stage.response.shape[2] for stage in stages])
    if widths.max() <= _WIDEST_COMPILED and is_worth_compiling(widths @ widths, _WORTH_COMPILING):
        from heatinv.fit.solvers.compiled_sweeps import CompiledSweeps

        return CompiledSweeps(observations, prior, held)
    return PlainSweeps(observations, prior, held)
