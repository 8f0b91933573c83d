"""From a Problem to a Fit: the choice of plugins, their model, and its refinement."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heatinv.algebra.linearised import Linearised
from heatinv.capabilities import Refinable
from heatinv.case.load import Case
from heatinv.errors import NOT_FINITE, ComputationError, InputError, suggest
from heatinv.findings.bands import output_axes
from heatinv.findings.resolution import saturated
from heatinv.problem.experiments import Experiments
from heatinv.problem.problem import Problem
from heatinv.protocols import Context, Estimate, Model
from heatinv.registry import GROUPS, Entry, choose, installed
from heatinv.unknowns.basis import Basis
from heatinv.wrappers.joint import JointModel, parts_with_models
from heatinv.wrappers.lag import LaggedModel

_MOST_REFINEMENTS = 8
# The capabilities that survive a sensor's lag.
_WITH_LAG = {"jacobian", "surfaces", "fields", "graded properties"}
# These ask nothing of a problem but its readings and its unknowns.
_JOINT_STRATEGIES = ("influence", "tikhonov")


@dataclass(frozen=True, eq=False)
class Plugins:
    backend: Entry
    strategy: Entry | None
    options: Mapping[str, Any]  # by role

    @classmethod
    def of(cls, case: Case, context: Context, *, inverse: bool) -> "Plugins":
        """Those that the case names, or the first that can take it."""
        problem = case.problem
        backend, strategy = choose(problem, case.backend, case.strategy, inverse=inverse)
        if strategy:
            _check_strategy(problem, strategy)
        for entry, asked in ((backend, case.backend), (strategy, case.strategy)):
            first = next(iter(installed(entry.role).values())) if entry and not asked else None
            if entry and first and first.name != entry.name and first.fault:
                context.warn(f"The {entry.role} '{entry.name}' was used, as '{first.name}' cannot be: {first.fault}.")
        known = [name for role in GROUPS for name in installed(role)]
        for name in case.options:
            if name not in known:
                raise InputError(f"is no installed plugin. {suggest(name, known)}", ("solver", name))
        used = [entry for entry in (backend, strategy) if entry]
        options = {entry.role: entry.options(case.options.get(entry.name, {})) for entry in used}
        for name in sorted(case.options.keys() - {entry.name for entry in used}):
            context.warn(f"The options under [solver.{name}] had no effect, as that plugin was not used.")
        return cls(backend, strategy, options)

    def build(self, problem: Problem, context: Context) -> Model:
        """The model of a problem of plain values."""
        if isinstance(problem, Experiments):
            return JointModel(problem, lambda part: self.build(part, context))
        if "time constants" in problem.features:
            return LaggedModel(problem, lambda prompt: self.build(prompt, context), context)
        return self.backend.plugin.build(problem, self.options["backend"], context)

    def first_model(self, problem: Problem, context: Context) -> Model:
        context.build = lambda variation: self.build(variation, context)
        model = first_model(problem, self.strategy if problem.unknowns else None, self.options.get("strategy"), context)
        for part, own in parts_with_models(problem, model).values():
            for name in part.unknowns:
                output_axes(part, own, name)
        return model

    def estimate(self, problem: Problem, model: Model, context: Context) -> Estimate:
        assert self.strategy
        try:
            return self.strategy.plugin.solve(problem, model, self.options["strategy"], context)
        except InputError as error:
            # The shared fit does not know whose option it is.
            key = ("solver", self.strategy.name, *error.key) if error.key in (("weight",), ("loss",)) else error.key
            raise InputError(error.message, key, error.source) from None


def _check_strategy(problem: Problem, strategy: Entry) -> None:
    if "several experiments" in problem.features and strategy.name not in _JOINT_STRATEGIES:
        raise InputError(
            f"'{strategy.name}' takes one experiment; use {' or '.join(_JOINT_STRATEGIES)}", ("solver", "strategy")
        )
    if "time constants" in problem.features and (lost := set(strategy.plugin.needs) - _WITH_LAG):
        raise InputError(
            f"'{strategy.name}' needs {' and '.join(sorted(lost))}, which cannot show a sensor's `time_constant`; "
            "use tikhonov",
            ("solver", "strategy"),
        )


def first_model(problem: Problem, strategy: Entry | None, options: Any, context: Context) -> Model:
    """The backend's model, on the strategy's own bases if it has any."""
    model = context.build(problem)
    if not strategy or not hasattr(strategy.plugin, "bases"):
        return model
    bases = strategy.plugin.bases(problem, model, options, context)
    values = {
        place.key: replace(problem.unknowns[name], basis=basis)
        for name, basis in bases.items()
        for place in model.parameters.places[name]
    }
    return context.build(problem.with_values(values)) if values else model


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
        linear = context._linear = None
        if problem.unknowns:
            # What a coarser model's fit warned of need not hold for this one.
            context.warnings[:] = earlier
            estimate = plugins.estimate(problem, model, context)
            linear = context._linear if context._linear and context._linear.covariance is estimate.covariance else None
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
        raise ComputationError(" ".join(["the fit did not converge.", *context.warnings[len(earlier) :]]))
    return Fit(problem, model, estimate, linear, coefficients, predicted, noise)


def per_sensor(problem: Problem, noise: np.ndarray) -> np.ndarray:
    """The root mean square over each sensor's window."""
    active = problem.readings.active
    return np.sqrt(np.where(active, noise**2, 0).sum(axis=0) / np.maximum(active.sum(axis=0), 1))
