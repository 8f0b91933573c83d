"""Rules for choosing the penalty weights and estimating the noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from heatinv.fit.priors.prior import Prior
from heatinv.fit.solvers.chain import Solution
from heatinv.model.linearised import LeastSquares

UNSETTLED = "The search for the weight and the noise stopped before it had settled."
_MOST_UPDATES = 60
_LONGEST_STEP = np.log(1e3)
# Gains in the logarithm of the likelihood below this mean nothing.
_NEGLIGIBLE = 0.01
_CLEARLY = 3.0


@dataclass(frozen=True, eq=False)
class Search:
    """One least-squares problem, and the range of its precisions: weights, vague precisions, noise groups."""

    chain: LeastSquares
    prior: Prior
    counts: np.ndarray  # readings in each noise group
    lowest: np.ndarray
    highest: np.ndarray  # a precision with equal limits is given
    tick: Callable[[], None]
    reserve: np.ndarray | int = 0  # readings by which each noise group counts short

    @property
    def rough(self) -> np.ndarray:
        """The noise groups' precisions as far as they were known before the fit."""
        return np.clip(1.0, self.lowest[-len(self.counts) :], self.highest[-len(self.counts) :])

    def inflated(self, precisions: np.ndarray, solution: Solution) -> bool:
        """Whether the residuals are so far above that, that a penalty may have smoothed some of the signal away."""
        groups = slice(-len(self.counts), None)
        variances = solution.misfits[groups] / precisions[groups] / self.counts
        return bool(self.prior.labels) and bool((variances * self.rough > 2).any())

    def solve(self, precisions: np.ndarray) -> Solution:
        self.tick()
        return self.chain.solve(precisions)

    def evidence(self, precisions: np.ndarray, solution: Solution) -> tuple[float, np.ndarray]:
        """The logarithm of the marginal likelihood, and the degrees of freedom that each precision answers for."""
        groups = len(self.counts)
        log_determinant, ranks = self.prior.log_determinant(precisions[:-groups])
        log_determinant += self.counts @ np.log(precisions[-groups:])
        value = (log_determinant - solution.log_determinant - solution.misfits.sum()) / 2
        return float(value), np.concatenate([ranks, self.counts]) - solution.leverages


class _Visit(NamedTuple):
    value: float  # the logarithm of the likelihood
    promise: float  # what the `common` step should add to it
    slope: np.ndarray
    pull: np.ndarray  # the Fellner–Schall step after the common one
    common: np.ndarray
    solution: Solution


def _visit(search: Search, logs: np.ndarray) -> _Visit:
    low, high = np.log(search.lowest), np.log(search.highest)
    reserve = np.zeros(len(low))
    reserve[-len(search.counts) :] = search.reserve
    scaled = (low < high) & (low < high)[-len(search.counts) :].all() & bool(search.prior.labels)
    solution = search.solve(np.exp(logs))
    value, freedom = search.evidence(np.exp(logs), solution)
    best = np.log(max(scaled @ (freedom - reserve), 1e-8) / max(scaled @ solution.misfits, 1e-300))
    room = (low - logs)[scaled].max(initial=-_LONGEST_STEP), (high - logs)[scaled].min(initial=_LONGEST_STEP)
    common = scaled * np.clip(best, *room)
    promise = ((freedom - reserve) @ common - solution.misfits @ np.expm1(common)) / 2
    misfits = solution.misfits * np.exp(common) + reserve
    pull = np.log(np.maximum(freedom, 1e-8) / np.maximum(misfits, 1e-300))
    # A weight whose shapes are all but gone gains nothing from rising, and its freedom is lost in rounding.
    pull[(freedom < 1e-3) & (misfits < 1e-3) & (pull > -0.5)] = 0
    slope = (freedom - solution.misfits - reserve) / 2
    return _Visit(value - reserve @ logs / 2, promise, slope, pull, common, solution)


def most_likely(
    search: Search, start: np.ndarray, negligible: float = _NEGLIGIBLE
) -> tuple[np.ndarray, Solution, bool]:
    """Maximise the marginal likelihood by Fellner–Schall updates, each lengthened by a secant estimate.

    At the maximum each precision's misfit equals its degrees of freedom. Returns also whether it was reached.
    A factor common to the weights and the noise changes no fit, so its best value is known and needs no search.
    """
    low, high = np.log(search.lowest), np.log(search.highest)
    logs = np.clip(np.log(start), low, high)
    here, stretch, refusals = _visit(search, logs), np.ones(len(logs)), 0
    for _ in range(_MOST_UPDATES):
        common = here.common / 2 ** max(refusals - 1, 0)
        step = np.clip(logs + common + np.clip(stretch * here.pull, -_LONGEST_STEP, _LONGEST_STEP), low, high) - logs
        # The likelihood is also flat far on the heavy side, where only the pull shows the way down.
        if np.abs(here.slope) @ np.abs(step) < negligible and (step > -0.5).all():
            return np.exp(logs), here.solution, True
        trial, own = _visit(search, logs + step), step - common
        # Where a vague prior bears on the fit the promise fails, so after one refusal it no longer counts.
        if trial.value - here.value + (0 if refusals else trial.promise - here.promise) < -_NEGLIGIBLE:
            stretch = np.minimum(stretch, np.abs(own) / np.maximum(np.abs(here.pull), 1e-300)) / 3
            refusals += 1
            continue
        moved = np.abs(own) > 1e-9
        secant = (here.pull - trial.pull)[moved] / own[moved]
        stretch[moved] = np.clip(1 / np.maximum(secant, 1e-9), 0.3, 4 * np.maximum(stretch[moved], 0.25))
        stretch[~moved] = 1
        logs, here, refusals = logs + step, trial, 0
    return np.exp(logs), here.solution, False


def likelier(search: Search, precisions: np.ndarray, solution: Solution) -> np.ndarray | None:
    """A second maximum that is clearly likelier, sought if the residuals are well above the expected noise.

    Where the truth lacks the smoothest shapes, as a wave does, taking all of it for noise is a maximum of its own.
    """
    weights, groups = slice(len(search.prior.labels)), slice(-len(search.counts), None)
    if not search.inflated(precisions, solution):
        return None
    lowest, highest, start = search.lowest.copy(), search.highest.copy(), precisions.copy()
    lowest[groups] = highest[groups] = np.maximum(search.rough, precisions[groups])
    # From the light side, where the search cannot lose sight of the detail.
    start[weights] = 1e5 * lowest[weights]
    held = most_likely(replace(search, lowest=lowest, highest=highest), start, 1.0)[0]
    other, found, _ = most_likely(search, held)
    gain = search.evidence(other, found)[0] - search.evidence(precisions, solution)[0]
    return other if gain - np.sum(search.reserve * np.log(other / precisions)[groups]) / 2 > _CLEARLY else None


def by_rule(rule: str, search: Search, likeliest: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Scale all the likeliest weights by the factor that a classical rule picks. Returns also a warning."""
    weights, groups, readings = len(search.prior.labels), len(search.counts), search.counts.sum()

    def precisions(decades: float) -> np.ndarray:
        return np.concatenate([likeliest[:weights] * 10.0**decades, likeliest[weights:]])

    @cache
    def figures(decades: float) -> tuple[float, float, float]:
        """The misfit, the penalty without its weight, and the degrees of freedom in the residuals."""
        solution = search.solve(precisions(decades))
        return (
            solution.misfits[-groups:].sum(),
            solution.misfits[:weights].sum() / 10.0**decades,
            max(readings - solution.leverages[-groups:].sum(), 1e-9),
        )

    # Reach the light weights even if the likeliest ones leave only the unpenalised shapes.
    lightest = max(np.log10(search.lowest[:weights] / likeliest[:weights]).max(), -30.0)
    scan = np.arange(np.ceil(min(lightest, -2)), 8.1, 0.5)
    if rule == "discrepancy":
        decades, warning = _discrepancy(lambda decades: figures(decades)[0], scan[0], scan[-1], readings)
        return precisions(decades), warning

    misfit, penalty, freedom = np.array([figures(decades) for decades in scan]).T
    if rule == "gcv":
        # With almost no freedom left the score is a ratio of two roundings.
        score = np.where(freedom >= min(1, freedom.max()), np.log(misfit / freedom**2 + 1e-300), np.inf)
    else:
        score = -_curvature(np.log(misfit + 1e-300), np.log(penalty + 1e-300))
    best = int(np.argmin(score))
    if rule == "l-curve" and score[best] >= 0:
        return likeliest, "The L-curve has no corner, so the weight was chosen by marginal likelihood."
    around = score[max(best - 1, 0) : best + 2]
    if len(around) < 3 or not np.isfinite(around).all():
        return precisions(scan[best]), f"The weight by {rule} lies at the edge of its search; compare the default rule."
    vertex = (around[0] - around[2]) / max(around[0] - 2 * around[1] + around[2], 1e-300) / 4
    return precisions(scan[best] + vertex), None


def _discrepancy(misfit: Callable[[float], float], low: float, high: float, readings: int) -> tuple[float, str | None]:
    """Aim at the centre of the band of plausible misfits, or just above the least misfit if that is out of reach."""
    from scipy.optimize import brentq

    target, top, warning = float(readings), 1 + np.sqrt(2 / readings), None
    if misfit(low) >= target:
        if misfit(low) > top * readings:
            warning = (
                "No weight brings the misfit down to the stated noise, so it was aimed just above its least value."
            )
        target = top * misfit(low)
    if misfit(high) <= target:
        return high, warning
    return brentq(lambda decades: np.log(misfit(decades) / target + 1e-300), low, high, xtol=0.01), warning


def _curvature(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    dx, dy = np.gradient(x), np.gradient(y)
    speed = np.hypot(dx, dy)
    # The curve stalls at both of its ends, where a tiny hook would count as the sharpest corner.
    return np.where(speed > 0.05, (dx * np.gradient(dy) - dy * np.gradient(dx)) / np.maximum(speed, 0.05) ** 3, 0)
