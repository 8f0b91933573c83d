"""What follows from a recovered flux: the surface temperature, the heat that has crossed, and the htc."""

from collections.abc import Iterator

import numpy as np

from heatinv.analysis.bands import band_on, coverage, output_axes
from heatinv.errors import InputError
from heatinv.model.arc import ArcAxis, Path
from heatinv.model.capabilities import HasSurfaces, Spatial, Surface
from heatinv.model.protocols import Estimate, Model
from heatinv.problem.basis import Basis, grid_points
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity

type Columns = dict[str, np.ndarray]


def surface_tables(problem: Problem, model: Model, estimate: Estimate) -> Iterator[tuple[str, Columns]]:
    """NAME.surface for the face as a whole, and NAME.local along it; numbered if the flux stands on several faces.

    An unknown of the arc length also gets NAME.path, which says where each of its points lies.
    """
    for name, basis in model.parameters.bases.items():
        for axis in basis.axes:
            if isinstance(axis, ArcAxis):
                lengths = output_axes(problem, model, name)["s"]
                yield f"{name}.path", {"s": lengths} | axis.path.at(lengths)
    if not isinstance(model, HasSurfaces):
        return
    for name, places in model.parameters.places.items():
        if places[0].kind != "flux" or "T" in places[0].arguments:
            continue
        for number, place in enumerate(places, 1):
            suffix = f"{number}" if len(places) > 1 else ""
            surface = model.surface(place, estimate.coefficients)
            whole, local = (
                _whole(problem, model, estimate, name, surface),
                _local(problem, model, estimate, place, surface),
            )
            if model.parameters.bases[name].space.axes:
                yield f"{name}.surface{suffix}", whole
                yield f"{name}.local{suffix}", local
            else:
                yield f"{name}.surface{suffix}", whole | local


def _whole(problem: Problem, model: Model, estimate: Estimate, name: str, surface: Surface) -> Columns:
    basis, times = model.parameters.bases[name], problem.readings.times
    own = estimate.coefficients[model.parameters.slices[name]].reshape(-1, len(surface.areas))

    def heat_rate(at: np.ndarray) -> np.ndarray:
        flux = basis.time.design(at) @ (own @ surface.areas) if basis.time else own[0] @ surface.areas
        return flux * np.interp(at, times, surface.growth)

    columns = {"temperature": surface.temperatures @ surface.areas / surface.areas.sum(), "heat_rate": heat_rate(times)}
    if not problem.transient:
        return columns
    edges = np.union1d(
        [problem.start, *times], np.clip(basis.time.breaks, problem.start, times[-1]) if basis.time else []
    )
    # Simpson's rule is exact for a cubic.
    gains = (
        np.diff(edges)
        * (heat_rate(edges[:-1]) + 4 * heat_rate((edges[:-1] + edges[1:]) / 2) + heat_rate(edges[1:]))
        / 6
    )
    return {"t": times, **columns, "heat": np.append(0, np.cumsum(gains))[np.searchsorted(edges, times)]}


def _local(problem: Problem, model: Model, estimate: Estimate, place: Quantity, surface: Surface) -> Columns:
    name, times = str(place.unknown), problem.readings.times
    shapes: Basis = model.parameters.bases[name].space
    along = {argument: line for argument, line in output_axes(problem, model, name).items() if argument != "t"}
    points, covered, grids = grid_points(along), coverage(model, [place], along).ravel(), [along]
    if path := _path(model, place, shapes):
        lengths = along.get("s", np.linspace(0, path.lengths[-1], 101))
        points, covered = {"s": lengths} | path.at(lengths), np.ones(len(lengths), bool)
        if "s" not in along:
            # A grid in x and y would miss the curve, so each of the curve's points is a grid of its own.
            grids = [{"x": x[None], "y": y[None]} for x, y in zip(points["x"], points["y"], strict=True)]
    temperature = (shapes.design(points) @ surface.temperatures.T).T
    columns = {"t": np.repeat(times, len(covered))} if problem.transient else {}
    columns |= {key: np.tile(line, len(times)) for key, line in points.items()} | {"temperature": temperature.ravel()}
    ambient = problem.quantities.get((*place.key[:2], "ambient"))
    # Beside an `htc`, the ambient belongs to that and the flux is something else.
    if (
        ambient
        and not ambient.unknown
        and (*place.key[:2], "htc") not in problem.quantities
        and ambient.arguments <= {*columns, "T"}
    ):
        drive = (ambient(T=columns["temperature"], **columns) - columns["temperature"]).reshape(temperature.shape)
        # Where the surface is at the ambient temperature, any htc would do.
        drive = np.where(np.abs(drive) > 0.01 * np.abs(drive).max(), drive, np.nan)
        bands = [band_on(problem, model, estimate, name, {"t": times} | grid) for grid in grids]
        value, *ends = np.concatenate(bands, axis=2) / drive
        columns |= {
            "htc": value.ravel(),
            "htc_lower": np.minimum(*ends).ravel(),
            "htc_upper": np.maximum(*ends).ravel(),
        }
    return {key: column[np.tile(covered, len(times))] for key, column in columns.items()}


def _path(model: Model, place: Quantity, shapes: Basis) -> Path | None:
    """The curve on which a function of s, or of x and y, stands."""
    if shapes.axes and isinstance(shapes.axes[0], ArcAxis):
        return shapes.axes[0].path
    if len(shapes.axes) != 2 or not isinstance(model, Spatial):
        return None
    try:
        return Path(model.path(place))
    except InputError:
        return None
