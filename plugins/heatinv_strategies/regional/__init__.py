"""Regional influence functions: a low polynomial on each of m regions, with m raised until the answer settles.

Every count's functions are sums of one fine set of splines, the carrier, so one set of responses serves them all.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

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
from heatinv_strategies.regional.steady import fit_steady
from heatinv_strategies.regional.transient import Reduced

type Reductions = list[dict[str, np.ndarray]]
type Found = tuple[Estimate, list[Trial], Choice]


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
        return {name: place.carrier(planned.partitions[name]) for name, place in planned.places.items()}

    def prepare(
        self, problem: Problem, model: Model, system: StateSpace, options: Options, context: Context
    ) -> Mapping[str, np.ndarray]:
        reductions = plan(problem, model, options, context).reductions()
        return online.stored(problem, model, system, reductions, options.tolerance)

    def estimator(self, stored: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> Estimator:
        return online.estimator(stored, warn)

    def solve(self, problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
        planned = plan(problem, model, options, context)
        reductions, fit = planned.reductions(), _transient if problem.transient else _steady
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
        tables = {
            f"{name}.regions": _table(
                [partition.count for partition in partitions],
                [reduction[name].shape[1] for reduction in reductions],
                trials,
                model.parameters.slices[name],
            )
            for name, partitions in planned.partitions.items()
        }
        return replace(estimate, choices={**estimate.choices, **choices}, tables=tables)


def _steady(problem: Problem, model: Model, reductions: Reductions, options: Options, context: Context) -> Found:
    readings, parameters = problem.readings, model.parameters
    whole = model.jacobian(parameters.guess).apply(np.eye(parameters.size))[0]
    responses = {name: whole[:, span] for name, span in parameters.slices.items()}
    for name, own in responses.items():
        if not own[readings.fitted[0]].any():
            message = f"no fitted reading responds to '{name}', so it cannot be estimated"
            raise InputError(message, parameters.places[name][0].key)
    rises = np.where(readings.fitted, readings.values - model.predict(np.zeros(parameters.size)), np.nan)[0]
    with context.progress("Fitting the regions"):
        fit = fit_steady(responses, rises, readings.noise[0], reductions, options.tolerance, readings.quantities)
    if not fit.determined:
        context.warn(
            "The readings do not determine every region, so the band is very wide and the value may be far off. "
            "Add sensors, or use fewer regions."
        )
    if fit.freedom < 5:
        context.warn("Few readings are left to tell the noise, which widens the bands. Give each sensor its `noise`.")
    covariance = Covariance([(np.arange(parameters.size), fit.root)])
    estimate = Estimate(coefficients=fit.coefficients, covariance=covariance, noise=fit.noise, freedom=fit.freedom)
    return estimate, fit.trials, fit.choice


def _transient(problem: Problem, model: Model, reductions: Reductions, options: Options, context: Context) -> Found:
    """The ranks share out the counts."""
    readings, carrier, ranks = problem.readings, model.parameters, context.ranks
    jacobian, at_zero = model.jacobian(carrier.guess), model.predict(np.zeros(carrier.size))
    mine, fits, tried = range(len(reductions))[ranks.rank :: ranks.size], {}, {}
    with context.progress("Fitting the regions", len(mine)) as tick, ranks.together():
        for index in mine:
            reduced, alone = Reduced(problem, carrier, jacobian, at_zero, reductions[index]), Context()
            estimate = regularised_fit(problem, reduced, options, alone)
            fits[index] = reduced, estimate, alone.warnings
            tried[index] = Trial(
                coefficients=reduced.carried(estimate.coefficients),
                residuals=(readings.values - reduced.predict(estimate.coefficients))[readings.fitted],
                noise=np.broadcast_to(estimate.noise, readings.values.shape)[readings.fitted],
                parameters=estimate.choices["effective_parameters"],
                freedom=estimate.freedom,
            )
            tick()
    shares = ranks.gather(tried)
    trials = [shares[index % ranks.size][index] for index in range(len(reductions))]
    choice = ranks.from_first(
        lambda: choose(trials, [carrier.slices[name] for name in reductions[0]], options.tolerance)
    )
    chosen = None
    if choice.index in fits:
        reduced, estimate, warnings = fits[choice.index]
        chosen = reduced.on_carrier(estimate, choice.doubt), warnings
    estimate, warnings = next(filter(None, ranks.gather(chosen)))
    for warning in warnings:
        context.warn(warning)
    return estimate, trials, choice


def _table(counts: list[int], sizes: list[int], trials: list[Trial], span: slice) -> dict[str, np.ndarray]:
    """Each count's misfit, and the change in its answer from the count before."""
    return {
        "regions": np.array(counts[: len(trials)], float),
        "functions": np.array(sizes[: len(trials)], float),
        "misfit": np.array([np.sqrt(np.mean(trial.residuals**2)) for trial in trials]),
        "change": np.append(np.nan, changes(trials, span)),
    }
