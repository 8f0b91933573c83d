"""What a mistake in the case leaves in the residuals, and whether that stands out from their noise."""

import numpy as np

from heatinv.model.linearised import Linearised

FEWEST_ROWS = 40  # from which the noise's spectrum can be told
# A signature that is a smaller share of its change is only the error of the trial: the fit absorbs the mistake whole.
_LEAST_LEFT = 0.005
# In log likelihood. Less would blame noise on a mistake; more would miss small mistakes.
SIGNIFICANT = 16.0
# The noise's spectrum is white + strength / (1 + (frequency / corner)²), for the likeliest of so many corners.
_STRENGTHS = np.append(0, np.geomspace(0.5, 1e7, 24))
_CORNERS = 6
_MOST_COSINES = 1024


def signature_of(
    change: np.ndarray, used: np.ndarray, noise: np.ndarray, linear: Linearised
) -> tuple[np.ndarray, np.ndarray]:
    """How the coefficients follow a change of the readings, and what they leave of it, in deviations of the noise."""
    change = np.where(used, change, 0)
    shift = linear.rough_shift(change)
    signature = np.where(used, (change - linear.jacobian.apply(shift)) / noise, 0)
    if np.linalg.norm(signature) <= _LEAST_LEFT * np.linalg.norm((change / noise)[used]):
        signature[:] = 0
    return shift, signature


class SignatureTest:
    """A likelihood-ratio test of residual = size × signature + noise, where the noise has a spectrum of its own.

    In cosines the noise is nearly independent, with variances s v(j). With s at its likeliest, Whittle's likelihood is

        ln L = -(sensors / 2) Σ ln v - (sensors × cosines / 2) ln Σ (residual - size × signature)² / v.
    """

    def __init__(self, residual: np.ndarray, sensors: int) -> None:
        self._residual = _cosines(residual)
        count = len(self._residual)
        corners = np.geomspace(0.5, count / 4, _CORNERS)
        shapes = 1 / (1 + (np.arange(count) / corners[:, None]) ** 2)
        variances = (1 + _STRENGTHS[:, None, None] * shapes).reshape(-1, count)
        self._weights = 1 / variances
        self._log_volumes = sensors * np.log(variances).sum(axis=1)
        self._numbers = sensors * count
        self._misfits = self._weights @ np.vecdot(self._residual, self._residual)

    def __call__(self, signature: np.ndarray) -> tuple[float, float]:
        """The likeliest size, and the log likelihood that it gains over noise alone."""
        cosines = _cosines(signature)
        norms = self._weights @ np.vecdot(cosines, cosines)
        if not (norms > 0).all():
            return 0.0, 0.0
        products = self._weights @ np.vecdot(cosines, self._residual)
        likelihoods = self._log_likelihoods(self._misfits - products**2 / norms)
        best = np.argmax(likelihoods)
        return float(products[best] / norms[best]), float(
            likelihoods[best] - self._log_likelihoods(self._misfits).max()
        )

    def would_show(self, signature: np.ndarray) -> bool:
        """Whether this signature, at a size of one, would stand out from noise of the residuals' own spectrum."""
        gain = np.sum(signature**2) / 2
        if len(self._residual) >= FEWEST_ROWS:
            likeliest = np.argmax(self._log_likelihoods(self._misfits))
            cosines = _cosines(signature)
            level = max(self._misfits[likeliest] / self._numbers, np.finfo(float).tiny ** 0.5)
            gain = min(gain, self._weights[likeliest] @ np.vecdot(cosines, cosines) / level / 2)
        return bool(gain > SIGNIFICANT)

    def _log_likelihoods(self, misfits: np.ndarray) -> np.ndarray:
        return -(self._log_volumes + self._numbers * np.log(np.maximum(misfits, np.finfo(float).tiny))) / 2


def _cosines(series: np.ndarray) -> np.ndarray:
    """The slowest coefficients of each column's discrete cosine transform, all to the same scale."""
    rows = len(series)
    orders = np.arange(min(rows, _MOST_COSINES))[:, None]
    cosines = (np.fft.rfft(series, 2 * rows, axis=0)[: len(orders)] * np.exp(-0.5j * np.pi * orders / rows)).real
    cosines[0] /= np.sqrt(2)
    return cosines
