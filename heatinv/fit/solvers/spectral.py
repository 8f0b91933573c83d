"""Penalised least squares in the eigenvectors of the prior, of which only the smooth ones ever reach the readings.

There the prior is diagonal. The eigenvectors that the readings tell something about are solved for together, by
Cholesky's method, and all the others keep their prior. With many spatial functions that is far less work than a Chain.

Several ranks may share the dense matrices. Each then holds some of their columns, and every method is collective.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from heatinv.fit.priors.prior import Prior, log_product
from heatinv.fit.solvers.panels import Triangle
from heatinv.fit.solvers.protocol import Observations
from heatinv.fit.solvers.spectral_covariance import Expansion, SpectralCovariance
from heatinv.fit.solvers.staircase import Staircase, layout_of, normal_matrix
from heatinv.model.factored import FactoredJacobian, Factors
from heatinv.model.linearised import RowStatistics, Solution
from heatinv.parallel import Ranks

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

    def __init__(self, observations: Observations, prior: Prior, ranks: Ranks | None = None) -> None:
        jacobian, scales = observations.jacobian, observations.scales
        assert isinstance(jacobian, FactoredJacobian)
        self.size = jacobian.size
        tolerance = _RESPONSE_ERROR / max(np.abs(observations.targets * scales).max(), _LEAST_SIGNAL)
        self._ranks = ranks or Ranks()
        # On unlike processors a singular vector may differ in its sign, so the ranks take the first one's.
        self._compressed = self._ranks.from_first(
            lambda: [whole.compressed(tolerance, scales.max(axis=0)) for whole in jacobian.factors]
        )
        self.observations = replace(observations, jacobian=FactoredJacobian(self._compressed, jacobian.staged))
        bases = [basis for basis in prior.parameters.bases.values() if basis.time]
        in_time = max(basis.size // basis.space.size for basis in bases)
        self._break_even = int((_CHAIN_COST * in_time) ** (1 / 3) * sum(basis.space.size for basis in bases))
        self._most = min(self._break_even, MOST_EIGENVECTORS)
        self._expand_in(prior)
        self._first_count = min(self._most, _FIRST_EIGENVECTORS)

    def _expand_in(self, prior: Prior) -> None:
        self.prior = prior
        eigenvectors = self._ranks.from_first(lambda: {name: part.eigenvectors() for name, part in prior.parts.items()})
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
        seen = self._ranks.from_first(lambda: seen)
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
        self._normals: list[Triangle] = []  # frees the last ones first
        layout = layout_of(self._stairs, self._ranks)
        for members in self.observations.members:
            self._normals.append(normal_matrix(self._factors, self._stairs, self._weights * members, layout))

    def solve(self, precisions: np.ndarray) -> Solution:
        """Solves (Σ noise precision × JᵀWJ + diag(stiffness)) a = Σ noise precision × JᵀW targets."""
        stiffness, noise = self._split(precisions)
        if not self.count:
            self._choose(noise @ self._strengths / stiffness, self._first_count)
        places = self._places
        self._inverse_root = self._matrix(stiffness[places], noise)
        of_posterior = self._inverse_root.invert_root(_LEAST_PIVOT)
        if of_posterior is None:
            raise NeedsChain
        amplitudes = np.zeros(self.size)
        amplitudes[places] = self._solved(noise @ self._sides)
        log_determinant = of_posterior - np.log(stiffness[places]).sum()
        variances = 1 / stiffness
        covariance = SpectralCovariance(self._expansions, self._stairs, self._inverse_root, variances.copy())
        variances[places] = self._inverse_root.squared_norms()

        self._residual = self.observations.targets - sum(
            factors.apply(own.amplitudes(amplitudes))
            for factors, own in zip(self._factors, self._expansions, strict=True)
        )
        by_sensor = np.einsum("ts,ts,ts->s", self._weights, self._residual, self._residual)
        leverages = np.array([np.sum(1 - stiffness[places] * variances[places]) / noise[0]])
        if len(noise) > 1:
            leverages = np.array([2 * covariance.half.inner(normal) for normal in self._normals])
        return Solution(
            self._coefficients(amplitudes),
            covariance,
            log_determinant,
            precisions * np.concatenate([self._spectra @ amplitudes**2, self.observations.members @ by_sensor]),
            precisions * np.concatenate([self._spectra @ variances, leverages]),
            log_product(precisions[: self.prior.size], self._spectra)[1],
            self._row_statistics(amplitudes, stiffness, precisions),
        )

    def _matrix(self, stiffness: np.ndarray, noise: np.ndarray) -> Triangle:
        first = self._normals[0]
        matrix = Triangle(first.layout, {number: noise[0] * panel for number, panel in first.panels.items()})
        for precision, normal in zip(noise[1:], self._normals[1:], strict=True):
            for number, panel in matrix.panels.items():
                panel += precision * normal.panels[number]
        for span, panel in matrix:
            np.fill_diagonal(panel, np.diag(panel) + stiffness[span])
        return matrix

    def _solved(self, side: np.ndarray) -> np.ndarray:
        """The amplitudes that are solved for, with the last matrix, from a right side for all of them."""
        return self._inverse_root.transposed_times(self._inverse_root.times(side[self._places]))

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
                for run, root in self._inverse_root.runs(first + stair.starts):
                    function = stair.functions[run]
                    height = stair.heights[run]
                    determined = np.diag(1 / own.amplitudes(stiffness)[:height, function]) - root.T @ root
                    rows = vectors.rotation[:, :height] * roots[:height, function]
                    freedom[:, function] = np.vecdot(rows @ determined, rows)
                misfits = (vectors.rotation @ (own.amplitudes(amplitudes) * roots)) ** 2
                found[name] = RowStatistics(misfits, self._ranks.sum(freedom))
            first += stair.size
        return found

    def shift(self, precisions: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The last solution must have been at these precisions."""
        noise = self._split(precisions)[1]
        side = self._gradient(self._weights * (noise @ self.observations.members) * change)
        amplitudes = np.zeros(self.size)
        amplitudes[self._places] = self._solved(side)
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
