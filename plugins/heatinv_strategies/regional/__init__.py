"""Regional influence functions: a low polynomial on each of m regions, with m raised until the answer settles.

Every count's functions are sums of one fine basis of splines, so one set of responses serves them all.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatinv.plugin import (
    PROTOCOL,
    Basis,
    Context,
    Covariance,
    Estimate,
    Estimator,
    InputError,
    Model,
    Problem,
    StateSpace,
    regularised_fit,
)
from heatinv_strategies.regional import online
from heatinv_strategies.regional.choice import Choice, Trial, changes, choose
from heatinv_strategies.regional.options import Options
from heatinv_strategies.regional.plan import plan
from heatinv_strategies.regional.steady import Reduction, fit_steady
from heatinv_strategies.regional.transient import Reduced

# With fewer degrees of freedom behind the noise, Student's t widens the bands by over 30 %.
_FEW_SPARE_READINGS = 5


class _Found(NamedTuple):
    estimate: Estimate  # of the chosen count
    trials: list[Trial]
    choice: Choice


class Regional:
    protocol = PROTOCOL
    summary = "polynomials on ever more regions of a boundary or a body, for loads that depend on position"
    handles = frozenset({"unknown loads"})
    needs = frozenset({"jacobian"})
    options = Options
    streams_by_default = "steady"

    def bases(self, problem: Problem, model: Model, options: Options, context: Context) -> dict[str, Basis]:
        planned = plan(problem, model, options, context)
        for name in planned.places:
            if problem.unknowns[name].size or problem.unknowns[name].basis:
                context.warn(f"The regions set how '{name}' varies in space; its `size` and `basis` act only in time.")
        return {name: place.fine_basis(planned.partitions[name]) for name, place in planned.places.items()}

    def prepare(
        self, problem: Problem, model: Model, system: StateSpace, options: Options, context: Context
    ) -> Mapping[str, np.ndarray]:
        reductions = plan(problem, model, options, context).reductions()
        return online.stored(problem, model, system, reductions, options.tolerance)

    def estimator(self, stored: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> Estimator:
        return online.estimator(stored, warn)

    def solve(self, problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
        planned = plan(problem, model, options, context)
        reductions = planned.reductions()
        fit = _transient if problem.transient else _steady
        estimate, trials, choice = fit(problem, model, reductions, options, context)
        counts = planned.counts[: len(trials)]
        if choice.reason == "last count":
            context.warn(
                f"The answer was still changing at {counts[-1]} regions, the most that were tried, so it may lack "
                "detail. Add sensors, or raise `regions` or `degree` under [solver.regional]."
            )
        choices = {
            "regions": options.groups or counts[choice.index],
            "stopped_by": choice.reason,
            "degree": options.degree,
            "joining": options.joining,
        }
        tables = {}
        for name, partitions in planned.partitions.items():
            tables[f"{name}.regions"] = {
                "regions": np.array([partition.count for partition in partitions[: len(trials)]], float),
                "functions": np.array([reduction[name].shape[1] for reduction in reductions[: len(trials)]], float),
                "misfit": np.array([np.sqrt(np.mean(trial.residuals**2)) for trial in trials]),
                "change": np.append(np.nan, changes(trials, model.parameters.slices[name])),
            }
        return replace(estimate, choices={**estimate.choices, **choices}, tables=tables)


def _steady(problem: Problem, model: Model, reductions: list[Reduction], options: Options, context: Context) -> _Found:
    """A steady problem's readings are its one row."""
    readings = problem.readings
    parameters = model.parameters
    fitted = readings.fitted[0]
    jacobian = model.jacobian(parameters.guess).apply(np.eye(parameters.size))[0]
    responses = {name: jacobian[:, span] for name, span in parameters.slices.items()}
    for name, own in responses.items():
        if not own[fitted].any():
            message = f"no fitted reading responds to '{name}', so it cannot be estimated"
            raise InputError(message, parameters.places[name][0].key)
    at_zero = model.predict(np.zeros(parameters.size))[0]
    rises = np.where(fitted, readings.values[0] - at_zero, np.nan)
    with context.progress("Fitting the regions"):
        fit = fit_steady(responses, rises, readings.noise[0], reductions, options.tolerance, readings.quantities)
    if not fit.determined:
        context.warn(
            "The readings do not determine every region, so the band is very wide and the value may be far off. "
            "Add sensors, or use fewer regions."
        )
    if fit.freedom < _FEW_SPARE_READINGS:
        context.warn("Few readings are left to tell the noise, which widens the bands. Give each sensor its `noise`.")
    covariance = Covariance([(np.arange(parameters.size), fit.root)])
    estimate = Estimate(coefficients=fit.coefficients, covariance=covariance, noise=fit.noise, freedom=fit.freedom)
    return _Found(estimate, fit.trials, fit.choice)


def _transient(
    problem: Problem, model: Model, reductions: list[Reduction], options: Options, context: Context
) -> _Found:
    """The ranks share out the counts, and the one that fitted the chosen count gives the others its estimate."""
    fine = model.parameters
    ranks = context.ranks
    jacobian = model.jacobian(fine.guess)
    at_zero = model.predict(np.zeros(fine.size))
    my_indices = range(ranks.rank, len(reductions), ranks.size)
    my_fits = {}
    my_trials = {}
    with context.progress("Fitting the regions", len(my_indices)) as tick, ranks.together():
        for index in my_indices:
            reduced = Reduced(problem, fine, jacobian, at_zero, reductions[index])
            # This rank fits it alone, and its warnings count only if it is chosen.
            alone = Context()
            estimate = regularised_fit(problem, reduced, options, alone)
            my_fits[index] = reduced, estimate, alone.warnings
            my_trials[index] = _trial(problem, reduced, estimate)
            tick()

    by_rank = ranks.gather(my_trials)
    trials = [by_rank[index % ranks.size][index] for index in range(len(reductions))]
    spans = [fine.slices[name] for name in reductions[0]]
    choice = ranks.from_first(lambda: choose(trials, spans, options.tolerance))

    chosen = None
    if choice.index in my_fits:
        reduced, estimate, warnings = my_fits[choice.index]
        chosen = reduced.fine_estimate(estimate, choice.truncation), warnings
    estimate, warnings = next(found for found in ranks.gather(chosen) if found)
    for warning in warnings:
        context.warn(warning)
    return _Found(estimate, trials, choice)


def _trial(problem: Problem, reduced: Reduced, estimate: Estimate) -> Trial:
    readings = problem.readings
    return Trial(
        coefficients=reduced.fine_coefficients(estimate.coefficients),
        residuals=(readings.values - reduced.predict(estimate.coefficients))[readings.fitted],
        noise=np.broadcast_to(estimate.noise, readings.values.shape)[readings.fitted],
        parameters=estimate.choices["effective_parameters"],
        freedom=estimate.freedom,
    )
