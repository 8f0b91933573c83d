"""The choice among the counts of regions, from their fits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

# The chance that noise alone makes a finer count seem to fit better.
_CHANCE = 0.01
# Stands for the infinite freedom of a stated noise, which the F distribution's inverse does not take.
_ENDLESS_FREEDOM = 1e7
# A change is at most one over this share of the variation, so that a uniform answer divides nothing by zero.
_LEAST_VARIATION = 1e-12
_TINY = 1e-300


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """One count's fit."""

    coefficients: np.ndarray  # of the fine basis
    residuals: np.ndarray  # of the fitted readings
    noise: np.ndarray  # of the same, stated or estimated
    parameters: float  # how many the readings determine
    freedom: float  # behind an estimated noise; infinite if all is stated

    def misfit(self, noise: np.ndarray) -> float:
        """χ² at a given noise."""
        return float(np.sum((self.residuals / noise) ** 2))


@dataclass(frozen=True, eq=False)
class Choice:
    index: int
    reason: str  # "noise", "agreement", "only count", or "last count" if neither rule was met
    truncation: np.ndarray  # what the regions may miss, as one deviation of the fine basis's coefficients


def choose(trials: Sequence[Trial], spans: Iterable[slice], tolerance: float) -> Choice:
    """The first count whose misfit is all noise, or whose answer agrees with its neighbours' at every span."""
    if len(trials) == 1:
        return Choice(0, "only count", np.zeros(len(trials[0].coefficients)))
    to_next = np.diff([trial.coefficients for trial in trials], axis=0)
    agrees_with_next = np.all([changes(trials, span) <= tolerance for span in spans], axis=0)
    for index, trial in enumerate(trials[:-1]):
        if not any(_fits_better(finer, trial) for finer in trials[index + 1 :]):
            return Choice(index, "noise", to_next[index])
        # One agreement can be an accident of symmetry, which the next count shows up.
        if index > 0 and agrees_with_next[index - 1] and agrees_with_next[index]:
            return Choice(index, "agreement", to_next[index])

    if _is_within_stated_noise(trials[-1]):
        reason = "noise"
    elif agrees_with_next[-1]:
        reason = "agreement"
    else:
        reason = "last count"
    # With no finer count to ask, the band of two deviations reaches as far as the count before.
    return Choice(len(trials) - 1, reason, to_next[-1] / 2)


def changes(trials: Sequence[Trial], span: slice) -> np.ndarray:
    """How far each answer lies from the one before, as a share of its own variation.

    Its size would not do, since that of a temperature depends on the unit.
    """
    answers = np.array([trial.coefficients[span] for trial in trials])
    distances = np.sqrt(np.mean(np.diff(answers, axis=0) ** 2, axis=1))
    variations = answers[1:].std(axis=1)
    return distances / np.maximum(variations, _LEAST_VARIATION * distances + _TINY)


def _fits_better(finer: Trial, trial: Trial) -> bool:
    """An F test: whether the misfit falls by more than the further functions would take from noise."""
    further = max(finer.parameters - trial.parameters, 1)
    gain = trial.misfit(finer.noise) - finer.misfit(finer.noise)
    return bool(gain > further * fdtri(further, min(finer.freedom, _ENDLESS_FREEDOM), 1 - _CHANCE))


def _is_within_stated_noise(trial: Trial) -> bool:
    """A χ² test, which says nothing if the noise was estimated from the same residuals."""
    spare = max(len(trial.residuals) - trial.parameters, 1)
    return bool(np.isinf(trial.freedom) and trial.misfit(trial.noise) <= chdtri(spare, _CHANCE))
