"""The fit of one linearisation: the hyperparameters by their evidence, and then the minimum within the bounds."""

import numpy as np

from heatinv.fit.memory import Hyperparameters
from heatinv.fit.noise.model_error import ModelError
from heatinv.fit.objective import Objective, Point
from heatinv.fit.outcome import Outcome
from heatinv.fit.search.adaptation import adapted
from heatinv.fit.search.evidence import UNSETTLED, Maximum, likelier, most_likely
from heatinv.fit.solvers import spectral
from heatinv.fit.solvers.chain import Chain
from heatinv.fit.solvers.protocol import LinearSolver, Observations
from heatinv.fit.solvers.spectral import NeedsChain, Spectral
from heatinv.model.factored import FactoredJacobian
from heatinv.model.protocols import Tick

_MOST_MODEL_ERRORS = 6  # estimates, each from the fit at the last
# Before a prior adapts, its weights need only be within this much log evidence, and so much more for each reading.
_ROUGHLY = 0.5
_ROUGHLY_PER_READING = 0.002


def linear_fit(objective: Objective, point: Point, earlier: Hyperparameters | None, tick: Tick) -> Outcome:
    observations = objective.observations(point)
    prior = earlier.prior if earlier else objective.prior
    if suits_spectral(objective, observations):
        try:
            return _spectral_fit(objective, Spectral(observations, prior, objective.ranks), earlier, tick)
        except NeedsChain:
            pass
    likeliest, model_error = _likeliest(objective, Chain(observations, prior), earlier, tick)
    chosen, warning = objective.by_option(likeliest)
    chain = chosen.search.solver
    assert isinstance(chain, Chain)
    coefficients = objective.bounded(chain, chosen.precisions, chosen.solution.coefficients)
    warnings = [*([] if likeliest.settled else [UNSETTLED]), *filter(None, [warning])]
    return Outcome(coefficients, chosen, likeliest.precisions, model_error, warnings)


def suits_spectral(objective: Objective, observations: Observations) -> bool:
    rule = objective.smoothing.weight
    # The classical rules try weights so light that every eigenvector counts.
    is_classical = isinstance(rule, str) and rule != "likelihood"
    return isinstance(observations.jacobian, FactoredJacobian) and not is_classical


def _spectral_fit(objective: Objective, solver: Spectral, earlier: Hyperparameters | None, tick: Tick) -> Outcome:
    """Raises NeedsChain where that would be more exact at a bearable cost."""
    likeliest, model_error = _likeliest(objective, solver, earlier, tick)
    chosen, _ = objective.by_option(likeliest)
    last = chosen.search.solver
    assert isinstance(last, Spectral)
    coefficients = objective.parameters.guess + chosen.solution.coefficients
    lower, upper = objective.parameters.bounds
    if (last.truncated and last.chain_is_affordable) or (coefficients < lower).any() or (coefficients > upper).any():
        raise NeedsChain
    warnings = [] if likeliest.settled else [UNSETTLED]
    if last.truncated and last.wanting:
        warnings.append(
            f"The readings hold more detail than the {spectral.MOST_EIGENVECTORS:,} smoothest functions, to which the "
            "fit is limited. The finest is missing from the answer, though the band allows for it. Fit a shorter "
            "stretch of time."
        )
    return Outcome(coefficients, chosen, likeliest.precisions, model_error, warnings, {"eigenvectors": last.count})


def _likeliest(
    objective: Objective, solver: LinearSolver, earlier: Hyperparameters | None, tick: Tick
) -> tuple[Maximum, ModelError]:
    search = objective.search(solver, tick)
    rough = _ROUGHLY + _ROUGHLY_PER_READING * search.counts.sum() if solver.prior.adaptable else 0.0
    model_error = ModelError.none(objective.noise)
    found = most_likely(search, earlier.precisions if earlier else _first_precisions(objective, solver), rough)
    if not isinstance(solver, Spectral):
        found = likelier(found) or found
    elif search.inflated(found.precisions, found.solution) and solver.chain_is_cheap:
        # Eigenvectors that were never solved for cannot show a second maximum.
        raise NeedsChain
    for _ in range(_MOST_MODEL_ERRORS if objective.allows_for_model_error else 0):
        newer = model_error.updated(search, found.precisions, objective.noise)
        if newer is model_error:
            break
        model_error = newer
        found = most_likely(model_error.imposed_on(search), found.precisions, rough)
    if solver.prior.adaptable:
        found = adapted(found, objective.hints(solver.observations, try_orders=earlier is None))
        if not any(part.is_obligatory for part in found.search.prior.adaptable.values()):
            found = most_likely(found.search, found.precisions, rough, found.solution)
    return found, model_error


def _first_precisions(objective: Objective, solver: LinearSolver) -> np.ndarray:
    """A Spectral starts from heavy weights, at which it is small."""
    precisions = objective.first_precisions(solver.prior)
    if not isinstance(solver, Spectral):
        precisions[: len(solver.prior.labels)] = solver.prior.middling_weights()
    return precisions
