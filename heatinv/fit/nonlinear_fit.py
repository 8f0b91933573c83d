"""A nonlinear fit: iterate to a minimum, let the priors adapt to it, and iterate again."""

from dataclasses import replace

from heatinv.fit.gauss_newton import GaussNewton, Stalled
from heatinv.fit.memory import Hyperparameters
from heatinv.fit.objective import Objective, Point
from heatinv.fit.outcome import Outcome
from heatinv.fit.search.adaptation import adapted
from heatinv.fit.search.evidence import Maximum
from heatinv.model.protocols import Context

_MOST_ADAPTATIONS = 3
# In log evidence, and so much more for each degree of freedom. Less is not worth more passes through the model.
_WORTHWHILE = 2.0
_WORTHWHILE_PER_FREEDOM = 0.1


def nonlinear_fit(objective: Objective, start: Point, earlier: Hyperparameters | None, context: Context) -> Outcome:
    """Raises Stalled if it reaches no minimum."""
    iteration = GaussNewton(objective, start, earlier, context)
    outcome = iteration.run()
    iterations = outcome.choices["iterations"]
    for _ in range(_MOST_ADAPTATIONS if objective.prior.adaptable else 0):
        before = outcome.chosen
        with context.progress("Adapting the smoothness"):
            after = _fully_adapted(objective, before)
        if after is before:
            break
        hyperparameters = Hyperparameters(after.search.prior, after.precisions, outcome.model_error)
        iteration = GaussNewton(objective, iteration.region.point, hyperparameters, context, iteration.region.anchor)
        try:
            outcome = iteration.run()
        except Stalled:
            if any(part.is_obligatory for part in after.search.prior.adaptable.values()):
                raise
            # The last minimum is an answer all the same, for a prior that is a little less likely.
            break
        iterations += outcome.choices["iterations"]
    return replace(outcome, choices={"iterations": iterations})


def _fully_adapted(objective: Objective, found: Maximum) -> Maximum:
    """As far as one linearisation allows, since a solve costs far less than a pass through the model."""
    hints = objective.hints(found.search.solver.observations, try_orders=True)
    for _ in range(_MOST_ADAPTATIONS):
        after = adapted(found, hints)
        if not _is_worthwhile(found, after):
            break
        found = after
    return found


def _is_worthwhile(before: Maximum, after: Maximum) -> bool:
    if after is before:
        return False
    old, new = before.search.prior.adaptable, after.search.prior.adaptable
    if any(
        part.is_obligatory or (part.order, part.is_local) != (old[name].order, old[name].is_local)
        for name, part in new.items()
    ):
        return True
    freedom = before.solution.leverages[before.search.groups].sum()
    return after.evidence - before.evidence > _WORTHWHILE + _WORTHWHILE_PER_FREEDOM * freedom
