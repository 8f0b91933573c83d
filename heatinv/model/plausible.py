"""First values for what is not known yet."""

from collections.abc import Callable, Mapping

import numpy as np

from heatinv.problem.definitions import defined_name
from heatinv.problem.expression import parse
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS, Quantity
from heatinv.problem.values import Table, Unknown

# In the middle of the range of solids, on a logarithmic scale.
_TYPICAL = {"conductivity": 5.0, "heat_capacity": 2e6, "density": 3000.0, "specific_heat": 700.0}
_CAPACITIES = ("heat_capacity", "density", "specific_heat")
_TYPICAL_LATENT_HEAT = 2e5  # J/kg; waxes, ice and common metals are within a factor of two
# From the middle of the temperatures met, as shares of their range: for one melting point, a solidus and a liquidus.
_MELTING_OFFSETS: dict[str | int, float] = {"melting": 0.0, 0: -0.1, 1: 0.1}


def plausible_value(problem: Problem, quantity: Quantity, extent: Callable[[Quantity], np.ndarray]) -> float:
    """Properties are set so that the Biot number is one, and heat crosses the body a few times in the record."""
    if defined_name(quantity.key) and not quantity.is_load:
        # Only a multiple of an unknown may lack a guess. It starts where the whole formula is plausible.
        formula = problem.quantities[quantity.key[:-1]]
        middle = _middle(problem, extent(formula))
        factor, _ = formula.with_slope("t", **middle, **{str(defined_name(quantity.key)): 1.0})
        return plausible_value(problem, formula, extent) / (float(factor) if 0 < factor < np.inf else 1.0)
    kind = quantity.kind
    if kind == "melting":
        met = likely_temperatures(problem)
        return float(met.mean() + _MELTING_OFFSETS[quantity.key[-1]] * np.ptp(met))
    if kind == "latent_heat":
        return _TYPICAL_LATENT_HEAT
    if KINDS[kind].unit == "{T}":
        return problem.typical_temperature
    if KINDS[kind].is_load or kind in ("gain", "emissivity"):
        return {"gain": 1.0, "emissivity": 0.5}.get(kind, 0.0)
    if kind == "thickness":
        return float(np.ptp(extent(quantity)[0]))
    region = str(quantity.key[1]) if quantity.key[0] == "region" else next(iter(problem.region))
    material = {
        key[2]: own
        for key, own in problem.quantities.items()
        if key[:2] == ("region", region) and not defined_name(key)
    }
    box = extent(material["conductivity"])
    length = float(np.ptp(box, axis=1).max())
    middle = _middle(problem, box)
    stated = {name: _stated(material[name], middle) for name in _TYPICAL if name in material}
    levels = {name: level or _TYPICAL[name] for name, level in stated.items()}
    conductivity, capacity = levels["conductivity"], np.prod([levels.get(name, 1.0) for name in _CAPACITIES])
    if problem.transient:
        diffusivity = 3 * length**2 / max(problem.readings.times[-1] - problem.start, 1e-100)
        if stated["conductivity"] is None:
            conductivity = diffusivity * capacity
        if kind in _CAPACITIES:
            return float(levels[kind] * conductivity / diffusivity / capacity)
    per_length = {"conductivity": 1, "htc": 1 / length, "loss": 1 / length**2}
    if kind in ("resistance", "surface_resistance"):
        return float(length / conductivity)
    return float(conductivity * per_length[kind]) if kind in per_length else _TYPICAL.get(kind, length)


def likely_temperatures(problem: Problem) -> np.ndarray:
    """The lowest and highest temperature in the body, as far as can be told before solving."""
    seen = [np.array([problem.typical_temperature])]
    for sensor, column in zip(problem.sensor, problem.readings.values.T, strict=True):
        if sensor.quantity == "temperature" and isinstance(sensor.gain, float) and isinstance(sensor.offset, float):
            seen.append((column[np.isfinite(column)] - sensor.offset) / sensor.gain)
    for quantity in problem.quantities.values():
        if quantity.kind == "temperature" and isinstance(quantity.value, float | Table):
            seen.append(quantity.value.rows[:, 1] if isinstance(quantity.value, Table) else np.array([quantity.value]))
    low, high = np.concatenate(seen).min(), np.concatenate(seen).max()
    return np.array([low, high]) if high > low else low + np.array([-1.0, 1.0])


def _middle(problem: Problem, box: np.ndarray) -> dict[str, float]:
    """The arguments at the centre of a bounding box, at the start."""
    return dict(zip("xyz", box.mean(axis=1), strict=False)) | {"t": problem.start, "T": problem.typical_temperature}


def _stated(quantity: Quantity, where: Mapping[str, float]) -> float | None:
    value = quantity.value.guess if isinstance(quantity.value, Unknown) else quantity.value
    if isinstance(value, Table):
        return float(np.median(value.rows[:, 1]))
    if isinstance(value, str):
        arguments = {name: np.array(where.get(name, 0.0)) for name in "xyztT"}
        operands = {name: _stated(operand, where) or np.nan for name, operand in quantity.operands.items()}
        value = float(parse(value)(arguments | operands))
    return value if isinstance(value, float) and 0 < value < np.inf else None
