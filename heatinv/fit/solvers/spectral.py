"""Penalised least squares in the eigenvectors of the prior, of which only the smooth ones ever reach the readings.

There the prior is diagonal. The eigenvectors that the readings tell something about are solved for together, by
Cholesky's method, and all the others keep their prior. With many spatial functions that is far less work than a Chain.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.linalg import lapack

from heatinv.fit.priors.prior import Prior, log_product
from heatinv.fit.solvers.protocol import Observations
from heatinv.fit.solvers.spectral_covariance import Expansion, SpectralCovariance
from heatinv.fit.solvers.staircase import Staircase, normal_matrix
from heatinv.model.factored import FactoredJacobian, Factors
from heatinv.model.linearised import RowStatistics, Solution

MOST_EIGENVECTORS = 6000  # a few matrices of this size are held
_FIRST_EIGENVECTORS = 300  # while the weights are a mere guess
# An eigenvector is left out if, at the size that the prior gives it, it adds less than this to the sum of squares.
_FAINT = 0.06
_CLEAR = 3 * _FAINT  # one that was left out is missed above this; the gap keeps the choice from flickering
_GROWTH = 2.5  # of their number in one round, so that a weight which is still too light costs little
_NEARLY = 0.95  # a staircase seldom has just the size that it may have
# A smaller pivot, of a matrix with ones on its diagonal, has lost too many digits.
_LEAST_PIVOT = 1e-12
# A Chain's solve takes as long as that of (this × time functions)^⅓ × spatial functions eigenvectors.
_CHAIN_COST = 5600
_CHEAP_CHAIN = 3000  # in those eigenvectors
# The responses are kept to this share of the noise, for readings of at least this many deviations.
_RESPONSE_ERROR = 1e-3
_LEAST_SIGNAL = 100.0


class NeedsChain(Exception):
    """The normal equations have lost their precision, or a Chain would be cheaper."""


class Spectral:
    """The approximate LinearSolver for a FactoredJacobian.

    It is `truncated` if eigenvectors that the readings see were left out, and `wanting` if the residuals show that.
    """

    def __init__(self, observations: Observations, prior: Prior) -> None:
        jacobian, scales = observations.jacobian, observations.scales
        assert isinstance(jacobian, FactoredJacobian)
        self.size = jacobian.size
        tolerance = _RESPONSE_ERROR / max(np.abs(observations.targets * scales).max(), _LEAST_SIGNAL)
        self._compressed = [whole.compressed(tolerance, scales.max(axis=0)) for whole in jacobian.factors]
        self.observations = replace(observations, jacobian=FactoredJacobian(self._compressed, jacobian.staged))
        bases = [basis for basis in prior.parameters.bases.values() if basis.time]
        in_time = max(basis.size // basis.space.size for basis in bases)
        self._break_even = int((_CHAIN_COST * in_time) ** (1 / 3) * sum(basis.space.size for basis in bases))
        self._most = min(self._break_even, MOST_EIGENVECTORS)
        self._expand_in(prior)
        self._first_count = min(self._most, _FIRST_EIGENVECTORS)

    def _expand_in(self, prior: Prior) -> None:
        self.prior = prior
        eigenvectors = {name: part.eigenvectors() for name, part in prior.parts.items()}
        self._spectra = np.hstack([prior.spread(name, own.spectra) for name, own in eigenvectors.items()])
        self._eigenvectors = eigenvectors
        self._expansions = [
            Expansion(prior.parameters.slices[name], own.time, own.space) for name, own in eigenvectors.items()
        ]
        self._factors = [
            Factors(whole.time @ own.time, whole.space @ own.space)
            for whole, own in zip(self._compressed, self._expansions, strict=True)
        ]
        self._take_readings()
        greatest_weights = self._weights.max(axis=0)
        self._strengths = [self._squared_norms(greatest_weights * members) for members in self.observations.members]
        self._places = np.zeros(0, int)  # of the eigenvectors that are solved for
        self.truncated = False
        self.wanting = False

    def _take_readings(self) -> None:
        self._weights = self.observations.scales**2
        weighted = self._weights * self.observations.targets
        self._sides = [self._gradient(weighted * members) for members in self.observations.members]

    def with_prior(self, prior: Prior) -> Self:
        other = copy.copy(self)
        other._expand_in(prior)
        other._first_count = min(self._most, int(_GROWTH * max(self.count, self._first_count)))
        return other

    def with_readings(self, targets: np.ndarray, scales: np.ndarray) -> Self:
        """On the same eigenvectors."""
        other = copy.copy(self)
        other.observations = replace(self.observations, targets=targets, scales=scales)
        other._take_readings()
        other._form_normals()
        return other

    @property
    def count(self) -> int:
        return len(self._places)

    @property
    def tolerance(self) -> float:
        # A large solve is dear, and then even a large gain in evidence barely moves the weights.
        return float(np.clip((self.count / 1000) ** 2, 0.05, 20))

    @property
    def chain_is_cheap(self) -> bool:
        return self._break_even < _CHEAP_CHAIN

    @property
    def chain_is_affordable(self) -> bool:
        return self._break_even < 1.5 * MOST_EIGENVECTORS

    def grow(self, precisions: np.ndarray) -> bool:
        """Choose the eigenvectors anew, unless those of the last solution will do. Says whether it did."""
        stiffness, noise = self._split(precisions)
        seen = noise @ self._strengths / stiffness
        pull = self._gradient(self._weights * (noise @ self.observations.members) * self._residual) ** 2 / stiffness
        # Of mere noise, each left-out eigenvector would explain about one unit of χ².
        explained = np.delete(np.where(seen > 1, pull / np.maximum(seen, 1), np.nan), self._places)
        self.wanting = np.nansum(explained) > 2 * np.isfinite(explained).sum() + 30
        # The residuals may ask for an eigenvector that the prior does not expect. Noise alone pulls a tenth as hard.
        seen = np.maximum(seen, pull / 10)
        self.truncated = np.delete(seen, self._places).max(initial=0) > _CLEAR
        if not self.truncated or self.count > _NEARLY * self._most:
            return False
        self._choose(seen, min(int(_GROWTH * self.count), self._most))
        return True

    def _choose(self, seen: np.ndarray, most: int) -> None:
        """Up to `most` eigenvectors, by what each adds to the sum of squares."""
        # An eigenvector brings along the slower ones of the same spatial function.
        tops = [np.maximum.accumulate(own.amplitudes(seen)[::-1])[::-1] for own in self._expansions]
        ranked = np.concatenate([top.ravel() for top in tops])
        level = max(_FAINT, np.partition(ranked, -most - 1)[-most - 1] if most < len(ranked) else 0)
        self._stairs = []
        for top in tops:
            marked = top > level
            marked[0, 0] = True
            self._stairs.append(Staircase.holding(marked))
        self._places = np.concatenate(
            [own.span.start + stair.places for own, stair in zip(self._expansions, self._stairs, strict=True)]
        )
        if self.count > _NEARLY * self._break_even:
            raise NeedsChain
        self._form_normals()

    def _form_normals(self) -> None:
        self._normals: list[np.ndarray] = []  # frees the last ones first
        for members in self.observations.members:
            self._normals.append(normal_matrix(self._factors, self._stairs, self._weights * members))

    def solve(self, precisions: np.ndarray) -> Solution:
        """Solves (Σ noise precision × JᵀWJ + diag(stiffness)) a = Σ noise precision × JᵀW targets."""
        stiffness, noise = self._split(precisions)
        if not self.count:
            self._choose(noise @ self._strengths / stiffness, self._first_count)
        places = self._places
        root = self._factorised(stiffness[places], noise)
        amplitudes = np.zeros(self.size)
        amplitudes[places] = lapack.dpotrs(root, (noise @ self._sides)[places], lower=True)[0]
        log_determinant = 2 * np.log(np.diag(root)).sum() - np.log(stiffness[places]).sum()
        self._inverse_root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        variances = 1 / stiffness
        covariance = SpectralCovariance(self._expansions, self._stairs, self._inverse_root, variances.copy())
        variances[places] = np.einsum("ij,ij->j", self._inverse_root, self._inverse_root)

        self._residual = self.observations.targets - sum(
            factors.apply(own.amplitudes(amplitudes))
            for factors, own in zip(self._factors, self._expansions, strict=True)
        )
        by_sensor = np.einsum("ts,ts,ts->s", self._weights, self._residual, self._residual)
        leverages = np.array([np.sum(1 - stiffness[places] * variances[places]) / noise[0]])
        if len(noise) > 1:
            upper = covariance.upper
            leverages = np.array([2 * np.vdot(upper, own) - np.diag(upper) @ np.diag(own) for own in self._normals])
        return Solution(
            self._coefficients(amplitudes),
            covariance,
            log_determinant,
            precisions * np.concatenate([self._spectra @ amplitudes**2, self.observations.members @ by_sensor]),
            precisions * np.concatenate([self._spectra @ variances, leverages]),
            log_product(precisions[: self.prior.size], self._spectra)[1],
            self._row_statistics(amplitudes, stiffness, precisions),
        )

    def _factorised(self, stiffness: np.ndarray, noise: np.ndarray) -> np.ndarray:
        matrix = noise[0] * self._normals[0]
        for precision, normal in zip(noise[1:], self._normals[1:], strict=True):
            matrix += precision * normal
        diagonal = np.einsum("ii->i", matrix)
        diagonal += stiffness
        before = diagonal.copy()
        # LAPACK sees the transpose, and so works in place.
        root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed or not (np.diag(root) ** 2 > _LEAST_PIVOT * before).all():
            raise NeedsChain
        return root

    def _row_statistics(
        self, amplitudes: np.ndarray, stiffness: np.ndarray, precisions: np.ndarray
    ) -> dict[str, RowStatistics]:
        """Turns the amplitudes, and what the readings took off their variance, back into weighted increments."""
        found = {}
        first = 0
        for (name, vectors), own, stair in zip(self._eigenvectors.items(), self._expansions, self._stairs, strict=True):
            if vectors.rotation is not None and vectors.of_increments is not None:
                roots = np.sqrt(precisions[self.prior.places(name)] @ vectors.of_increments).reshape(len(own.time), -1)
                freedom = np.zeros(roots.shape)
                for function, start, height in zip(stair.functions, first + stair.starts, stair.heights, strict=False):
                    root = self._inverse_root[start:, start : start + height]
                    determined = np.diag(1 / own.amplitudes(stiffness)[:height, function]) - root.T @ root
                    rows = vectors.rotation[:, :height] * roots[:height, function]
                    freedom[:, function] = np.vecdot(rows @ determined, rows)
                found[name] = RowStatistics((vectors.rotation @ (own.amplitudes(amplitudes) * roots)) ** 2, freedom)
            first += stair.size
        return found

    def shift(self, precisions: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The last solution must have been at these precisions."""
        noise = self._split(precisions)[1]
        side = self._gradient(self._weights * (noise @ self.observations.members) * change)
        amplitudes = np.zeros(self.size)
        amplitudes[self._places] = self._inverse_root @ side[self._places] @ self._inverse_root
        return self._coefficients(amplitudes)

    def _split(self, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each eigenvector's prior precision, and the noise groups'."""
        return precisions[: self.prior.size] @ self._spectra, precisions[self.prior.size :]

    def _coefficients(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [(own.time @ own.amplitudes(amplitudes) @ own.space.T).ravel() for own in self._expansions]
        )

    def _gradient(self, weighted: np.ndarray) -> np.ndarray:
        return np.concatenate([own.apply_transposed(weighted).ravel() for own in self._factors])

    def _squared_norms(self, weights: np.ndarray) -> np.ndarray:
        """Of each eigenvector's response, under the sensors' `weights`."""
        norms = []
        for time, space in self._factors:
            in_time = _products(time.transpose(2, 0, 1).copy())
            in_space = _products(space.transpose(2, 0, 1) * np.sqrt(weights))
            norms.append(np.abs(in_time @ in_space.T).ravel())
        return np.concatenate(norms)


def _products(terms: np.ndarray) -> np.ndarray:
    """From functions by terms by points to functions by the inner products of all pairs of terms."""
    return (terms @ terms.swapaxes(1, 2)).reshape(len(terms), -1)
