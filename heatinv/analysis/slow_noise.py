"""What a drift of the sensors, or noise that they have in common, adds to the bands.

Both are small beside one reading's noise, but do not average out over the readings or the sensors.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import hadamard

from heatinv.analysis.patterns import has_filtered_steps
from heatinv.analysis.uncertainty import Effect
from heatinv.model.linearised import Linearised
from heatinv.problem.problem import Problem

DRIFT = "drift of the sensors"
COMMON = "noise that the sensors share"

_FEWEST_READINGS = 64  # of a sensor, from which either is told
_DRAWS = 16  # which give their part of a band to a sixth
# A drift shows in the slowest cosines of the record. Beyond so many, even a strong one is lost in the noise.
_COSINES = 8
# The variances that are tried, of a walk at the end of the record and in units of the noise's variance.
_WALKS = np.geomspace(0.03, 300, 25)
_SIGNIFICANT = 2.0  # in log likelihood; less would widen more bands of white noise, and more would miss drifts
# Shared noise counts if it doubles the variance of some combination of the sensors, or nearly so.
_LEAST_EXCESS = 0.5
_POWER_ITERATIONS = 30  # enough for an eigenvalue that stands clear of the others


def slow_noise_effects(
    problem: Problem, residual: np.ndarray, noise: np.ndarray, linear: Linearised
) -> dict[str, Effect]:
    """Those of the two that the residuals show. `residual` and `noise` are times by sensors."""
    fitted = problem.readings.fitted & (linear.scales > 0)
    fitted &= fitted.sum(axis=0) >= _FEWEST_READINGS
    if not problem.transient or not fitted.any():
        return {}
    noise = np.where(fitted, noise, 0)
    scaled = np.divide(residual, noise, out=np.zeros(residual.shape), where=fitted)
    both = fitted[1:] & fitted[:-1]
    steps = np.where(both, np.diff(scaled, axis=0), 0)
    # Exact readings leave only the model's own small error, and the fit has allowed for filtered noise already.
    if np.sum(steps**2) < both.sum() / 2 or has_filtered_steps(np.where(fitted, scaled, np.nan)):
        return {}
    found = {DRIFT: _drift(scaled, fitted, noise, linear), COMMON: _common_noise(steps, both, noise, linear)}
    return {name: Effect(shifts / np.sqrt(_DRAWS), None) for name, shifts in found.items() if shifts is not None}


def _drift(scaled: np.ndarray, fitted: np.ndarray, noise: np.ndarray, linear: Linearised) -> np.ndarray | None:
    """The coefficients' changes under random walks, one in each sensor, of the size that the residuals make likely.

    A cosine's coefficient has the variance 1 + walk × response, in units of the noise's.
    """
    counts = np.maximum(fitted.sum(axis=0), 1)
    powers = _slow_powers(scaled, fitted)
    # The response to a walk that no fit has taken anything from; the first cosine is the mean.
    orders = np.maximum(np.arange(_COSINES), 1)[:, None]
    unfitted = counts / (np.pi * orders) ** 2
    if _log_likelihoods(powers, unfitted).max() < _SIGNIFICANT and _gain_of_the_rest(powers, unfitted) < _SIGNIFICANT:
        return None
    shifts = []
    responses = np.zeros(powers.shape)
    for steps in _balanced_steps(*fitted.shape):
        walk = noise * np.cumsum(fitted * steps, axis=0) / np.sqrt(counts)
        shifts.append(linear.rough_shift(walk))
        left = np.divide(walk - linear.jacobian.apply(shifts[-1]), noise, out=np.zeros(walk.shape), where=fitted)
        responses += _slow_powers(left, fitted) / _DRAWS
    # What the fit absorbs leaves the sensors' residuals dependent on each other, and so worth fewer.
    independent_share = min(np.nanmean(responses[1:] / unfitted[1:]), 1.0)
    gains = independent_share * _log_likelihoods(powers, responses)
    walk_variance = np.average(_WALKS, weights=np.exp(gains - gains.max()))
    return np.column_stack(shifts) * np.sqrt(walk_variance)


def _balanced_steps(rows: int, sensors: int) -> Iterator[np.ndarray]:
    """Draws of white noise whose slowest cosines have exactly the right covariance over all the draws.

    Those cosines decide a band, which chance alone would leave a sixth too wide or too narrow.
    """
    random = np.random.default_rng(0)
    orders = np.arange(_DRAWS // sensors)
    cosines = np.cos(np.pi * np.outer(orders, np.arange(rows) + 0.5) / rows)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    for signs in hadamard(_DRAWS):
        steps = random.normal(size=(rows, sensors))
        wanted = signs[: len(orders) * sensors].reshape(-1, sensors)
        yield steps + cosines.T @ (wanted - cosines @ steps)


def _gain_of_the_rest(powers: np.ndarray, responses: np.ndarray) -> float:
    """Without the mean and the slope, which a fit of almost any unknown takes out."""
    return float(_log_likelihoods(powers[2:], responses[2:]).max())


def _slow_powers(scaled: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The squared coefficients of each sensor's slowest orthonormal cosines, as cosines by sensors."""
    counts = np.maximum(fitted.sum(axis=0), 1)
    phases = np.pi * (np.cumsum(fitted, axis=0) - 0.5) / counts
    powers = np.array([np.sum(scaled * np.cos(order * phases), axis=0) ** 2 for order in range(_COSINES)]) / counts
    powers[1:] *= 2
    return np.where(fitted.any(axis=0), powers, np.nan)


def _log_likelihoods(powers: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """For each of the walks, less that of white noise alone."""
    variances = 1 + _WALKS[:, None, None] * responses
    return np.nansum(powers - powers / variances - np.log(variances), axis=(1, 2)) / 2


def _common_noise(steps: np.ndarray, both: np.ndarray, noise: np.ndarray, linear: Linearised) -> np.ndarray | None:
    """The coefficients' changes under the excess of noise along the leading eigenvector of the sensors' correlations.

    Those are taken from the steps between residuals, which a smooth unknown hardly touches.
    """
    sensors = np.flatnonzero(both.any(axis=0))
    rows = both[:, sensors].all(axis=1)
    if len(sensors) < 2 or rows.sum() < _FEWEST_READINGS:
        return None
    variance, direction = _leading_correlation(steps[rows][:, sensors])
    # The edge of the Marchenko-Pastur law, for half as many independent steps as there are steps.
    by_chance = (1 + np.sqrt(2 * len(sensors) / rows.sum())) ** 2
    if variance < by_chance + _LEAST_EXCESS:
        return None
    pattern = np.zeros(noise.shape[1])
    pattern[sensors] = direction * np.sqrt(variance - 1)
    draws = np.random.default_rng(0).normal(size=(_DRAWS, len(noise), 1))
    return np.column_stack([linear.rough_shift(noise * draw * pattern) for draw in draws])


def _leading_correlation(series: np.ndarray) -> tuple[float, np.ndarray]:
    """The greatest eigenvalue of the columns' correlations, and its eigenvector, by power iteration.

    A camera's pixels are too many for the matrix of correlations itself.
    """
    series = series - series.mean(axis=0)
    series /= np.maximum(np.linalg.norm(series, axis=0), np.finfo(float).tiny)
    if len(series) > series.shape[1] ** 2:
        series = np.linalg.qr(series, mode="r")  # which has the same correlations in far fewer rows
    direction = np.random.default_rng(0).standard_normal(series.shape[1:])
    for _ in range(_POWER_ITERATIONS):
        direction = series.T @ (series @ direction)
        direction /= max(np.linalg.norm(direction), np.finfo(float).tiny)
    return float(np.sum((series @ direction) ** 2)), direction
