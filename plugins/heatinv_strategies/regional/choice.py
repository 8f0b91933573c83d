"""The choice among the counts of regions, from their fits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

# The chance that noise alone makes a finer count seem to fit better.
_CHANCE = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """One count's fit."""

    coefficients: np.ndarray  # of the carrier
    residuals: np.ndarray  # of the fitted readings
    noise: np.ndarray  # of the same, stated or estimated
    parameters: float  # how many the readings determine
    freedom: float  # behind an estimated noise; infinite if all is stated

    def misfit(self, noise: np.ndarray) -> float:
        return float(np.sum((self.residuals / noise) ** 2))


@dataclass(frozen=True, eq=False)
class Choice:
    index: int
    reason: str  # "noise", "agreement", "only count", or "last count" if neither rule was met
    doubt: np.ndarray  # what the regions may miss, as one deviation of the carrier's coefficients


def choose(trials: Sequence[Trial], spans: Iterable[slice], tolerance: float) -> Choice:
    """The first count whose misfit is all noise, or whose answer agrees with its neighbours' at every span."""
    if len(trials) == 1:
        return Choice(0, "only count", np.zeros(len(trials[0].coefficients)))
    steps = np.diff([trial.coefficients for trial in trials], axis=0)
    agreed = np.all([changes(trials, span) <= tolerance for span in spans], axis=0)
    for index, trial in enumerate(trials[:-1]):
        if not any(_fits_better(finer, trial) for finer in trials[index + 1 :]):
            return Choice(index, "noise", steps[index])
        # One agreement can be an accident of symmetry, which the next count shows up.
        if index and agreed[index - 1] and agreed[index]:
            return Choice(index, "agreement", steps[index])
    last = trials[-1]
    spare = max(len(last.residuals) - last.parameters, 1)
    quiet = np.isinf(last.freedom) and last.misfit(last.noise) <= chdtri(spare, _CHANCE)
    # With no finer count to ask, the band reaches as far as the count before.
    return Choice(len(steps), "noise" if quiet else "agreement" if agreed[-1] else "last count", steps[-1] / 2)


def changes(trials: Sequence[Trial], span: slice) -> np.ndarray:
    """How far each answer lies from the one before, as a share of its own variation.

    Its size would not do, since that of a temperature depends on the unit.
    """
    answers = np.array([trial.coefficients[span] for trial in trials])
    steps = np.sqrt(np.mean(np.diff(answers, axis=0) ** 2, axis=1))
    return steps / np.maximum(answers[1:].std(axis=1), 1e-12 * steps + 1e-300)


def _fits_better(finer: Trial, trial: Trial) -> bool:
    """An F test: whether the misfit falls by more than the further functions would take from noise."""
    further = max(finer.parameters - trial.parameters, 1)
    gain = trial.misfit(finer.noise) - finer.misfit(finer.noise)
    return bool(gain > further * fdtri(further, min(finer.freedom, 1e7), 1 - _CHANCE))
