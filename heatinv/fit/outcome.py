"""From the last linear problem of a fit to the Estimate that a strategy returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from heatinv.fit.band import Band, honest_band
from heatinv.fit.noise.model_error import ModelError
from heatinv.fit.noise.whitening import whitened
from heatinv.fit.objective import Objective
from heatinv.fit.priors.prior import Prior
from heatinv.fit.search.evidence import Maximum
from heatinv.fit.smoothing import ADAPTIVE, is_adaptive
from heatinv.fit.solvers.chain_covariance import ChainCovariance
from heatinv.fit.solvers.spectral_dual import exact_solver
from heatinv.model.linearised import LeastSquares, Linearised
from heatinv.model.protocols import Estimate

# If the vague prior determines this much of a coefficient, the readings do not.
_LOOSE = 0.05
_LEAST_FREEDOM = 4.0  # of a correlated noise; fewer would make Student's t wider than the errors are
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
    band = honest_band(objective, outcome.chosen)
    outcome = replace(outcome, chosen=band.chosen)
    search, precisions, solution, _ = outcome.chosen
    noise = objective.noise
    spare = noise.counts - solution.leverages[search.groups]
    noise.require_spare_readings(spare, bool(search.prior.labels))
    estimate = Estimate(
        coefficients=np.clip(outcome.coefficients, *objective.parameters.bounds),
        covariance=solution.covariance,
        noise=noise.deviations(outcome.model_error.as_white(precisions[search.groups], noise)),
        freedom=min(noise.freedom(spare, objective.reserve), max(band.independent, _LEAST_FREEDOM)),
        choices=outcome.choices | _choices(objective, outcome),
        linearisation=_linearised(objective, band, spikes),
    )
    return estimate, [*outcome.warnings, *filter(None, [noise.warning(spare)]), *_warnings(objective, outcome.chosen)]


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
    if objective.noise.memory:
        choices["noise_correlation"] = objective.noise.memory
    if outcome.model_error.present.any():
        choices["correlated_readings"] = float(outcome.model_error.correlation_times.max())
    return choices | {"effective_parameters": float(solution.leverages[search.groups].sum())}


def _warnings(objective: Objective, chosen: Maximum) -> Iterator[str]:
    search, prior = chosen.search, chosen.search.prior
    if objective.smoothing.weight == 0 and prior.labels:
        yield (
            "With weight = 0 nothing smooths the answer, so it follows the noise. Leave `weight` out to have it chosen."
        )
        return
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


def _linearised(objective: Objective, band: Band, spikes: np.ndarray) -> Linearised:
    """Its callers work with the readings themselves, so each change is whitened on its way in."""
    search, precisions, solution, _ = band.chosen
    solver, noise = search.solver, objective.noise
    observations = solver.observations

    def remade(targets: np.ndarray, scales: np.ndarray) -> LeastSquares:
        targets = whitened(targets, noise.memories)
        scales = scales / np.sqrt(1 - noise.memories**2)
        # An approximate solver holds only what these readings see.
        if np.array_equal(scales > 0, observations.scales > 0):
            return solver.with_readings(targets, scales)
        return exact_solver(replace(observations, targets=targets, scales=scales), solver.prior)

    def shift(change: np.ndarray) -> np.ndarray:
        return solver.shift(precisions, whitened(change, noise.memories))

    def rough_shift(change: np.ndarray) -> np.ndarray:
        if not isinstance(solution.covariance, ChainCovariance) or not objective.follows_time:
            return shift(change)
        weights = observations.scales**2 * precisions[search.groups][observations.groups]
        gradient = observations.jacobian.apply_transposed(weights * whitened(change, noise.memories))
        return solution.covariance.times(gradient[:, None])[:, 0]

    return Linearised(
        jacobian=observations.plain_jacobian if noise.memory else observations.jacobian,
        scales=noise.scales,
        groups=noise.groups,
        precisions=precisions,
        covariance=solution.covariance,
        remade=remade,
        shift=shift,
        rough_shift=rough_shift,
        effective_parameters=float(solution.leverages[search.groups].sum()),
        resolved={name: rows.freedom.max(axis=1) for name, rows in solution.rows.items()},
        spikes=spikes,
        memories=noise.memories,
        independent=band.independent,
    )
