"""The first nonlinear fit of a problem: from several starts, to the best minimum, with a word on any close rival."""

from collections.abc import Iterator

import numpy as np

from heatinv.errors import ComputationError
from heatinv.fit.gauss_newton import Stalled
from heatinv.fit.noise.model_error import correlation_times
from heatinv.fit.nonlinear_fit import nonlinear_fit
from heatinv.fit.objective import Objective, Point
from heatinv.fit.outcome import Outcome
from heatinv.fit.starts import Start, Starts
from heatinv.model.protocols import Context

_MOST_STARTS = 3
_ABOUT_AS_GOOD = 9.0  # in χ²: three deviations
# Minima are distinct if a constant differs by so many of its deviations at either, and by this share.
_DISTINCT_DEVIATIONS = 4.0
_DISTINCT_SHARE = 0.01
_AT_THE_NOISE = 2.0  # times the expected variance


def best_minimum(objective: Objective, guess: Point, context: Context) -> tuple[Outcome, list[str]]:
    """Returns also the warnings of other minima. Raises Stalled, with the best state, if no start reaches one."""
    found: list[Outcome] = []
    failures: list[Stalled] = []
    for start in _starts(objective, Starts(objective, guess), found, context):
        try:
            same = np.array_equal(start.coefficients, guess.coefficients)
            point = guess if same else Point.at(objective.problem, objective.model, start.coefficients)
            found.append(nonlinear_fit(objective, point, None, context))
        except Stalled as failure:
            failures.append(failure)
        except ComputationError:
            if not found and not failures:
                raise
    if not found:
        raise min(failures, key=lambda failure: _chi_squared(objective, failure.best))
    found.sort(key=lambda outcome: _chi_squared(objective, outcome))
    return found[0], _rivals(objective, found)[:1]


def _starts(objective: Objective, starts: Starts, found: list[Outcome], context: Context) -> Iterator[Start]:
    """As many as are called for, given the minima that have been `found` so far."""
    if not starts.levels:
        yield starts.for_loads_alone()
        return
    # A function's iteration is dear, and its heavy first weights make it seek the level by itself.
    one_will_do = objective.follows_time or any(objective.parameters.bases[name].axes for name in starts.levels)
    at_guess = starts.at_guess()
    if starts.all_guessed:
        # Guesses choose the minimum, unless the residuals show it to be a poor one.
        yield at_guess
        if found and (one_will_do or _is_at_the_noise(objective, found[0])):
            return
    with context.progress("Looking for a start"):
        scanned = starts.scanned(at_guess, _MOST_STARTS)
    if all(start is not at_guess for start in scanned):
        scanned.append(at_guess)
    for start in scanned:
        if start is not at_guess or not starts.all_guessed:
            yield start
        if found and one_will_do:
            return


def _residual(objective: Objective, outcome: Outcome) -> np.ndarray:
    observations = outcome.chosen.search.solver.observations
    return observations.targets - observations.jacobian.apply(outcome.coefficients - objective.parameters.guess)


def _is_at_the_noise(objective: Objective, outcome: Outcome) -> bool:
    noise = objective.noise
    return bool((noise.misfits(_residual(objective, outcome)) < _AT_THE_NOISE * noise.counts).all())


def _chi_squared(objective: Objective, outcome: Outcome) -> float:
    """-2 ln likelihood, with each noise that is not stated at its likeliest."""
    noise = objective.noise
    misfits = noise.misfits(_residual(objective, outcome))
    precisions = np.clip(noise.counts / np.maximum(misfits, np.finfo(float).tiny ** 0.5), noise.lowest, noise.highest)
    return float(precisions @ misfits - noise.counts @ np.log(precisions))


def _rivals(objective: Objective, ranked: list[Outcome]) -> list[str]:
    best, parameters = ranked[0], objective.parameters
    # Correlated residuals hold fewer independent readings to tell two minima apart.
    allowance = _ABOUT_AS_GOOD * correlation_times(_residual(objective, best), objective.noise).max()
    warnings = []
    for other in ranked[1:]:
        if _chi_squared(objective, other) - _chi_squared(objective, best) > allowance:
            break
        distinct = []
        for name, basis in parameters.bases.items():
            if basis.axes:
                continue
            span = parameters.slices[name]
            spread = max(one.chosen.solution.covariance.deviation(basis, span, {}).item() for one in (best, other))
            ours, theirs = (basis.values(one.coefficients[span], {}).item() for one in (best, other))
            gap = abs((best.coefficients - other.coefficients)[span].item())
            if gap > _DISTINCT_DEVIATIONS * spread and abs(ours - theirs) > _DISTINCT_SHARE * abs(ours):
                distinct.append(f"{name} = {theirs:.4g}")
        if distinct:
            warnings.append(
                f"Another minimum fits about as well, with {', '.join(distinct)}. The bands hold for this one alone. "
                "Give `bounds` that rule one out, or add readings that tell them apart."
            )
    return warnings
