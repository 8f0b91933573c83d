"""Penalised least squares in the space of the readings, for a map with far more coefficients than there are readings.

In the eigenvectors of the prior, scaled to unit variance, let G be the Jacobian of the readings over their noise.
Everything then follows from  I + G Gᵀ = L Lᵀ,  at a cost of readings² × coefficients.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from heatinv.errors import ComputationError
from heatinv.fit.priors.prior import Prior, log_product
from heatinv.fit.priors.tikhonov import TikhonovPrior
from heatinv.fit.solvers.chain import Chain, Damping
from heatinv.fit.solvers.chain_covariance import ChainCovariance
from heatinv.fit.solvers.protocol import Observations
from heatinv.fit.solvers.triangles import inverse_of_lower, lower_gram
from heatinv.model.covariance import Covariance
from heatinv.model.linearised import Solution
from heatinv.model.qr import triangle
from heatinv.problem.basis import Basis

_FEWEST_COEFFICIENTS = 300  # a Chain solves for fewer in a few milliseconds, and keeps more digits
# Up to this sum of squares of G, Cholesky's method keeps the identity beside G Gᵀ to four digits. Beyond it, QR does.
_LARGEST_SQUARES = 1e12
_NUMBERS_AT_ONCE = 2_000_000
# An eigenvector's variance counts as inversely proportional to the first weight if it is within this share of that.
_PROPORTIONAL = 1e-5
_ROOM_TO_FALL = 10.0  # the factor by which the weight may fall before those eigenvectors are chosen anew


def exact_solver(observations: Observations, prior: Prior) -> Chain:
    """A Chain, or a Dual where that is quicker."""
    parameters = prior.parameters
    parts_suit = all(isinstance(part, TikhonovPrior) for part in prior.parts.values())
    depends_on_time = any(basis.time for basis in parameters.bases.values())
    is_wide = parameters.size > max(int(np.count_nonzero(observations.scales)), _FEWEST_COEFFICIENTS)
    # Bounds ask for a damping of single coefficients, which the eigenvectors do not keep apart.
    is_bounded = np.isfinite(parameters.bounds).any()
    if parts_suit and is_wide and not depends_on_time and not is_bounded and len(observations.jacobian.stages) == 1:
        return Dual(observations, prior)
    return Chain(observations, prior)


@dataclass(frozen=True, eq=False)
class _Eigenvectors:
    """Each unknown's are the Kronecker products of one matrix for each axis. Vectors are in rows."""

    spans: Sequence[slice]
    factors: Sequence[Sequence[np.ndarray]]

    def coefficients(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._applied(amplitudes, self.factors)

    def amplitudes(self, coefficients: np.ndarray) -> np.ndarray:
        return self._applied(coefficients, [[np.linalg.inv(factor) for factor in own] for own in self.factors])

    def gradients(self, by_coefficients: np.ndarray) -> np.ndarray:
        """From derivatives by the coefficients to those by the amplitudes."""
        return self._applied(by_coefficients, [[factor.T for factor in own] for own in self.factors])

    def _applied(self, rows: np.ndarray, factors: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        parts = [_kronecker(rows[..., span], own) for span, own in zip(self.spans, factors, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def _kronecker(rows: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
    """The Kronecker product of the factors, applied to each row."""
    product = rows
    later = 1  # entries along the axes that are done
    for factor in reversed(factors):
        if later == 1:
            product = product.reshape(-1, factor.shape[1]) @ factor.T
        else:
            product = factor @ product.reshape(-1, factor.shape[1], later)
        later *= len(factor)
    return product.reshape(*rows.shape[:-1], later)


class _Gram:
    """R diag(1 / stiffness) Rᵀ for the responses R. Most eigenvectors feel the first weight alone, so that their part
    of it need be formed only once.

    Attributes:
        others: A mask of the eigenvectors that are not in that part.
    """

    def __init__(self, responses: np.ndarray, eigenvalues: np.ndarray) -> None:
        """`eigenvalues` are those of the first weight's penalty."""
        self._responses = responses
        self._eigenvalues = eigenvalues
        self._proportional: np.ndarray | None = None  # for a weight of one
        self.others = np.ones(len(eigenvalues), bool)

    def lower(self, stiffness: np.ndarray, weight: float) -> np.ndarray:
        """Its lower triangle."""
        rest = 1 - weight * self._eigenvalues / stiffness
        if self._proportional is None or (rest[~self.others] > _PROPORTIONAL).any():
            self.others = rest > _PROPORTIONAL / _ROOM_TO_FALL
            self._of_others = self._responses[:, self.others]
            roots = np.sqrt(self._eigenvalues)
            self._proportional = lower_gram(self._responses / np.where(self.others, np.inf, roots))
        matrix = lower_gram(self._of_others / np.sqrt(stiffness[self.others]))
        return matrix if self.others.all() else matrix + self._proportional / weight


def _removed(inverse: np.ndarray, weights: np.ndarray, responses: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """L⁻¹ G, whose squared columns are the shares of the prior's variances that the readings remove."""
    if not responses.size:
        return responses
    return blas.dtrmm(1.0, inverse * weights, responses.T, side=True, lower=True, trans_a=True).T * deviations


class Dual(Chain):
    """It gives a Chain's solutions. Its damping, which must be even over each unknown, acts on the mean square."""

    # Its solves are dear, and a map has so many degrees of freedom that this gain barely moves its weight.
    tolerance = 0.05

    def __init__(self, observations: Observations, prior: Prior) -> None:
        self.prior = prior
        self.size = observations.jacobian.size
        parts = [part for part in prior.parts.values() if isinstance(part, TikhonovPrior)]
        spans = list(prior.parameters.slices.values())
        self._eigenvectors = _Eigenvectors(spans, [part.axial_eigenvectors for part in parts])
        self._eigenvalues = np.hstack([prior.spread(name, part.spectra) for name, part in prior.parts.items()])
        (stage,) = observations.jacobian.stages
        self._used = observations.scales > 0
        self._responses = self._eigenvectors.gradients(stage.response[self._used])
        self._groups = np.broadcast_to(observations.groups, self._used.shape)[self._used]
        self._gram = _Gram(self._responses, self._eigenvalues[0])
        self._take(observations)

    def _take(self, observations: Observations) -> None:
        self.observations = observations
        self._scales = observations.scales[self._used]
        self._targets = observations.targets[self._used]
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None  # a stiffness and weights, and their L

    def with_prior(self, prior: Prior) -> Self:
        return type(self)(self.observations, prior)

    def with_readings(self, targets: np.ndarray, scales: np.ndarray) -> Self:
        observations = replace(self.observations, targets=targets, scales=scales)
        if not np.array_equal(scales > 0, self._used):
            return type(self)(observations, self.prior)
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other._take(observations)
        other._last = self._last
        return other

    def solve(self, precisions: np.ndarray) -> Solution:
        stiffness, weights = self._split(precisions)
        root = self._root(stiffness, weights, precisions[0])
        amplitudes, residuals = self._minimum(root, stiffness, weights, self._targets)
        inverse = inverse_of_lower(root)
        deviations = stiffness**-0.5
        groups = len(precisions) - self.prior.size
        of_readings = np.bincount(self._groups, 1 - np.einsum("ij,ij->j", inverse, inverse), groups)
        # The shares that are removed add up to the readings' leverage, and the first weight needs only its own sum.
        others = self._gram.others
        of_others = _removed(inverse, weights, self._responses[:, others], deviations[others])
        squares = np.einsum("ij,ij->j", of_others, of_others)
        shares = np.full(self.size, (of_readings.sum() - squares.sum()) / max(np.count_nonzero(~others), 1))
        shares[others] = squares
        variances = (1 - shares).clip(0) / stiffness
        covariance_root = _Root(self._eigenvectors, deviations, root, weights, self._responses)
        of_prior = precisions[: self.prior.size]
        misfits = [of_prior * (self._eigenvalues @ amplitudes**2), np.bincount(self._groups, residuals**2, groups)]
        return Solution(
            self._eigenvectors.coefficients(amplitudes),
            DualCovariance(covariance_root, np.zeros((self.size, 0))),
            2 * np.log(np.abs(np.diag(root))).sum(),
            np.concatenate(misfits),
            np.concatenate([of_prior * (self._eigenvalues @ variances), of_readings]),
            log_product(of_prior, self._eigenvalues)[1],
            {},
        )

    def minimise(self, precisions: np.ndarray, damping: Damping | None = None) -> np.ndarray:
        stiffness, weights = self._split(precisions)
        centre = np.zeros(self.size)
        if damping is not None:
            # The squared amplitudes add up to the unknown's mean square.
            own = np.zeros(self.size)
            for span in self._eigenvectors.spans:
                own[span] = damping.stiffness[span].sum()
            stiffness = stiffness + own
            centre = own / stiffness * self._eigenvectors.amplitudes(damping.anchors)
        root = self._root(stiffness, weights, precisions[0] if damping is None else None)
        amplitudes, _ = self._minimum(root, stiffness, weights, self._targets - self._responses @ centre)
        return self._eigenvectors.coefficients(centre + amplitudes)

    def penalty(self, precisions: np.ndarray, coefficients: np.ndarray) -> float:
        stiffness, _ = self._split(precisions)
        return float(stiffness @ self._eigenvectors.amplitudes(coefficients) ** 2)

    def _split(self, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each eigenvector's prior precision, and each reading's reciprocal deviation."""
        of_noise = precisions[self.prior.size :]
        return precisions[: self.prior.size] @ self._eigenvalues, self._scales * np.sqrt(of_noise)[self._groups]

    def _minimum(
        self, root: np.ndarray, stiffness: np.ndarray, weights: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The amplitudes, and the weighted residuals  r = (I + G Gᵀ)⁻¹ (weights × targets)."""
        amplitudes = np.zeros(self.size)
        residuals = np.zeros(len(targets))
        # The second pass is iterative refinement, which restores the digits that the product Gᵀ r cancels.
        for _ in range(2):
            left = weights * (targets - self._responses @ amplitudes) - residuals
            change = lapack.dpotrs(root, left, lower=True)[0]
            residuals += change
            amplitudes += (weights * change) @ self._responses / stiffness
        if not np.isfinite(amplitudes).all():
            raise ComputationError("the fit overflowed. Check the sizes and units of the case's values")
        return amplitudes, residuals

    def _root(self, stiffness: np.ndarray, weights: np.ndarray, first_weight: float | None) -> np.ndarray:
        """L, with a positive diagonal. Under a damping no variance follows the `first_weight`, which is then None."""
        if self._last and np.array_equal(self._last[0], stiffness) and np.array_equal(self._last[1], weights):
            return self._last[2]
        if first_weight is None:
            matrix = lower_gram(self._responses / np.sqrt(stiffness))
        else:
            matrix = self._gram.lower(stiffness, first_weight)
        matrix *= weights
        matrix *= weights[:, None]
        if np.trace(matrix) < _LARGEST_SQUARES:
            np.fill_diagonal(matrix, np.diag(matrix) + 1)
            root = lapack.dpotrf(matrix, lower=True, clean=True, overwrite_a=True)[0]
        else:
            scaled = self._responses / np.sqrt(stiffness)
            root = triangle(np.vstack([scaled.T * weights, np.eye(len(matrix))])).T
            root = root * np.sign(np.diag(root))
        self._last = stiffness, weights, root
        return root


@dataclass(frozen=True, eq=False)
class _Root:
    """A `PrecisionRoot`. With B = L⁻¹ G, the scaled amplitudes have the covariance  I − BᵀB = W Wᵀ,

    where  W = I − Bᵀ (L + I)⁻¹ L B.
    """

    eigenvectors: _Eigenvectors
    deviations: np.ndarray  # of the amplitudes, under the prior
    lower: np.ndarray  # L
    weights: np.ndarray  # of the readings
    responses: np.ndarray  # G is weights × these × deviations

    @cached_property
    def removed(self) -> np.ndarray:
        """B."""
        return _removed(inverse_of_lower(self.lower), self.weights, self.responses, self.deviations)

    @cached_property
    def _middle(self) -> np.ndarray:
        return solve_triangular(self.lower + np.eye(len(self.lower)), self.lower, lower=True)

    def solve(self, sides: np.ndarray) -> np.ndarray:
        scaled = sides - self.removed.T @ (self._middle @ (self.removed @ sides))
        return self.eigenvectors.coefficients(scaled.T * self.deviations).T

    def solve_transposed(self, sides: np.ndarray) -> np.ndarray:
        scaled = (self.eigenvectors.gradients(sides.T) * self.deviations).T
        return scaled - self.removed.T @ (self._middle.T @ (self.removed @ scaled))


class DualCovariance(ChainCovariance):
    """The prior's, less a matrix of the readings' rank. Its one dense window is made only on demand."""

    precision_root: _Root

    def __init__(self, root: _Root, extra: np.ndarray) -> None:
        # The base class is frozen, so plain assignment is refused.
        vars(self).update(precision_root=root, extra=extra)

    def __reduce__(self) -> tuple[type, tuple]:
        return DualCovariance, (self.precision_root, self.extra)

    @cached_property
    def windows(self) -> Sequence[tuple[np.ndarray, np.ndarray]]:
        columns = np.arange(len(self.extra))
        return [(columns, self.root_at(columns))]

    def root_at(self, columns: np.ndarray) -> np.ndarray:
        chosen = np.zeros((len(self.extra), len(columns)))
        chosen[columns, np.arange(len(columns))] = 1
        return np.hstack([self.precision_root.solve_transposed(chosen).T, self.extra[columns]])

    def widened(self, shifts: np.ndarray) -> Covariance:
        return DualCovariance(self.precision_root, np.hstack([self.extra, shifts]))

    def deviation(self, basis: Basis, span: slice, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        root = self.precision_root
        designs = [axis.design(axes[axis.argument]).toarray() for axis in basis.axes]
        factors = root.eigenvectors.factors[list(root.eigenvectors.spans).index(span)]
        at_points = [design @ factor for design, factor in zip(designs, factors, strict=True)]
        deviations = root.deviations[span]
        variance = _kronecker(deviations**2, [own**2 for own in at_points])
        count = max(1, _NUMBERS_AT_ONCE // len(variance))
        for first in range(0, len(root.removed), count):
            removed = _kronecker(root.removed[first : first + count, span] * deviations, at_points)
            variance -= np.einsum("ij,ij->j", removed, removed)
        for shift in self.extra[span].T:
            variance += _kronecker(shift, designs) ** 2
        return np.sqrt(np.abs(variance))[None]
