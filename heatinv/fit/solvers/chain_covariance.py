"""The covariance of a Chain's solution: its windows, and the factors that hold the correlations beyond them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from heatinv.fit.solvers.links import Link
from heatinv.model.covariance import Covariance


@dataclass(frozen=True, eq=False)
class ChainCovariance(Covariance):
    """The inverse of RᵀR, where each link's rows of R are its `factors`, plus extra @ extra.T."""

    links: Sequence[Link]
    factors: Sequence[np.ndarray]  # new coefficients by all of a link's variables and the right-hand side
    extra: np.ndarray

    def __reduce__(self) -> tuple[type, tuple]:
        # Between ranks only the bands are sent.
        return Covariance, (self.windows,)

    def widened(self, shifts: np.ndarray) -> Covariance:
        return replace(self, windows=super().widened(shifts).windows, extra=np.hstack([self.extra, shifts]))

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        errors = self._solved(random.standard_normal((len(self.extra), count)))
        if self.extra.size:
            errors += self.extra @ random.standard_normal((self.extra.shape[1], count))
        return errors

    def times(self, matrix: np.ndarray) -> np.ndarray:
        """The product of (RᵀR)⁻¹ with coefficients by columns. It squares the condition, so it is for diagnostics."""
        halfway = np.zeros(matrix.shape)
        carried = np.zeros((len(self.links[-1].handover) - 1, matrix.shape[1]))
        for link, factor in zip(self.links[::-1], self.factors[::-1], strict=True):
            new, own = link.new, link.columns[: link.new]
            sides = link.handover[:-1, :-1].T @ carried
            if new:
                halfway[own] = lapack.dtrtrs(factor[:, :new], sides[:new] + matrix[own], trans=1)[0]
            carried = sides[new:] - factor[:, new:-1].T @ halfway[own]
        return self._solved(halfway)

    def _solved(self, sides: np.ndarray) -> np.ndarray:
        """R⁻¹ sides, in place."""
        inherited = np.zeros((0, sides.shape[1]))
        for link, factor in zip(self.links, self.factors, strict=True):
            new, own = link.new, link.columns[: link.new]
            if new:
                sides[own] = lapack.dtrtrs(factor[:, :new], sides[own] - factor[:, new:-1] @ inherited)[0]
            inherited = link.handover[:-1, :-1] @ np.concatenate([sides[own], inherited])
        return sides
