"""The regularised fit that strategies are built on."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.inversion.bounds import within_bounds
from heatinv.inversion.chain import Chain
from heatinv.inversion.jacobian import Jacobian
from heatinv.inversion.noise import NoiseModel
from heatinv.inversion.parameters import Parameters
from heatinv.inversion.prior import Prior
from heatinv.inversion.weights import Search, by_rule, most_likely
from heatinv.problem.problem import Problem
from heatinv.problem.record import record
from heatinv.protocols import Context, Estimate, Model

RULES = ("likelihood", "discrepancy", "gcv", "l-curve")


@record
class Smoothing:
    """The options of a Tikhonov penalty: its order or a mix of orders 0, 1 and 2, and its weight or a rule for it."""

    penalty: Literal[0, 1, 2] | tuple[float, float, float] = 2
    weight: float | str | Mapping[str, float | Mapping[str, float]] = "likelihood"

    def __post_init__(self) -> None:
        if min(self.orders) < 0 or not any(self.orders):
            raise InputError(
                "should mix orders 0, 1 and 2 with factors that are not negative or all zero", ("penalty",)
            )
        if isinstance(self.weight, str) and self.weight not in RULES:
            raise InputError(f"should be a number or a rule. {suggest(self.weight, RULES)}", ("weight",))

    @property
    def orders(self) -> tuple[float, ...]:
        if isinstance(self.penalty, int):
            return tuple(float(order == self.penalty) for order in range(3))
        return self.penalty


def regularised_fit(problem: Problem, model: Model, smoothing: Smoothing, context: Context) -> Estimate:
    """Estimate the unknowns, the weights and any noise that is not stated."""
    parameters, readings = model.parameters, problem.readings
    prior, noise = Prior(parameters, smoothing.orders), NoiseModel(readings)
    given = _given_weights(smoothing, prior)
    guess = parameters.guess
    jacobian = model.jacobian(guess)
    residual = np.where(readings.fitted, readings.values - model.predict(guess), 0)
    sizes = _natural_sizes(problem, parameters, jacobian, residual)
    blocks = prior.blocks([stage.columns for stage in jacobian.stages])
    chain = Chain(jacobian, residual, noise.scales, noise.groups, blocks)

    vague, (lightest, heaviest) = prior.vague(sizes), prior.weight_limits(sizes)
    weights, groups = slice(len(prior.labels)), slice(-len(noise.counts), None)
    with context.progress("Choosing the weight") as tick:
        search = Search(
            chain,
            prior,
            noise.counts,
            np.concatenate([lightest, vague, noise.lowest]),
            np.concatenate([heaviest, vague, noise.highest]),
            tick,
        )
        start = np.concatenate([prior.first_weights(sizes), vague, np.ones(len(noise.counts))])
        precisions, solution, settled = most_likely(search, start)
        noise.require_spare_readings(search.evidence(precisions, solution)[1][groups], bool(prior.labels))
        freedom = search.evidence(precisions, solution)[1][groups]
        variance = noise.mean_variance(precisions[groups])
        if prior.labels and smoothing.weight != "likelihood":
            if isinstance(smoothing.weight, str):
                precisions, warning = by_rule(smoothing.weight, search, precisions)
                if warning:
                    context.warn(warning)
            else:
                precisions[weights] = np.where(np.isnan(given), precisions[weights], given / variance)
            solution = search.solve(precisions)
        lower, upper = (limit - guess for limit in parameters.bounds)
        natural = np.repeat(list(sizes.values()), [basis.size for basis in parameters.bases.values()])
        change = within_bounds(chain, precisions, solution.coefficients, lower, upper, natural)

    if not settled:
        context.warn("The search for the weight and the noise stopped before it had settled.")
    for name, leverage in zip(parameters.bases, solution.leverages[weights.stop :], strict=False):
        if leverage > 0.05:
            context.warn(
                f"The readings do not determine all of '{name}', so its band is very wide and its value may be far "
                "off. Add sensors, or give it fewer arguments, or make another unknown known."
            )
    if warning := noise.doubt(freedom):
        context.warn(warning)
    chosen: dict[str, Any] = {}
    for (name, label), precision in zip(prior.labels, precisions, strict=False):
        chosen.setdefault(name, {})[label] = float(precision * variance)
    rule = smoothing.weight if isinstance(smoothing.weight, str) else "given"
    return Estimate(
        coefficients=np.clip(guess + change, *parameters.bounds),
        covariance=solution.covariance,
        noise=noise.deviations(precisions[groups]),
        freedom=noise.freedom(freedom),
        choices={"effective_parameters": float(solution.leverages[groups].sum())}
        | ({"penalty": smoothing.penalty, "weight_rule": rule, "weight": chosen} if chosen else {}),
    )


def _given_weights(smoothing: Smoothing, prior: Prior) -> np.ndarray:
    """The user's weight for each of the prior's labels, or NaN."""
    given = np.full(len(prior.labels), np.nan)
    if isinstance(smoothing.weight, str):
        return given
    names = dict.fromkeys(name for name, _ in prior.labels)
    by_name = smoothing.weight if isinstance(smoothing.weight, Mapping) else dict.fromkeys(names, smoothing.weight)
    for name, entry in by_name.items():
        if name not in names:
            raise InputError(
                f"`weight` names '{name}', which is no penalised unknown. {suggest(name, names)}", ("solver",)
            )
        labels = [label for owner, label in prior.labels if owner == name]
        for label, weight in (entry if isinstance(entry, Mapping) else dict.fromkeys(labels, entry)).items():
            if label not in labels:
                raise InputError(f"'{name}' has no weight '{label}'. {suggest(label, labels)}", ("solver",))
            if weight < 0:
                raise InputError("a `weight` cannot be negative", ("solver",))
            given[prior.labels.index((name, label))] = weight
    return given


def _natural_sizes(
    problem: Problem, parameters: Parameters, jacobian: Jacobian, residual: np.ndarray
) -> dict[str, float]:
    """How large each unknown would have to be to cause the whole signal by itself."""
    readings = problem.readings
    probes = np.zeros((parameters.size, len(parameters.slices)))
    for column, span in enumerate(parameters.slices.values()):
        # Not quite uniform, or symmetry could hide the response.
        probes[span, column] = np.linspace(0.5, 1.5, span.stop - span.start)
    responses = (jacobian.apply(probes) / readings.rough_noise[:, None])[readings.fitted]
    spread = np.broadcast_to(readings.span(readings.values) / 4, residual.shape)
    signal = np.linalg.norm(np.maximum(np.hypot(residual, spread) / readings.rough_noise, 1)[readings.fitted])
    sizes = {}
    for (name, places), response in zip(parameters.places.items(), np.linalg.norm(responses, axis=0), strict=True):
        if not response > 1e-100 * signal:
            raise InputError(f"no fitted reading responds to '{name}', so it cannot be estimated", places[0].key)
        sizes[name] = float(signal / response)
    return sizes
