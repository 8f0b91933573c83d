"""The objective of a fit, misfit plus penalty, put together from the model, the noise and the prior."""

import copy
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from heatinv.errors import NOT_FINITE, ComputationError
from heatinv.fit.noise.levels import NoiseModel
from heatinv.fit.noise.whitening import whitened, whitened_jacobian
from heatinv.fit.priors.increments import IncrementPrior
from heatinv.fit.priors.prior import Prior
from heatinv.fit.priors.scales import natural_scales
from heatinv.fit.search.adaptation import Hints
from heatinv.fit.search.classical import by_rule
from heatinv.fit.search.evidence import Maximum, Search
from heatinv.fit.smoothing import Smoothing, given_weights, prior_for
from heatinv.fit.solvers.bounds import within_bounds
from heatinv.fit.solvers.chain import Chain, Damping
from heatinv.fit.solvers.protocol import LinearSolver, Observations
from heatinv.model.capabilities import Adaptive
from heatinv.model.jacobian import Jacobian
from heatinv.model.protocols import Model, Tick
from heatinv.parallel import Ranks
from heatinv.problem.problem import Problem
from heatinv.problem.scatter import expected_noise, rarely_exceeded, sharp_rows

# An Adaptive model is made ready for residuals of this share of the present ones, and again when they have fallen by
# this factor. Adapting more often would cost more passes through the model than the coarser one saves.
_AHEAD = 0.2
_WORTH_ADAPTING = 3.0
_BELOW_EXPECTED = 0.85  # of the expected noise: its last aim, so that it need not be refined if the noise proves less


@dataclass(frozen=True, eq=False)
class Point:
    """Some coefficients, with the residual there and a Jacobian that holds there."""

    coefficients: np.ndarray
    residual: np.ndarray
    jacobian: Jacobian

    @classmethod
    def at(cls, problem: Problem, model: Model, coefficients: np.ndarray) -> "Point":
        return cls(coefficients, residual_at(problem, model, coefficients), model.jacobian(coefficients))


def residual_at(problem: Problem, model: Model, coefficients: np.ndarray) -> np.ndarray:
    """Readings less model, as times by sensors; zero where a reading is not fitted."""
    readings = problem.readings
    residual = np.where(readings.fitted, readings.values - model.predict(coefficients), 0)
    if not np.isfinite(residual).all():
        raise ComputationError(NOT_FINITE)
    return residual


def noise_to_adapt_to(problem: Problem, residual: np.ndarray, *, ahead: bool) -> np.ndarray:
    """For each sensor: about the size of the residuals, or if `ahead`, of those that the next steps should leave."""
    readings = problem.readings
    # The worst sensor sets the level of all, as the next steps share the residual out among them.
    scaled = residual / readings.rough_noise
    level = np.sqrt((scaled**2).sum(axis=0) / np.maximum(readings.fitted.sum(axis=0), 1)).max()
    noise = level * readings.rough_noise
    least = _BELOW_EXPECTED * expected_noise(readings)
    if not ahead:
        return np.maximum(noise, least)
    return np.where(_AHEAD * noise < _WORTH_ADAPTING * least, least, _AHEAD * noise)


class Objective:
    """Σ noise precision × misfit + the prior's penalty. Solvers work on the coefficients' offset from the guess.

    `trust` and `lenient` are those of the NoiseModel. `prior` is the first one; a search may adapt it. `ranks`
    share the largest matrices, and by default this one holds them alone.
    """

    def __init__(
        self,
        problem: Problem,
        model: Model,
        smoothing: Smoothing,
        start: Point,
        trust: np.ndarray | float = 1.0,
        *,
        lenient: bool = False,
        ranks: Ranks | None = None,
    ) -> None:
        self.ranks = ranks
        self.problem = problem
        self.model = model
        self.smoothing = smoothing
        self.parameters = parameters = model.parameters
        bases = parameters.bases
        parts = {name: prior_for(smoothing, name, basis) for name, basis in bases.items()}
        self.prior = Prior(parameters, parts, natural_scales(problem, parameters, start.jacobian, start.residual))
        self.follows_time = any(basis.time and basis.penalised for basis in bases.values())
        self._noise_model = partial(
            NoiseModel, problem.readings, trust, lenient=lenient, hold_to_scatter=self.follows_time
        )
        self.noise = self._noise_model()
        self._adapted_to = np.full(len(problem.sensor), np.inf)  # the noise for which the model was last made ready
        self._given = given_weights(smoothing, self.prior.labels)
        # A penalty on curvature leaves a level and a slope free along each axis.
        unpenalised = sum(2 ** len(basis.axes) if basis.penalised else basis.size for basis in bases.values())
        self.reserve = self.noise.reserve(unpenalised) if self.prior.labels else np.zeros(len(self.noise.counts))

    @property
    def allows_for_model_error(self) -> bool:
        """A function of time can follow any smooth error that it should, and a given weight is the user's choice."""
        chosen = self.smoothing.weight == "likelihood"
        return chosen and bool(self.prior.labels) and self.problem.transient and not self.follows_time

    def with_memory(self, memory: float) -> "Objective":
        """With this correlation between the noise of neighbouring readings."""
        other = copy.copy(self)
        other.noise = self._noise_model(memory=memory)
        return other

    def first_precisions(self, prior: Prior) -> np.ndarray:
        return np.concatenate([prior.first_weights(), prior.vague, np.ones(len(self.noise.counts))])

    def per_coefficient(self, field: str) -> np.ndarray:
        """One field of the unknowns' Scales."""
        sizes = [basis.size for basis in self.parameters.bases.values()]
        return np.repeat([getattr(scale, field) for scale in self.prior.scales.values()], sizes)

    def residual(self, coefficients: np.ndarray) -> np.ndarray:
        return residual_at(self.problem, self.model, coefficients)

    def adapt_model(self, point: Point, *, ahead: bool) -> bool:
        """Have an Adaptive model follow the fit, whenever the residuals have fallen far. Says whether it changed."""
        if not isinstance(self.model, Adaptive):
            return False
        noise = noise_to_adapt_to(self.problem, point.residual, ahead=ahead)
        if (noise > self._adapted_to / _WORTH_ADAPTING).all():
            return False
        self._adapted_to = noise
        return self.model.adapt(point.coefficients, noise)

    def value(self, chain: Chain, precisions: np.ndarray, coefficients: np.ndarray, residual: np.ndarray) -> float:
        penalty = chain.penalty(precisions, coefficients - self.parameters.guess)
        return penalty + float(precisions[chain.prior.size :] @ self.noise.misfits(residual))

    def observations(self, point: Point) -> Observations:
        """The linear problem that has this point's residual and Jacobian."""
        offset = point.coefficients - self.parameters.guess
        targets = point.residual + point.jacobian.apply(offset) if offset.any() else point.residual
        noise = self.noise
        jacobian = whitened_jacobian(point.jacobian, noise.memories)
        return Observations(
            jacobian, whitened(targets, noise.memories), noise.whitened_scales, noise.groups, point.jacobian
        )

    def search(self, solver: LinearSolver, tick: Tick = lambda: None) -> Search:
        lightest, heaviest = solver.prior.weight_limits()
        lowest = np.concatenate([lightest, solver.prior.vague, self.noise.lowest])
        highest = np.concatenate([heaviest, solver.prior.vague, self.noise.highest])
        return Search(solver, self.noise.counts, self.reserve, lowest, highest, tick)

    def bounded(
        self, chain: Chain, precisions: np.ndarray, free: np.ndarray, damping: Damping | None = None
    ) -> np.ndarray:
        """The coefficients of the minimum within the bounds, given the offset of the chain's `free` one."""
        guess = self.parameters.guess
        lower, upper = self.parameters.bounds
        limits = lower - guess, upper - guess
        return guess + within_bounds(chain, precisions, damping, free, limits, self.per_coefficient("size"))

    def by_option(self, likeliest: Maximum) -> tuple[Maximum, str | None]:
        """The solution at the user's rule or weight, with the noise at its likeliest; and a warning."""
        rule, search = self.smoothing.weight, likeliest.search
        if rule == "likelihood" or not self.prior.labels:
            return likeliest, None
        warning = None
        if isinstance(rule, str):
            precisions, warning = by_rule(rule, search, likeliest.precisions)
        else:
            precisions = self._with_given_weights(search, likeliest.precisions)
        solution = search.solve(precisions)
        while search.solver.grow(precisions):
            solution = search.solve(precisions)
        return Maximum(search, precisions, solution, likeliest.settled), warning

    def weight_units(self, search: Search, precisions: np.ndarray) -> np.ndarray:
        """Each weight as the user gives it, beside the plain sum of squared residuals, for a precision of one."""
        parts = [search.prior.parts[name] for name, _ in search.prior.labels]
        # A rule without a rival defines its own penalty, in which its variances count in full.
        levels = [part.level if isinstance(part, IncrementPrior) and part.is_obligatory else 1 for part in parts]
        return self.noise.mean_variance(precisions[search.groups]) * np.array(levels)

    def _with_given_weights(self, search: Search, precisions: np.ndarray) -> np.ndarray:
        given = self._given / self.weight_units(search, precisions)
        precisions = precisions.copy()
        precisions[search.weights] = np.where(np.isnan(given), precisions[search.weights], given)
        return precisions

    def hints(self, observations: Observations, *, try_orders: bool) -> Hints:
        readings = self.problem.readings

        def missed_events(offset: np.ndarray) -> np.ndarray:
            if not self._sharp.any():
                return np.zeros(0)
            residual = np.abs(observations.targets - observations.jacobian.apply(offset))
            far_off = residual > rarely_exceeded(residual.size) * expected_noise(readings)
            return readings.times[(self._sharp & far_off).any(axis=1)]

        return Hints(missed_events, self._with_given_weights, try_orders)

    @cached_property
    def _sharp(self) -> np.ndarray:
        return sharp_rows(self.problem.readings, self.noise.used)
