"""The covariance of a causal estimate, whose filters tell only that within each moment."""

from dataclasses import dataclass, replace

import numpy as np

from heatinv.plugin import Covariance


@dataclass(frozen=True, eq=False)
class FadingCovariance(Covariance):
    """Of functions of time alone. Errors have the correlation exp(-the time between them / a correlation time).

    Its one window takes all moments as fully correlated, so that the band between them is never too narrow. Only the
    draws let the correlation fade, as a sum over time would otherwise get far too wide an interval.
    """

    ages: np.ndarray  # each moment's time, in correlation times

    def widened(self, shifts: np.ndarray) -> Covariance:
        return replace(self, windows=super().widened(shifts).windows)

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """The root's first columns, one for each unknown, are driven by z(n) = ρ z(n - 1) + √(1 - ρ²) white noise.

        Any further columns are errors that last.
        """
        ((_, root),) = self.windows
        unknowns = len(root) // len(self.ages)
        causes = random.standard_normal((len(self.ages), unknowns, count))
        for moment, correlation in enumerate(np.exp(-np.diff(self.ages)), 1):
            causes[moment] = correlation * causes[moment - 1] + np.sqrt(1 - correlation**2) * causes[moment]
        fading = np.einsum("utc,tcd->utd", root[:, :unknowns].reshape(unknowns, -1, unknowns), causes)
        lasting = root[:, unknowns:] @ random.standard_normal((root.shape[1] - unknowns, count))
        return fading.reshape(-1, count) + lasting
