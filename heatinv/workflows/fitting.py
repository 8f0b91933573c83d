"""From a Problem to a Fit, on ever finer models."""

from dataclasses import dataclass, replace

import numpy as np

from heatinv.analysis.resolution import saturated
from heatinv.errors import NOT_FINITE, ComputationError
from heatinv.model.capabilities import Refinable
from heatinv.model.linearised import Linearised
from heatinv.model.protocols import Context, Estimate, Model, NotConverged
from heatinv.problem.basis import Basis
from heatinv.problem.problem import Problem
from heatinv.workflows.selection import Plugins

_MOST_REFINEMENTS = 8


@dataclass(frozen=True, eq=False)
class Fit:
    """A problem of plain values, solved. Without unknowns there is no estimate."""

    problem: Problem
    model: Model
    estimate: Estimate | None
    linear: Linearised | None  # if the estimate's band is that of the shared fit
    coefficients: np.ndarray
    predicted: np.ndarray
    noise: np.ndarray  # times by sensors

    def limited_by_basis(self, argument: str) -> list[str]:
        """The unknowns of which the readings show more detail along `argument` than their functions can hold."""
        if not self.linear or not self.estimate:
            return []
        parameters = self.model.parameters
        return [name for name in parameters.bases if saturated(parameters, self.linear, self.estimate, name, argument)]


class FitFailed(ComputationError):
    """No answer was found. `fit` is the best state that was reached, which a user can examine."""

    def __init__(self, message: str, fit: Fit | None = None) -> None:
        super().__init__(message)
        self.fit = fit


def fit(problem: Problem, plugins: Plugins, context: Context) -> Fit:
    """Estimate the unknowns, if there are any. A function of T gets twice its default size if the readings ask."""
    context.warnings += problem.readings.warnings
    earlier = list(context.warnings)
    found = _refined_fit(problem, plugins.first_model(problem, context), plugins, context)
    parameters = found.model.parameters
    finer = {
        place.key: replace(unknown, size=(2 * parameters.bases[name].size,))
        for name in found.limited_by_basis("T")
        if (unknown := problem.unknowns[name]).of == ("T",)
        and not unknown.size
        and not isinstance(unknown.basis, Basis)
        for place in parameters.places[name]
    }
    if not finer:
        return found
    context.warnings[:] = earlier
    return _refined_fit(problem, plugins.first_model(problem.with_values(finer), context), plugins, context)


def _refined_fit(problem: Problem, model: Model, plugins: Plugins, context: Context) -> Fit:
    """On ever finer models, until the noise hides the model's error."""
    readings = problem.readings
    estimate: Estimate | None = None
    coefficients, noise, earlier = np.zeros(0), readings.noise, list(context.warnings)
    for attempt in range(_MOST_REFINEMENTS + 1):
        linear = estimate = None  # frees the last Jacobian
        if problem.unknowns:
            # What a coarser model's fit warned of need not hold for this one.
            context.warnings[:] = earlier
            try:
                estimate = plugins.estimate(problem, model, context)
            except NotConverged as error:
                raise FitFailed(str(error), _best_state(problem, model, error.best)) from None
            if estimate.linearisation and estimate.linearisation.covariance is estimate.covariance:
                linear = estimate.linearisation
            estimate = replace(estimate, linearisation=None)
            # Ranks on unlike processors could differ in the last bits, and then in their decisions.
            estimate = context.ranks.from_first(lambda found=estimate: found)  # type: ignore[misc]
            coefficients, noise = estimate.coefficients, np.broadcast_to(estimate.noise, readings.values.shape)
        if attempt == _MOST_REFINEMENTS:
            context.warn("The model was still being refined when the limit on refinements was reached.")
        elif isinstance(model, Refinable) and (finer := model.refine(coefficients, per_sensor(problem, noise))):
            model = finer
            continue
        break
    predicted = model.predict(coefficients)
    if not np.isfinite(predicted[readings.active]).all():
        raise ComputationError(NOT_FINITE)
    if estimate and not estimate.converged:
        message = " ".join(["the fit did not converge.", *context.warnings[len(earlier) :]])
        raise FitFailed(message, _best_state(problem, model, estimate))
    return Fit(problem, model, estimate, linear, coefficients, predicted, noise)


def _best_state(problem: Problem, model: Model, best: Estimate | None) -> Fit | None:
    if best is None:
        return None
    best = replace(best, converged=False, linearisation=None)
    noise = np.broadcast_to(best.noise, problem.readings.values.shape)
    return Fit(problem, model, best, None, best.coefficients, model.predict(best.coefficients), noise)


def per_sensor(problem: Problem, noise: np.ndarray) -> np.ndarray:
    """The root mean square over each sensor's window."""
    active = problem.readings.active
    return np.sqrt(np.where(active, noise**2, 0).sum(axis=0) / np.maximum(active.sum(axis=0), 1))
