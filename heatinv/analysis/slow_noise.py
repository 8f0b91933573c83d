"""What a drift of the sensors, or noise that they have in common, adds to the bands.

Both are small beside one reading's noise, but do not average out over the readings or the sensors.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import hadamard

from heatinv.analysis.patterns import has_filtered_steps
from heatinv.analysis.uncertainty import Effect
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import Parameters
from heatinv.model.protocols import Estimate
from heatinv.problem.problem import Problem

DRIFT = "drift of the sensors"
COMMON = "noise that the sensors share"

_FEWEST_READINGS = 64  # of a sensor, from which either is told
_DRAWS = 16  # which give their part of a band to a sixth
# A drift shows in the slowest eigenfunctions of a random walk. Beyond so many, even a strong one is lost in the noise.
_EIGENFUNCTIONS = 8
# The variances that are tried, of a walk at the end of the record and in units of the noise's variance.
_WALKS = np.geomspace(0.03, 300, 25)
# These two are in log likelihood. Less would cost time and widen more bands of white noise; more would miss drifts.
_SUSPICIOUS = 1.0
_SIGNIFICANT = 2.0
# Of a combination of the walks, the fit must leave this share of the most that it leaves of any. Less is rounding.
_LEAST_LEFT = 1e-5
# The share of slow errors that a fit is taken to leave. Less would tell more of its smoothing than of a drift.
_LEAST_SHARE = 0.1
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


def counting_drift_once(estimate: Estimate, parameters: Parameters, linear: Linearised) -> Estimate:
    """Without the fit's own allowance for correlated residuals, for a band that is to get the drift which caused them.

    A penalised unknown keeps it, as its weight was chosen under that allowance.
    """
    if np.isinf(linear.independent) or any(basis.penalised for basis in parameters.bases.values()):
        return estimate
    everywhere = np.ones(linear.scales.shape[1], bool)
    white = linear.solved_from(everywhere, np.zeros(linear.scales.shape))
    spare = np.count_nonzero(linear.scales) - linear.effective_parameters
    return replace(estimate, covariance=white.covariance, freedom=spare)


def _drift(scaled: np.ndarray, fitted: np.ndarray, noise: np.ndarray, linear: Linearised) -> np.ndarray | None:
    """The coefficients' changes under random walks, one in each sensor, of the size that the residuals make likely.

    The variance of the walks is its posterior mean, under a prior that is flat in its logarithm. That exceeds the
    likeliest one by about as much as Student's t would widen the band.
    """
    if _rough_gain(scaled, fitted, noise, linear) < _SUSPICIOUS:
        return None
    step_size = fitted / np.sqrt(np.maximum(fitted.sum(axis=0), 1))
    walks = np.array([fitted * np.cumsum(step_size * steps, axis=0) for steps in _balanced_steps(*fitted.shape)])
    shifts = np.column_stack([linear.rough_shift(noise * walk) for walk in walks])
    followed = np.moveaxis(linear.jacobian.apply(shifts), 2, 0)
    left = walks - np.divide(followed, noise, out=np.zeros(walks.shape), where=fitted)
    gains = _log_likelihoods(*_independent_parts(scaled, walks, left, step_size))
    if gains.max() < _SIGNIFICANT:
        return None
    return shifts * np.sqrt(np.average(_WALKS, weights=np.exp(gains - gains.max())))


def _independent_parts(
    scaled: np.ndarray, walks: np.ndarray, left: np.ndarray, step_size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The squares and the responses of the residuals' independent parts along the simulated `walks`, V.

    The fit leaves M e of an error e, so `left` is M V. If a walk has the covariance K, then Vᵀ residual has

        Vᵀ M V + variance × (M V)ᵀ K (M V),

    and the generalised eigenvectors of those two matrices are the parts.
    """
    flat_walks = walks.reshape(len(walks), -1)
    of_white = flat_walks @ left.reshape(len(walks), -1).T
    # A step moves all the later readings.
    by_step = (step_size * np.cumsum(left[:, ::-1], axis=1)[:, ::-1]).reshape(len(walks), -1)
    variances, directions = np.linalg.eigh((of_white + of_white.T) / 2)
    kept = variances > _LEAST_LEFT * np.abs(variances).max()
    whitening = (directions[:, kept] / np.sqrt(variances[kept])).T
    responses, parts = np.linalg.eigh(whitening @ (by_step @ by_step.T) @ whitening.T)
    return (parts.T @ whitening @ (flat_walks @ scaled.ravel())) ** 2, np.maximum(responses, 0)


def _rough_gain(scaled: np.ndarray, fitted: np.ndarray, noise: np.ndarray, linear: Linearised) -> float:
    """The best log likelihood of a drift, if the fit left the same share of every slow error.

    One solve finds that share, from an error that is another eigenfunction in each sensor.
    """
    counts = np.maximum(fitted.sum(axis=0), 1)
    phases = (np.cumsum(fitted, axis=0) - 0.5) / counts
    frequencies = np.pi * (np.arange(_EIGENFUNCTIONS) + 0.5)
    signs = np.random.default_rng(0).choice([-1, 1], len(counts))
    probe = fitted * signs * np.sin(np.resize(frequencies, len(counts)) * phases)
    followed = linear.jacobian.apply(linear.rough_shift(noise * probe))
    absorbed = np.vdot(probe, np.divide(followed, noise, out=np.zeros(probe.shape), where=fitted)) / np.vdot(
        probe, probe
    )
    share_left = max(1 - absorbed, _LEAST_SHARE)

    sums = np.array([np.sum(scaled * np.sin(frequency * phases), axis=0) for frequency in frequencies])
    squares = 2 * sums**2 / counts
    responses = fitted.sum(axis=0) / frequencies[:, None] ** 2
    return float(share_left * _log_likelihoods(squares.ravel() / share_left, responses.ravel()).max())


def _log_likelihoods(squares: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """For each of the walks' variances, less that of white noise. A part has the variance 1 + walk's × response."""
    variances = 1 + np.outer(_WALKS, responses)
    return np.sum(squares - squares / variances - np.log(variances), axis=1) / 2


def _balanced_steps(rows: int, sensors: int) -> Iterator[np.ndarray]:
    """Draws of white noise whose slowest cosines have exactly the right covariance over all the draws.

    Those cosines decide a band, which chance alone would leave a sixth too wide or too narrow.
    """
    random = np.random.default_rng(0)
    orders = np.arange(_DRAWS // sensors)
    cosines = np.cos(np.pi * np.outer(orders + 0.5, np.arange(rows) + 0.5) / rows)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    for signs in hadamard(_DRAWS):
        steps = random.normal(size=(rows, sensors))
        wanted = signs[: len(orders) * sensors].reshape(-1, sensors)
        yield steps + cosines.T @ (wanted - cosines @ steps)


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
