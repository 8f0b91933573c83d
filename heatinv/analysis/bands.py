"""From an Estimate to curves and maps with 95 % bands."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from heatinv.analysis.record import Recovered
from heatinv.errors import InputError
from heatinv.model.capabilities import Spatial
from heatinv.model.protocols import Estimate, Model
from heatinv.problem.basis import Basis, grid_points
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS, Quantity

NORMAL = float(ndtri(0.975))  # the half-width of a 95 % band, in deviations that are known
_MOST_POINTS = 200_000_000


def output_axes(problem: Problem, model: Model, name: str) -> dict[str, np.ndarray]:
    """The grid on which an unknown is reported, in the order of its basis."""
    unknown, basis = problem.unknowns[name], model.parameters.bases[name]
    counts = dict(zip(unknown.of, unknown.points or (), strict=False))
    default = 101 if len(basis.space.axes) == 1 else 41
    sizes = [
        counts.get(axis.argument, len(problem.readings.times) if axis is basis.time else default) for axis in basis.axes
    ]
    if np.prod(sizes, dtype=float) > _MOST_POINTS:
        key = model.parameters.places[name][0].key
        raise InputError(f"would be reported at over {_MOST_POINTS:,} points; ask for fewer with `points`", key)
    return {
        axis.argument: problem.readings.times
        if axis is basis.time and not counts
        else np.linspace(axis.breaks[0], axis.breaks[-1], size)
        for axis, size in zip(basis.axes, sizes, strict=True)
    }


def on_grid(basis: Basis, coefficients: np.ndarray, axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """The sum of the basis's functions: times by points."""
    shapes = basis.space.design(grid_points({axis.argument: axes[axis.argument] for axis in basis.space.axes}))
    total = (shapes @ coefficients.reshape(-1, shapes.shape[1]).T).T
    return basis.time.design(axes["t"]) @ total if basis.time else total


def quantile(estimate: Estimate) -> float:
    """The half-width of a 95 % band, in deviations."""
    return float(stdtrit(estimate.freedom, 0.975)) if np.isfinite(estimate.freedom) else NORMAL


def band_on(
    problem: Problem, model: Model, estimate: Estimate, name: str, axes: Mapping[str, np.ndarray]
) -> np.ndarray:
    """An unknown's value, lower and upper limit on a grid: three by times by points."""
    unknown, parameters = problem.unknowns[name], model.parameters
    basis, span, kind = parameters.bases[name], parameters.slices[name], KINDS[parameters.places[name][0].kind]
    centre = on_grid(basis, estimate.coefficients[span], axes)
    half = quantile(estimate) * estimate.covariance.deviation(basis, span, axes)
    band = np.array([centre, centre - half, centre + half])
    if basis.logarithmic and kind.sign == "non-negative" and not basis.axes:
        # Such a constant may truly be zero, where a band in its logarithm says nothing.
        band = np.exp(centre) * (1 + band - centre)
    elif basis.logarithmic:
        band = np.exp(np.clip(band, -300, 300))
    low, high = unknown.bounds or (-np.inf, np.inf)
    return np.clip(band, low if kind.sign == "any" else max(low, 0), min(high, kind.most))


def coverage(model: Model, places: Sequence[Quantity], axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which points of a grid lie on one of the places, in a shape that broadcasts to the grid's."""
    spatial = {argument: line for argument, line in axes.items() if argument in "xyz"}
    shape = [len(line) if argument in spatial else 1 for argument, line in axes.items()]
    if not spatial or not isinstance(model, Spatial):
        return np.ones(shape, bool)
    return np.any([model.covers(place, spatial) for place in places], axis=0).reshape(shape)


def recover(problem: Problem, model: Model, estimate: Estimate, name: str) -> Recovered:
    unknown, places, axes = problem.unknowns[name], model.parameters.places[name], output_axes(problem, model, name)
    band = band_on(problem, model, estimate, name, axes).reshape(3, *map(len, axes.values()))
    band = np.where(coverage(model, places, axes), band, np.nan)
    value, lower, upper = band.transpose(0, *(1 + list(axes).index(argument) for argument in unknown.of))
    return Recovered(
        name=name,
        quantity=places[0].kind,
        unit=problem.unit(places[0].kind),
        axes={argument: axes[argument] for argument in unknown.of},
        value=value,
        lower=lower,
        upper=upper,
    )


def correlations(model: Model, estimate: Estimate) -> dict[str, dict[str, float]]:
    """Between the constant unknowns, if there are several and one window holds them all."""
    starts = {
        name: model.parameters.slices[name].start for name, basis in model.parameters.bases.items() if not basis.axes
    }
    if len(starts) < 2 or (rows := estimate.covariance.root_at(np.array(list(starts.values())))) is None:
        return {}
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    matrix = np.clip(rows @ rows.T, -1, 1).tolist()
    return {name: dict(zip(starts, row, strict=True)) for name, row in zip(starts, matrix, strict=True)}
