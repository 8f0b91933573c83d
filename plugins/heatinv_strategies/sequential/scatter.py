"""The readings' own scatter, which owes nothing to any filter."""

from collections import deque

import numpy as np
from scipy.special import chdtri

# Third differences remove a smooth signal, and multiply the variance of white noise by 20.
DIFFERENCE_ORDER = 3
DIFFERENCE_GAIN = 20
# Enough rows for a burst with its tail to be well under half of them. More would notice louder noise later.
_ROWS = 64
# A variance below this share of another is zero, but for the computer's rounding.
_NEGLIGIBLE = 1e-9


class Scatter:
    """The variance of the white noise that would give the latest rows their third differences, bursts aside."""

    def __init__(self) -> None:
        self._rows: deque[np.ndarray] = deque(maxlen=_ROWS)

    def add(self, residuals: np.ndarray) -> None:
        """In noise levels, or in the readings' own unit if no noise is stated."""
        self._rows.append(residuals)

    def typical_variance(self) -> float:
        """From the median, which one burst hardly moves."""
        return self._from_quantile(0.5)

    def quiet_variance(self) -> float:
        """From the lower quartile, which is less steady, but shows the noise even between frequent bursts."""
        quiet = self._from_quantile(0.25)
        typical = self.typical_variance()
        # A coarse logger makes many differences zero.
        return quiet if quiet > _NEGLIGIBLE * typical else typical

    def _from_quantile(self, share: float) -> float:
        """Zero if there are too few readings to tell."""
        differences = np.diff(np.array(self._rows), DIFFERENCE_ORDER, axis=0)
        squares = np.sort(differences[~np.isnan(differences)] ** 2)
        if not len(squares):
            return 0.0
        return float(squares[int(share * len(squares))] / chdtri(1, 1 - share) / DIFFERENCE_GAIN)
