"""Turns a Python function into an expression, by calling it with symbols in place of numbers.

An expression has exact slopes and bounds, shows its switches, and can be stored. A function does none of that.
"""

import ast
import math
import types
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from heatinv.problem.expression import LONGEST

_MOST_CALLS = 200  # one for each way through the function's `if`s
_MOST_DECISIONS = 50  # on one way; more are a loop that a symbol never ends
_SAME_NAME = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "erf")
# By the names of numpy's and scipy's ufuncs.
_FORMS = {
    **{name: name + "({0})" for name in _SAME_NAME},
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "power": "{0} ** {1}",
    "negative": "-{0}",
    "positive": "{0}",
    "square": "{0} ** 2",
    "absolute": "abs({0})",
    "fabs": "abs({0})",
    "minimum": "min({0}, {1})",
    "maximum": "max({0}, {1})",
    "remainder": "mod({0}, {1})",
    "log10": "log({0}) / log(10)",
    "hypot": "sqrt({0} ** 2 + {1} ** 2)",
    "cosh": "(exp({0}) + exp(-{0})) / 2",
    "heaviside": "where({0} > 0, 1, where({0} < 0, 0, {1}))",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    **dict.fromkeys(["bitwise_and", "logical_and"], "{0} and {1}"),
    **dict.fromkeys(["bitwise_or", "logical_or"], "{0} or {1}"),
    **dict.fromkeys(["invert", "logical_not"], "not {0}"),
}
# The functions of `math` ask for a float, so the traced function is given these in their place.
_MATH_FORMS = {
    **{name: _FORMS[name] for name in (*_SAME_NAME, "fabs", "log10", "hypot", "cosh")},
    "pow": _FORMS["power"],
}


class Untraceable(Exception):
    """The function does something that an expression cannot."""


@dataclass(frozen=True)
class Interpolation:
    """What `numpy.interp` of an argument gives. If the function returns it as it is, it is a table."""

    argument: str
    rows: np.ndarray


class _Way:
    """The decisions that one call takes at its `if`s. Beyond those that were planned, each test counts as true."""

    def __init__(self, planned: Sequence[bool]) -> None:
        self._planned = planned
        self.decided: dict[str, bool] = {}

    def decide(self, test: str) -> bool:
        if test not in self.decided:
            count = len(self.decided)
            if count == _MOST_DECISIONS:
                raise Untraceable
            self.decided[test] = self._planned[count] if count < len(self._planned) else True
        return self.decided[test]


class _Symbol(NDArrayOperatorsMixin):
    """Stands for a number, and records what is done to it."""

    def __init__(self, text: str, way: _Way) -> None:
        if len(text) > LONGEST:
            raise Untraceable
        self.text = text
        self.way = way

    def combined(self, form: str, *operands: Any) -> "_Symbol":
        if f"{{{len(operands) - 1}}}" not in form:  # such as math.log(T, 10)
            raise Untraceable
        return _Symbol(f"({form.format(*map(_text, operands))})", self.way)

    def __bool__(self) -> bool:
        return self.way.decide(self.text)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> "_Symbol":
        # `T += 1` names T as its `out`, and assigns the result to it anyway.
        if method != "__call__" or options.keys() - {"out"} or ufunc.__name__ not in _FORMS:
            raise Untraceable
        return self.combined(_FORMS[ufunc.__name__], *operands)

    def __array_function__(self, function: Any, _: Any, operands: tuple[Any, ...], options: dict[str, Any]) -> Any:
        if options:
            raise Untraceable
        if function is np.where:
            return self.combined("where({0}, {1}, {2})", *operands)
        if function is np.clip:
            return self.combined("min(max({0}, {1}), {2})", *operands)
        if function is np.polyval:
            coefficients, argument = operands
            total, *lower = coefficients
            for coefficient in lower:
                total = total * argument + coefficient
            return total
        if function is np.interp and len(operands) == 3 and self.text.isidentifier():
            return Interpolation(self.text, np.column_stack(operands[1:]))
        raise Untraceable


def _text(operand: Any) -> str:
    if isinstance(operand, _Symbol):
        return operand.text
    if isinstance(operand, np.ndarray) and not operand.ndim:
        operand = operand.item()
    if not isinstance(operand, Real | np.bool_) or not math.isfinite(operand):
        raise Untraceable
    return f"({float(operand)!r})".replace(".0)", ")")


def traced(function: Callable[..., Any], names: Sequence[str], call: Callable[..., Any]) -> str | Interpolation | None:
    """The function's expression or table; None if it has neither. `call(function, values)` passes the arguments."""
    function = _with_symbolic_math(function)
    calls = iter(range(_MOST_CALLS))

    def follow(planned: list[bool]) -> str | Interpolation:
        """The expression for all the ways that begin with these decisions."""
        next(calls)
        way = _Way(planned)
        result = call(function, [_Symbol(name, way) for name in names])
        if isinstance(result, Interpolation) and not way.decided:
            return result
        text = _text(result)
        tests = list(way.decided)
        for depth in reversed(range(len(planned), len(tests))):
            otherwise = follow([*list(way.decided.values())[:depth], False])
            text = f"where({tests[depth]}, {text}, {otherwise})"
        return text

    try:
        found = follow([])
        return found if isinstance(found, Interpolation) else ast.unparse(ast.parse(found, mode="eval"))
    except Exception:
        # Whatever went wrong may be due to the symbols. Calls with numbers will show a fault of the function's own.
        return None


def _symbolic(name: str) -> Callable[..., Any]:
    def function(*operands: Any) -> Any:
        symbols = [operand for operand in operands if isinstance(operand, _Symbol)]
        return symbols[0].combined(_MATH_FORMS[name], *operands) if symbols else getattr(math, name)(*operands)

    return function


def _with_symbolic_math(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of the function that sees stand-ins for the module `math` and its functions."""
    if not isinstance(function, types.FunctionType):
        return function
    stand_ins: dict[int, Any] = {id(getattr(math, name)): _symbolic(name) for name in _MATH_FORMS}
    stand_ins[id(math)] = types.SimpleNamespace(**vars(math) | {name: _symbolic(name) for name in _MATH_FORMS})
    names = {name: stand_ins.get(id(value), value) for name, value in function.__globals__.items()}
    copy = types.FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
