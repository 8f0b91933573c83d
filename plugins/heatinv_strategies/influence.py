"""Influence functions: the readings are a sum of the responses to each basis function of the unknown loads."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from heatinv.plugin import (
    PROTOCOL,
    ComputationError,
    Context,
    Estimate,
    Freezable,
    InputError,
    Jacobian,
    Model,
    NotConverged,
    Problem,
    Smoothing,
    regularised_fit,
)

_MOST_PASSES = 60
_MOST_HALVINGS = 5
_SETTLED = 1e-3  # an unknown's change in one pass, relative to its size


class Influence:
    protocol = PROTOCOL
    summary = "Tikhonov regularisation on influence functions, for fluxes, sources and temperatures"
    handles = frozenset({"unknown loads", "several experiments"})
    needs = frozenset({"jacobian"})
    options = Smoothing

    def solve(self, problem: Problem, model: Model, options: Smoothing, context: Context) -> Estimate:
        if problem.is_linear:
            return regularised_fit(problem, model, options, context)
        if not isinstance(model, Freezable):
            raise InputError(
                "this backend cannot freeze its coefficients for influence; use tikhonov", ("solver", "strategy")
            )
        frozen = _Frozen(model, model)
        coefficients = model.parameters.guess
        earlier = list(context.warnings)
        with context.progress("Solving with frozen coefficients") as tick:
            for passes in range(1, _MOST_PASSES + 1):
                # Each pass goes on from the smoothness that the last one found; only the last one's warnings hold.
                found = regularised_fit(problem, frozen, options, context, start=coefficients, steps="one")
                context.warnings[:] = earlier
                before = coefficients
                coefficients = _reachable(model, before, found.coefficients)
                tick()
                if _settled(model, before, found.coefficients):
                    # The band needs the true sensitivities, in which the coefficients follow the temperature.
                    exact = regularised_fit(problem, model, options, context, start=coefficients, steps="one")
                    choices = {**exact.choices, "passes": passes}
                    return dataclasses.replace(exact, coefficients=coefficients, choices=choices)
        raise NotConverged(
            f"the sequence of linear problems did not settle in {_MOST_PASSES} passes, as the properties change too "
            "strongly with temperature. Use the tikhonov strategy",
            dataclasses.replace(found, coefficients=coefficients),
        )


@dataclasses.dataclass(frozen=True)
class _Frozen:
    """The model, with the influence functions of the linear problem about its present temperatures."""

    model: Model
    freezable: Freezable

    @property
    def parameters(self) -> Any:
        return self.model.parameters

    @property
    def choices(self) -> Mapping[str, Any]:
        return self.model.choices

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self.model.predict(coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return self.freezable.frozen_jacobian(coefficients)


def _reachable(model: Model, start: np.ndarray, target: np.ndarray) -> np.ndarray:
    """As much of the way as keeps the temperatures where the properties are valid."""
    for _ in range(_MOST_HALVINGS):
        try:
            model.predict(target)
        except ComputationError:
            target = (start + target) / 2
        else:
            break
    return target


def _settled(model: Model, before: np.ndarray, after: np.ndarray) -> bool:
    guess = model.parameters.guess
    return all(
        np.linalg.norm(after[span] - before[span]) <= _SETTLED * np.linalg.norm(after[span] - guess[span])
        for span in model.parameters.slices.values()
    )
