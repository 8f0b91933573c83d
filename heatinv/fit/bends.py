"""A second look at a function of time and position that the fit has left with no curvature across its face.

The evidence is level where that weight is very heavy, so a search that has overshot does not come back. And even where
no curvature is likeliest, the readings seldom rule a little out, so the band must allow for it.
"""

from dataclasses import replace

import numpy as np

from heatinv.fit.objective import Objective
from heatinv.fit.outcome import Outcome
from heatinv.fit.search.evidence import Maximum, most_likely
from heatinv.fit.solvers.spectral import NeedsChain
from heatinv.model.protocols import Tick

_FEW_FREEDOM = 5.0  # a weight that rests on fewer degrees of freedom may as well be infinite
_ROUGHLY = 1.0  # in log evidence, to which the second search settles
_POINTS = 7  # along each argument, at which the band's usual width is taken


def with_room_to_bend(objective: Objective, outcome: Outcome, tick: Tick = lambda: None) -> Outcome:
    """A likelier fit at a lighter weight; or else the same answer, with the band of a bend too faint to be seen."""
    flat = outcome.chosen
    if objective.smoothing.weight != "likelihood" or not objective.problem.is_linear_in_unknowns:
        return outcome
    limits = _heaviest_telling_weights(flat)
    is_stuck = limits < flat.precisions
    if not is_stuck.any():
        return outcome
    # An approximate solver starts afresh, as it has dropped the eigenvectors that bend.
    search = replace(flat.search.with_prior(flat.search.prior), tick=tick)
    search = replace(search, highest=np.minimum(search.highest, limits))
    try:
        bent = most_likely(search, np.minimum(flat.precisions, limits), _ROUGHLY)
    except NeedsChain:
        return outcome
    coefficients = objective.parameters.guess + bent.solution.coefficients
    lower, upper = objective.parameters.bounds
    if bent.evidence < flat.evidence or (coefficients < lower).any() or (coefficients > upper).any():
        return replace(outcome, chosen=bent)
    return replace(outcome, coefficients=coefficients, chosen=bent, likeliest=bent.precisions)


def _heaviest_telling_weights(flat: Maximum) -> np.ndarray:
    """For each precision, infinity; but for a spatial weight with few degrees of freedom, n / (μ deviation²).

    At that weight the gentlest bend, of curvature μ, is as large as the flat fit's own deviation, over the n degrees of
    freedom that the readings resolve in time. So the readings can just tell whether it is there.
    """
    search, precisions, solution, _ = flat
    prior = search.prior
    freedom = search.freedom(precisions, solution)
    limits = np.full(len(precisions), np.inf)
    for place, (name, label) in enumerate(prior.labels):
        basis = prior.parameters.bases[name]
        if label != "space" or not basis.time or name not in prior.adaptable or freedom[place] >= _FEW_FREEDOM:
            continue
        part = prior.parts[name]
        curvatures = part.roughness[part.labels.index(label)]
        axes = {axis.argument: np.linspace(axis.breaks[0], axis.breaks[-1], _POINTS) for axis in basis.axes}
        deviation = np.median(solution.covariance.deviation(basis, prior.parameters.slices[name], axes))
        resolved = max(solution.rows[name].freedom.max(axis=1).sum(), 1.0)
        limits[place] = resolved / (curvatures[curvatures > 0].min() * deviation**2)
    return limits
