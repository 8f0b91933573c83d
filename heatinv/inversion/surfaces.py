"""What follows from a recovered flux: the surface temperature, the heat that has crossed, and the htc."""

from collections.abc import Iterator

import numpy as np

from heatinv.capabilities import HasSurfaces, Surface
from heatinv.inversion.bands import band_on, coverage, output_axes
from heatinv.inversion.basis import Basis, grid_points
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity
from heatinv.protocols import Estimate, Model

type Columns = dict[str, np.ndarray]


def surface_tables(problem: Problem, model: Model, estimate: Estimate) -> Iterator[tuple[str, Columns]]:
    """NAME.surface for the face as a whole, and NAME.local along it; numbered if the flux stands on several faces."""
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
    temperature = (shapes.design(grid_points(along)) @ surface.temperatures.T).T
    columns = grid_points(({"t": times} if problem.transient else {}) | along) | {"temperature": temperature.ravel()}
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
        value, *ends = band_on(problem, model, estimate, name, {"t": times} | along) / drive
        columns |= {
            "htc": value.ravel(),
            "htc_lower": np.minimum(*ends).ravel(),
            "htc_upper": np.maximum(*ends).ravel(),
        }
    kept = np.tile(coverage(model, [place], along).ravel(), len(times))
    return {key: column[kept] for key, column in columns.items()}
