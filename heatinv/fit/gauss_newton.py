"""Gauss–Newton iteration in a trust region, which chooses the weights and the noise as it goes."""

from dataclasses import replace

import numpy as np

from heatinv.errors import HeatinvError
from heatinv.fit.checkpoint import bookmark
from heatinv.fit.objective import Objective
from heatinv.fit.solvers.chain import Chain
from heatinv.fit.steps import bounded_minimum, restraint, step_length
from heatinv.fit.weights import likelier, most_likely
from heatinv.model.protocols import Context, Estimate, Model, NotConverged

_MOST_ITERATIONS = 200
# After this many, the weights stay as they are, in case they and the fit are chasing each other.
_WEIGHTS_FREEZE = 120
# The objective is a χ², so a gain this small moves no coefficient by more than a thirtieth of its deviation.
_CONVERGED = 1e-3
_RELAXATION = 10.0
# A Jacobian is kept while it errs by less than this share, which changes the band by as much, and the answer by
# about that share of its deviation.
_STALE = 0.01


class _Iterate:
    """The present coefficients, and the radius within which their linearisation is trusted."""

    def __init__(self, objective: Objective, start: np.ndarray) -> None:
        self._objective = objective
        self.coefficients, self.residual, self.jacobian = start, objective.first_residual, objective.first_jacobian
        self.radius, self.last_failure = 1.0, ""
        self.anchor = start  # where the Jacobian was taken

    def linearise(self, model: Model, anchor: np.ndarray) -> None:
        self.anchor, self.jacobian = anchor, model.jacobian(anchor)

    def surprise(self, before: np.ndarray, residual: np.ndarray, precisions: np.ndarray, reach: float) -> float:
        """The χ² of what the Jacobian did not foretell of the step from `before`, which bounds the next step's gain.

        Infinite if the Jacobian is too far off to keep, or was taken beyond `reach` of the coefficients' natural sizes.
        """
        objective = self._objective
        if np.max(np.abs(self.coefficients - self.anchor) / objective.per_coefficient("size")) > reach:
            return np.inf
        foretold = self.jacobian.apply(self.coefficients - before)
        missed, scales = residual - self.residual - foretold, objective.noise.scales
        # Over the step, the slope was on average half as far off as it is at the end.
        if 2 * np.abs(missed * scales).max() > _STALE * np.abs(foretold * scales).max():
            return np.inf
        return float(precisions[objective.groups] @ objective.misfits(missed))

    def chain(self) -> Chain:
        return self._objective.chain(self.jacobian, self.coefficients, self.residual)

    def gain(self, precisions: np.ndarray, target: np.ndarray) -> float:
        """The decrease that the linearisation expects at `target`."""
        value, linear = self._objective.value, self.residual - self.jacobian.apply(target - self.coefficients)
        return value(precisions, self.coefficients, self.residual) - value(precisions, target, linear)

    def advance(self, chain: Chain, precisions: np.ndarray, target: np.ndarray) -> bool | None:
        """Move toward the undamped `target`. Says whether it went all the way, or None if no step helps."""
        objective, start = self._objective, self.coefficients
        now, excess = objective.value(precisions, start, self.residual), self.gain(precisions, target)
        for _ in range(12):
            springs, trial = None, target
            if step_length(objective, start, target) > self.radius:
                springs, free = restraint(objective, chain, precisions, start, self.radius, excess)
                trial = bounded_minimum(objective, chain, precisions, free, springs)
            expected, length = self.gain(precisions, trial), step_length(objective, start, trial)
            found = self._tried(precisions, trial)
            # In a narrow, curved valley the step leaves the floor; the same Jacobian leads back to it.
            for _ in range(3):
                if not now - 0.5 * expected < found[0] < np.inf:
                    break
                again = objective.chain(self.jacobian, found[1], found[2])
                back = bounded_minimum(objective, again, precisions, again.minimise(precisions, springs), springs)
                if (
                    step_length(objective, start, back) > 2 * self.radius
                    or (better := self._tried(precisions, back))[0] >= found[0]
                ):
                    break
                found = better
            quality = (now - found[0]) / max(expected, 1e-300)
            if quality < 0.25:
                self.radius = min(length or self.radius, self.radius) / 3
            elif quality > 0.6:
                self.radius = min(max(self.radius, 2.5 * length), 1.0)
            if quality > 1e-3:
                _, self.coefficients, self.residual = found
                return springs is None
            if expected < _CONVERGED / 10 or length == 0:
                break
        return None

    def _tried(self, precisions: np.ndarray, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        try:
            residual = self._objective.residual(coefficients)
        except HeatinvError as error:
            # The step has left the range in which the model works; a shorter one may not.
            self.last_failure = f" The last trial failed: {error}."
            return np.inf, coefficients, self.residual
        return self._objective.value(precisions, coefficients, residual), coefficients, residual


def gauss_newton(
    objective: Objective, model: Model, start: np.ndarray, likeliest: np.ndarray | None, context: Context
) -> tuple[Estimate, np.ndarray]:
    """Starts with heavy weights and a large noise, and relaxes them only while the steps keep up.

    Takes the `likeliest` precisions of an earlier fit, if there was one, and returns its own.
    """
    weights, groups = objective.weights, objective.groups
    state, keeping_up = _Iterate(objective, start), likeliest is not None
    # Loads act almost linearly, even where the properties follow the temperature, so they need less care.
    gentle = all(places[0].is_load for places in objective.parameters.places.values())
    reach = 0.15 if gentle else _STALE
    likeliest = np.clip(
        _cautious_precisions(objective) if likeliest is None else likeliest, objective.lowest, objective.highest
    )
    first, (saved, keep) = 1, bookmark(context, "smooth", start, len(likeliest))
    if saved:
        first, likeliest, keeping_up = int(saved["iteration"]), saved["precisions"], bool(saved["keeping_up"])
        state.coefficients, state.radius = saved["coefficients"], float(saved["radius"])
        state.linearise(model, saved.get("anchor", state.coefficients))
        state.residual = objective.residual(state.coefficients)
    asked = False
    with context.progress("Iterating") as tick:
        for iteration in range(first, _MOST_ITERATIONS + 1):
            keep(
                iteration=iteration,
                coefficients=state.coefficients,
                anchor=state.anchor,
                precisions=likeliest,
                radius=state.radius,
                keeping_up=keeping_up,
            )
            chain = state.chain()
            search = objective.search(chain, lambda: None)
            lowest, highest = search.lowest.copy(), search.highest.copy()
            slack = _RELAXATION ** (3 if gentle else 1) if keeping_up or (gentle and iteration == 1) else 1.0
            lowest[weights] = np.maximum(lowest[weights], likeliest[weights] / slack)
            highest[weights] = np.minimum(highest[weights], likeliest[weights] * _RELAXATION**2)
            highest[groups] = np.minimum(highest[groups], likeliest[groups] * slack**2)
            if frozen := iteration > _WEIGHTS_FREEZE:
                lowest = highest = likeliest
            likeliest, solution, settled = most_likely(replace(search, lowest=lowest, highest=highest), likeliest)
            # The search stops when it has little to gain, which may be just short of a limit that holds it back.
            pinned = (likeliest < 2 * lowest) & (lowest > search.lowest * 1.01)
            pinned |= (2 * likeliest > highest) & (highest < search.highest / 1.01)
            relaxed = frozen or not pinned.any()
            # Asked once, when the linearisation promises no more and so can be believed.
            free = np.clip(objective.parameters.guess + solution.coefficients, *objective.parameters.bounds)
            if relaxed and not asked and state.gain(likeliest, free) < 1:
                asked = True
                if (lighter := likelier(search, likeliest, solution)) is not None:
                    likeliest, solution, relaxed = lighter, search.solve(lighter), False
            precisions, warning = objective.by_option(search, likeliest) if relaxed else (likeliest, None)
            if precisions is not likeliest:
                solution = search.solve(precisions)
            target = bounded_minimum(objective, chain, precisions, solution.coefficients)
            gain = state.gain(precisions, target)
            before, residual, radius = state.coefficients, state.residual, state.radius
            whole = True if gain < _CONVERGED else state.advance(chain, precisions, target)
            tick()
            if whole is None and not np.array_equal(state.anchor, before):
                state.radius = radius
                state.linearise(model, before)
                continue
            if whole is None and gain > _rounding(objective, precisions, state) and relaxed:
                raise NotConverged(
                    f"the fit stalled after {iteration} iterations, short of a minimum.{state.last_failure} "
                    "Check the case against the test, and give the unknowns better guesses or `bounds`",
                    objective.estimate(state.coefficients, precisions, solution, context),
                )
            keeping_up = whole is not False
            if gain >= _CONVERGED and whole is not None:
                surprise = state.surprise(before, residual, precisions, reach) if whole else np.inf
                if surprise == np.inf:
                    state.linearise(model, state.coefficients)
                elif surprise < _CONVERGED / 10 and relaxed and np.array_equal(state.coefficients, target):
                    break
            elif relaxed:
                break
        else:
            raise NotConverged(
                f"the fit did not converge in {_MOST_ITERATIONS} iterations. The readings may not determine the "
                "unknowns; give them better guesses or `bounds`, or make one of them known",
                objective.estimate(state.coefficients, precisions, solution, context),
            )
    if warning:
        context.warn(warning)
    if frozen or not settled:
        context.warn("The weights did not settle, and were held at their last values.")
    # The last step is too short to matter for the model, but on exact data it still adds digits.
    final = (
        target
        if gain < _CONVERGED and step_length(objective, state.coefficients, target) < 1e-3
        else state.coefficients
    )
    return objective.estimate(final, precisions, solution, context, iterations=iteration), likeliest


def _cautious_precisions(objective: Objective) -> np.ndarray:
    """Precisions at which the start's whole misfit counts as noise."""
    precisions, noise = objective.first_precisions.copy(), objective.noise
    excess = np.maximum(objective.misfits(objective.first_residual) / noise.counts, 1)
    precisions[objective.groups] = np.clip(1 / excess, noise.lowest, noise.highest)
    precisions[objective.weights] *= 100 * np.max(excess * precisions[objective.groups])
    return precisions


def _rounding(objective: Objective, precisions: np.ndarray, state: _Iterate) -> float:
    """A gain that the model's own error can hide: within one deviation, or a small share of a large misfit."""
    return max(1.0, 0.01 * objective.value(precisions, state.coefficients, state.residual))
