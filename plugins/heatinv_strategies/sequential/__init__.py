"""Estimates that use only the past and a stated look-ahead."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from heatinv.plugin import (
    CHANGING,
    PROTOCOL,
    Axis,
    Basis,
    Context,
    Covariance,
    Estimate,
    Estimator,
    HasStateSpace,
    HasTransitions,
    InputError,
    Model,
    Moment,
    Problem,
    StateSpace,
)
from heatinv_strategies.sequential.covariance import FadingCovariance
from heatinv_strategies.sequential.plant import ModalPlant, Plant, SteppedPlant
from heatinv_strategies.sequential.setup import Options, Setup, estimator, rounding_steps
from heatinv_strategies.sequential.spikes import spike_warnings
from heatinv_strategies.sequential.window import Lookahead

_STRATEGY = ("solver", "strategy")
# A variance of zero is raised to this, so that it can be divided by.
_LEAST_VARIANCE = 1e-300


class Sequential:
    protocol = PROTOCOL
    summary = "In real time, from the past and a short look-ahead: a fixed-lag Kalman smoother, or Beck's method"
    handles = frozenset({"unknown loads"})
    needs = frozenset({"state space"})
    options = Options
    streams_by_default = "transient"

    def bases(self, problem: Problem, model: Model, options: Options, context: Context) -> dict[str, Basis]:
        """A value at every reading, and straight lines in between."""
        if not problem.transient:
            raise InputError("sequential is for a transient case; use influence or regional", _STRATEGY)
        time = Axis("t", np.union1d(problem.start, problem.readings.times), 1)
        bases = {}
        for name, basis in model.parameters.bases.items():
            key = model.parameters.places[name][0].key
            unknown = problem.unknowns[name]
            if "T" in unknown.of:
                raise InputError("depends on T, which sequential cannot estimate; use tikhonov", key)
            if basis.time:
                bases[name] = replace(basis, axes=(time, *basis.space.axes))
                if unknown.range or unknown.size or unknown.basis:
                    context.warn(
                        f"Sequential gives '{name}' a value at every reading; "
                        "its `size`, `range` and `basis` apply to position only."
                    )
            elif options.method == "beck" or problem.features & CHANGING:
                raise InputError(
                    "does not depend on t. Sequential estimates such an unknown only by the kalman method, "
                    "and only where the properties are constant",
                    key,
                )
        return bases

    def solve(self, problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
        readings = problem.readings
        setup = Setup(problem, model)
        plant, targets = _plant(problem, model, setup)
        settings = setup.settings(plant, options)
        online = estimator(plant, settings)
        moments = _filtered(problem, online, targets, context)
        coefficients = _coefficients(model, setup.guess + np.array([moment.mean for moment in moments]))

        noise = readings.noise
        if not settings["stated"]:
            # The estimated level holds for all the sensors that measure what the fitted ones do.
            quantities = np.array(readings.quantities)
            fitted_quantity = quantities[readings.fitted.any(axis=0).argmax()]
            noise = np.where(quantities == fitted_quantity, online.noise_factor, noise)
        coefficients = np.clip(coefficients, *model.parameters.bounds)
        if options.method == "kalman" and settings["burst_filters"]:
            _, step, _ = setup.first_steps(plant)
            for warning in spike_warnings(problem, step, noise, lambda: model.predict(coefficients)):
                context.warn(warning)
        choices = {"method": options.method, "lookahead": float(settings["lookahead"])}
        correlation = getattr(online, "correlation", 0.0)
        if correlation:
            choices["innovation_correlation"] = correlation
        return Estimate(
            coefficients=coefficients,
            covariance=_covariance(model, moments, correlation_time=max(float(settings["lookahead"]), setup.delay)),
            noise=noise,
            choices=choices,
            causal=True,
        )

    def prepare(
        self, problem: Problem, model: Model, system: StateSpace, options: Options, context: Context
    ) -> Mapping[str, np.ndarray]:
        return Setup(problem, model).stored(system, options)

    def estimator(self, stored: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> Estimator:
        return estimator(ModalPlant(stored), stored)


def _plant(problem: Problem, model: Model, setup: Setup) -> tuple[Plant, np.ndarray]:
    """The plant, and what its readings should match, as times by sensors with NaN where nothing is fitted."""
    readings = problem.readings
    targets = np.where(readings.fitted, readings.values, np.nan)
    if not problem.features & CHANGING and isinstance(model, HasStateSpace):
        plant = ModalPlant(setup.system(model.state_space()))
        at_guess = _coefficients(model, np.tile(setup.guess, (len(readings.times) + 1, 1)))
        return plant, targets - model.predict(at_guess)
    if isinstance(model, HasTransitions):
        # A model's transitions give no readings at the start itself.
        targets[readings.times == problem.start] = np.nan
        return SteppedPlant(problem, model, model, setup.guess, setup.modes), targets
    raise InputError("sequential takes properties that change only in 1D; use tikhonov", _STRATEGY)


def _filtered(problem: Problem, online: Lookahead, targets: np.ndarray, context: Context) -> list[Moment]:
    """The estimates at the start and at every later reading."""
    readings = problem.readings
    moments: list[Moment] = []
    # A prepared stream knows the rounding from an earlier log. Here only the rows so far may tell of it.
    is_stated = np.isfinite(readings.noise[readings.fitted]).any()
    roundings = np.zeros(len(readings.times)) if is_stated else rounding_steps(problem)
    online.rounding = 0.0
    if readings.times[0] > problem.start:
        moments += online.update(problem.start, np.full(len(problem.sensor), np.nan), readings.noise[0])
    with context.progress("Filtering", len(readings.times)) as tick:
        for time, target, noise, rounding in zip(readings.times, targets, readings.noise, roundings, strict=True):
            online.rounding = float(rounding)
            moments += online.update(time, target, noise)
            tick()
    moments += online.finish()
    return moments


def _spans(model: Model) -> list[tuple[slice, slice]]:
    """Each unknown's place in an array of moments by spatial basis functions. A constant's moment is the last."""
    spans = []
    first = 0
    for basis in model.parameters.bases.values():
        moments = basis.time.size if basis.time else 1
        spans.append((slice(-moments, None), slice(first, first + basis.space.size)))
        first += basis.space.size
    return spans


def _coefficients(model: Model, means: np.ndarray) -> np.ndarray:
    return np.concatenate([means[span].ravel() for span in _spans(model)])


def _covariance(model: Model, moments: list[Moment], correlation_time: float) -> Covariance:
    """Neighbouring times count as fully correlated, so that the band between them is never too narrow.

    Each moment's rows of the root are D √R, where D holds its deviations and R its correlations.
    """
    covariances = np.array([moment.covariance for moment in moments])
    deviations = np.sqrt(np.maximum(np.einsum("tii->ti", covariances), _LEAST_VARIANCE))[:, :, None]
    values, vectors = np.linalg.eigh(covariances / deviations / deviations.swapaxes(1, 2))
    roots = deviations * (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)
    root = np.vstack([roots[span].reshape(-1, roots.shape[2]) for span in _spans(model)])
    windows = [(np.arange(len(root)), root)]
    # The error of a constant, or of a pattern that the sensors hardly see, lasts far longer than that time.
    if not all(basis.time and not basis.space.axes for basis in model.parameters.bases.values()):
        return Covariance(windows)
    return FadingCovariance(windows, np.array([moment.time for moment in moments]) / correlation_time)
