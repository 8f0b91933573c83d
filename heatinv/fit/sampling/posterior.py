"""The posterior of the coefficients c and of the uncertain inputs' errors z, and its Gaussian approximation.

    ln p = ln likelihood(readings - model(c, z)) - penalty(c) / 2 - |z|² / 2,    with c within its bounds

The penalty is the fit's own, at the weights that the fit chose. A point is c followed by z.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from heatinv.errors import HeatinvError
from heatinv.fit.noise.whitening import whitened
from heatinv.fit.solvers.chain import Chain
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import Parameters
from heatinv.problem.readings import Readings

# A noise level counts as found from the residuals if their χ² is at least this share of the spare readings. Below it,
# the level was held at a floor.
_AT_THE_NOISE = 0.8

type Forward = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Posterior:
    """About the `fitted` coefficients, at which the model gives `predicted`.

    `forward` gives the readings for c and z. `slopes` holds their change for each input's error, as inputs by times by
    sensors.
    """

    def __init__(
        self,
        readings: Readings,
        parameters: Parameters,
        linear: Linearised,
        fitted: np.ndarray,
        predicted: np.ndarray,
        forward: Forward,
        slopes: np.ndarray,
    ) -> None:
        self._readings = readings
        self._parameters = parameters
        self._linear = linear
        self._forward = forward
        self._slopes = slopes
        self.size = parameters.size + len(slopes)
        self.fitted = np.append(fitted, np.zeros(len(slopes)))
        unbounded = np.full(len(slopes), np.inf)
        self.lower = np.append(parameters.bounds[0], -unbounded)
        self.upper = np.append(parameters.bounds[1], unbounded)
        self._may_be_zero = np.flatnonzero(parameters._may_be_zero)

        self._residual = np.where(readings.fitted, readings.values - predicted, 0)
        solver: Any = linear.remade(self._residual + linear.jacobian.apply(fitted - parameters.guess), linear.scales)
        self._chain = Chain(solver.observations, solver.prior)
        self._noise_precisions = linear.precisions[self._chain.prior.size :]
        solution = self._chain.solve(linear.precisions)
        self._covariance = solution.covariance
        self._counts = self._counts_behind_noise(solution.leverages[self._chain.prior.size :])
        self._approximate(parameters.guess + solution.coefficients)

    def _counts_behind_noise(self, leverages: np.ndarray) -> np.ndarray:
        """For each group whose level is integrated out, the number of independent readings; NaN for the others.

        Beside a penalty the levels stay fixed, as its weights were chosen together with them.
        """
        observations = self._chain.observations
        is_stated = observations.members @ np.isfinite(self._readings.noise).any(axis=0)
        spare = observations.members @ np.count_nonzero(observations.scales, axis=0) - leverages
        chi_squared = self._noise_precisions * self._misfits(self._residual)
        is_found = (chi_squared > _AT_THE_NOISE * spare) | np.isfinite(self._linear.independent)
        is_free = is_found & ~is_stated & (not self._chain.prior.labels)
        return np.where(is_free, chi_squared + leverages, np.nan)

    def _approximate(self, minimum: np.ndarray) -> None:
        """In the linearised problem, c = minimum - S z + an error with the fit's covariance, and z is Gaussian."""
        linear = self._linear
        count = len(self._slopes)
        self._shifts = np.reshape([linear.shift(slope) for slope in self._slopes], (count, len(minimum))).T
        left = [
            self._weighted(slope - linear.jacobian.apply(shift))
            for slope, shift in zip(self._slopes, self._shifts.T, strict=True)
        ]
        residual = self._weighted(self._linear_residual(np.append(minimum, np.zeros(count))))
        slopes = np.reshape([self._weighted(slope) for slope in self._slopes], (count, len(residual)))
        products = slopes @ np.reshape(left, slopes.shape).T
        values, vectors = np.linalg.eigh((products + products.T) / 2)
        self._root_of_errors = vectors / np.sqrt(1 + np.maximum(values, 0))
        errors = self._root_of_errors @ self._root_of_errors.T @ slopes @ residual
        self.centre = np.append(minimum - self._shifts @ errors, errors)

    def gaussian_offsets(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Draws from the Gaussian approximation, less its `centre`, in rows."""
        errors = self._root_of_errors @ random.standard_normal((len(self._slopes), count))
        return np.vstack([self._covariance.draws(count, random) - self._shifts @ errors, errors]).T

    def log_density(self, point: np.ndarray) -> float:
        """But for a constant; -inf outside the bounds, and where the model cannot be solved."""
        coefficients, errors = np.split(point, [self._parameters.size])
        penalty = self._chain.penalty(self._linear.precisions, coefficients - self._parameters.guess)
        return self._log_likelihood(point) - (penalty + float(errors @ errors)) / 2

    def log_ratio(self, point: np.ndarray) -> float:
        """`log_density` less that of the Gaussian approximation, which has the same prior."""
        linear_misfit = self._noise_precisions @ self._misfits(self._linear_residual(point))
        return self._log_likelihood(point) + float(linear_misfit) / 2

    def _log_likelihood(self, point: np.ndarray) -> float:
        """-χ² / 2 for a known noise level, and -(n / 2) ln χ² for one that is integrated out under Jeffreys' prior."""
        if (point < self.lower).any() or (point > self.upper).any():
            return -np.inf
        coefficients, errors = np.split(point, [self._parameters.size])
        with np.errstate(all="ignore"):
            try:
                predicted = self._forward(coefficients, errors)
            except (HeatinvError, np.linalg.LinAlgError):
                return -np.inf
            misfits = self._misfits(np.where(self._readings.fitted, self._readings.values - predicted, 0))
            terms = np.where(np.isnan(self._counts), self._noise_precisions * misfits, self._counts * np.log(misfits))
        # A prior that is flat in the logarithm would pile such a constant up at zero. This makes it flat in the value.
        value = float(coefficients[self._may_be_zero].sum() - terms.sum() / 2)
        return value if np.isfinite(value) else -np.inf

    def _linear_residual(self, point: np.ndarray) -> np.ndarray:
        change, errors = np.split(point - self.fitted, [self._parameters.size])
        return self._residual - self._linear.jacobian.apply(change) - np.tensordot(errors, self._slopes, 1)

    def _scaled(self, residual: np.ndarray) -> np.ndarray:
        return whitened(residual, self._linear.memories) * self._chain.observations.scales

    def _misfits(self, residual: np.ndarray) -> np.ndarray:
        """Each noise group's sum of squares, at a precision of one."""
        return self._chain.observations.members @ (self._scaled(residual) ** 2).sum(axis=0)

    def _weighted(self, residual: np.ndarray) -> np.ndarray:
        """In deviations of the noise, as one vector."""
        return (self._scaled(residual) * np.sqrt(self._noise_precisions[self._linear.groups])).ravel()
