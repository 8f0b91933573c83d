"""The plugins that a case is given, and the model that they make of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from heatinv.analysis.bands import output_axes
from heatinv.errors import InputError, suggest
from heatinv.io.case.load import Case
from heatinv.model.differences import DifferencedModel, alone
from heatinv.model.joint import JointModel, parts_with_models
from heatinv.model.lag import LaggedModel
from heatinv.model.protocols import Context, Estimate, Model
from heatinv.problem.experiments import Experiments
from heatinv.problem.problem import Problem
from heatinv.workflows.pairing import choose
from heatinv.workflows.registry import GROUPS, Entry, installed

_CASE_TABLES = {"solver", "experiment", *(field.name for field in fields(Problem))}


@dataclass(frozen=True, eq=False)
class Plugins:
    """The backend and the strategy of a run. Only an inversion has a strategy."""

    backend: Entry
    strategy: Entry | None
    options: Mapping[str, Any]  # by role

    @classmethod
    def of(cls, case: Case, context: Context, *, inverse: bool) -> "Plugins":
        """Those that the case names, or the first that can take it."""
        backend, strategy = choose(case.problem, case.backend, case.strategy, inverse=inverse)
        if not case.backend:
            _warn_if_second_choice(backend, context)
        if strategy and not case.strategy:
            _warn_if_second_choice(strategy, context)
        known = [name for role in GROUPS for name in installed(role)]
        for name in case.options:
            if name not in known:
                raise InputError(f"is no installed plugin. {suggest(name, known)}", ("solver", name))
        used = [entry for entry in (backend, strategy) if entry]
        options = {entry.role: entry.options(case.options.get(entry.name, {})) for entry in used}
        warn_of_unused_options(case.options.keys() - {entry.name for entry in used}, context)
        return cls(backend, strategy, options)

    def sources(self, *, inverse: bool) -> dict[str, str]:
        """The distribution and version of each plugin that took part, by role."""
        used = [self.backend, self.strategy if inverse else None]
        return {entry.role: entry.source for entry in used if entry}

    def build(self, problem: Problem, context: Context) -> Model:
        """The model of a problem of plain values, wrapped to give it what the backend need not have."""
        if isinstance(problem, Experiments):
            return JointModel(problem, lambda part: self.build(part, context))
        if "time constants" in problem.features:
            return LaggedModel(problem, lambda prompt: self.build(prompt, context), context)
        backend = self.backend.plugin
        if not problem.unknowns:
            return backend.build(problem, self.options["backend"], context)
        if "jacobian" in backend.offers:
            model = backend.build(problem, self.options["backend"], context)
            if hasattr(model, "jacobian"):
                return model
        with context.ranks.together():
            model = backend.build(problem, self.options["backend"], alone(context))
        return DifferencedModel(problem, model, context)

    def first_model(self, problem: Problem, context: Context) -> Model:
        """The model from which a run starts, before any refinement."""
        context.build = lambda variation: self.build(variation, context)
        model = first_model(problem, self.strategy if problem.unknowns else None, self.options.get("strategy"), context)
        for part, own in parts_with_models(problem, model).values():
            for name in part.unknowns:
                # Too many output points must be refused before the fit, and not after it.
                output_axes(part, own, name)
        return model

    def estimate(self, problem: Problem, model: Model, context: Context) -> Estimate:
        """The strategy's answer on one model."""
        assert self.strategy
        try:
            return self.strategy.plugin.solve(problem, model, self.options["strategy"], context)
        except InputError as error:
            if not error.key or error.key[0] in _CASE_TABLES:
                raise
            # Any other key is an option, which shared code names without knowing whose it is.
            raise InputError(error.message, ("solver", self.strategy.name, *error.key), error.source) from None


def warn_of_unused_options(plugins: Iterable[str], context: Context) -> None:
    for name in sorted(plugins):
        context.warn(f"The options under [solver.{name}] had no effect, as that plugin was not used.")


def _warn_if_second_choice(entry: Entry, context: Context) -> None:
    first = next(iter(installed(entry.role).values()))
    if first.name != entry.name and first.fault:
        context.warn(f"The {entry.role} '{entry.name}' was used, as '{first.name}' cannot be: {first.fault}.")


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
