"""A covariance that is made of draws from the posterior, and so keeps their skew."""

from collections.abc import Mapping

import numpy as np

from heatinv.model.covariance import Covariance
from heatinv.problem.basis import Basis, grid_points

_NUMBERS_AT_ONCE = 2_000_000


class SampledCovariance(Covariance):
    """One window, whose root has a column for each draw: its distance from the estimate, over √(number of draws)."""

    @classmethod
    def of(cls, errors: np.ndarray) -> "SampledCovariance":
        """From the draws less the estimate, as coefficients by draws."""
        return cls([(np.arange(len(errors)), errors / np.sqrt(errors.shape[1]))])

    @property
    def errors(self) -> np.ndarray:
        columns, root = self.windows[0]
        return root[np.argsort(columns)] * np.sqrt(root.shape[1])

    def evenly_spaced(self, most: int) -> np.ndarray:
        """Up to so many of the `errors`, from all along the chains."""
        errors = self.errors
        return errors[:, :: -(-errors.shape[1] // most)]

    def quantiles(self, basis: Basis, span: slice, axes: Mapping[str, np.ndarray], shares: list[float]) -> np.ndarray:
        """Of the error in one unknown's sum of functions, on a grid in the basis's order: shares by times by points."""
        errors = self.errors[span]
        design = basis.design(grid_points({axis.argument: axes[axis.argument] for axis in basis.axes}))
        chunk = max(1, _NUMBERS_AT_ONCE // errors.shape[1])
        parts = [
            np.quantile(design[row : row + chunk] @ errors, shares, axis=1) for row in range(0, design.shape[0], chunk)
        ]
        return np.hstack(parts).reshape(len(shares), len(axes["t"]) if basis.time else 1, -1)
