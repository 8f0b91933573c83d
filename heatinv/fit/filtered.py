"""Whether the noise beside a function of time is filtered, and how strongly.

Taken for white, the slow part of such noise passes for signal: the answer wiggles, and its band is far too narrow.
"""

import numpy as np

from heatinv.fit.linear_fit import linear_fit
from heatinv.fit.memory import Hyperparameters
from heatinv.fit.noise.whitening import independent_readings
from heatinv.fit.objective import Objective, Point
from heatinv.fit.outcome import Outcome
from heatinv.fit.smoothing import is_adaptive
from heatinv.model.protocols import Tick
from heatinv.problem.scatter import differences

# The correlations of neighbouring readings that are tried, from the middle outwards.
_MEMORIES = (0.3, 0.55, 0.75, 0.87, 0.93, 0.97)
_FIRST = 2
# From one of those to the next, a slow figure's band doubles. So one in between is fitted if it is this far off.
_WORTH_A_FIT = 0.15  # in their spacing
_FEWEST_READINGS = 50
# The steps of white noise have a correlation of -1/2, with a deviation of about 0.7 / √count. A fit lowers it further.
_WHITE_STEPS = -0.5
_SUSPICIOUS = 1.5  # over √count
# The same for the ratio of the scatters, which a filter brings to about 1.4, and a fast signal far beyond that.
_DIFFERENCE = 4
_GROWTH = 4.0
_GROWTH_OF_SIGNAL = 2.0
# The weakest filter that is tried raises either by more than this. In a long record far less would be significant.
_LEAST_EXCESS = 0.05
_CLEARLY = 5.0  # in log evidence
# Residuals that last so long that a sensor's record is worth fewer independent readings are an error of the model.
ENOUGH_INDEPENDENT = 8.0


def with_filtered_noise(objective: Objective, white: Outcome, tick: Tick) -> tuple[Objective, Outcome] | None:
    """The fit of the same linearisation under the likeliest memory, if that is clearly likelier than none."""
    smoothing = objective.smoothing
    if not objective.follows_time or not is_adaptive(smoothing) or smoothing.weight != "likelihood":
        return None
    observations = white.chosen.search.solver.observations
    residual = observations.targets - observations.jacobian.apply(white.coefficients - objective.parameters.guess)
    used = objective.noise.used
    if not _looks_filtered(residual * objective.noise.scales, used) and not _grows(
        objective.problem.readings.values, used
    ):
        return None
    point = Point(objective.parameters.guess, observations.targets, observations.jacobian)

    fits: dict[int, tuple[Objective, Outcome]] = {}
    evidences: dict[int, float] = {}

    def evidence_at(place: int) -> float:
        own = objective.with_memory(_MEMORIES[place])
        fits[place] = own, linear_fit(own, point, None, tick)
        evidences[place] = _evidence(*fits[place])
        return evidences[place]

    best = _FIRST
    evidence_at(best)
    for places in (range(_FIRST + 1, len(_MEMORIES)), range(_FIRST - 1, -1, -1)):
        for place in places:
            if evidence_at(place) <= evidences[best]:
                del fits[place]
                break
            del fits[best]
            best = place
        if best != _FIRST:
            break
    if independent_readings(used, _MEMORIES[best]) < ENOUGH_INDEPENDENT:
        return None
    if evidences[best] < _evidence(objective, white) + _CLEARLY:
        return None
    offset = _offset_of_peak(evidences, best)
    if abs(offset) < _WORTH_A_FIT:
        return fits[best]
    # The memories are about evenly spaced in the logarithm of 1 - memory.
    memory = 1 - np.exp(np.interp(best + offset, range(len(_MEMORIES)), np.log1p(-np.array(_MEMORIES))))
    filtered = objective.with_memory(round(float(memory), 3))
    _, nearest = fits[best]
    earlier = Hyperparameters(nearest.prior, nearest.likeliest, nearest.model_error)
    return filtered, linear_fit(filtered, point, earlier, tick)


def _offset_of_peak(evidences: dict[int, float], best: int) -> float:
    """That of the parabola through the best evidence and its neighbours; zero at an end of the list."""
    if best - 1 not in evidences or best + 1 not in evidences:
        return 0.0
    before, after = (evidences[best] - evidences[best + side] for side in (-1, 1))
    return (before - after) / (2 * max(before + after, np.finfo(float).tiny))


def _looks_filtered(scaled: np.ndarray, used: np.ndarray) -> bool:
    """By the steps from one residual to the next, which the fit and any smooth error of the model hardly touch."""
    steps = np.diff(scaled, axis=0)
    pairs = used[:-2] & used[1:-1] & used[2:]
    count = np.count_nonzero(pairs)
    if count < _FEWEST_READINGS:
        return False
    earlier, later = steps[:-1][pairs], steps[1:][pairs]
    return bool(
        earlier @ later > (_WHITE_STEPS + max(_SUSPICIOUS / np.sqrt(count), _LEAST_EXCESS)) * (earlier @ earlier)
    )


def _grows(values: np.ndarray, used: np.ndarray) -> bool:
    """Whether every second reading scatters more than all of them do. That shows even if the fit followed the noise."""
    columns = [column[own] for column, own in zip(values.T, used.T, strict=True) if own.sum() >= _FEWEST_READINGS]
    ratios = []
    for column in columns:
        near = np.median(np.abs(differences(column, _DIFFERENCE)))
        far = np.median(np.abs(np.concatenate([differences(column[start::2], _DIFFERENCE) for start in (0, 1)])))
        ratios.append(far / near if near else 1.0)
    count = sum(map(len, columns))
    return bool(ratios) and 1 + max(_GROWTH / np.sqrt(count), _LEAST_EXCESS) < np.median(ratios) < _GROWTH_OF_SIGNAL


def _evidence(objective: Objective, outcome: Outcome) -> float:
    """Comparable between noise models, and without what local variances gain by chance."""
    scales = objective.noise.whitened_scales
    evidence = outcome.chosen.evidence + np.log(scales[scales > 0]).sum()
    for name, part in outcome.prior.adaptable.items():
        rows = outcome.chosen.solution.rows[name]
        evidence += part.vagueness_cost(rows, outcome.prior.scales[name]) - part.gain_by_chance(rows)
    return float(evidence)
