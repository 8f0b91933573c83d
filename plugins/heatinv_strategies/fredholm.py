"""Iteration on first-kind integral equations: reading - model = ∫ kernel × (change of the property) dx."""

import dataclasses
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np

from heatinv.plugin import (
    PROTOCOL,
    Basis,
    ComputationError,
    Context,
    Estimate,
    HasPencil,
    InputError,
    Model,
    Problem,
    Quantity,
    Smoothing,
    regularised_fit,
)
from heatinv_strategies import algebraization
from heatinv_strategies.splines import grid_points, mean_products

_PROPERTIES = ("conductivity", "heat_capacity", "density", "specific_heat")
# A kernel's table has at most so many times, and so many points along each axis. More would only make it larger.
_KERNEL_TIMES = 200
_PROFILE_POINTS = 101
_MAP_POINTS = 21
_START = ("solver", "fredholm", "start")


@dataclass(frozen=True)
class Options(Smoothing):
    """The keys of [solver.fredholm]."""

    start: Literal["guess", "algebraization"] = "guess"


class Fredholm:
    protocol = PROTOCOL
    summary = "a graded conductivity or heat capacity, by iterating on first-kind integral equations"
    handles = frozenset({"unknown loads", "unknown properties"})
    needs = frozenset({"jacobian", "graded properties"})
    options = Options

    def solve(self, problem: Problem, model: Model, options: Options, context: Context) -> Estimate:
        graded = [name for name, places in model.parameters.places.items() if _is_graded(places[0])]
        if not graded:
            raise InputError(
                "fredholm needs a conductivity or heat capacity that is an unknown function of position; use tikhonov",
                ("solver", "strategy"),
            )
        start = None
        if options.start == "algebraization":
            start = _algebraic_start(problem, model, graded[0], context)
        estimate = regularised_fit(problem, model, options, context, start=start)
        return dataclasses.replace(
            estimate,
            choices={**estimate.choices, "start": "guess" if start is None else "algebraization"},
            tables={f"{name}.kernel": _kernels(problem, model, name, estimate.coefficients) for name in graded},
        )


def _is_graded(place: Quantity) -> bool:
    """Whether it is a property that depends on position, and on nothing else."""
    return place.kind in _PROPERTIES and bool(place.arguments) and place.arguments <= set("xyz")


def _algebraic_start(problem: Problem, model: Model, name: str, context: Context) -> np.ndarray | None:
    """The coefficients of algebraization's quadratic, or None if it fails."""
    if not isinstance(model, HasPencil):
        raise InputError('needs a backend that offers "pencil", such as galerkin', _START)
    polynomial = dataclasses.replace(problem.unknowns[name], basis="polynomial", size=None)
    quadratic = problem.with_values({place.key: polynomial for place in model.parameters.places[name]})
    quadratic_model = context.build(quadratic)
    # Its warnings are about the start alone, and so stay out of the run's.
    aside = Context(context.ranks)
    try:
        found = algebraization.Algebraization().solve(quadratic, quadratic_model, algebraization.Options(), aside)
    except InputError as error:
        raise InputError(f"cannot be used here: {error}", _START) from None
    except ComputationError as error:
        context.warn(f"The iteration started from the guess, because {error}.")
        return None
    basis = model.parameters.bases[name]
    sites = {axis.argument: axis.sites for axis in basis.axes}
    return basis.interpolate(quadratic_model.parameters.bases[name].values(found.coefficients, sites))


def _kernels(problem: Problem, model: Model, name: str, coefficients: np.ndarray) -> dict[str, np.ndarray]:
    """The table of each fitted sensor's kernel R at the answer, projected on the unknown's basis functions Bᵢ.

    The Jacobian's columns are the moments mᵢ = ∫ R Bᵢ dx. So R = mᵀ G⁻¹ B, with the Gram matrix Gᵢⱼ = ∫ Bᵢ Bⱼ dx.
    """
    parameters = model.parameters
    basis = parameters.bases[name]
    span = parameters.slices[name]
    readings = problem.readings
    rows = np.unique(np.linspace(0, len(readings.times) - 1, _KERNEL_TIMES).round().astype(int))
    points = _kernel_points(basis)

    own_columns = np.zeros((parameters.size, basis.size))
    own_columns[span] = np.eye(basis.size)
    moments = model.jacobian(coefficients).apply(own_columns)[rows]
    gram = reduce(np.kron, [axis.length * mean_products(axis, 0) for axis in basis.axes])
    kernels = moments @ np.linalg.solve(gram, basis.design(points).T.toarray())  # times by sensors by points
    if basis.logarithmic:
        # That was the kernel of the property's logarithm.
        kernels /= basis.values(coefficients[span], points)

    columns = {"t": np.repeat(readings.times[rows], kernels.shape[2])} if problem.transient else {}
    columns |= {argument: np.tile(values, len(rows)) for argument, values in points.items()}
    for index in np.flatnonzero(readings.fitted.any(axis=0)):
        columns[f"{problem.sensor[index].name}_kernel"] = kernels[:, index].ravel()
    return columns


def _kernel_points(basis: Basis) -> dict[str, np.ndarray]:
    count = _PROFILE_POINTS if len(basis.axes) == 1 else _MAP_POINTS
    return grid_points({axis.argument: np.linspace(axis.breaks[0], axis.breaks[-1], count) for axis in basis.axes})
