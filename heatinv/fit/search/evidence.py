"""The weights and the noise levels of the greatest evidence, or marginal likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from heatinv.fit.priors.prior import Prior
from heatinv.fit.solvers.protocol import LinearSolver
from heatinv.model.linearised import Solution

UNSETTLED = "The search for the weight and the noise stopped before it had settled."
_MOST_UPDATES = 60
_MOST_GROWTHS = 20  # of an approximate solver
_LONGEST_STEP = np.log(1e3)
_NEGLIGIBLE = 0.01  # a gain in log evidence that means nothing
_ROUGHLY = 1.0  # the same, where a search only prepares another
_CLEARLY = 3.0  # a gain that settles which of two maxima to take
_INFLATED = 2.0  # times the variance that was known before the fit
_LIGHT_START = 1e5  # times the lightest weight: free enough for any detail, and still well conditioned
# Degrees of freedom and misfits are differences of large sums, and below this they are rounding.
_LOST = 1e-3
_LEAST_FREEDOM = 1e-8
_STRETCH = (0.3, 4.0)  # the least factor on a Fellner–Schall step, and the most by which that may grow at once
_FALLING = -0.5  # a step in a logarithm that shows a weight to be far too heavy
_TINY = np.finfo(float).tiny ** 0.9


@dataclass(frozen=True, eq=False)
class Search:
    """One least-squares problem, and the range of its precisions: weights, vague precisions, noise groups."""

    solver: LinearSolver
    counts: np.ndarray  # readings in each noise group
    reserve: np.ndarray  # readings by which each noise group counts short
    lowest: np.ndarray
    highest: np.ndarray  # a precision with equal limits is given
    tick: Callable[[], None]

    @property
    def prior(self) -> Prior:
        return self.solver.prior

    @property
    def weights(self) -> slice:
        return slice(len(self.prior.labels))

    @property
    def groups(self) -> slice:
        return slice(self.prior.size, None)

    @property
    def expected(self) -> np.ndarray:
        """The noise groups' precisions as far as they were known before the fit: stated, or from the scatter."""
        return np.clip(1.0, self.lowest[self.groups], self.highest[self.groups])

    def with_prior(self, prior: Prior) -> "Search":
        lowest, highest = self.lowest.copy(), self.highest.copy()
        lowest[self.weights], highest[self.weights] = prior.weight_limits()
        return replace(self, solver=self.solver.with_prior(prior), lowest=lowest, highest=highest)

    def with_noise(self, lowest: np.ndarray, highest: np.ndarray) -> "Search":
        """With other limits on the noise groups' precisions."""
        of_prior = slice(self.prior.size)
        return replace(
            self, lowest=np.append(self.lowest[of_prior], lowest), highest=np.append(self.highest[of_prior], highest)
        )

    def inflated(self, precisions: np.ndarray, solution: Solution) -> bool:
        """Whether the residuals are so far above the expected noise that some of the signal may be in them."""
        variances = solution.misfits[self.groups] / precisions[self.groups] / self.counts
        return bool(self.prior.labels) and bool((variances * self.expected > _INFLATED).any())

    def solve(self, precisions: np.ndarray) -> Solution:
        self.tick()
        return self.solver.solve(precisions)

    def evidence(self, precisions: np.ndarray, solution: Solution) -> float:
        """½ (Σ readings × ln noise precision - ln det posterior + ln det prior - misfits) + ln hyperprior."""
        of_noise = (self.counts - self.reserve) @ np.log(precisions[self.groups])
        likelihood = float(of_noise - solution.log_determinant - solution.misfits.sum()) / 2
        return likelihood + self.prior.hyperprior(precisions).log_density

    def freedom(self, precisions: np.ndarray, solution: Solution) -> np.ndarray:
        """The degrees of freedom that each precision answers for. At the maximum they equal its misfit and reserve."""
        own = np.concatenate([solution.ranks, self.counts]) - solution.leverages
        return own + self.prior.hyperprior(precisions).freedom

    def reserves(self, precisions: np.ndarray) -> np.ndarray:
        """What counts beside each precision's misfit, whatever the fit."""
        reserves = self.prior.hyperprior(precisions).misfits
        reserves[self.groups] = self.reserve
        return reserves


class Maximum(NamedTuple):
    search: Search
    precisions: np.ndarray
    solution: Solution
    settled: bool = True

    @property
    def evidence(self) -> float:
        return self.search.evidence(self.precisions, self.solution)


class _Visit(NamedTuple):
    """One point of the search. Steps are in the logarithms of the precisions."""

    evidence: float
    slope: np.ndarray
    rescaling: np.ndarray  # the step that all the free precisions take together
    promise: float  # what that should add to the evidence
    pull: np.ndarray  # the Fellner–Schall step after it
    solution: Solution


def _visit(search: Search, logs: np.ndarray, solution: Solution | None = None) -> _Visit:
    precisions = np.exp(logs)
    solution = solution or search.solve(precisions)
    freedom = search.freedom(precisions, solution)
    reserve = search.reserves(precisions)
    rescaling = _rescaling(search, logs, freedom - reserve, solution.misfits)
    promise = ((freedom - reserve) @ rescaling - solution.misfits @ np.expm1(rescaling)) / 2
    misfits = solution.misfits * np.exp(rescaling) + reserve
    pull = np.log(np.maximum(freedom, _LEAST_FREEDOM) / np.maximum(misfits, _TINY))
    # A weight whose functions are all but gone gains nothing from rising.
    pull[(freedom < _LOST) & (misfits < _LOST) & (pull > _FALLING)] = 0
    slope = (freedom - solution.misfits - reserve) / 2
    return _Visit(search.evidence(precisions, solution), slope, rescaling, promise, pull, solution)


def _rescaling(search: Search, logs: np.ndarray, freedom: np.ndarray, misfits: np.ndarray) -> np.ndarray:
    """Scaling the weights and the noise together leaves the fit as it is, so the best factor needs no search."""
    low, high = np.log(search.lowest), np.log(search.highest)
    free = low < high
    can_rescale = bool(search.prior.labels) and free[search.groups].all()
    rescaled = free & can_rescale
    best = np.log(max(freedom[rescaled].sum(), _LEAST_FREEDOM) / max(misfits[rescaled].sum(), _TINY))
    least = (low - logs)[rescaled].max(initial=-_LONGEST_STEP)
    most = (high - logs)[rescaled].min(initial=_LONGEST_STEP)
    return np.where(rescaled, np.clip(best, least, most), 0)


def most_likely(search: Search, start: np.ndarray, tolerance: float = 0.0, solution: Solution | None = None) -> Maximum:
    """The nearest maximum of the evidence, to within `tolerance`. `solution` is that at `start`, if it is known."""
    for _ in range(_MOST_GROWTHS):
        found = _climb(search, start, max(tolerance, search.solver.tolerance), solution)
        if not search.solver.grow(found.precisions):
            return found
        start, solution = found.precisions, None
    return Maximum(search, start, search.solve(start), settled=False)


def _climb(search: Search, start: np.ndarray, tolerance: float, solution: Solution | None) -> Maximum:
    """Fellner–Schall updates, precision × freedom / misfit, each lengthened by a secant estimate."""
    low, high = np.log(search.lowest), np.log(search.highest)
    logs = np.clip(np.log(start), low, high)
    here = _visit(search, logs, solution if np.array_equal(logs, np.log(start)) else None)
    stretch = np.ones(len(logs))
    refusals = 0
    for _ in range(_MOST_UPDATES):
        rescaling = here.rescaling / 2 ** max(refusals - 1, 0)
        wanted = rescaling + np.clip(stretch * here.pull, -_LONGEST_STEP, _LONGEST_STEP)
        step = np.clip(logs + wanted, low, high) - logs
        # The evidence is also flat far on the heavy side, where only the pull shows the way down.
        if np.abs(here.slope) @ np.abs(step) < tolerance and (step > _FALLING).all():
            break
        trial = _visit(search, logs + step)
        own_step = step - rescaling
        gain = trial.evidence - here.evidence
        # Where a vague prior bears on the fit the promise fails, so after one refusal it no longer counts.
        if not refusals:
            gain += trial.promise - here.promise
        if gain < -_NEGLIGIBLE:
            stretch = np.minimum(stretch, np.abs(own_step) / np.maximum(np.abs(here.pull), _TINY)) / 3
            refusals += 1
            continue
        stretch = _secant_stretch(stretch, own_step, here.pull - trial.pull)
        logs = logs + step
        here = trial
        refusals = 0
    else:
        return Maximum(search, np.exp(logs), search.solve(np.exp(logs)), settled=False)
    # An approximate solver remembers its last solution, which must be the one that is kept.
    return Maximum(search, np.exp(logs), search.solve(np.exp(logs)) if refusals else here.solution)


def _secant_stretch(stretch: np.ndarray, step: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The factor that would bring each pull to zero, if it went on falling as it did over the last step."""
    least, growth = _STRETCH
    moved = ~np.isclose(step, 0, atol=1e-9)
    secant = fall[moved] / step[moved]
    most = np.maximum(growth * stretch[moved], 1)
    found = np.ones(len(step))
    found[moved] = np.clip(1 / np.maximum(secant, 1 / most), least, most)
    return found


def likelier(first: Maximum) -> Maximum | None:
    """A second maximum that is clearly likelier, sought if the residuals are well above the expected noise.

    Where the truth lacks the smoothest functions, as a wave does, taking all of it for noise is a maximum of its own.
    """
    search = first.search
    if not search.inflated(first.precisions, first.solution):
        return None
    noise = np.maximum(search.expected, first.precisions[search.groups])
    # From the light side, where the search cannot lose sight of the detail.
    start = first.precisions.copy()
    start[search.weights] = _LIGHT_START * search.lowest[search.weights]
    at_expected_noise = most_likely(search.with_noise(noise, noise), start, _ROUGHLY)
    other = most_likely(search, at_expected_noise.precisions)
    return other if other.evidence > first.evidence + _CLEARLY else None
