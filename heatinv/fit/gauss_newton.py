"""Gauss–Newton iteration, which chooses the hyperparameters as it goes, and says when to stop."""

from dataclasses import replace

import numpy as np

from heatinv.fit.checkpoint import State, bookmark
from heatinv.fit.memory import Hyperparameters
from heatinv.fit.noise.model_error import ModelError
from heatinv.fit.objective import Objective, Point
from heatinv.fit.outcome import Outcome
from heatinv.fit.search.evidence import Maximum, Search, likelier, most_likely
from heatinv.fit.solvers.chain import Chain
from heatinv.fit.solvers.spectral_dual import exact_solver
from heatinv.fit.trust_region import CONVERGED, STALE, Progress, TrustRegion, step_length
from heatinv.model.protocols import Context

_MOST_ITERATIONS = 200
# After this many, the hyperparameters stay as they are, in case they and the fit are chasing each other.
_FREEZE = 60
# The factor by which a weight may fall in one iteration. Loads act almost linearly, and need less care.
_RELAXATION = 10.0
_RELAXATION_OF_LOADS = 1e3
_REACH_OF_LOADS = 0.15  # in natural sizes: how far a Jacobian by loads alone may be carried
_FIRST_HEAVINESS = 100.0  # times the first weights
# A gain that the model's own error can hide: within one deviation, or this share of a large misfit.
_HIDDEN_SHARE = 0.01
# With the error of a model in them, residuals do not vanish and the last digits come slowly. A gain this small moves no
# coefficient by more than a third of its deviation.
_CONVERGED_WITH_MODEL_ERROR = 0.1
_LAST_STEP = 1e-3  # of a trusted step: too short to need another look at the model


class Stalled(Exception):
    """The iteration failed, for the reason in its message. `best` is where it had got to."""

    def __init__(self, message: str, best: Outcome) -> None:
        super().__init__(message)
        self.best = best


class GaussNewton:
    """Starts with heavy weights and a large noise, and relaxes them only while the steps keep up.

    With the `earlier` hyperparameters of a fit that ended near `start`, it goes on from those. `anchor` is where the
    Jacobian of `start` was taken, if that was elsewhere.
    """

    def __init__(
        self,
        objective: Objective,
        start: Point,
        earlier: Hyperparameters | None,
        context: Context,
        anchor: np.ndarray | None = None,
    ) -> None:
        self._objective = objective
        self._context = context
        self.region = TrustRegion(objective, start)
        if anchor is not None:
            self.region.anchor = anchor
        self._only_loads = all(places[0].is_load for places in objective.parameters.places.values())
        self._is_first_fit = earlier is None
        self._keeping_up = earlier is not None or self._only_loads
        self._prior = earlier.prior if earlier else objective.prior
        self._precisions = earlier.precisions if earlier else cautious_precisions(objective, start)
        self._model_error = earlier.model_error if earlier else ModelError.none(objective.noise)
        self._asked_for_second_maximum = earlier is not None

    def run(self) -> Outcome:
        """Raises Stalled if it fails."""
        saved, keep = bookmark(self._context, "smooth", self.region.point.coefficients, len(self._precisions))
        first = self._resume(saved) if saved else 1
        with self._context.progress("Iterating") as tick:
            for iteration in range(first, _MOST_ITERATIONS + 1):
                keep(iteration=iteration, **self._state())
                outcome, done = self._iterate(iteration)
                tick()
                if done:
                    return outcome
        raise Stalled(
            f"the fit did not converge in {_MOST_ITERATIONS} iterations. The readings may not determine the "
            "unknowns; give them better guesses or `bounds`, or make one of them known",
            outcome,
        )

    def _iterate(self, iteration: int) -> tuple[Outcome, bool]:
        """One search and one step. Says also whether the fit has converged."""
        objective, region = self._objective, self.region
        chain = exact_solver(objective.observations(region.point), self._prior)
        frozen = iteration > _FREEZE
        likeliest, relaxed = self._hyperparameters(chain, frozen)
        chosen, warning = objective.by_option(likeliest) if relaxed else (likeliest, None)
        precisions = chosen.precisions
        target = objective.bounded(chain, precisions, chosen.solution.coefficients)
        warnings = [warning] if warning else []
        if frozen or not likeliest.settled:
            warnings.append("The weights did not settle, and were held at their last values.")

        def outcome(coefficients: np.ndarray) -> Outcome:
            choices = {"iterations": iteration}
            return Outcome(coefficients, chosen, self._precisions, self._model_error, warnings, choices)

        before, radius = region.point, region.radius
        gain = region.gain(chain, precisions, target)
        if gain < (_CONVERGED_WITH_MODEL_ERROR if self._model_error.present.any() else CONVERGED):
            self._keeping_up = True
            # The last step is too short to matter for the model, but on exact data it still adds digits.
            is_short = step_length(objective, before.coefficients, target) < _LAST_STEP
            return outcome(target if is_short else before.coefficients), relaxed

        progress = region.advance(chain, precisions, target)
        reached = outcome(region.point.coefficients)
        if progress is Progress.NONE:
            if self._refreshed():
                region.radius = radius
                return reached, False
            if relaxed and gain > max(1.0, _HIDDEN_SHARE * region.value(chain, precisions)):
                raise Stalled(
                    f"the fit stalled after {iteration} iterations, short of a minimum.{region.last_failure} "
                    "Check the case against the test, and give the unknowns better guesses or `bounds`",
                    reached,
                )
            self._keeping_up = True
            return reached, relaxed

        self._keeping_up = progress is Progress.WHOLE
        reach = _REACH_OF_LOADS if self._only_loads else STALE
        if objective.adapt_model(region.point, ahead=self._is_first_fit):
            region.point = replace(region.point, residual=objective.residual(region.point.coefficients))
            region.linearise()
            return reached, False
        surprise = region.surprise(before, precisions[chosen.search.groups], reach) if self._keeping_up else np.inf
        if surprise == np.inf:
            region.linearise()
        arrived = np.array_equal(region.point.coefficients, target)
        return reached, relaxed and arrived and surprise < CONVERGED / 10

    def _refreshed(self) -> bool:
        """Linearise anew if the Jacobian is old, or if the model has added steps since; says whether it did."""
        region, scales = self.region, self._objective.noise.scales
        residual = self._objective.residual(region.point.coefficients)
        drift = np.sum(((residual - region.point.residual) * scales) ** 2) * self._precisions[self._prior.size :].max()
        if region.is_fresh and drift < CONVERGED**2:
            return False
        region.point = replace(region.point, residual=residual)
        region.linearise()
        return True

    def _hyperparameters(self, chain: Chain, frozen: bool) -> tuple[Maximum, bool]:
        """The likeliest that lie near the last ones. Says also whether nothing held them back."""
        objective = self._objective
        free = objective.search(chain)
        if frozen:
            return Maximum(free, self._precisions, free.solve(self._precisions)), True
        steady_error = True
        if objective.allows_for_model_error and self._keeping_up:
            newer = self._model_error.updated(free, self._precisions, objective.noise)
            steady_error = newer is self._model_error
            self._model_error = newer
        search = self._model_error.imposed_on(free)
        near = self._near_the_last(search)
        found = most_likely(near, self._precisions)._replace(search=search)
        # The search stops when it has little to gain, which may be just short of a limit that holds it back.
        held_back = (found.precisions < 2 * near.lowest) & (near.lowest > search.lowest * (1 + STALE))
        held_back |= (2 * found.precisions > near.highest) & (near.highest < search.highest / (1 + STALE))
        relaxed = steady_error and not held_back.any()
        if relaxed and not self._asked_for_second_maximum and self._has_arrived(chain, found):
            self._asked_for_second_maximum = True
            if other := likelier(found):
                found, relaxed = other, False
        self._precisions = found.precisions
        return found, relaxed

    def _near_the_last(self, search: Search) -> Search:
        last = np.clip(self._precisions, search.lowest, search.highest)
        slack = 1.0
        if self._keeping_up:
            slack = _RELAXATION_OF_LOADS if self._only_loads else _RELAXATION
        weights, groups = search.weights, search.groups
        lowest, highest = search.lowest.copy(), search.highest.copy()
        lowest[weights] = np.maximum(lowest[weights], last[weights] / slack)
        highest[weights] = np.minimum(highest[weights], last[weights] * _RELAXATION**2)
        highest[groups] = np.minimum(highest[groups], last[groups] * slack**2)
        return replace(search, lowest=lowest, highest=highest)

    def _has_arrived(self, chain: Chain, found: Maximum) -> bool:
        """Whether the linearisation promises no more than a deviation, and so can be believed."""
        parameters = self._objective.parameters
        target = np.clip(parameters.guess + found.solution.coefficients, *parameters.bounds)
        return self.region.gain(chain, found.precisions, target) < 1

    def _state(self) -> dict[str, np.ndarray | float]:
        return {
            "coefficients": self.region.point.coefficients,
            "anchor": self.region.anchor,
            "radius": self.region.radius,
            "precisions": self._precisions,
            "keeping_up": self._keeping_up,
            "asked": self._asked_for_second_maximum,
            "model_error": np.array([self._model_error.correlation_times, self._model_error.precisions]),
        }

    def _resume(self, saved: State) -> int:
        """Takes up the `_state` of an interrupted run, and returns its iteration. Older files lack some keys."""
        region, coefficients = self.region, saved["coefficients"]
        region.anchor = saved.get("anchor", coefficients)
        jacobian = self._objective.model.jacobian(region.anchor)
        region.point = Point(coefficients, self._objective.residual(coefficients), jacobian)
        region.radius = float(saved["radius"])
        self._precisions = saved["precisions"]
        self._keeping_up = bool(saved["keeping_up"])
        self._asked_for_second_maximum = bool(saved.get("asked", False))
        if "model_error" in saved:
            self._model_error = ModelError(*saved["model_error"])
        return int(saved["iteration"])


def cautious_precisions(objective: Objective, start: Point) -> np.ndarray:
    """Precisions at which the start's whole misfit counts as noise."""
    prior, noise = objective.prior, objective.noise
    precisions = objective.first_precisions(prior)
    excess = np.maximum(noise.misfits(start.residual) / noise.counts, 1)
    of_noise = np.clip(1 / excess, noise.lowest, noise.highest)
    precisions[prior.size :] = of_noise
    # A stated noise cannot be raised, so the weights rise in its place.
    precisions[: len(prior.labels)] *= _FIRST_HEAVINESS * np.max(excess * of_noise)
    return precisions
