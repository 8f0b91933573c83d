"""How alike successive innovations are. The filters take the noise for white, and they are then independent."""

import math

import numpy as np

from heatinv_strategies.sequential.window import NOISE_MEMORY

_ROWS_AT_ONCE = 8  # more would cost less for each row, and notice a correlation later
# A correlation counts beyond so many deviations of chance, and above this size. A changing load causes less.
_DEVIATIONS = 3.0
_LEAST = 0.15
# A greater one comes from an error of the model, which no factor on the noise describes.
_MOST = 0.6


class Correlation:
    """Of each innovation with the one before, from the share p of pairs with equal signs: sin(π (p - 1/2)).

    Unlike products, signs are hardly moved by a burst or a spike.
    """

    def __init__(self) -> None:
        self.value = 0.0
        # Correlated errors do not average out, so they act as white ones of this many times the variance.
        self.variance_factor = 1.0
        self._rows: list[np.ndarray] = []
        # Fading sums: the pairs, and those with equal signs less those with opposite ones.
        self._pairs = 0.0
        self._balance = 0.0

    def add(self, innovations: np.ndarray) -> None:
        """The leading filter's, for the sensors that have a reading."""
        if self._rows and len(innovations) != len(self._rows[-1]):
            self._rows.clear()
        self._rows.append(innovations)
        if len(self._rows) <= _ROWS_AT_ONCE:
            return
        signs = np.sign(self._rows)
        del self._rows[:-1]
        pairs = signs[1:].size
        fading = NOISE_MEMORY / (NOISE_MEMORY + pairs)
        self._pairs = fading * self._pairs + pairs
        self._balance = fading * self._balance + float(np.vdot(signs[1:], signs[:-1]))
        is_significant = self._balance > _DEVIATIONS * math.sqrt(self._pairs)
        correlation = math.sin(math.pi / 2 * self._balance / self._pairs) if is_significant else 0.0
        self.value = min(correlation, _MOST) if correlation > _LEAST else 0.0
        self.variance_factor = (1 + self.value) / (1 - self.value)
