"""input.json: all that the case says about the body, with a value in place of each unknown."""

import re
from typing import Any

import numpy as np

from heatinv import Table
from heatinv.plugin import Axis, InputError, Parameters, Problem, Quantity

INPUT = "input.json"
FORMAT = 1

# A curve becomes a table with so many straight pieces between two breaks or readings. The error falls with their
# square. A table of several arguments has fewer along each, as its size is their product.
_PIECES = 8
_PIECES_IN_A_GRID = 4
# The width of a jump in a table, as a share of the axis: too narrow for any solver to see, but clear of rounding.
_JUMP = 1e-9


def describe_run(problem: Problem, parameters: Parameters, coefficients: np.ndarray) -> dict[str, Any]:
    """The file's contents. Its tables nest as those of the case file do."""
    description: dict[str, Any] = {
        "format": FORMAT,
        "temperature_unit": problem.temperature_unit,
        "start": problem.start,
        "times": problem.readings.times.tolist(),
        "geometry": _geometry(problem),
        "region": {},
        "boundary": {},
        "contact": {name: {"between": list(contact.between)} for name, contact in problem.contact.items()},
        "sensor": [
            {key: getattr(sensor, key) for key in ("name", "quantity", "at", "on", "region")}
            for sensor in problem.sensor
        ],
    }
    for key, quantity in problem.quantities.items():
        if key[0] == "sensor":
            continue  # gain and offset are applied to what the program writes
        table: Any = description
        for step in key[:-1]:
            table = table[step] if isinstance(step, int) else table.setdefault(step, {})
        table[key[-1]] = _value(problem, parameters, coefficients, quantity)
    return description


def _geometry(problem: Problem) -> dict[str, Any]:
    geometry = problem.geometry
    if geometry.mesh is None:
        layers = [{"name": layer.name} for layer in geometry.layers]
        return {"shape": geometry.shape, "inner_radius": geometry.inner_radius, "layers": layers}
    return {
        "mesh": str(geometry.mesh.absolute()),
        "scale": geometry.scale,
        "axisymmetric": geometry.axisymmetric,
        "parameters": dict(geometry.parameters),
    }


def _value(problem: Problem, parameters: Parameters, coefficients: np.ndarray, quantity: Quantity) -> Any:
    """A number, a table on a grid, or the text of a known expression whose range heatinv cannot tell."""
    if not quantity.arguments:
        return parameters.evaluate(quantity, coefficients, {}).item()
    if quantity.unknown:
        basis = parameters.bases[quantity.unknown]
        pieces = _PIECES if len(basis.axes) == 1 else _PIECES_IN_A_GRID
        axes = {axis.argument: _table_points(axis, pieces, basis.logarithmic) for axis in basis.axes}
    elif isinstance(quantity.value, Table):
        axes = {quantity.value.of[0]: quantity.value.rows[:, 0]}
    elif quantity.arguments == {"t"}:
        axes = {"t": _divided(np.union1d(problem.start, problem.readings.times), _PIECES)}
    elif re.search(r"\bpython_\w+\(", str(quantity.value)):
        raise InputError("is a Python function, which no other program can call; give a Table", quantity.key)
    else:
        return {"expression": quantity.value}
    grids = np.meshgrid(*axes.values(), indexing="ij")
    points = {argument: grid.ravel() for argument, grid in zip(axes, grids, strict=True)}
    values = parameters.evaluate(quantity, coefficients, points).reshape(grids[0].shape)
    return {"of": list(axes), **{argument: line.tolist() for argument, line in axes.items()}, "value": values.tolist()}


def _table_points(axis: Axis, pieces: int, logarithmic: bool) -> np.ndarray:
    """Points between which a spline is straight, or nearly."""
    if axis.degree == 0:
        return np.union1d(axis.breaks, axis.breaks[1:-1] - _JUMP * axis.length)
    if axis.degree == 1 and not logarithmic:
        return axis.breaks
    # A polynomial has one interval for all its bends.
    bends_per_interval = axis.degree if len(axis.breaks) == 2 else 1
    return _divided(axis.breaks, pieces * bends_per_interval)


def _divided(edges: np.ndarray, pieces: int) -> np.ndarray:
    positions = np.arange((len(edges) - 1) * pieces + 1) / pieces
    return np.interp(positions, np.arange(len(edges)), edges)
