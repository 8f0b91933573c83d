"""Python functions as values. The names of their arguments say what they depend on."""

import functools
import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from heatinv.errors import InputError
from heatinv.problem.callback import Callback, agree
from heatinv.problem.expression import ARGUMENTS, parse
from heatinv.problem.tracing import Interpolation, traced

_EXAMPLE = "as in lambda T: 14 + 0.015*T"
# Where a function is tried: over the sizes that lengths, times and temperatures have, and at no round number.
_TRIALS = np.array([1.3e-4, 2.3e-3, 0.017, 0.31, 1.7, 23.0, 97.0, 310.0, 830.0, 4700.0, -0.011, -37.0])


class Call(str):
    """The expression that calls a Python function. A pickle takes the function along."""

    function: Callable[..., Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return as_expression, (self.function,)

    def __deepcopy__(self, _: Any) -> "Call":
        return self


def as_expression(function: Callable[..., Any]) -> str:
    """An expression with the function's values: its own arithmetic if possible, and otherwise a call of it."""
    found = as_value(function, may_be_table=False)
    assert isinstance(found, str)
    return found


def as_value(function: Callable[..., Any], *, may_be_table: bool = True) -> str | Interpolation:
    """The same, or the table that the function interpolates."""
    arguments = _arguments(function)
    names = [argument.name for argument in arguments]

    def call(target: Callable[..., Any], values: Sequence[Any]) -> Any:
        given = dict(zip(names, values, strict=True))
        by_place = [given.pop(one.name) for one in arguments if one.kind is one.POSITIONAL_ONLY]
        return target(*by_place, **given)

    callback = Callback(getattr(function, "__name__", "partial"), names, functools.partial(call, function))
    points = {name: np.roll(_TRIALS, shift) for shift, name in enumerate(names)}
    # The trials lie where the function may have no meaning, and its complaints about that say nothing.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        expected = _tried(callback, list(points.values()))
        found = traced(function, names, call)
        if isinstance(found, Interpolation) and may_be_table and found.argument in ARGUMENTS:
            return found
        if isinstance(found, str) and _gives(found, points, expected):
            return found
        if not names:
            raise InputError(f"the function {callback.label} has no arguments and gives no finite number")
        callback(*points.values(), may_be_outside=True)
    expression = Call(callback.register())
    expression.function = function
    return expression


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Those that heatinv is to supply."""
    inner = function.func if isinstance(function, functools.partial) else function
    if not inspect.isfunction(inner) and not inspect.ismethod(inner):
        # A spline's own argument is called x, whatever it stands for.
        raise InputError(f"{function!r:.60} does not say what it depends on. Wrap it, as in lambda T: spline(T)")
    bound = function.keywords if isinstance(function, functools.partial) else {}
    arguments = []
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind is argument.VAR_POSITIONAL:
            raise InputError(f"a function's arguments must be named after what it depends on, {_EXAMPLE}")
        if argument.kind is argument.VAR_KEYWORD or name in bound:
            continue
        if argument.default is argument.empty:
            arguments.append(argument)
        elif name in ARGUMENTS:
            raise InputError(
                f"the function's argument {name} has a default. Remove it if the value depends on {name}, "
                "and otherwise rename the argument"
            )
    return arguments


def _tried(callback: Callback, columns: list[np.ndarray]) -> np.ndarray:
    """The function's values at the trial points, with NaN where it has none."""
    points = np.transpose(columns).tolist() if columns else [[]] * len(_TRIALS)
    first, second = (np.array([callback.at(point, may_be_outside=True) for point in points]) for _ in range(2))
    if not agree(first, second):
        # Each rank, and each iteration, would solve another problem.
        raise InputError(f"the function {callback.label} gives another value each time; it must not be random")
    return first


def _gives(text: str, points: dict[str, np.ndarray], expected: np.ndarray) -> bool:
    """A function that asks for its argument's type may have treated a symbol otherwise than a number."""
    try:
        values = parse(text)(points)
    except InputError:
        return False
    return agree(np.broadcast_to(values, expected.shape), expected)
