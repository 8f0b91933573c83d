"""The regularised fit that strategies are built on."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from heatinv.errors import InputError
from heatinv.fit.bends import with_room_to_bend
from heatinv.fit.damped import damped_steps
from heatinv.fit.filtered import with_filtered_noise
from heatinv.fit.gauss_newton import Stalled
from heatinv.fit.linear_fit import linear_fit
from heatinv.fit.memory import Hyperparameters, LastFit, last_fits
from heatinv.fit.minima import best_minimum
from heatinv.fit.noise.robust import SET_ASIDE, has_settled, trust_in
from heatinv.fit.noise.spikes import find_spikes
from heatinv.fit.nonlinear_fit import nonlinear_fit
from heatinv.fit.objective import Objective, Point, noise_to_adapt_to, residual_at
from heatinv.fit.outcome import Outcome, as_estimate
from heatinv.fit.smoothing import Smoothing, sets_spikes_aside, without_adaptation
from heatinv.model.capabilities import Adaptive
from heatinv.model.protocols import Context, Estimate, Model, NotConverged
from heatinv.problem.problem import Problem

_MOST_PASSES = 20  # of a robust fit


def regularised_fit(
    problem: Problem,
    model: Model,
    smoothing: Smoothing,
    context: Context,
    *,
    start: np.ndarray | None = None,
    steps: Literal["smooth", "damped", "one"] = "smooth",
) -> Estimate:
    """Estimate the unknowns, their smoothness and any noise that is not stated.

    It minimises Σ ((reading - model) / noise)² + the penalty, and chooses the penalty and the noise by the evidence.

    Args:
        problem: gives the readings and their stated noise.
        model: the problem's; it must offer its Jacobian.
        smoothing: the user's options.
        context: takes the warnings, and remembers the fit for the next one of the same problem.
        start: the coefficients, of length `model.parameters.size`, from which a nonlinear fit iterates. By default
            they are those of this problem's last fit; or else several starts around the guess are tried.
        steps: with "damped" the penalty restrains each step and not the answer, and with "one" the linearisation
            at the start stands for the model.

    Returns:
        The coefficients with their covariance, and the noise as times by sensors.

    Raises:
        ComputationError: if no minimum is reached.
    """
    if steps == "damped":
        if smoothing.loss == "robust":
            message = 'cannot be "robust" with step = "damped", which spikes never let stop; remove one'
            raise InputError(message, ("loss",))
        smoothing = without_adaptation(smoothing)
    fit = _Fit(problem, model, smoothing, context, start, steps)
    point = fit.first_point()
    spikes = find_spikes(problem.readings, point.residual, (model.parameters, point.jacobian))
    if smoothing.loss == "robust":
        estimate, warnings = _robust_fit(fit, point, spikes)
    elif sets_spikes_aside(smoothing) and spikes.any():
        estimate, warnings, _ = fit.once(point, spikes, np.where(spikes, 0.0, 1.0))
        estimate = replace(estimate, choices={**estimate.choices, "set_aside": int(spikes.sum())})
    else:
        estimate, warnings, _ = fit.once(point, spikes, 1.0)
    for warning in warnings:
        context.warn(warning)
    return estimate


@dataclass(frozen=True, eq=False)
class _Fit:
    problem: Problem
    model: Model
    smoothing: Smoothing
    context: Context
    start: np.ndarray | None
    steps: str

    @property
    def iterates(self) -> bool:
        return self.steps == "smooth" and not self.problem.is_linear_in_unknowns

    def first_point(self) -> Point:
        parameters, start = self.model.parameters, self.start
        last = last_fits(self.context).get(self.problem)
        if start is None:
            start = last.start(parameters) if last and not self.problem.is_linear_in_unknowns else parameters.guess
        start = np.clip(start, *parameters.bounds)
        if self.iterates and isinstance(self.model, Adaptive):
            changed = self.model.adapt(start, None)
            if changed and last:
                # The start is near the answer, which a rough model would lead away from.
                residual = residual_at(self.problem, self.model, start)
                self.model.adapt(start, noise_to_adapt_to(self.problem, residual, ahead=False))
        return Point.at(self.problem, self.model, start)

    def once(
        self, point: Point, spikes: np.ndarray, trust: np.ndarray | float, *, lenient: bool = False
    ) -> tuple[Estimate, list[str], Objective]:
        """With this trust in each reading. Returns also the warnings."""
        ranks = self.context.ranks if self.context._sharing_the_fit is self.context.ranks else None
        objective = Objective(self.problem, self.model, self.smoothing, point, trust, lenient=lenient, ranks=ranks)
        last = last_fits(self.context).get(self.problem)
        if last and last.memory:
            objective = objective.with_memory(last.memory)
        try:
            outcome, rivals = self._minimum(objective, point)
            if not objective.noise.memory:
                objective, outcome = self._allowing_for_a_filter(objective, outcome)
        except Stalled as failure:
            self._remember(objective, failure.best, [])
            raise NotConverged(str(failure), as_estimate(objective, failure.best, spikes)[0]) from None
        if self.steps != "damped":
            with self.context.progress("Choosing the weight") as tick:
                outcome = with_room_to_bend(objective, outcome, tick)
        self._remember(objective, outcome, rivals)
        estimate, warnings = as_estimate(objective, outcome, spikes)
        return estimate, [*warnings, *rivals], objective

    def _minimum(self, objective: Objective, point: Point) -> tuple[Outcome, list[str]]:
        context = self.context
        if self.steps == "damped":
            return damped_steps(objective, point, context), []
        last = last_fits(context).get(self.problem)
        earlier = last.hyperparameters(objective) if last else None
        if not self.iterates:
            with context.progress("Choosing the weight") as tick:
                return linear_fit(objective, point, earlier, tick), []
        if last or self.start is not None:
            return nonlinear_fit(objective, point, earlier, context), last.rivals if last else []
        return best_minimum(objective, point, context)

    def _allowing_for_a_filter(self, objective: Objective, white: Outcome) -> tuple[Objective, Outcome]:
        with self.context.progress("Choosing the weight") as tick:
            filtered = with_filtered_noise(objective, white, tick)
        if filtered is None or not self.iterates:
            return filtered or (objective, white)
        other, linear = filtered
        found = Hyperparameters(linear.prior, linear.likeliest, linear.model_error)
        try:
            return other, nonlinear_fit(
                other, Point.at(self.problem, self.model, white.coefficients), found, self.context
            )
        except Stalled:
            return objective, white

    def _remember(self, objective: Objective, outcome: Outcome, rivals: list[str]) -> None:
        if self.steps != "damped":
            found = Hyperparameters(outcome.prior, outcome.likeliest, outcome.model_error)
            last_fits(self.context)[self.problem] = LastFit(outcome.coefficients, found, objective.noise.memory, rivals)


def _robust_fit(fit: _Fit, point: Point, spikes: np.ndarray) -> tuple[Estimate, list[str]]:
    """Iteratively reweighted least squares."""
    problem, readings = fit.problem, fit.problem.readings
    trust = np.where(spikes, 0.0, 1.0)
    unsettled = ["The robust fit had not settled which readings are spikes when it stopped."]
    for _ in range(_MOST_PASSES):
        # Held to a stated noise, the fit would bend to the outliers and so hide them.
        estimate, _, objective = fit.once(point, spikes, trust, lenient=True)
        residual = objective.residual(estimate.coefficients)
        if fit.iterates:
            point = Point.at(problem, fit.model, estimate.coefficients)
        before = trust
        trust = trust_in(readings, objective.noise, residual, estimate.noise, spikes)
        if has_settled(before, trust):
            unsettled = []
            break
    estimate, warnings, _ = fit.once(point, spikes, trust)
    choices = {**estimate.choices, "loss": "robust", "set_aside": int((trust < SET_ASIDE).sum())}
    return replace(estimate, robust=True, choices=choices), [*unsettled, *warnings]
