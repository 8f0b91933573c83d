"""Problems made to have a chosen solution: the sources and boundary loads follow from it by differentiation."""

import ast
import re

import numpy as np

from backends.support import POWERS, SIGMA, at_times
from heatinv import Boundary, Initial, Problem, Region, Sensor

_OUTER = {"sin": "cos({})", "cos": "-sin({})", "exp": "exp({})"}
_NORMALS = {"left": ("x", -1), "right": ("x", 1), "bottom": ("y", -1), "top": ("y", 1)}


def derivative(expression, by):
    def walk(node):
        if not any(isinstance(part, ast.Name) and part.id == by for part in ast.walk(node)):
            return None
        match node:
            case ast.Name():
                return "1"
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return f"-({walk(operand)})"
            case ast.Call(func=ast.Name(id=name), args=[inner]):
                return f"{_OUTER[name].format(ast.unparse(inner))} * ({walk(inner)})"
        one, other = (f"({ast.unparse(side)})" for side in (node.left, node.right))
        first, second = {
            ast.Add: ("1", "1"),
            ast.Sub: ("1", "-1"),
            ast.Mult: (other, one),
            ast.Div: (f"1 / {other}", f"-{one} / {other}**2"),
            ast.Pow: (f"{other} * {one}**({other} - 1)", None),
        }[type(node.op)]
        terms = ((first, walk(node.left)), (second, walk(node.right)))
        return " + ".join(f"{factor} * ({slope})" for factor, slope in terms if slope)

    return f"({walk(ast.parse(expression, mode='eval').body) or 0})"


def put(expression, name, value):
    return "(" + re.sub(rf"\b{name}\b", f"({value})", str(expression)) + ")"


def evaluate(expression, **arguments):
    names = {name: getattr(np, name) for name in ("sin", "cos", "exp", "pi")}
    return eval(expression, names, arguments)


def manufactured(geometry, solution, regions, faces, times=None, points=40, **tables):
    """The problem, in kelvin, and the true readings of thermometers scattered through it.

    `solution` is one expression, or one for each of the regions a and b. `faces` holds "held", or the other keys
    of a boundary whose flux makes up the rest.
    """
    solutions = solution if isinstance(solution, dict) else dict.fromkeys(regions, solution)
    power = POWERS[geometry.shape] or int(geometry.axisymmetric)
    axes = "x" if geometry.layers else "xyz" if geometry.parameters.get("depth") else "xy"
    first = geometry.parameters.get("x0", geometry.inner_radius)
    places = np.random.default_rng(0).uniform(size=(points, len(axes))) + first * np.eye(len(axes))[0]
    if geometry.layers and isinstance(geometry.layers[-1].thickness, str):
        places = places[places[:, 0] < first + 0.9]
    problem = Problem(
        geometry=geometry,
        region={name: _region(solutions[name], given, axes, power, times) for name, given in regions.items()},
        boundary={name: _boundary(name, given, solutions, regions) for name, given in faces.items()},
        initial=None if times is None else Initial(put(solutions["a"], "t", 0), time=0),
        data=None if times is None else at_times(times),
        sensor=[Sensor(at=tuple(place)) for place in places],
        temperature_unit="K",
        **tables,
    )
    where = dict(zip(axes, places.T, strict=True), t=problem.readings.times[:, None])
    truth = np.where(where["x"] < first + 0.5, *(evaluate(solutions[name], **where) for name in "ab"))
    return problem, truth


def error(problem, found, truth):
    """The root mean square over the readings that count."""
    return np.sqrt(np.mean((found - truth)[problem.readings.active] ** 2))


def order(coarse, fine):
    return np.log2(coarse / fine)


def _flow(solution, given, axis):
    return f"{put(given['conductivity'], 'T', solution)} * {derivative(solution, axis)}"


def _region(solution, given, axes, power, times):
    terms = [f"-{derivative(_flow(solution, given, axis), axis)}" for axis in axes]
    if power:
        # On the axis this is 0 / 0.
        terms.append(put(f"-{power} * {_flow(solution, given, 'x')} / x", "x", "x + 1e-9"))
    if times is not None:
        terms.append(f"{put(given['heat_capacity'], 'T', solution)} * {derivative(solution, 't')}")
    if "loss" in given:
        terms.append(put(f"({given['loss']}) * (T - ({given['ambient']}))", "T", solution))
    return Region(**given, source=ast.unparse(ast.parse(" + ".join(terms))))


def _boundary(name, given, solutions, regions):
    region = "b" if name in ("right", "top_b") else "a"
    solution, (axis, sign) = solutions[region], _NORMALS[name.partition("_")[0]]
    if given == "held":
        return Boundary(temperature=solution)
    terms = [f"{sign} * {_flow(solution, regions[region], axis)}"]
    if "htc" in given:
        terms.append(f"({given['htc']}) * (T - ({given['ambient']}))")
    if "emissivity" in given:
        terms.append(f"({given['emissivity']}) * {SIGMA} * (T**4 - ({given['surroundings']})**4)")
    return Boundary(**given, flux=put(" + ".join(terms), "T", solution))
