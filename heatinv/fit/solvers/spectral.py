"""Penalised least squares in the penalty's own waves, of which only the smooth ones ever reach the readings.

There the prior is diagonal. The waves that the readings tell something about are solved for together, by Cholesky's
method, and all the others keep their prior. For an unknown with many shapes that is far less work than a Chain.
"""

import copy

import numpy as np
from scipy.linalg import lapack

from heatinv.fit.priors.prior import Prior
from heatinv.fit.solvers.chain import Solution
from heatinv.fit.solvers.staircase import Staircase, normal_matrix
from heatinv.fit.solvers.wave_covariance import WaveCovariance, Waves
from heatinv.model.factored import FactoredJacobian, Factors

MOST_WAVES = 6000  # a few matrices of this size are held
# A wave is left out if, at the size that the prior gives it, it adds less than this to the sum of squares.
_FAINT = 0.06
_GROWTH = 2.5
# A smaller pivot, of a matrix with ones on its diagonal, has lost too many digits.
_LEAST_PIVOT = 1e-12


class IllConditioned(Exception):
    """The normal equations have lost their precision, which a Chain would keep."""


class Spectral:
    """Takes the arguments of a Chain, with the `prior` for its blocks.

    It is `truncated` if waves that the readings see were left out, and `wanting` if the residuals show that.
    """

    def __init__(
        self, jacobian: FactoredJacobian, targets: np.ndarray, scales: np.ndarray, groups: np.ndarray, prior: Prior
    ) -> None:
        self.size, self._targets, self._weights, self._prior = jacobian.size, targets, scales**2, prior
        self._members = [groups == group for group in range(groups.max() + 1)]
        self._spectra, self._waves, self._factors = prior.exact_spectra(), [], []
        # The responses need only be so exact that their error stays well below the noise.
        tolerance = 1e-3 / max(np.abs(targets * scales).max(), 1e2)
        compressed = [whole.compressed(tolerance, scales.max(axis=0)) for whole in jacobian.factors]
        self.jacobian = FactoredJacobian(compressed, jacobian.staged)
        for own, (span, time, space) in zip(compressed, prior.waves(), strict=True):
            self._waves.append(Waves(span, time, space))
            self._factors.append(Factors(own.time @ time, own.space @ space))
        self._sides = [self._gradient(self._weights * members * targets) for members in self._members]
        self._strengths = [self._squared_norms(self._weights.max(axis=0) * members) for members in self._members]
        self._residual, self._places = targets, np.zeros(0, int)
        self.truncated = self.wanting = False

    def grow(self, precisions: np.ndarray, most: int) -> bool:
        """Choose up to `most` waves for these precisions, unless the last solution's will do. Says whether it did."""
        stiffness, noise = self._split(precisions)
        seen = noise @ self._strengths / stiffness
        if len(self._places):
            # The residuals may ask for a wave that the prior does not expect.
            pull = self._gradient(self._weights * (noise @ self._members) * self._residual)
            # The residuals hold something of the left-out waves if these would fit them better than they would noise.
            fits = np.delete(np.where(seen > 1, pull**2 / np.maximum(seen, 1) / stiffness, np.nan), self._places)
            self.wanting = np.nansum(fits) > 2 * np.isfinite(fits).sum() + 30
            seen = np.maximum(seen, pull**2 / stiffness / 10)
            self.truncated = np.delete(seen, self._places).max(initial=0) > 3 * _FAINT
            if not self.truncated or len(self._places) > 0.95 * most:
                return False
        # A wave brings along the slower ones of the same shape.
        tops = [np.maximum.accumulate(self._of(own, seen)[::-1])[::-1] for own in self._waves]
        most = min(int(_GROWTH * len(self._places)) or most, most)
        ranked = np.concatenate([top.ravel() for top in tops])
        level = max(_FAINT, np.partition(ranked, -most - 1)[-most - 1] if most < len(ranked) else 0)
        self._stairs = [
            Staircase.holding((top > level) | (top.size == 1) | (np.arange(top.size) == 0).reshape(top.shape))
            for top in tops
        ]
        self._places = np.concatenate(
            [own.span.start + stair.places for own, stair in zip(self._waves, self._stairs, strict=True)]
        )
        self._form_normals()
        return True

    def like(self, targets: np.ndarray, scales: np.ndarray) -> "Spectral":
        """The same waves, for other readings."""
        other = copy.copy(self)
        other._targets, other._weights = targets, scales**2
        other._sides = [other._gradient(other._weights * members * targets) for members in self._members]
        other._form_normals()
        return other

    def _form_normals(self) -> None:
        self._normals: list[np.ndarray] = []  # frees the last ones first
        self._normals += [normal_matrix(self._factors, self._stairs, self._weights * own) for own in self._members]

    @property
    def count(self) -> int:
        return len(self._places)

    def solve(self, precisions: np.ndarray) -> Solution:
        (stiffness, noise), places = self._split(precisions), self._places
        matrix = noise[0] * self._normals[0]
        for precision, normal in zip(noise[1:], self._normals[1:], strict=True):
            matrix += precision * normal
        diagonal = np.einsum("ii->i", matrix)
        diagonal += stiffness[places]
        before = diagonal.copy()
        # LAPACK sees the transpose, and so works in place.
        root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed or not (np.diag(root) ** 2 > _LEAST_PIVOT * before).all():
            raise IllConditioned
        amplitudes, variances = np.zeros(self.size), 1 / stiffness
        amplitudes[places] = lapack.dpotrs(root, (noise @ self._sides)[places], lower=True)[0]
        log_determinant = 2 * np.log(np.diag(root)).sum() + np.log(np.delete(stiffness, places)).sum()
        self._inverse_root = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        covariance = WaveCovariance(self._waves, self._stairs, self._inverse_root, variances.copy())
        variances[places] = np.einsum("ij,ij->j", self._inverse_root, self._inverse_root)
        self._residual = self._targets - sum(
            own.apply(self._of(waves, amplitudes)) for own, waves in zip(self._factors, self._waves, strict=True)
        )
        by_sensor = np.einsum("ts,ts,ts->s", self._weights, self._residual, self._residual)
        leverages = np.array([np.sum(1 - stiffness[places] * variances[places]) / noise[0]])
        if len(noise) > 1:
            inner = covariance.upper
            leverages = np.array(
                [2 * np.vdot(inner, normal) - np.diag(inner) @ np.diag(normal) for normal in self._normals]
            )
        return Solution(
            self._coefficients(amplitudes),
            covariance,
            log_determinant,
            precisions * np.concatenate([self._spectra @ amplitudes**2, self._members @ by_sensor]),
            precisions * np.concatenate([self._spectra @ variances, leverages]),
        )

    def shift(self, precisions: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The minimum for other targets; the last solution must have been at these precisions."""
        side = self._gradient(self._weights * (self._split(precisions)[1] @ self._members) * change)
        amplitudes = np.zeros(self.size)
        amplitudes[self._places] = self._inverse_root @ side[self._places] @ self._inverse_root
        return self._coefficients(amplitudes)

    def _split(self, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each wave's prior precision, and the noise groups'."""
        return precisions[: len(self._spectra)] @ self._spectra, precisions[len(self._spectra) :]

    @staticmethod
    def _of(waves: Waves, vector: np.ndarray) -> np.ndarray:
        return vector[waves.span].reshape(len(waves.time), -1)

    def _coefficients(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.concatenate([(own.time @ self._of(own, amplitudes) @ own.space.T).ravel() for own in self._waves])

    def _gradient(self, weighted: np.ndarray) -> np.ndarray:
        return np.concatenate([own.apply_transposed(weighted).ravel() for own in self._factors])

    def _squared_norms(self, weights: np.ndarray) -> np.ndarray:
        norms = []
        for time, space in self._factors:
            in_time, in_space = (
                (own @ own.swapaxes(1, 2)).reshape(len(own), -1)
                for own in (time.transpose(2, 0, 1).copy(), space.transpose(2, 0, 1) * np.sqrt(weights))
            )
            norms.append(np.abs(in_time @ in_space.T).ravel())
        return np.concatenate(norms)
