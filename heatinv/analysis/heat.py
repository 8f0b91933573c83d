"""The heat that an unknown brings into the body, with its band."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from heatinv.analysis.bands import NORMAL
from heatinv.analysis.record import Derived
from heatinv.errors import HeatinvError
from heatinv.model.capabilities import Integrates, Refinable, Spatial
from heatinv.model.parameters import on_bases
from heatinv.model.protocols import Context, Model
from heatinv.problem.basis import Axis
from heatinv.problem.features import CHANGING
from heatinv.problem.parts import Data, Sensor
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity

type Columns = dict[str, np.ndarray]

_PIECES = 4  # of each step between readings; the flux of a quench peaks within one or two
_ANY_ERROR = 1e30  # that the new sensors may have; the model is refined for the real ones
_MOST_ROWS = 5000  # from which the readings' own times will do
# On a mesh, more coefficients would make the new model's Jacobian cost as much as a large part of the fit.
_MOST_ON_A_MESH = 20
# The area of the surface at x is factor × x ** power.
AREAS = {"slab": (1.0, 0), "cylinder": (2 * np.pi, 1), "sphere": (4 * np.pi, 2)}


def heat_unit(problem: Problem, model: Model) -> str:
    """A slab counts for each square metre, and a cylinder or a plane mesh for each metre."""
    geometry = problem.geometry
    if geometry.layers:
        return {"slab": "J/m²", "cylinder": "J/m", "sphere": "J"}[geometry.shape]
    dimensions = [len(sensor.at) for sensor in problem.sensor if sensor.at]
    if not dimensions and isinstance(model, Spatial):
        dimensions = [facets.shape[2] for facets in model.outline().values() if len(facets)]
    return "J/m" if 2 in dimensions and not geometry.axisymmetric else "J"


def heat_so_far(problem: Problem, axis: Axis | None, over_face: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """∫ heat rate dt at the readings' times, for each column of `over_face`, the heat rates of the time functions."""
    times = problem.readings.times
    edges = np.union1d(problem.start, times)
    if axis:
        edges = np.union1d(edges, np.clip(axis.breaks, problem.start, times[-1]))

    def rates(at: np.ndarray) -> sparse.csr_array:
        design = axis.design(at) if axis else sparse.csr_array(np.ones((len(at), 1)))
        return sparse.diags_array(np.diff(edges) / 6 * np.interp(at, times, growth)) @ design

    # Simpson's rule, which is exact for a cubic between two edges.
    gains = (rates(edges[:-1]) + 4 * rates((edges[:-1] + edges[1:]) / 2) + rates(edges[1:])) @ over_face
    return np.pad(np.cumsum(gains, axis=0), ((1, 0), (0, 0)))[np.searchsorted(edges, times)]


def with_band(name: str, columns: np.ndarray) -> Columns:
    """From a first column for the estimate and one for each draw. Without draws there is no band."""
    value = columns[:, 0]
    if columns.shape[1] == 1:
        return {name: value}
    half_width = NORMAL * columns[:, 1:].std(axis=1)
    return {name: value, f"{name}_lower": value - half_width, f"{name}_upper": value + half_width}


def total_heat(problem: Problem, model: Model, tables: list[Columns]) -> Derived:
    """Over the faces on which one unknown stands, whose errors go together."""
    value, lower, upper = (sum(float(table[f"heat{end}"][-1]) for table in tables) for end in ("", "_lower", "_upper"))
    return Derived(value, lower, upper, heat_unit(problem, model), {})


def cooled_face(
    problem: Problem,
    fitted_model: Model,
    name: str,
    coefficients: np.ndarray,
    draws: np.ndarray,
    noise: np.ndarray,
    context: Context,
) -> Columns | None:
    """The temperature and the heat at the face through which an unknown `htc` alone exchanges heat.

    They are read by two more sensors in a variation of the problem. None for any other unknown.
    """
    parameters = fitted_model.parameters
    place, *others = parameters.places[name]
    if place.kind != "htc" or place.key[0] != "boundary" or others:
        return None
    face = str(place.key[1])
    on_face = {quantity.kind for key, quantity in problem.quantities.items() if key[:2] == place.key[:2]}
    if not problem.transient or problem.data is None or on_face != {"htc", "ambient"}:
        return None
    area = _area_in_layers(problem, face) if problem.geometry.layers else _area_on_a_mesh(problem, fitted_model, place)
    if area is None:
        return None
    earlier = list(context.warnings)
    try:
        pieces = _PIECES if len(problem.readings.times) < _MOST_ROWS else 1
        variation = with_face_sensors(on_bases(problem, parameters.bases), face, ("temperature", "flux"), pieces)
        model = context.build(variation)
        if problem.geometry.layers and isinstance(model, Refinable):
            model = model.refine(coefficients, np.append(noise, [_ANY_ERROR, _ANY_ERROR])) or model
        changes = model.jacobian(coefficients).apply(np.column_stack([coefficients, draws]) - coefficients[:, None])
        temperature, flux = (model.predict(coefficients)[:, -2:, None] + changes[:, -2:]).swapaxes(0, 1)
    except HeatinvError:
        return None
    finally:
        context.warnings[:] = earlier
    times = variation.readings.times
    mean_fluxes = (flux + np.vstack([flux[:1], flux[:-1]])) / 2
    heat = area * np.cumsum(np.diff(times, prepend=problem.start)[:, None] * mean_fluxes, axis=0)
    rows = np.searchsorted(times, problem.readings.times)
    table = {"t": times[rows]} | with_band("temperature", temperature[rows])
    return table | {"heat_rate": area * flux[rows, 0]} | with_band("heat", heat[rows])


def _area_in_layers(problem: Problem, face: str) -> float | None:
    """None if a thickness is unknown, or changes."""
    geometry = problem.geometry
    thicknesses = [layer.thickness for layer in geometry.layers if isinstance(layer.thickness, float)]
    if len(thicknesses) < len(geometry.layers):
        return None
    radius = (geometry.inner_radius or 0) + (sum(thicknesses) if face == "right" else 0)
    factor, power = AREAS[geometry.shape]
    return factor * radius**power


def _area_on_a_mesh(problem: Problem, model: Model, place: Quantity) -> float | None:
    """None if another model would cost too much."""
    if not isinstance(model, Integrates) or problem.features & CHANGING or model.parameters.size > _MOST_ON_A_MESH:
        return None
    return float(model.integrals(place).sum())  # the functions sum to one


def with_face_sensors(problem: Problem, face: str, quantities: tuple[str, ...], pieces: int) -> Problem:
    """With a last sensor for each of `quantities`. These alone read `pieces` times in each step."""
    assert problem.data is not None
    assert problem.initial is not None
    old = np.union1d(problem.start, problem.readings.times)
    wanted = np.union1d(old, np.interp(np.arange(pieces * (len(old) - 1)) / pieces, np.arange(len(old)), old))
    if pieces > 1:
        # A flux that starts suddenly goes as √t, so the first piece is divided evenly in that.
        wanted = np.union1d(wanted, old[0] + (wanted[1] - old[0]) * (np.arange(pieces) / pieces) ** 2)
    times = np.union1d(problem.data.times, wanted)
    columns = {}
    for heading, column in problem.data.columns.items():
        columns[heading] = np.full(len(times), np.nan)
        columns[heading][np.searchsorted(times, problem.data.times)] = column
    heading = "".join(columns) + " at the face"  # longer than any, so that it is new
    columns[heading] = np.where(np.isin(times, wanted), 0.0, np.nan)
    sensors = [
        Sensor(name=f"{heading}: {quantity}", column=heading, on=face, quantity=quantity, use="check")
        for quantity in quantities
    ]
    initial = replace(problem.initial, time=problem.start)
    return replace(problem, data=Data(times, columns), sensor=(*problem.sensor, *sensors), initial=initial)
