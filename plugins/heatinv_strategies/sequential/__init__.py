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
from heatinv_strategies.sequential.plant import ModalPlant, Plant, SteppedPlant
from heatinv_strategies.sequential.setup import Options, Setup, estimator


class Sequential:
    protocol = PROTOCOL
    summary = "In real time, from the past and a short look-ahead: a fixed-lag Kalman smoother, or Beck's method"
    handles = frozenset({"unknown loads"})
    needs = frozenset({"state space"})
    options = Options

    def bases(self, problem: Problem, model: Model, options: Options, context: Context) -> dict[str, Basis]:
        """A value at every reading, and straight lines in between."""
        if not problem.transient:
            raise InputError("sequential is for a transient case; use influence or regional", ("solver", "strategy"))
        time, bases = Axis("t", np.union1d(problem.start, problem.readings.times), 1), {}
        for name, basis in model.parameters.bases.items():
            key, unknown = model.parameters.places[name][0].key, problem.unknowns[name]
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
        setup, readings, parameters = Setup(problem, model), problem.readings, model.parameters
        plant: Plant
        if not problem.features & CHANGING and isinstance(model, HasStateSpace):
            plant = ModalPlant(setup.system(model.state_space()))
            resting = _coefficients(model, np.tile(setup.guess, (len(readings.times) + 1, 1)))
            residuals = readings.values - model.predict(resting)
        elif isinstance(model, HasTransitions):
            plant, residuals = SteppedPlant(problem, model, model, setup.guess, setup.shapes), readings.values.copy()
            residuals[readings.times == problem.start] = np.nan
        else:
            raise InputError("sequential takes properties that change only in 1D; use tikhonov", ("solver", "strategy"))
        settings = setup.settings(plant, options)
        online, moments = estimator(plant, settings), list[Moment]()
        if readings.times[0] > problem.start:
            moments += online.update(problem.start, np.full(len(problem.sensor), np.nan), readings.noise[0])
        with context.progress("Filtering", len(readings.times)) as tick:
            for row in zip(readings.times, np.where(readings.fitted, residuals, np.nan), readings.noise, strict=True):
                moments += online.update(*row)
                tick()
        moments += online.finish()
        coefficients = _coefficients(model, setup.guess + np.array([moment.mean for moment in moments]))
        alike = np.array(readings.quantities) == readings.quantities[int(np.argmax(readings.fitted.any(axis=0)))]
        return Estimate(
            coefficients=np.clip(coefficients, *parameters.bounds),
            covariance=_covariance(model, np.array([moment.covariance for moment in moments])),
            noise=readings.noise if settings["stated"] else np.where(alike, online.noise_factor, readings.noise),
            choices={"method": options.method, "lookahead": float(settings["lookahead"])},
            causal=True,
        )

    def prepare(
        self, problem: Problem, model: Model, system: StateSpace, options: Options, context: Context
    ) -> Mapping[str, np.ndarray]:
        return Setup(problem, model).stored(system, options)

    def estimator(self, stored: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> Estimator:
        return estimator(ModalPlant(stored), stored)


def _spans(model: Model) -> list[tuple[slice, slice]]:
    """For each unknown: the moments that give its coefficients, which for a constant is the last, and its shapes."""
    spans, first = [], 0
    for basis in model.parameters.bases.values():
        spans.append(
            (slice(-basis.time.size if basis.time else -1, None), slice(first, first := first + basis.space.size))
        )
    return spans


def _coefficients(model: Model, means: np.ndarray) -> np.ndarray:
    return np.concatenate([means[span].ravel() for span in _spans(model)])


def _covariance(model: Model, covariances: np.ndarray) -> Covariance:
    """Neighbouring times count as fully correlated, so that the band between them is never too narrow."""
    sizes = np.sqrt(np.maximum(np.einsum("tii->ti", covariances), 1e-300))[:, :, None]
    values, vectors = np.linalg.eigh(covariances / sizes / sizes.swapaxes(1, 2))
    roots = sizes * (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)
    root = np.vstack([roots[span].reshape(-1, roots.shape[2]) for span in _spans(model)])
    return Covariance([(np.arange(len(root)), root)])
