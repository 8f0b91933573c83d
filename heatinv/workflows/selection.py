"""The plugins that a case is given, and the model that they make of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from heatinv.analysis.bands import output_axes
from heatinv.errors import InputError, suggest
from heatinv.io.case.load import Case
from heatinv.model.joint import JointModel, parts_with_models
from heatinv.model.lag import LaggedModel
from heatinv.model.protocols import Context, Estimate, Model
from heatinv.problem.experiments import Experiments
from heatinv.problem.problem import Problem
from heatinv.workflows.registry import GROUPS, Entry, choose, installed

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

    def sources(self, *, inverse: bool) -> dict[str, str]:
        """The distribution and version of each plugin that took part, by role."""
        used = [self.backend, self.strategy if inverse else None]
        return {entry.role: entry.source for entry in used if entry}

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
