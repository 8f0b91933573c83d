"""The heat that an unknown brings into the body, with its band."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from heatinv.analysis.bands import NORMAL
from heatinv.analysis.record import Derived
from heatinv.errors import HeatinvError
from heatinv.model.capabilities import Refinable, Spatial
from heatinv.model.parameters import Parameters, on_bases
from heatinv.model.protocols import Context, Model
from heatinv.problem.basis import Axis
from heatinv.problem.parts import Data, Sensor
from heatinv.problem.problem import Problem

type Columns = dict[str, np.ndarray]

_PIECES = 4  # of each step between readings; the flux of a quench peaks within one or two
_ANY_ERROR = 1e30  # that the new sensors may have; the model is refined for the real ones
_MOST_ROWS = 5000  # from which the readings' own times will do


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
    parameters: Parameters,
    name: str,
    coefficients: np.ndarray,
    draws: np.ndarray,
    noise: np.ndarray,
    context: Context,
) -> Columns | None:
    """The temperature and the heat at the face of a layered body through which an unknown `htc` alone exchanges heat.

    They are read by two more sensors in a variation of the problem. None for any other unknown.
    """
    place, *others = parameters.places[name]
    if place.kind != "htc" or place.key[0] != "boundary" or others:
        return None
    face = str(place.key[1])
    on_face = {quantity.kind for key, quantity in problem.quantities.items() if key[:2] == place.key[:2]}
    thicknesses = [layer.thickness for layer in problem.geometry.layers if isinstance(layer.thickness, float)]
    is_fixed = 0 < len(thicknesses) == len(problem.geometry.layers)
    if not is_fixed or not problem.transient or problem.data is None or on_face != {"htc", "ambient"}:
        return None
    earlier = list(context.warnings)
    try:
        pieces = _PIECES if len(problem.readings.times) < _MOST_ROWS else 1
        variation = with_face_sensors(on_bases(problem, parameters.bases), face, ("temperature", "flux"), pieces)
        model = context.build(variation)
        if isinstance(model, Refinable):
            model = model.refine(coefficients, np.append(noise, [_ANY_ERROR, _ANY_ERROR])) or model
        changes = model.jacobian(coefficients).apply(np.column_stack([coefficients, draws]) - coefficients[:, None])
        temperature, flux = (model.predict(coefficients)[:, -2:, None] + changes[:, -2:]).swapaxes(0, 1)
    except HeatinvError:
        return None
    finally:
        context.warnings[:] = earlier
    times = variation.readings.times
    radius = (problem.geometry.inner_radius or 0) + (np.sum(thicknesses) if face == "right" else 0)
    area = {"slab": 1, "cylinder": 2 * np.pi * radius, "sphere": 4 * np.pi * radius**2}[problem.geometry.shape]
    mean_fluxes = (flux + np.vstack([flux[:1], flux[:-1]])) / 2
    heat = area * np.cumsum(np.diff(times, prepend=problem.start)[:, None] * mean_fluxes, axis=0)
    rows = np.searchsorted(times, problem.readings.times)
    table = {"t": times[rows]} | with_band("temperature", temperature[rows])
    return table | {"heat_rate": area * flux[rows, 0]} | with_band("heat", heat[rows])


def with_face_sensors(problem: Problem, face: str, quantities: tuple[str, ...], pieces: int) -> Problem:
    """With a last sensor for each of `quantities`. These alone read `pieces` times in each step."""
    assert problem.data is not None
    assert problem.initial is not None
    old = np.union1d(problem.start, problem.readings.times)
    wanted = np.union1d(old, np.interp(np.arange(pieces * (len(old) - 1)) / pieces, np.arange(len(old)), old))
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
