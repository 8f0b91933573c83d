"""The heat that an unknown source releases."""

from functools import reduce

import numpy as np

from heatinv.analysis.heat import AREAS, Columns, heat_so_far, with_band
from heatinv.model.capabilities import Integrates
from heatinv.model.protocols import Model
from heatinv.problem.basis import Axis, Basis
from heatinv.problem.problem import Problem


def source_heat(
    problem: Problem, model: Model, name: str, coefficients: np.ndarray, draws: np.ndarray
) -> Columns | None:
    """∫∫ source dV dt so far, with its band. `draws` has a column for each draw of the coefficients.

    None for any other unknown, and where neither the case nor the model tells the region's shape.
    """
    parameters = model.parameters
    basis = parameters.bases[name]
    places = parameters.places[name]
    if not problem.transient or any(place.kind != "source" or "T" in place.arguments for place in places):
        return None
    volumes = np.zeros(basis.space.size)
    for place in places:
        extent = _extent(problem, str(place.key[1]))
        if isinstance(model, Integrates):
            volumes += model.integrals(place)
        elif extent and {axis.argument for axis in basis.space.axes} <= set(extent):
            volumes += _volumes(problem, basis.space, extent)
        else:
            return None
    columns = np.column_stack([coefficients, draws])[parameters.slices[name]]
    rates = volumes @ columns.reshape(-1, len(volumes), columns.shape[1])
    return with_band("heat", heat_so_far(problem, basis.time, rates, np.ones(len(problem.readings.times))))


def _extent(problem: Problem, region: str) -> dict[str, tuple[float, float]] | None:
    """The region's range along each coordinate, if it fills those ranges and they are known."""
    geometry = problem.geometry
    if geometry.box and not geometry.stack:
        return {argument: (0.0, length) for argument, length in zip("xyz", geometry.box, strict=False)}
    if geometry.cylinder:
        return {"x": (0.0, geometry.cylinder.radius), "y": (0.0, geometry.cylinder.length)}
    low = geometry.inner_radius
    for layer in geometry.layers:
        if not isinstance(layer.thickness, float):
            return None
        if layer.name == region:
            return {"x": (low, low + layer.thickness)}
        low += layer.thickness
    return None


def _volumes(problem: Problem, spatial: Basis, extent: dict[str, tuple[float, float]]) -> np.ndarray:
    """Each spatial basis function's integral over the region, as a product of integrals along the coordinates."""
    factor, power = AREAS["cylinder" if problem.geometry.axisymmetric else problem.geometry.shape]
    axes = {axis.argument: axis for axis in spatial.axes}
    for argument in extent:
        axes.setdefault(argument, Axis(argument, np.array(extent[argument]), 0))
    integrals = [
        _integrals(axis, *extent[argument], power if argument == "x" else 0) for argument, axis in axes.items()
    ]
    return factor * reduce(np.kron, integrals)


def _integrals(axis: Axis, low: float, high: float, power: int) -> np.ndarray:
    """∫ B(x) x ** power dx from `low` to `high` for each function B, by a Gauss rule that is exact."""
    edges = np.union1d([low, high], np.clip(axis.breaks, low, high))
    nodes, weights = np.polynomial.legendre.leggauss(axis.degree + power + 1)
    half_widths = np.diff(edges)[:, None] / 2
    points = (edges[:-1, None] + half_widths * (nodes + 1)).ravel()
    return axis.design(points).T @ ((half_widths * weights).ravel() * points**power)
