"""Iteration on first-kind integral equations: reading - model = ∫ kernel × (change of the property) dx."""

import dataclasses
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np

from heatinv.plugin import (
    PROTOCOL,
    ComputationError,
    Context,
    Estimate,
    HasPencil,
    InputError,
    Model,
    Problem,
    Smoothing,
    regularised_fit,
)
from heatinv_strategies import algebraization
from heatinv_strategies.splines import grid_points, mean_products

_PROPERTIES = ("conductivity", "heat_capacity", "density", "specific_heat")
_KERNEL_TIMES = 200
_START = ("solver", "fredholm", "start")


@dataclass(frozen=True)
class Options(Smoothing):
    start: Literal["guess", "algebraization"] = "guess"


class Fredholm:
    protocol = PROTOCOL
    summary = "a graded conductivity or heat capacity, by iterating on first-kind integral equations"
    handles = frozenset({"unknown loads", "unknown properties"})
    needs = frozenset({"jacobian", "graded properties"})
    options = Options

    def solve(self, problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
        graded = [
            name
            for name, places in model.parameters.places.items()
            if places[0].kind in _PROPERTIES and places[0].arguments and places[0].arguments <= set("xyz")
        ]
        if not graded:
            raise InputError(
                "fredholm needs a conductivity or heat capacity that is an unknown function of position; use tikhonov",
                ("solver", "strategy"),
            )
        start = _algebraic_start(problem, model, graded[0], context) if options.start == "algebraization" else None
        estimate = regularised_fit(problem, model, options, context, start=start)
        return dataclasses.replace(
            estimate,
            choices={**estimate.choices, "start": "guess" if start is None else "algebraization"},
            tables={f"{name}.kernel": _kernels(problem, model, name, estimate.coefficients) for name in graded},
        )


def _algebraic_start(problem: Problem, model: Model, name: str, context: Context) -> np.ndarray | None:
    """The coefficients of algebraization's quadratic, or None if it fails."""
    if not isinstance(model, HasPencil):
        raise InputError('needs a backend that offers "pencil", such as galerkin', _START)
    polynomial = dataclasses.replace(problem.unknowns[name], basis="polynomial", size=None)
    quadratic = problem.with_values({place.key: polynomial for place in model.parameters.places[name]})
    simple = context.build(quadratic)
    try:
        found = algebraization.Algebraization().solve(
            quadratic, simple, algebraization.Options(), Context(context.ranks)
        )
    except InputError as error:
        raise InputError(f"cannot be used here: {error}", _START) from None
    except ComputationError as error:
        context.warn(f"The iteration started from the guess, because {error}.")
        return None
    basis = model.parameters.bases[name]
    sites = {axis.argument: axis.sites for axis in basis.axes}
    return basis.interpolate(simple.parameters.bases[name].values(found.coefficients, sites))


def _kernels(problem: Problem, model: Model, name: str, coefficients: np.ndarray) -> dict[str, np.ndarray]:
    """Each sensor's kernel at the answer, projected on the unknown's basis, along its arguments' ranges."""
    basis, span, readings = model.parameters.bases[name], model.parameters.slices[name], problem.readings
    probes = np.zeros((model.parameters.size, basis.size))
    probes[span] = np.eye(basis.size)
    rows = np.unique(np.linspace(0, len(readings.times) - 1, _KERNEL_TIMES).round().astype(int))
    moments = model.jacobian(coefficients).apply(probes)[rows]
    count = 101 if len(basis.axes) == 1 else 21
    points = grid_points({axis.argument: np.linspace(axis.breaks[0], axis.breaks[-1], count) for axis in basis.axes})
    gram = reduce(np.kron, [axis.length * mean_products(axis, 0) for axis in basis.axes])
    # A moment is ∫ kernel × (the property's derivative by a coefficient).
    kernels = moments @ np.linalg.solve(gram, basis.design(points).T.toarray())
    if basis.logarithmic:
        kernels /= basis.values(coefficients[span], points)
    size = kernels.shape[2]
    columns = {"t": np.repeat(readings.times[rows], size)} if problem.transient else {}
    columns |= {argument: np.tile(values, len(rows)) for argument, values in points.items()}
    fitted = np.flatnonzero(readings.fitted.any(axis=0))
    return columns | {f"{problem.sensor[index].name}_kernel": kernels[:, index].ravel() for index in fitted}
