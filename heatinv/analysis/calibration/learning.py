"""A Correction from a gauge's readings, by Bayesian regression.

    gauge - estimate = regressors @ θ + an unexplained error + the gauge's white noise

Residuals that stay alike for τ readings count as a τ-th of as many, and so cannot be fitted away. They are not
whitened, as that would tune θ to the fastest detail, where the estimate is mostly noise. θ is averaged over priors of
many widths, so it stays near zero unless the readings call for more.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from heatinv.analysis.calibration.correction import Correction, variance_parts
from heatinv.problem.scatter import white_noise

# Between neighbouring time constants. Closer ones add nothing that a sum of these cannot mimic.
_LAG_RATIO = 3.0
# The slowest lag, in lengths of the gauge's record. The gauge cannot tell it from a gain, and so the band grows where
# a load lasts longer than any that it saw.
_SLOWEST_LAG = 3.0
# Readings are averaged in runs to leave at most so many. More would cost time, and tell only of the gauge's noise.
_MOST_ROWS = 600
# The priors' deviations of the gain and of each lag's weight: from too small to matter, to a slip of unit.
_WIDTHS = np.geomspace(3e-4, 3, 9)
_GAIN_WIDTHS = np.append(_WIDTHS, [30, 1000])
# A sensor that lags by τ needs weights of about τ / τₖ. These are the priors' τ, in units of the fastest lag.
_LEADS = np.geomspace(1e-3, 100, 11)
_VARIANCE_STEPS = 60  # of a fixed-point iteration, which gives the variances to a few percent
_FEWEST_SPARE = 3.0  # independent residuals that a record always counts for, beyond those that θ uses up
_UPPER_PROBABILITY = 0.975


@dataclass(frozen=True, eq=False)
class Comparison:
    """One gauge's readings beside the estimate, in the unknown's unit. The last axis runs over the readings."""

    times: np.ndarray
    differences: np.ndarray  # gauge less estimate
    regressors: np.ndarray
    activity: np.ndarray
    own_variance: np.ndarray  # of the estimate
    noise: np.ndarray  # the gauge's stated deviation, or NaN


class Learnt(NamedTuple):
    correction: Correction
    # The change of θ for a change of the comparisons' differences, one after another: θ by readings.
    influence: np.ndarray


def time_constants_for(step: float, length: float) -> np.ndarray:
    """For a gauge's record of this length, on a log with this usual step."""
    slowest = _SLOWEST_LAG * length
    count = int(np.ceil(np.log(slowest / step) / np.log(_LAG_RATIO))) + 1
    return np.geomspace(step, slowest, max(count, 2))


def learn(comparisons: Sequence[Comparison], time_constants: np.ndarray) -> Learnt:
    rows = _Rows(comparisons)
    regressors = rows.table[:, :-1]
    differences = rows.table[:, -1]
    # The residuals of a plain fit set the rows' weights. Those of a cautious one would hold what it has left out, and
    # would make it more cautious still.
    plain = rows.errors_in(differences - regressors @ np.linalg.lstsq(regressors, differences)[0])
    # With the mean added, quiet stretches cannot outweigh the events for which the correction is wanted.
    variances = plain.variances + plain.variances.mean()
    weighted = rows.table / (variances * plain.run)[:, None]
    posterior = _Posterior(rows.table.T @ weighted, _priors(time_constants))
    errors = rows.errors_in(differences - regressors @ posterior.mean)

    influence = posterior.within_priors @ weighted[:, :-1].T
    allowance = _allowance(len(differences) / plain.run, float(np.trace(influence @ regressors)))
    values, vectors = np.linalg.eigh(allowance * posterior.covariance)
    correction = Correction(
        time_constants=time_constants,
        weights=posterior.mean,
        root=vectors * np.sqrt(np.maximum(values, 0)),
        unexplained=allowance * errors.factors,
        largest_square=rows.largest_square,
        correlation_time=errors.run * rows.step / 2,
    )
    return Learnt(correction, np.repeat(influence / rows.counts, rows.counts, axis=1))


def _allowance(independent: float, used: float) -> float:
    """The factor on a variance that is found from so many independent residuals, of which the fit has `used` some."""
    spare = max(independent - used, _FEWEST_SPARE)
    student = stdtrit(spare, _UPPER_PROBABILITY) / ndtri(_UPPER_PROBABILITY)
    return float((spare + used) / spare * student**2)


def _priors(time_constants: np.ndarray) -> np.ndarray:
    """The deviations of θ under each prior, in rows. All are equally likely."""
    speeds = time_constants[0] / time_constants
    combinations = itertools.product(_GAIN_WIDTHS, _WIDTHS, _LEADS)
    return np.array([[gain, *np.hypot(width, lead * speeds)] for gain, width, lead in combinations])


class _Posterior:
    """θ under a mixture of Gaussian priors. `products` is [X y]ᵀ C⁻¹ [X y], for errors of variances C."""

    def __init__(self, products: np.ndarray, priors: np.ndarray) -> None:
        # In units of each prior's deviations, the precision is I + XᵀC⁻¹X.
        scales = priors[:, :, None] * priors[:, None, :]
        values, vectors = np.linalg.eigh(products[:-1, :-1] * scales)
        precisions = 1 + np.maximum(values, 0)
        covariances = (vectors / precisions[:, None]) @ vectors.swapaxes(1, 2) * scales
        means = covariances @ products[:-1, -1]
        log_evidences = (means @ products[:-1, -1] - products[-1, -1] - np.log(precisions).sum(axis=1)) / 2
        odds = np.exp(log_evidences - log_evidences.max())
        probabilities = odds / odds.sum()
        self.mean = probabilities @ means
        self.within_priors = np.tensordot(probabilities, covariances, 1)
        spread = means - self.mean
        self.covariance = self.within_priors + (spread.T * probabilities) @ spread


class _Errors(NamedTuple):
    factors: np.ndarray  # on each of `variance_parts`
    variances: np.ndarray  # of each row, in all
    run: float  # the number of rows that count as one


class _Rows:
    """The comparisons, averaged in runs and put one after another."""

    def __init__(self, comparisons: Sequence[Comparison]) -> None:
        sizes = [len(own.times) for own in comparisons]
        run = int(np.ceil(sum(sizes) / _MOST_ROWS))
        firsts = np.cumsum([0, *sizes[:-1]])
        starts = np.concatenate([first + np.arange(0, size, run) for first, size in zip(firsts, sizes, strict=True)])
        self.counts = np.diff(starts, append=sum(sizes))

        def means(arrays: Iterable[np.ndarray]) -> np.ndarray:
            return np.add.reduceat(np.concatenate(list(arrays), axis=-1), starts, axis=-1) / self.counts

        self.table = means(np.vstack([own.regressors, own.differences]) for own in comparisons).T
        self.step = run * float(np.median(np.concatenate([np.diff(own.times) for own in comparisons])))
        self.largest_square = max(float(own.activity[0].max()) for own in comparisons)
        own_variance = means(own.own_variance for own in comparisons)
        self._parts = variance_parts(means(own.activity for own in comparisons), own_variance, self.largest_square)
        noise = means(np.where(np.isnan(own.noise), white_noise(own.differences), own.noise) for own in comparisons)
        self._known_variance = own_variance + noise**2 / self.counts

    def errors_in(self, residuals: np.ndarray) -> _Errors:
        """The factors f ≥ 0 that minimise Σ ln v + r² / v, where v = the known variance + f @ parts."""
        squares = residuals**2
        sizes = np.maximum(self._parts.mean(axis=1), np.finfo(float).tiny)
        factors = squares.mean() / sizes / len(sizes)
        for _ in range(_VARIANCE_STEPS):
            variances = self._known_variance + factors @ self._parts
            expected = np.maximum(self._parts @ (1 / variances), np.finfo(float).tiny)
            factors *= self._parts @ (squares / variances**2) / expected
        variances = self._known_variance + factors @ self._parts
        return _Errors(factors, variances, _run_of_like(residuals / np.sqrt(variances)))


def _run_of_like(series: np.ndarray) -> float:
    """The integrated autocorrelation time in rows: 1 + 2 Σ autocorrelation, up to its first zero."""
    products = np.correlate(series, series, "full")[len(series) - 1 :]
    correlations = np.append(products[1:] / max(products[0], np.finfo(float).tiny), 0)
    return float(1 + 2 * correlations[: np.argmax(correlations <= 0)].sum())
