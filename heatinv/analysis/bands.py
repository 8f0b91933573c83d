"""From an Estimate to curves and maps with 95 % bands."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from heatinv.analysis.record import Recovered
from heatinv.errors import InputError
from heatinv.model.capabilities import Spatial
from heatinv.model.protocols import Estimate, Model
from heatinv.model.sampled import SampledCovariance
from heatinv.problem.basis import Basis, grid_points
from heatinv.problem.parts.sensors import Pixel
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS, Quantity

_UPPER_PROBABILITY = 0.975  # leaves 2.5 % on each side of the band
NORMAL = float(ndtri(_UPPER_PROBABILITY))  # the half-width of a 95 % band, in deviations that are known

# Output points along each axis: enough for a smooth plot. A map has fewer, as its files grow with their product.
CURVE_POINTS = 101
_MAP_POINTS = 41
# The value and its band take 4.8 GB at this many points.
_MOST_POINTS = 200_000_000
# At a camera's pixels. Beyond this only some are taken, as a mesh's functions are far coarser than they are.
_MOST_AT_PIXELS = 5_000_000
_ROUNDING = 1e-9
# Keeps the ends of a very wide band, and their squares, within floating point.
_LARGEST_EXPONENT = 300


def output_axes(problem: Problem, model: Model, name: str) -> dict[str, np.ndarray]:
    """The grid on which an unknown is reported, in the order of its basis."""
    unknown = problem.unknowns[name]
    basis = model.parameters.bases[name]
    asked = dict(zip(unknown.of, unknown.points or (), strict=False))
    default = CURVE_POINTS if len(basis.space.axes) == 1 else _MAP_POINTS
    counts = {axis.argument: default for axis in basis.axes}
    if basis.time:
        counts["t"] = len(problem.readings.times)
    counts |= asked
    if np.prod(list(counts.values()), dtype=float) > _MOST_POINTS:
        key = model.parameters.places[name][0].key
        raise InputError(f"would be reported at over {_MOST_POINTS:,} points; ask for fewer with `points`", key)
    axes = {axis.argument: np.linspace(axis.breaks[0], axis.breaks[-1], counts[axis.argument]) for axis in basis.axes}
    if basis.time and not asked:
        axes["t"] = problem.readings.times
    return axes if asked else axes | _at_pixels(problem, model.parameters.places[name][0], axes)


def _at_pixels(problem: Problem, place: Quantity, axes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For a map on a face or a contact: the pixels and frames of the first camera that lies along the same axes."""
    spatial = axes.keys() - {"t"}
    pixels = (sensor for sensor in problem.sensor if isinstance(sensor, Pixel) and sensor.use == "fit")
    grid = next((pixel.grid for pixel in pixels if pixel.grid.keys() - {"t"} == spatial), None)
    if not spatial or grid is None or place.key[0] not in ("boundary", "contact"):
        return {}
    lines = {}
    for argument in axes.keys() & grid.keys():
        low, high = axes[argument][[0, -1]] + _ROUNDING * np.ptp(axes[argument]) * np.array([-1, 1])
        lines[argument] = np.sort(grid[argument][(low <= grid[argument]) & (grid[argument] <= high)])
    if min(map(len, lines.values())) < 2:
        return {}  # the camera looks elsewhere
    excess = math.prod(map(len, lines.values())) / _MOST_AT_PIXELS
    stride = math.ceil(excess ** (1 / len(spatial)))
    return {argument: line if argument == "t" else line[::stride] for argument, line in lines.items()}


def on_grid(basis: Basis, coefficients: np.ndarray, axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """Σ c[i, j] B_i(t) S_j(x), with B the time functions and S the spatial ones: times by points."""
    points = grid_points({axis.argument: axes[axis.argument] for axis in basis.space.axes})
    spatial = basis.space.design(points)
    by_time_function = (spatial @ coefficients.reshape(-1, spatial.shape[1]).T).T
    if basis.time:
        return basis.time.design(axes["t"]) @ by_time_function
    return by_time_function


def quantile(estimate: Estimate) -> float:
    """The half-width of a 95 % band, in deviations: Student's t if the noise was estimated."""
    if np.isfinite(estimate.freedom):
        return float(stdtrit(estimate.freedom, _UPPER_PROBABILITY))
    return NORMAL


def band_on(
    problem: Problem, model: Model, estimate: Estimate, name: str, axes: Mapping[str, np.ndarray]
) -> np.ndarray:
    """An unknown's value, lower and upper limit on a grid: three by times by points.

    The limits are value ± quantile × deviation, taken in the logarithm if the basis is, and cut to the bounds.
    Of a sampled posterior they are its quantiles, and without a covariance they are NaN.
    """
    parameters = model.parameters
    basis = parameters.bases[name]
    span = parameters.slices[name]
    kind = KINDS[parameters.places[name][0].kind]

    centre = on_grid(basis, estimate.coefficients[span], axes)
    if estimate.covariance is None:
        half_width = np.full(centre.shape, np.nan)
    else:
        half_width = quantile(estimate) * estimate.covariance.deviation(basis, span, axes)
    band = np.array([centre, centre - half_width, centre + half_width])
    is_sampled = isinstance(estimate.covariance, SampledCovariance)
    if isinstance(estimate.covariance, SampledCovariance):
        below, above = estimate.covariance.quantiles(basis, span, axes, [1 - _UPPER_PROBABILITY, _UPPER_PROBABILITY])
        band[1:] = centre + np.minimum(below, 0), centre + np.maximum(above, 0)
    if parameters._may_be_zero[span.start] and not is_sampled:
        # Such a constant may truly be zero, where a band in its logarithm says nothing.
        band = np.exp(centre) * (1 + band - centre)
    elif basis.logarithmic:
        band = np.exp(np.clip(band, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))

    low, high = problem.unknowns[name].bounds or (-np.inf, np.inf)
    if kind.sign != "any":
        low = max(low, 0)
    return np.clip(band, low, min(high, kind.most))


def coverage(model: Model, places: Sequence[Quantity], axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which points of a grid lie on one of the places, in a shape that broadcasts to the grid's."""
    spatial = {argument: line for argument, line in axes.items() if argument in "xyz"}
    shape = [len(line) if argument in spatial else 1 for argument, line in axes.items()]
    if not spatial or not isinstance(model, Spatial):
        return np.ones(shape, bool)
    return np.any([model.covers(place, spatial) for place in places], axis=0).reshape(shape)


def recover(problem: Problem, model: Model, estimate: Estimate, name: str) -> Recovered:
    """An unknown on its output grid, with the axes in the order of its `of`."""
    arguments = problem.unknowns[name].of
    places = model.parameters.places[name]
    axes = output_axes(problem, model, name)
    band = band_on(problem, model, estimate, name, axes).reshape(3, *map(len, axes.values()))
    band = np.where(coverage(model, places, axes), band, np.nan)
    order = [1 + list(axes).index(argument) for argument in arguments]
    value, lower, upper = band.transpose(0, *order)
    return Recovered(
        name=name,
        quantity=places[0].kind,
        unit=problem.unit(places[0].kind),
        axes={argument: axes[argument] for argument in arguments},
        value=value,
        lower=lower,
        upper=upper,
    )


def correlations(model: Model, estimate: Estimate) -> dict[str, dict[str, float]]:
    """Between the constant unknowns, if there are several and one window of the covariance holds them all.

    With the covariance R Rᵀ, the correlation of i and j is the cosine of the angle between rows i and j of R.
    """
    parameters = model.parameters
    columns = {name: parameters.slices[name].start for name, basis in parameters.bases.items() if not basis.axes}
    if len(columns) < 2:
        return {}
    root = estimate.covariance.root_at(np.array(list(columns.values())))
    if root is None:
        return {}
    deviations = np.linalg.norm(root, axis=1, keepdims=True)
    directions = root / np.maximum(deviations, np.finfo(float).tiny)
    matrix = np.clip(directions @ directions.T, -1, 1).tolist()
    return {name: dict(zip(columns, row, strict=True)) for name, row in zip(columns, matrix, strict=True)}
