"""The covariance that a band needs, where the precisions of the best estimate would make it too narrow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatinv.fit.noise.model_error import CLEARLY_CORRELATED, correlation_times
from heatinv.fit.noise.whitening import independent_readings
from heatinv.fit.objective import Objective
from heatinv.fit.search.evidence import Maximum
from heatinv.fit.solvers.chain import Chain

# A profile's weight is uncertain if it rests on fewer degrees of freedom. Its band is then so many deviations lighter.
_FEW_FREEDOM = 5.0
_LIGHTER_DEVIATIONS = 2.0
# A boiling curve has more corners than the readings can find, and local variances are too small at the others.
_LIGHTER_AT_CORNERS = 3.0
# A fit takes the slowest part out of its residuals, so their correlation seems shorter than it is. That is allowed for
# up to this factor.
_MOST_HIDDEN = 4.0
# The correlation time of a short record of white noise exceeds one by up to this, over √count.
_BY_CHANCE = 16.0


class Band(NamedTuple):
    chosen: Maximum  # with the wider covariance
    independent: float  # readings that the most correlated group is worth; infinite if none is correlated


def honest_band(objective: Objective, chosen: Maximum) -> Band:
    search, precisions, solution, _ = chosen
    noise = objective.noise
    # A filter's strength is itself estimated, from about so many independent readings.
    independent = independent_readings(noise.used, noise.memory) if noise.memory else np.inf
    if not isinstance(search.solver, Chain):
        return Band(chosen, independent)
    wider = _with_lighter_profiles(chosen)
    has_lighter = not np.array_equal(wider, precisions)
    if objective.problem.transient and not objective.follows_time:
        wider[search.groups], independent = _correlated_noise(objective, chosen)
    if np.array_equal(wider, precisions):
        return Band(chosen, independent)
    other = search.solve(wider)
    covariance = other.covariance
    if has_lighter:
        # The truth may lie about the lighter fit, so half of its distance counts as one more deviation.
        covariance = covariance.widened((other.coefficients - solution.coefficients)[:, None] / 2)
    return Band(chosen._replace(solution=replace(solution, covariance=covariance)), independent)


def _with_lighter_profiles(chosen: Maximum) -> np.ndarray:
    """The logarithm of a weight with f degrees of freedom has a deviation of about √(2 / f)."""
    search, precisions, solution, _ = chosen
    freedom = search.freedom(precisions, solution)
    lighter = precisions.copy()
    for name, part in search.prior.adaptable.items():
        place = search.prior.places(name)[0]
        if np.isfinite(part.usual_bend) and not part.is_obligatory and freedom[place] < _FEW_FREEDOM:
            lighter[place] /= np.exp(_LIGHTER_DEVIATIONS * np.sqrt(2 / max(freedom[place], 1)))
        elif part.axis.argument == "T" and part.is_local:
            lighter[place] /= _LIGHTER_AT_CORNERS
    return lighter


def _correlated_noise(objective: Objective, chosen: Maximum) -> tuple[np.ndarray, float]:
    """The precision 1 / (variance × τ) for each group whose residuals stay correlated for τ readings."""
    search, precisions, solution, _ = chosen
    noise, observations = objective.noise, search.solver.observations
    residual = observations.targets - observations.jacobian.apply(solution.coefficients)
    times = correlation_times(residual, noise)
    correlated = times > np.maximum(CLEARLY_CORRELATED, 1 + _BY_CHANCE / np.sqrt(noise.counts))
    fitted_share = (solution.leverages[search.groups] + 2) * times / noise.counts
    times = times / np.maximum(1 - fitted_share, 1 / _MOST_HIDDEN)
    needed = noise.counts / np.maximum(noise.misfits(residual) * times, np.finfo(float).tiny ** 0.5)
    widens = correlated & (needed < precisions[search.groups])
    independent = (noise.counts / times)[widens].min(initial=np.inf)
    return np.where(widens, needed, precisions[search.groups]), float(independent)
