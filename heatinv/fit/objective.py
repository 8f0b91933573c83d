"""The penalised misfit of a problem, and its linearisations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from heatinv.errors import NOT_FINITE, ComputationError
from heatinv.fit.noise import NoiseModel
from heatinv.fit.priors.penalty import Block
from heatinv.fit.priors.prior import Prior
from heatinv.fit.priors.scales import natural_scales
from heatinv.fit.smoothing import Smoothing, given_weights, orders
from heatinv.fit.solvers.chain import Chain, Solution
from heatinv.fit.solvers.spectral import Spectral
from heatinv.fit.weights import Search, by_rule
from heatinv.model.factored import FactoredJacobian
from heatinv.model.jacobian import Jacobian
from heatinv.model.linearised import LeastSquares, Linearised
from heatinv.model.protocols import Context, Estimate, Model
from heatinv.problem.problem import Problem


class Objective:
    """Its precisions are the penalty `weights`, each unknown's vague precision, and the noise `groups`.

    Chains solve for the coefficients' offset from the guess, which is what the penalty acts on.
    """

    def __init__(
        self, problem: Problem, model: Model, smoothing: Smoothing, start: np.ndarray, noise: NoiseModel | None = None
    ) -> None:
        self._model, self._smoothing, self._readings = model, smoothing, problem.readings
        self.parameters = parameters = model.parameters
        self.first_residual, self.first_jacobian = self.residual(start), model.jacobian(start)
        self.scales = natural_scales(problem, parameters, self.first_jacobian, self.first_residual)
        self.prior, self.noise = (
            Prior(parameters, orders(smoothing), self.scales),
            noise or NoiseModel(problem.readings),
        )
        self._given = given_weights(smoothing, self.prior.labels)
        flat = sum(2 ** len(basis.axes) if basis.penalised else basis.size for basis in parameters.bases.values())
        self._reserve = self.noise.reserve(flat) * bool(self.prior.labels)
        self.weights, self.groups = slice(len(self.prior.labels)), slice(-len(self.noise.counts), None)
        lightest, heaviest = self.prior.weight_limits()
        self.lowest = np.concatenate([lightest, self.prior.vague, self.noise.lowest])
        self.highest = np.concatenate([heaviest, self.prior.vague, self.noise.highest])
        self.first_precisions = np.concatenate(
            [self.prior.first_weights(), self.prior.vague, np.ones(len(self.noise.counts))]
        )
        self._columns: list[np.ndarray] = []
        self._blocks: list[Block] = []
        self._jacobian = self.first_jacobian

    def per_coefficient(self, field: str) -> np.ndarray:
        """One field of the unknowns' Scales."""
        sizes = [basis.size for basis in self.parameters.bases.values()]
        return np.repeat([getattr(scale, field) for scale in self.scales.values()], sizes)

    def residual(self, coefficients: np.ndarray) -> np.ndarray:
        residual = np.where(self._readings.fitted, self._readings.values - self._model.predict(coefficients), 0)
        if not np.isfinite(residual).all():
            raise ComputationError(NOT_FINITE)
        return residual

    def misfits(self, residual: np.ndarray) -> np.ndarray:
        """Each noise group's sum of squares at a precision of one."""
        squares = ((residual * self.noise.scales) ** 2).sum(axis=0)
        return np.array([squares[self.noise.groups == group].sum() for group in range(len(self.noise.counts))])

    def value(self, precisions: np.ndarray, coefficients: np.ndarray, residual: np.ndarray) -> float:
        offset, of_prior = coefficients - self.parameters.guess, precisions[: self.groups.start]
        penalty = sum(
            of_prior @ block.spectra @ (block.rows @ offset[columns]) ** 2
            for columns, block in zip(self._columns, self._blocks, strict=True)
        )
        return float(penalty + precisions[self.groups] @ self.misfits(residual))

    def chain(self, jacobian: Jacobian, coefficients: np.ndarray, residual: np.ndarray) -> Chain:
        """The least-squares problem that has this residual and this Jacobian at `coefficients`."""
        self._jacobian = jacobian
        return self._chain(self._targets(coefficients, residual), self.noise.scales)

    def spectral(self, start: np.ndarray) -> Spectral | None:
        """The first linearisation in the penalty's waves, if it has the form for that."""
        rule = self._smoothing.weight
        # The classical rules try weights so light that every wave counts.
        if not isinstance(self.first_jacobian, FactoredJacobian) or (isinstance(rule, str) and rule != "likelihood"):
            return None
        targets = self._targets(start, self.first_residual)
        return Spectral(self.first_jacobian, targets, self.noise.scales, self.noise.groups, self.prior)

    def _targets(self, coefficients: np.ndarray, residual: np.ndarray) -> np.ndarray:
        offset = coefficients - self.parameters.guess
        return residual + self._jacobian.apply(offset) if offset.any() else residual

    def _chain(self, targets: np.ndarray, scales: np.ndarray) -> Chain:
        columns = [stage.columns for stage in self._jacobian.stages]
        if len(columns) != len(self._columns) or not all(map(np.array_equal, columns, self._columns)):
            self._columns, self._blocks = columns, self.prior.blocks(columns)
        return Chain(self._jacobian, targets, scales, self.noise.groups, self._blocks)

    def _linearised(self, precisions: np.ndarray, solution: Solution, spectral: Spectral | None) -> Linearised:
        def remade(targets: np.ndarray, scales: np.ndarray) -> LeastSquares:
            if spectral and np.array_equal(scales > 0, self.noise.scales > 0):
                return spectral.like(targets, scales)
            return self._chain(targets, scales)

        def shift(change: np.ndarray) -> np.ndarray:
            if spectral:
                return spectral.shift(precisions, change)
            return self._chain(change, self.noise.scales).minimise(precisions, None)

        noise, jacobian = self.noise, spectral.jacobian if spectral else self._jacobian
        return Linearised(jacobian, noise.scales, noise.groups, precisions, solution.covariance, remade, shift)

    def search(self, chain: LeastSquares, tick: Callable[[], None]) -> Search:
        return Search(chain, self.prior, self.noise.counts, self.lowest, self.highest, tick, self._reserve)

    def by_option(self, search: Search, likeliest: np.ndarray) -> tuple[np.ndarray, str | None]:
        """The precisions that the user's rule or weight gives, with the noise at its likeliest; and a warning."""
        rule = self._smoothing.weight
        if rule == "likelihood" or not self.prior.labels:
            return likeliest, None
        if isinstance(rule, str):
            return by_rule(rule, search, likeliest)
        given = self._given / self.noise.mean_variance(likeliest[self.groups])
        return np.append(
            np.where(np.isnan(given), likeliest[self.weights], given), likeliest[self.weights.stop :]
        ), None

    def estimate(
        self,
        coefficients: np.ndarray,
        precisions: np.ndarray,
        solution: Solution,
        context: Context,
        spectral: Spectral | None = None,
        **choices: Any,
    ) -> Estimate:
        noise, prior = self.noise, self.prior
        spare = noise.counts - solution.leverages[self.groups]
        noise.require_spare_readings(spare, bool(prior.labels))
        if warning := noise.doubt(spare):
            context.warn(warning)
        leverages = zip(self.parameters.bases, solution.leverages[self.weights.stop :], strict=False)
        if loose := [f"'{name}'" for name, leverage in leverages if leverage > 0.05]:
            context.warn(
                f"The readings do not determine {' and '.join(loose)}, or not all of it, so the band is very wide and "
                "the value may be far off. Add sensors, use fewer arguments in `of`, or make another unknown known."
            )
        edge = (precisions <= 2 * self.lowest)[self.weights]
        if self._smoothing.weight == "likelihood" and edge.any():
            context.warn(
                f"The weight of '{prior.labels[np.argmax(edge)][0]}' lies at the light edge of its search, so nothing "
                "smooths the answer. The stated `noise` is probably too small; leave it out to have it estimated."
            )
        chosen: dict[str, dict[str, float]] = {}
        for (name, label), precision in zip(prior.labels, precisions, strict=False):
            chosen.setdefault(name, {})[label] = float(precision * noise.mean_variance(precisions[self.groups]))
        if chosen:
            rule = self._smoothing.weight if isinstance(self._smoothing.weight, str) else "given"
            choices |= {"penalty": self._smoothing.penalty, "weight_rule": rule, "weight": chosen}
        return Estimate(
            coefficients=np.clip(coefficients, *self.parameters.bounds),
            covariance=solution.covariance,
            noise=noise.deviations(precisions[self.groups]),
            freedom=noise.freedom(spare, self._reserve),
            linearisation=self._linearised(precisions, solution, spectral),
            choices=choices | {"effective_parameters": float(solution.leverages[self.groups].sum())},
        )


def linear_in_unknowns(problem: Problem) -> bool:
    """Whether one linearisation is exact, so that a fit needs no iteration."""
    return problem.is_linear and "unknown properties" not in problem.features
