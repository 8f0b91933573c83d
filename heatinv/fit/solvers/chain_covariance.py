"""The covariance of a Chain's solution: its windows, and the factors that hold the correlations beyond them."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from heatinv.model.covariance import Covariance


class PrecisionRoot(Protocol):
    """R, such that RᵀR is the posterior's precision matrix. `sides` are coefficients by columns."""

    def solve(self, sides: np.ndarray) -> np.ndarray:
        """R⁻¹ sides, in place."""

    def solve_transposed(self, sides: np.ndarray) -> np.ndarray:
        """R⁻ᵀ sides, as a new array."""


@dataclass(frozen=True, eq=False)
class ChainCovariance(Covariance):
    """The inverse of RᵀR, where R is `precision_root`, plus extra @ extra.T."""

    precision_root: PrecisionRoot
    extra: np.ndarray

    def __reduce__(self) -> tuple[type, tuple]:
        # Between ranks only the bands are sent.
        return Covariance, (list(self.windows),)

    def widened(self, shifts: np.ndarray) -> Covariance:
        return replace(self, windows=super().widened(shifts).windows, extra=np.hstack([self.extra, shifts]))

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        errors = self.precision_root.solve(random.standard_normal((len(self.extra), count)))
        if self.extra.size:
            errors += self.extra @ random.standard_normal((self.extra.shape[1], count))
        return errors

    def times(self, matrix: np.ndarray) -> np.ndarray:
        """The product of (RᵀR)⁻¹ with coefficients by columns. It squares the condition, so it is for diagnostics."""
        return self.precision_root.solve(self.precision_root.solve_transposed(matrix))
