"""From a Problem to a Fit: with the noise taken out of measured loads, on bases and models that are fine enough."""

from dataclasses import dataclass, field, replace

import numpy as np

from heatinv.analysis.resolution import saturated
from heatinv.analysis.ringing import breaks_for_jumps
from heatinv.errors import NOT_FINITE, ComputationError
from heatinv.fit.measured_loads import MeasuredLoad, measured_loads, without_noise
from heatinv.model.capabilities import Bearable, Refinable
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import on_bases
from heatinv.model.protocols import Context, Estimate, Model, NotConverged
from heatinv.model.time_breaks import finest_breaks
from heatinv.problem.basis import Basis
from heatinv.problem.problem import Problem
from heatinv.problem.values import Unknown
from heatinv.workflows.selection import Plugins

_MOST_REFINEMENTS = 8
_MOST_RETRIES = 2  # of a failed fit, each on a finer model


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
    loads: list[MeasuredLoad] = field(default_factory=list)  # that have noise, as the fit used them
    # For "t" and "T", the unknowns of which the readings show more detail than their functions can hold.
    limited: dict[str, list[str]] = field(default_factory=dict)
    earlier_warnings: tuple[str, ...] = ()  # from before the fit, about its files and options


class FitFailed(ComputationError):
    """No answer was found. `fit` is the best state that was reached, which a user can examine."""

    def __init__(self, message: str, fit: Fit | None = None) -> None:
        super().__init__(message)
        self.fit = fit


def fit(problem: Problem, plugins: Plugins, context: Context) -> Fit:
    """Estimate the unknowns, if there are any."""
    context.warnings += problem.readings.warnings
    earlier = tuple(context.warnings)
    return replace(_unbiased_fit(problem, plugins, context), earlier_warnings=earlier)


def simulated(problem: Problem, plugins: Plugins, context: Context, bearable: Bearable) -> Fit:
    """A problem without unknowns, whose model is refined against `bearable` and not against the sensors' noise."""
    return _refined_fit(problem, plugins.first_model(problem, context), plugins, context, bearable)


def _unbiased_fit(problem: Problem, plugins: Plugins, context: Context) -> Fit:
    loads = measured_loads(problem) if problem.unknowns else []
    # Where the readings are linear in the unknowns, noise in a load widens the band but biases nothing.
    if not loads or "unknown properties" not in problem.features:
        return replace(_resolved_fit(problem, plugins, context), loads=loads)
    earlier = list(context.warnings)
    with context.progress("Smoothing the measured loads"):
        smooth = [replace(load, rows=np.column_stack([load.rows[:, 0], without_noise(load)])) for load in loads]
    found = _resolved_fit(_with_loads(problem, smooth), plugins, context)
    # A load may truly be rough, and then the sensors have felt what was smoothed away.
    rough = [raw for raw in loads if not raw.is_stated and _is_felt(raw, found, context)]
    if not rough:
        return replace(found, loads=smooth)
    smooth = [own for own, raw in zip(smooth, loads, strict=True) if raw not in rough]
    context.warnings[:] = earlier
    return replace(_resolved_fit(_with_loads(problem, smooth), plugins, context), loads=smooth)


def _with_loads(problem: Problem, loads: list[MeasuredLoad]) -> Problem:
    values = {key: table for load in loads for key, table in load.with_values(load.rows[:, 1]).items()}
    return problem.with_values(values) if values else problem


def _is_felt(raw: MeasuredLoad, found: Fit, context: Context) -> bool:
    """Whether the residuals hold more than half of what the model makes of the column's roughness."""
    earlier = list(context.warnings)
    smooth = on_bases(found.problem, found.model.parameters.bases)
    rough = _with_loads(smooth, [raw])
    readings = smooth.readings
    if not np.array_equal(rough.readings.times, readings.times):
        return False
    with_it, without = (context.build(own).predict(found.coefficients) for own in (rough, smooth))
    context.warnings[:] = earlier
    used = readings.fitted & rough.readings.fitted
    roughness = ((with_it - without) / found.noise)[used]
    residual = ((readings.values - found.predicted) / found.noise)[used]
    # Where the roughness is fainter than the noise, neither answer matters.
    return bool(residual @ roughness > max(roughness @ roughness / 2, 3 * np.linalg.norm(roughness)))


def _resolved_fit(problem: Problem, plugins: Plugins, context: Context) -> Fit:
    """Again on a finer basis, if the readings ask for that and the user has not set its size."""
    earlier = list(context.warnings)
    found = _refined_fit(problem, plugins.first_model(problem, context), plugins, context)
    parameters = found.model.parameters
    finer = {name: _finer_unknown(problem, found, name) for name in parameters.bases}
    values = {place.key: unknown for name, unknown in finer.items() if unknown for place in parameters.places[name]}
    if not values:
        return found
    del found  # frees its Jacobian
    context.warnings[:] = earlier
    return _refined_fit(problem, plugins.first_model(problem.with_values(values), context), plugins, context)


def _finer_unknown(problem: Problem, found: Fit, name: str) -> Unknown | None:
    """A function of T gets twice its size. One of time gets a break at every reading, and more where it rings."""
    parameters, unknown = found.model.parameters, problem.unknowns[name]
    basis = parameters.bases[name]
    if not found.linear or not basis.penalised or unknown.size or isinstance(unknown.basis, Basis):
        return None
    is_limited = any(name in names for names in found.limited.values())
    if unknown.of == ("T",) and is_limited:
        return replace(unknown, size=(2 * basis.size,))
    if not basis.time or "T" in unknown.of or "several experiments" in problem.features:
        return None
    breaks = breaks_for_jumps(basis, parameters.slices[name], found.coefficients, found.linear.covariance)
    if breaks is None and is_limited:
        breaks = finest_breaks(problem.readings, *basis.time.breaks[[0, -1]])
    if breaks is None:
        return None
    return replace(unknown, basis=replace(basis, axes=(replace(basis.time, breaks=breaks), *basis.axes[1:])))


def _limited(problem: Problem, model: Model, linear: Linearised, coefficients: np.ndarray) -> dict[str, list[str]]:
    parameters = model.parameters
    limited: dict[str, list[str]] = {}
    for name, basis in parameters.bases.items():
        if not basis.axes or basis.axes[0].argument not in ("t", "T"):
            continue
        axis = basis.axes[0]
        if basis.time and len(axis.breaks) >= len(finest_breaks(problem.readings, *axis.breaks[[0, -1]])):
            continue  # it is the readings that limit this one
        if saturated(parameters, linear, coefficients, name, axis.argument):
            limited.setdefault(axis.argument, []).append(name)
    return limited


def _refined_fit(
    problem: Problem, model: Model, plugins: Plugins, context: Context, bearable: Bearable | None = None
) -> Fit:
    """On ever finer models, until the noise hides the model's error."""
    readings = problem.readings
    earlier = list(context.warnings)
    coefficients = np.zeros(0)
    noise = readings.noise
    failures = 0
    for attempt in range(_MOST_REFINEMENTS + 1):
        linear = estimate = None  # frees the last Jacobian
        if problem.unknowns:
            # What a coarser model's fit warned of need not hold for this one.
            context.warnings[:] = earlier
            try:
                estimate, linear = _estimate(problem, model, plugins, context)
            except NotConverged as error:
                failures += 1
                model = _second_chance(
                    problem, model, error, last=failures > _MOST_RETRIES or attempt == _MOST_REFINEMENTS
                )
                continue
            coefficients = estimate.coefficients
            noise = np.broadcast_to(estimate.noise, readings.values.shape)
        if attempt == _MOST_REFINEMENTS:
            context.warn("The model was still being refined when the limit on refinements was reached.")
            break
        limits = bearable(model.predict(coefficients)) if bearable else per_sensor(problem, noise)
        finer = model.refine(coefficients, limits) if isinstance(model, Refinable) else None
        if finer is None:
            break
        model = finer
    predicted = model.predict(coefficients)
    if not np.isfinite(predicted[readings.active]).all():
        raise ComputationError(NOT_FINITE)
    if estimate and not estimate.converged:
        message = " ".join(["the fit did not converge.", *context.warnings[len(earlier) :]])
        raise FitFailed(message, _best_state(problem, model, estimate))
    limited = _limited(problem, model, linear, coefficients) if linear else {}
    return Fit(problem, model, estimate, linear, coefficients, predicted, noise, limited=limited)


def _estimate(problem: Problem, model: Model, plugins: Plugins, context: Context) -> tuple[Estimate, Linearised | None]:
    estimate = plugins.estimate(problem, model, context)
    linear = estimate.linearisation
    if linear and linear.covariance is not estimate.covariance:
        linear = None  # the strategy has a band of its own
    # Ranks on unlike processors could differ in the last bits, and then in their decisions.
    if linear is None:
        return context.ranks.from_first(lambda: replace(estimate, linearisation=None)), None
    agreed = context.ranks.from_first(lambda: replace(estimate, linearisation=None, covariance=None))
    # The shared fit's covariance decides nothing, and each rank keeps its own, or its share of it.
    return replace(agreed, covariance=estimate.covariance), linear


def _second_chance(problem: Problem, model: Model, error: NotConverged, *, last: bool) -> Model:
    """A finer model to go on with, since a coarse one need not be smooth in the unknowns. Or else raises FitFailed."""
    best = _best_state(problem, model, error.best)
    finer = None
    if best and not last and isinstance(model, Refinable):
        try:
            finer = model.refine(best.coefficients, per_sensor(problem, best.noise))
        except ComputationError:
            finer = None
    if finer is None:
        raise FitFailed(str(error), best) from None
    return finer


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
