"""The classical rules for the weight: the discrepancy principle, generalised cross-validation and the L-curve."""

from collections.abc import Callable
from functools import cache

import numpy as np

from heatinv.fit.search.evidence import Search

# The factors on the likeliest weights that are tried, in decades.
_LIGHTEST = -30.0
_HEAVIEST = 8.0
_SPACING = 0.5
_ALWAYS_TRIED = -2.0
# The L-curve stalls at both of its ends. Where it moves less than this in a step, a tiny hook is no corner.
_LEAST_SPEED = 0.05
_TINY = 1e-300


def by_rule(rule: str, search: Search, likeliest: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Scale all the likeliest weights by the factor that a classical rule picks. Returns also a warning."""
    weights, groups = search.weights, search.groups
    readings = int(search.counts.sum())

    def precisions(decades: float) -> np.ndarray:
        scaled = likeliest.copy()
        scaled[weights] *= 10.0**decades
        return scaled

    @cache
    def figures(decades: float) -> tuple[float, float, float]:
        """The misfit, the penalty without its weight, and the degrees of freedom in the residuals."""
        solution = search.solve(precisions(decades))
        return (
            solution.misfits[groups].sum() + _TINY,
            solution.misfits[weights].sum() / 10.0**decades + _TINY,
            max(readings - solution.leverages[groups].sum(), np.finfo(float).eps),
        )

    # Reach the light weights even if the likeliest ones leave only the unpenalised functions.
    lightest = np.log10(search.lowest[weights] / likeliest[weights]).max()
    scan = np.arange(np.ceil(np.clip(lightest, _LIGHTEST, _ALWAYS_TRIED)), _HEAVIEST + _SPACING / 2, _SPACING)
    if rule == "discrepancy":
        decades, warning = _discrepancy(lambda decades: figures(decades)[0], scan[0], scan[-1], readings)
        return precisions(decades), warning

    misfit, penalty, freedom = np.array([figures(decades) for decades in scan]).T
    if rule == "gcv":
        # With almost no freedom left the score is a ratio of two roundings.
        score = np.where(freedom >= min(1, freedom.max()), np.log(misfit / freedom**2), np.inf)
    else:
        score = -_curvature(np.log(misfit), np.log(penalty))
    best = int(np.argmin(score))
    if rule == "l-curve" and score[best] >= 0:
        return likeliest, "The L-curve has no corner, so the weight was chosen by marginal likelihood."
    around = score[max(best - 1, 0) : best + 2]
    if len(around) < 3 or not np.isfinite(around).all():
        return precisions(scan[best]), f"The weight by {rule} lies at the edge of its search; compare the default rule."
    before, least, after = around
    vertex = _SPACING / 2 * (before - after) / max(before - 2 * least + after, _TINY)
    return precisions(scan[best] + vertex), None


def _discrepancy(misfit: Callable[[float], float], low: float, high: float, readings: int) -> tuple[float, str | None]:
    """Aim at the centre of the band of plausible misfits, or just above the least misfit if that is out of reach."""
    from scipy.optimize import brentq

    target = float(readings)
    top_of_band = 1 + np.sqrt(2 / readings)
    warning = None
    if misfit(low) > top_of_band * readings:
        warning = "No weight brings the misfit down to the stated noise, so it was aimed just above its least value."
    if misfit(low) >= target:
        target = top_of_band * misfit(low)
    if misfit(high) <= target:
        return high, warning
    return brentq(lambda decades: np.log(misfit(decades) / target), low, high, xtol=0.01), warning


def _curvature(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    dx, dy = np.gradient(x), np.gradient(y)
    speed = np.hypot(dx, dy)
    turning = dx * np.gradient(dy) - dy * np.gradient(dx)
    return np.where(speed > _LEAST_SPEED, turning / np.maximum(speed, _LEAST_SPEED) ** 3, 0)
