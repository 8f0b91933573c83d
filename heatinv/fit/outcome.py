"""From the last linear problem of a fit to the Estimate that a strategy returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from heatinv.fit.noise.model_error import ModelError
from heatinv.fit.objective import Objective
from heatinv.fit.priors.prior import Prior
from heatinv.fit.search.evidence import Maximum
from heatinv.fit.smoothing import ADAPTIVE, is_adaptive
from heatinv.fit.solvers.chain import Chain
from heatinv.fit.solvers.chain_covariance import ChainCovariance
from heatinv.model.linearised import LeastSquares, Linearised
from heatinv.model.protocols import Estimate

# If the vague prior determines this much of a coefficient, the readings do not.
_LOOSE = 0.05
_FEW_FREEDOM = 5.0
_LIGHTER_DEVIATIONS = 2.0
_AT_THE_EDGE = 2.0  # times the lightest weight


@dataclass(frozen=True, eq=False)
class Outcome:
    coefficients: np.ndarray
    chosen: Maximum  # at the weights that the options give
    likeliest: np.ndarray  # the precisions from which a later fit goes on
    model_error: ModelError
    warnings: list[str] = field(default_factory=list)
    choices: dict[str, Any] = field(default_factory=dict)

    @property
    def prior(self) -> Prior:
        return self.chosen.search.prior


def as_estimate(objective: Objective, outcome: Outcome, spikes: np.ndarray) -> tuple[Estimate, list[str]]:
    """Returns also the warnings."""
    outcome = replace(outcome, chosen=_allowing_for_a_stronger_bend(outcome.chosen))
    search, precisions, solution, _ = outcome.chosen
    noise = objective.noise
    spare = noise.counts - solution.leverages[search.groups]
    noise.require_spare_readings(spare, bool(search.prior.labels))
    estimate = Estimate(
        coefficients=np.clip(outcome.coefficients, *objective.parameters.bounds),
        covariance=solution.covariance,
        noise=noise.deviations(outcome.model_error.as_white(precisions[search.groups], noise)),
        freedom=noise.freedom(spare, objective.reserve),
        choices=outcome.choices | _choices(objective, outcome),
        linearisation=_linearised(outcome.chosen, spikes),
    )
    return estimate, [*outcome.warnings, *filter(None, [noise.warning(spare)]), *_warnings(objective, outcome.chosen)]


def _allowing_for_a_stronger_bend(chosen: Maximum) -> Maximum:
    """A profile's weight that rests on few degrees of freedom may be far too heavy, so its band takes a lighter one.

    The logarithm of a weight with f degrees of freedom has a deviation of about √(2 / f).
    """
    search, precisions, solution, _ = chosen
    freedom = search.freedom(precisions, solution)
    lighter = precisions.copy()
    for name, part in search.prior.adaptable.items():
        place = search.prior.places(name)[0]
        if np.isfinite(part.usual_bend) and not part.is_obligatory and freedom[place] < _FEW_FREEDOM:
            lighter[place] /= np.exp(_LIGHTER_DEVIATIONS * np.sqrt(2 / max(freedom[place], 1)))
    if np.array_equal(lighter, precisions) or not isinstance(search.solver, Chain):
        return chosen
    other = search.solve(lighter)
    covariance = other.covariance.widened((other.coefficients - solution.coefficients)[:, None] / 2)
    return chosen._replace(solution=replace(solution, covariance=covariance))


def _choices(objective: Objective, outcome: Outcome) -> dict[str, Any]:
    search, precisions, solution, _ = outcome.chosen
    smoothing, prior = objective.smoothing, search.prior
    choices: dict[str, Any] = {}
    if prior.labels:
        weights: dict[str, dict[str, float]] = {}
        in_users_units = precisions[search.weights] * objective.weight_units(search, precisions)
        for (name, label), weight in zip(prior.labels, in_users_units.tolist(), strict=True):
            weights.setdefault(name, {})[label] = weight
        choices["penalty"] = smoothing.penalty
        if is_adaptive(smoothing):
            choices["penalty"] = ADAPTIVE if prior.adaptable else 2
        choices["weight_rule"] = smoothing.weight if isinstance(smoothing.weight, str) else "given"
        choices["weight"] = weights
    if prior.adaptable:
        choices["order"] = {name: part.order for name, part in prior.adaptable.items()}
        choices["smoothness"] = {name: "local" if part.is_local else "even" for name, part in prior.adaptable.items()}
    if outcome.model_error.present.any():
        choices["correlated_readings"] = float(outcome.model_error.correlation_times.max())
    return choices | {"effective_parameters": float(solution.leverages[search.groups].sum())}


def _warnings(objective: Objective, chosen: Maximum) -> Iterator[str]:
    search, prior = chosen.search, chosen.search.prior
    loose = [f"'{name}'" for name in prior.parts if chosen.solution.leverages[prior.places(name)[-1]] > _LOOSE]
    if loose:
        yield (
            f"The readings do not determine {' and '.join(loose)}, or not all of it, so the band is very wide and "
            "the value may be far off. Add sensors, use fewer arguments in `of`, or make another unknown known."
        )
    at_edge = (chosen.precisions <= _AT_THE_EDGE * search.lowest)[search.weights]
    names = [name for (name, _), is_light in zip(prior.labels, at_edge, strict=True) if is_light]
    if objective.smoothing.weight == "likelihood" and names:
        yield (
            f"The weight of '{names[0]}' lies at the light edge of its search, so nothing "
            "smooths the answer. The stated `noise` is probably too small; leave it out to have it estimated."
        )


def _linearised(chosen: Maximum, spikes: np.ndarray) -> Linearised:
    solver, precisions = chosen.search.solver, chosen.precisions
    observations, solution = solver.observations, chosen.solution

    def remade(targets: np.ndarray, scales: np.ndarray) -> LeastSquares:
        # An approximate solver holds only what these readings see.
        if np.array_equal(scales > 0, observations.scales > 0):
            return solver.with_readings(targets, scales)
        return Chain(replace(observations, targets=targets, scales=scales), solver.prior)

    def rough_shift(change: np.ndarray) -> np.ndarray:
        if not isinstance(solution.covariance, ChainCovariance) or solution.covariance.extra.size:
            return solver.shift(precisions, change)
        weights = observations.scales**2 * precisions[chosen.search.groups][observations.groups]
        return solution.covariance.times(observations.jacobian.apply_transposed(weights * change)[:, None])[:, 0]

    return Linearised(
        observations.jacobian,
        observations.scales,
        observations.groups,
        precisions,
        solution.covariance,
        remade,
        lambda change: solver.shift(precisions, change),
        rough_shift,
        float(solution.leverages[chosen.search.groups].sum()),
        {name: rows.freedom.max(axis=1) for name, rows in solution.rows.items()},
        spikes,
    )
