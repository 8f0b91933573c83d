"""The smooth error of a model that is not exact, which must not pass for many independent readings.

Residuals whose correlation lasts τ readings hold as much information as a τ-th of as many independent ones. Counted in
full, they would make every wiggle that lowers them a little seem significant. So their variance is multiplied by
about τ.
"""

from dataclasses import dataclass, replace

import numpy as np

from heatinv.fit.noise.levels import NoiseModel
from heatinv.fit.search.evidence import Search

# The error is strongest in its slowest part, while the unknown's detail draws on faster parts too. So only this share
# of τ counts. At 1 three measured quenches lose true detail, and below 0.3 their peaks begin to overshoot.
_SHARE = 0.6
_FEWEST_READINGS = 30  # of a sensor, from which its correlation is told
CLEARLY_CORRELATED = 2.5  # in readings; white noise stays below this
_FEWEST_INDEPENDENT = 10  # readings that a sensor's record always counts for
# A new estimate replaces the last only if it differs by this factor, or the fit would chase it for ever.
_WORTH_A_CHANGE = 1.3


@dataclass(frozen=True, eq=False)
class ModelError:
    """For each noise group: its residuals' correlation time in readings, and their precision if that is over one."""

    correlation_times: np.ndarray
    precisions: np.ndarray  # NaN where the residuals are white, and the search is left to find it

    @classmethod
    def none(cls, noise: NoiseModel) -> "ModelError":
        return cls(np.ones(len(noise.counts)), np.full(len(noise.counts), np.nan))

    @property
    def present(self) -> np.ndarray:
        return np.isfinite(self.precisions)

    def imposed_on(self, search: Search) -> Search:
        """The search with the precisions of the correlated groups given."""
        return search.with_noise(
            np.where(self.present, self.precisions, search.lowest[search.groups]),
            np.where(self.present, self.precisions, search.highest[search.groups]),
        )

    def as_white(self, precisions: np.ndarray, noise: NoiseModel) -> np.ndarray:
        """The groups' precisions of a single reading. A stated noise stays what it is."""
        return np.clip(precisions * self.correlation_times, noise.lowest, noise.highest)

    def updated(self, search: Search, precisions: np.ndarray, noise: NoiseModel) -> "ModelError":
        """From what is left when the readings count in full, so that detail of the unknown is not taken for error."""
        full = precisions.copy()
        full[search.groups] *= self.correlation_times
        observations = search.solver.observations
        residual = observations.targets - observations.jacobian.apply(search.solve(full).coefficients)
        times = correlation_times(residual, noise)
        variances = noise.misfits(residual) / noise.counts
        # Residuals below the noise that is stated, or that the readings show, are no error of the model.
        correlated = (times > CLEARLY_CORRELATED) & (variances * times * noise.highest > CLEARLY_CORRELATED)
        times = _SHARE * times
        found = np.where(correlated, 1 / np.maximum(variances * times, np.finfo(float).tiny), np.nan)
        same = np.abs(np.log(found / self.precisions)) < np.log(_WORTH_A_CHANGE)
        if (same | ~(correlated | self.present)).all():
            return self
        return replace(self, correlation_times=np.where(correlated, times, 1), precisions=found)


def correlation_times(residual: np.ndarray, noise: NoiseModel) -> np.ndarray:
    """Of each noise group's residuals, in readings."""
    return np.array([_correlation_time(residual * noise.scales, noise, group) for group in range(len(noise.counts))])


def _correlation_time(scaled: np.ndarray, noise: NoiseModel, group: int) -> float:
    """1 + 2 Σ autocorrelation, up to its first zero; the mean over a group's sensors by their sums of squares."""
    total = power = 0.0
    for sensor in np.flatnonzero(noise.groups == group):
        series = scaled[noise.used[:, sensor], sensor]
        own_power = float(series @ series)
        time = 1.0
        if len(series) >= _FEWEST_READINGS and own_power:
            spectrum = np.abs(np.fft.rfft(series, 2 * len(series))) ** 2
            correlations = np.append(np.fft.irfft(spectrum)[1 : len(series)] / own_power, 0)
            time = min(1 + 2 * correlations[: np.argmax(correlations <= 0)].sum(), len(series) / _FEWEST_INDEPENDENT)
        total += time * own_power
        power += own_power
    return total / power if power else 1.0
