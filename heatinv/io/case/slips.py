"""Numbers that are valid, but were most likely written in another unit. A fit to one sensor would not show them."""

from collections.abc import Iterator
from math import isnan, nan

import numpy as np

from heatinv.errors import InputError
from heatinv.io.datafile.units import temperature_conversion
from heatinv.problem.problem import Problem

# No solid is so light, though the densest has 22.6 g/cm³; and no gas conducts so well.
_LEAST_DENSITY = 25  # kg/m³
_MOST_GAS_CONDUCTIVITY = 0.5  # W/(m·K)
# A solid holds so little heat only when it is very cold, though hydrogen has 14.3 kJ/(kg·K).
_LEAST_SPECIFIC_HEAT = 15  # J/(kg·K)
_CRYOGENIC = 100  # K
# Above this, a density or a specific heat is surely in SI, so that the other one is the slip.
_SURELY_SI = 100
# At a diffusion time of this many records, a face's signal arrives weakened by erfc(5) = 1e-12.
_TOO_SLOW = 100


def unit_slips(problem: Problem) -> Iterator[str]:
    """A warning for each."""
    if not problem.transient or problem.data is None:
        return
    for name in problem.region:
        yield from _material_slips(problem, name)
    yield from _faces_out_of_reach(problem, duration=float(problem.data.times[-1]) - problem.start)


def _material_slips(problem: Problem, name: str) -> Iterator[str]:
    conductivity = _known(problem, "region", name, "conductivity")
    density = _known(problem, "region", name, "density")
    specific_heat = _known(problem, "region", name, "specific_heat")
    if density < _LEAST_DENSITY and specific_heat > _SURELY_SI and conductivity > _MOST_GAS_CONDUCTIVITY:
        yield f"The density of '{name}' is {density:g} kg/m³, which looks like g/cm³. If so, multiply it by 1,000."
    _, to_kelvin = temperature_conversion(problem.temperature_unit, "K")
    is_warm = problem.typical_temperature + to_kelvin > _CRYOGENIC
    if specific_heat < _LEAST_SPECIFIC_HEAT and density > _SURELY_SI and is_warm:
        yield (
            f"The specific heat of '{name}' is {specific_heat:g} J/(kg·K), which looks like kJ/(kg·K). "
            "If so, multiply it by 1,000."
        )


def _faces_out_of_reach(problem: Problem, duration: float) -> Iterator[str]:
    """Faces with an unknown from which no heat reaches a sensor in time, as when millimetres are taken for metres."""
    sought = {key[:2] for key, quantity in problem.quantities.items() if quantity.unknown}
    for face, time in _diffusion_times(problem).items():
        if ("boundary", face) in sought and duration > 0 and time > _TOO_SLOW * duration:
            yield (
                f"Heat takes about {time:,.0f} s from the face '{face}' to the nearest fitted sensor, but the record "
                f"lasts {duration:g} s, so it tells nothing of that face. Check that lengths are in metres and times "
                "in seconds."
            )


def _diffusion_times(problem: Problem) -> dict[str, float]:
    """From each face of a layered body to its nearest fitted sensor: t = (∫ √(C / k) dx)². Empty if not known."""
    layers = problem.geometry.layers
    fitted = [sensor for sensor in problem.sensor if sensor.use == "fit"]
    places = [sensor.at[0] for sensor in fitted if sensor.at]
    if not layers or not places or len(places) < len(fitted):
        return {}
    thicknesses = np.array([_known(problem, "geometry", "layers", index, "thickness") for index in range(len(layers))])
    capacities = np.array([_heat_capacity(problem, layer.name) for layer in layers])
    conductivities = np.array([_known(problem, "region", layer.name, "conductivity") for layer in layers])
    edges = problem.geometry.inner_radius + np.append(0, np.cumsum(thicknesses))
    root_times = np.append(0, np.cumsum(thicknesses * np.sqrt(capacities / conductivities)))  # at the edges
    sensors_are_inside = edges[0] <= min(places) and max(places) <= edges[-1]
    if not np.isfinite(root_times).all() or not sensors_are_inside:
        return {}
    at_sensors = np.interp(places, edges, root_times)
    return {"left": at_sensors.min() ** 2, "right": (root_times[-1] - at_sensors.max()) ** 2}


def _heat_capacity(problem: Problem, region: str) -> float:
    stated = _known(problem, "region", region, "heat_capacity")
    if not isnan(stated):
        return stated
    return _known(problem, "region", region, "density") * _known(problem, "region", region, "specific_heat")


def _known(problem: Problem, *key: str | int) -> float:
    """The value at the start; NaN, which fails every comparison, if there is no single one."""
    quantity = problem.quantities.get(key)
    if quantity is None or not quantity.arguments <= {"t", "T"}:
        return nan
    try:
        return float(quantity(t=problem.start, T=problem.typical_temperature))
    except InputError:
        return nan
