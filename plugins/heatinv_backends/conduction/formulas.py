"""Formulas with unknowns in them, as known quantities at given values of those unknowns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heatinv.plugin import Parameters, Problem, Quantity


@dataclass(frozen=True, eq=False)
class Slope(Quantity):
    """A formula's derivative by the operands `by`, which stand for one unknown."""

    by: tuple[str, ...] = ()

    def __call__(self, **arguments: Any) -> np.ndarray:
        return np.sum([self.with_slope(word, **arguments)[1] for word in self.by], axis=0)


def constants_at(parameters: Parameters, coefficients: np.ndarray, names: Collection[str]) -> dict[str, float]:
    """The values of those of the unknowns that are constants."""
    constants = [name for name in names if not parameters.bases[name].axes]
    return {name: parameters.evaluate(parameters.places[name][0], coefficients, {}).item() for name in constants}


def with_constants(quantity: Quantity, constants: Mapping[str, float], otherwise: float) -> Quantity:
    """A known quantity, in which each unknown has its value in `constants`, or else the value `otherwise`."""
    if quantity.unknown:
        return Quantity(quantity.key, constants.get(quantity.unknown, otherwise))
    if not quantity.unknowns:
        return quantity
    operands = {word: with_constants(operand, constants, otherwise) for word, operand in quantity.operands.items()}
    return replace(quantity, operands=operands)


def shape_of(quantity: Quantity, parameters: Parameters, coefficients: np.ndarray) -> Quantity:
    """A known quantity with the same sharp features. Unknown functions are smooth, so one stands for them."""
    return with_constants(quantity, constants_at(parameters, coefficients, quantity.unknowns), 1.0)


def slope_of(quantity: Quantity, name: str, constants: Mapping[str, float]) -> Quantity:
    """A quantity's derivative by an unknown, at these `constants`. Any other unknown is taken as zero."""
    if quantity.unknown or name not in quantity.unknowns:
        return Quantity(quantity.key, 1.0 if quantity.unknown == name else 0.0)
    known = with_constants(quantity, constants, 0.0)
    words = tuple(word for word, operand in quantity.operands.items() if operand.unknown == name)
    return Slope(known.key, known.value, operands=known.operands, by=words)


def shaping_unknowns(problem: Problem) -> list[str]:
    """Those in the formulas of loads that do not simply multiply a fixed pattern, such as a spot's radius.

    One that is also a property counts among them, since a property may be held as its logarithm.
    """
    quantities = problem.quantities.values()
    properties = {own.unknown for own in quantities if not own.is_load}
    found = []
    for load in (own for own in quantities if own.is_load):
        for word, operand in load.operands.items():
            if operand.unknown and (operand.unknown in properties or load.slope_depends_on(word) - set("xyz")):
                found.append(operand.unknown)
    return list(dict.fromkeys(found))


def at_guess(quantity: Quantity, problem: Problem, parameters: Parameters, points: np.ndarray) -> np.ndarray:
    """A quantity at some points: at the start, the typical temperature, and the guess of any unknown."""
    arguments = dict(zip("xyz", points.T, strict=False))
    arguments["t"] = np.full(len(points), problem.start)
    arguments["T"] = np.full(len(points), problem.typical_temperature)
    return np.broadcast_to(parameters.evaluate(quantity, parameters.guess, arguments), len(points))
