"""What follows from a recovered flux: the surface temperature, the heat that has crossed, and the htc."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from heatinv.analysis.bands import CURVE_POINTS, NORMAL, band_on, coverage, output_axes
from heatinv.analysis.heat import heat_so_far, with_band
from heatinv.errors import InputError
from heatinv.model.arc import ArcAxis, Path
from heatinv.model.capabilities import HasSurfaces, Spatial, Surface
from heatinv.model.protocols import Estimate, Model
from heatinv.problem.basis import Basis, grid_points
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity

type Columns = dict[str, np.ndarray]
type TemperatureErrors = Callable[[Quantity], "FaceErrors | None"]

# No htc is given where ambient - T is below this share of its largest value: there, any htc would do.
_LEAST_DIFFERENCE = 0.01


class FaceErrors(NamedTuple):
    """Draws of the coefficients' errors, and what they do to a face's mean temperature. Each is a column."""

    of_coefficients: np.ndarray
    of_temperature: np.ndarray  # at the readings' times


def surface_tables(
    problem: Problem,
    model: Model,
    estimate: Estimate,
    fitted: np.ndarray,
    draws: np.ndarray,
    temperature_errors: TemperatureErrors | None,
) -> Iterator[tuple[str, Columns]]:
    """NAME.surface for the face as a whole, and NAME.local along it; numbered if the flux stands on several faces.

    An unknown of the arc length also gets NAME.path, which says where each of its points lies. `draws` has a
    column for each draw of the coefficients, and may have none. Temperatures come from the `fitted`
    coefficients, which match the readings even where a gauge has corrected the estimate.
    """
    for name, basis in model.parameters.bases.items():
        for axis in basis.axes:
            if isinstance(axis, ArcAxis):
                lengths = output_axes(problem, model, name)["s"]
                yield f"{name}.path", {"s": lengths} | axis.path.at(lengths)
    if not isinstance(model, HasSurfaces):
        return
    for name, places in model.parameters.places.items():
        # In a formula it brings heat that the table would leave out.
        if any(place.kind != "flux" for place in places) or "T" in places[0].arguments:
            continue
        for number, place in enumerate(places, 1):
            suffix = f"{number}" if len(places) > 1 else ""
            # The fitted surface comes last, as a model keeps its last solution for the files of the fields.
            errors = temperature_errors(place) if temperature_errors else None
            surface = model.surface(place, fitted)
            whole = _whole_face(problem, model, estimate, draws, name, surface)
            local = _along_face(problem, model, estimate, place, surface, errors)
            limits = _limits(whole["temperature"], errors) if errors else {}
            if model.parameters.bases[name].space.axes:
                yield f"{name}.surface{suffix}", whole | limits
                yield f"{name}.local{suffix}", local
            else:
                yield f"{name}.surface{suffix}", whole | local | limits


def _limits(temperature: np.ndarray, errors: FaceErrors) -> Columns:
    half_width = NORMAL * np.sqrt(np.mean(errors.of_temperature**2, axis=1))
    return {"temperature_lower": temperature - half_width, "temperature_upper": temperature + half_width}


def _whole_face(
    problem: Problem, model: Model, estimate: Estimate, draws: np.ndarray, name: str, surface: Surface
) -> Columns:
    """The mean temperature ∫T dA / A, the heat rate ∫q dA, and the heat ∫∫q dA dt since the start."""
    axis = model.parameters.bases[name].time
    times = problem.readings.times
    span = model.parameters.slices[name]
    coefficients = np.column_stack([estimate.coefficients[span], draws[span]])
    over_face = surface.areas @ coefficients.reshape(-1, len(surface.areas), coefficients.shape[1])
    on_first_area = axis.design(times) @ over_face[:, 0] if axis else over_face[0, 0]
    mean_temperature = surface.temperatures @ surface.areas / surface.areas.sum()
    columns = {"temperature": mean_temperature, "heat_rate": on_first_area * surface.growth}
    if not problem.transient:
        return columns
    return {"t": times, **columns} | with_band("heat", heat_so_far(problem, axis, over_face, surface.growth))


def _along_face(
    problem: Problem, model: Model, estimate: Estimate, place: Quantity, surface: Surface, errors: FaceErrors | None
) -> Columns:
    """The temperature, and the htc if there is an ambient, with a row for each time and point."""
    name = str(place.unknown)
    times = problem.readings.times
    points, on_face, grids = _face_points(problem, model, place)
    temperature = (model.parameters.bases[name].space.design(points) @ surface.temperatures.T).T

    columns = {"t": np.repeat(times, len(on_face))} if problem.transient else {}
    columns |= {argument: np.tile(line, len(times)) for argument, line in points.items()}
    columns["temperature"] = temperature.ravel()
    ambient = _ambient_of(problem, place)
    if ambient and ambient.arguments <= {*columns, "T"}:
        difference = ambient(T=columns["temperature"], **columns) - columns["temperature"]
        flux = np.concatenate([band_on(problem, model, estimate, name, {"t": times} | grid) for grid in grids], axis=2)
        difference = difference.reshape(temperature.shape)
        is_clear = np.abs(difference) > _LEAST_DIFFERENCE * np.abs(difference).max()
        value, *limits = flux / np.where(is_clear, difference, np.nan)
        if errors and not model.parameters.bases[name].space.axes:
            limits = value + (limits - value) * _widening(problem, model, name, value, errors)
        columns |= {
            "htc": value.ravel(),
            "htc_lower": np.minimum(*limits).ravel(),
            "htc_upper": np.maximum(*limits).ravel(),
        }
    kept = np.tile(on_face, len(times))
    return {heading: column[kept] for heading, column in columns.items()}


def _face_points(problem: Problem, model: Model, place: Quantity) -> tuple[Columns, np.ndarray, list[Columns]]:
    """The points of the table, which of them lie on the face, and grids that make up the same points in order."""
    name = str(place.unknown)
    grid = {argument: line for argument, line in output_axes(problem, model, name).items() if argument != "t"}
    path = _path(model, place, model.parameters.bases[name].space)
    if path is None:
        return grid_points(grid), coverage(model, [place], grid).ravel(), [grid]
    lengths = grid.get("s", np.linspace(0, path.lengths[-1], CURVE_POINTS))
    points = {"s": lengths} | path.at(lengths)
    grids = [grid]
    if "s" not in grid:
        # A grid in x and y would miss the curve, so each of the curve's points is a grid of its own.
        grids = [{"x": x[None], "y": y[None]} for x, y in zip(points["x"], points["y"], strict=True)]
    return points, np.ones(len(lengths), bool), grids


def _ambient_of(problem: Problem, flux: Quantity) -> Quantity | None:
    """The known temperature of the fluid that a flux comes from, if the case gives one."""
    boundary = flux.key[:2]
    ambient = problem.quantities.get((*boundary, "ambient"))
    # Beside an `htc`, the ambient belongs to that and the flux is something else.
    if ambient is None or ambient.unknown or (*boundary, "htc") in problem.quantities:
        return None
    return ambient


def _widening(problem: Problem, model: Model, name: str, htc: np.ndarray, errors: FaceErrors) -> np.ndarray:
    """The factor by which the temperature's error widens the band of htc = q / (ambient - T), for a uniform flux.

    The error of htc is (δq + htc δT) / (ambient - T). `htc` and the factor are times by points.
    """
    axis = model.parameters.bases[name].time
    of_flux = errors.of_coefficients[model.parameters.slices[name]]
    if axis:
        of_flux = axis.design(problem.readings.times) @ of_flux
    of_temperature = errors.of_temperature
    flux_squared = np.maximum(np.vecdot(of_flux, of_flux), np.finfo(float).tiny ** 0.5)[:, None]
    product = np.vecdot(of_flux, of_temperature)[:, None]
    temperature_squared = np.vecdot(of_temperature, of_temperature)[:, None]
    return np.sqrt(np.abs(flux_squared + 2 * htc * product + htc**2 * temperature_squared) / flux_squared)


def _path(model: Model, place: Quantity, spatial: Basis) -> Path | None:
    """The curve on which a function of s, or of x and y, stands."""
    if spatial.axes and isinstance(spatial.axes[0], ArcAxis):
        return spatial.axes[0].path
    if len(spatial.axes) != 2 or not isinstance(model, Spatial):
        return None
    try:
        return Path(model.path(place))
    except InputError:
        return None
