"""An expression's exact derivative, by forward-mode automatic differentiation."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from heatinv.problem.callback import Callback
from heatinv.problem.expression import Node, at_most, erf, less, where

# For each function, its partial derivatives from its result f and its operands a and b.
_PARTIALS: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda f, a, b: 1.0, lambda f, a, b: 1.0),
    np.subtract: (lambda f, a, b: 1.0, lambda f, a, b: -1.0),
    np.multiply: (lambda f, a, b: b, lambda f, a, b: a),
    np.divide: (lambda f, a, b: np.divide(1, b), lambda f, a, b: -f / b),
    np.power: (lambda f, a, b: b * np.power(a, b - 1), lambda f, a, b: f * np.log(a)),
    np.minimum: (lambda f, a, b: a <= b, lambda f, a, b: a > b),
    np.maximum: (lambda f, a, b: a >= b, lambda f, a, b: a < b),
    np.mod: (lambda f, a, b: 1.0, lambda f, a, b: -np.floor(a / b)),
    less: (lambda f, a, b: 0.0, lambda f, a, b: 0.0),
    at_most: (lambda f, a, b: 0.0, lambda f, a, b: 0.0),
    erf: (lambda f, a: 2 / np.sqrt(np.pi) * np.exp(-(a**2)),),
    np.negative: (lambda f, a: -1.0,),
    np.positive: (lambda f, a: 1.0,),
    np.sin: (lambda f, a: np.cos(a),),
    np.cos: (lambda f, a: -np.sin(a),),
    np.tan: (lambda f, a: 1 + f**2,),
    np.exp: (lambda f, a: f,),
    np.log: (lambda f, a: np.divide(1, a),),
    np.sqrt: (lambda f, a: 0.5 / f,),
    np.abs: (lambda f, a: np.sign(a),),
    np.tanh: (lambda f, a: 1 - f**2,),
}


def value_and_slope(root: Node, by: Mapping[str, Any], arguments: Mapping[str, Any]) -> tuple[Any, Any]:
    """An expression's value and its derivative, by the chain rule f' = Σ (∂f/∂a) a'. `by` gives some names' own."""
    with np.errstate(all="ignore"):
        value, slope = _carry(root, by, arguments)
    if slope is None:
        return value, 0.0
    # An infinite slope counts as none. Free convection's |T - ambient|^(1/4) has one, just where it carries no heat.
    return value, np.nan_to_num(slope, posinf=0, neginf=0)


def _carry(node: Node, by: Mapping[str, Any], arguments: Mapping[str, Any]) -> tuple[Any, Any]:
    """The slope is None where the node does not depend on the argument."""
    if isinstance(node, float):
        return node, None
    if isinstance(node, str):
        return arguments[node], by.get(node)
    function, operands = node
    values, slopes = zip(*(_carry(operand, by, arguments) for operand in operands), strict=True)
    result = function(*values)
    if function is where:
        if slopes[1] is None and slopes[2] is None:
            return result, None
        return result, where(values[0], *(0.0 if slope is None else slope for slope in slopes[1:]))
    parts = [
        _partial(function, index, result, values) * slope for index, slope in enumerate(slopes) if slope is not None
    ]
    return result, sum(parts) if parts else None


def _partial(function: Any, index: int, result: Any, operands: tuple[Any, ...]) -> Any:
    if isinstance(function, Callback):
        return function.partial(index, operands)
    return _PARTIALS[function][index](result, *operands)
