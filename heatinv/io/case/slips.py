"""Numbers that are valid, but were most likely written in another unit. A fit to one sensor would not show them."""

from collections.abc import Iterator
from math import isnan, nan

import numpy as np

from heatinv.errors import InputError
from heatinv.problem.problem import Problem

# At a diffusion time of this many records, a face's signal arrives weakened by erfc(5) = 1e-12.
_TOO_SLOW = 100


def unit_slips(problem: Problem) -> Iterator[str]:
    if not problem.transient or problem.data is None:
        return
    for name in problem.region:
        conductivity, density, heat = (
            _known(problem, "region", name, kind) for kind in ("conductivity", "density", "specific_heat")
        )
        # No gas conducts so well, and no solid is so light.
        if density < 25 and heat > 100 and conductivity > 0.5:
            yield f"The density of '{name}' is {density:g} kg/m³, which looks like g/cm³. If so, multiply it by 1,000."
        # A solid holds so little heat only when it is very cold.
        kelvin = problem.typical_temperature + 273.15 * (problem.temperature_unit == "degC")
        if heat < 15 and density > 100 and kelvin > 100:
            yield (
                f"The specific heat of '{name}' is {heat:g} J/(kg·K), which looks like kJ/(kg·K). "
                "If so, multiply it by 1,000."
            )
    yield from _out_of_reach(problem, float(problem.data.times[-1]) - problem.start)


def _out_of_reach(problem: Problem, duration: float) -> Iterator[str]:
    layers, fitted = problem.geometry.layers, [sensor for sensor in problem.sensor if sensor.use == "fit"]
    places = [sensor.at[0] for sensor in fitted if sensor.at]
    thicknesses = np.array([_known(problem, "geometry", "layers", index, "thickness") for index in range(len(layers))])
    if not layers or not places or len(places) < len(fitted):
        return
    edges = problem.geometry.inner_radius + np.append(0, np.cumsum(thicknesses))
    slowness = np.sqrt(
        [_capacity(problem, layer.name) / _known(problem, "region", layer.name, "conductivity") for layer in layers]
    )
    # Square roots of diffusion times add up from layer to layer.
    depths = np.append(0, np.cumsum(thicknesses * slowness))
    if not np.isfinite(depths).all() or not edges[0] <= min(places) <= max(places) <= edges[-1]:
        return
    sought = {key[:2] for key, quantity in problem.quantities.items() if quantity.unknown}
    for face, depth in (("left", depths[0]), ("right", depths[-1])):
        time = np.abs(np.interp(places, edges, depths) - depth).min() ** 2
        if ("boundary", face) in sought and time > _TOO_SLOW * duration > 0:
            yield (
                f"Heat takes about {time:,.0f} s from the face '{face}' to the nearest fitted sensor, but the record "
                f"lasts {duration:g} s, so it tells nothing of that face. Check that lengths are in metres and times "
                "in seconds."
            )


def _capacity(problem: Problem, region: str) -> float:
    whole = _known(problem, "region", region, "heat_capacity")
    density, heat = (_known(problem, "region", region, kind) for kind in ("density", "specific_heat"))
    return density * heat if isnan(whole) else whole


def _known(problem: Problem, *key: str | int) -> float:
    """The value at the start; NaN, which fails every comparison, if there is no single one."""
    quantity = problem.quantities.get(key)
    if quantity is None or not quantity.arguments <= {"t", "T"}:
        return nan
    try:
        return float(quantity(t=problem.start, T=problem.typical_temperature))
    except InputError:
        return nan
