"""Bounds on an expression over ranges of its arguments, by interval arithmetic.

Samples can miss a narrow pulse, but bounds cannot. They may be wider than the truth, less so as the ranges shrink.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from heatinv.problem.callback import Callback
from heatinv.problem.expression import Node, at_most, erf, less, names_in, where

type Interval = tuple[Any, Any]  # the lows and the highs, as arrays that broadcast together

_RISING = (np.add, np.positive, np.exp, np.tanh, erf, np.minimum, np.maximum)  # in every operand


def bounds_of(node: Node, ranges: Mapping[str, Interval]) -> Interval:
    """Infinite where nothing is known."""
    if isinstance(node, float):
        return node, node
    if isinstance(node, str):
        return ranges[node]
    function, operands = node
    parts = [bounds_of(operand, ranges) for operand in operands]
    with np.errstate(all="ignore"):
        if function in _RISING:
            lows, highs = zip(*parts, strict=True)
            low, high = function(*lows), function(*highs)
        elif isinstance(function, Callback):
            low, high = function.bounds(*parts)
        elif function is np.multiply and operands[0] == operands[1]:
            low, high = _power(parts[0], (2.0, 2.0))
        else:
            low, high = _RULES[function](*parts)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def switches_in(node: Node) -> Iterator[tuple[Node, set[str]]]:
    """The parts of an expression that are constant between jumps, each with the names in it."""
    if not isinstance(node, tuple):
        return
    function, operands = node
    if function in (less, at_most):
        yield node, names_in(node)
    if function is np.mod:
        yield (np.floor, ((np.divide, operands),)), names_in(node)
    for operand in operands:
        yield from switches_in(operand)


def table_bounds(rows: np.ndarray, low: Any, high: Any) -> Interval:
    """Of a function that is linear between `rows` of (argument, value)."""
    points, heights = rows.T
    low, high = np.broadcast_arrays(low, high)
    first = np.searchsorted(points, low.ravel())
    stop = np.searchsorted(points, high.ravel())
    spans = np.column_stack([first, stop]).ravel()
    padded = np.append(heights, 0)  # so that `stop` is always an index
    found = []
    for extreme in (np.minimum, np.maximum):
        at_ends = extreme(np.interp(low, points, heights), np.interp(high, points, heights)).ravel()
        within = extreme.reduceat(padded, spans)[::2]
        found.append(np.where(stop > first, extreme(at_ends, within), at_ends).reshape(low.shape))
    return found[0], found[1]


def _hull(function: Callable[[Any, Any], Any], a: Interval, b: Interval) -> Interval:
    """For a function whose extremes are at the corners."""
    corners = np.broadcast_arrays(*(function(one, other) for one in a for other in b))
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(lambda one, other: np.where((one == 0) | (other == 0), 0.0, one * other), a, b)


def _quotient(a: Interval, b: Interval) -> Interval:
    has_pole = (b[0] <= 0) & (b[1] >= 0)
    return _product(
        a, (np.where(has_pole, -np.inf, np.divide(1, b[1])), np.where(has_pole, np.inf, np.divide(1, b[0])))
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    low, high = _hull(np.power, base, exponent)
    # A base that passes through zero gives an extreme there, or a pole.
    passes_zero = (base[0] < 0) & (base[1] > 0)
    has_pole = passes_zero & (exponent[0] < 0)
    low = np.where(passes_zero, np.minimum(low, 0), low)
    return np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high)


def _absolute(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _cosine(a: Interval) -> Interval:
    def holds(phase: float) -> Any:
        return np.floor((a[1] - phase) / (2 * np.pi)) >= np.ceil((a[0] - phase) / (2 * np.pi))

    ends = np.cos(a[0]), np.cos(a[1])
    return np.where(holds(np.pi), -1, np.minimum(*ends)), np.where(holds(0), 1, np.maximum(*ends))


def _tangent(a: Interval) -> Interval:
    has_pole = np.floor(a[0] / np.pi + 0.5) != np.floor(a[1] / np.pi + 0.5)
    return np.where(has_pole, -np.inf, np.tan(a[0])), np.where(has_pole, np.inf, np.tan(a[1]))


def _remainder(a: Interval, b: Interval) -> Interval:
    first, last = np.floor(np.broadcast_arrays(*_quotient(a, b)))
    whole_low, whole_high = _product((first, first), b)
    wraps = first != last
    return np.where(wraps, np.minimum(b[0], 0), a[0] - whole_high), np.where(
        wraps, np.maximum(b[1], 0), a[1] - whole_low
    )


def _choice(test: Interval, a: Interval, b: Interval) -> Interval:
    never = (test[0] == 0) & (test[1] == 0)
    always = (test[0] > 0) | (test[1] < 0)
    low = np.where(never, b[0], np.where(always, a[0], np.minimum(a[0], b[0])))
    high = np.where(never, b[1], np.where(always, a[1], np.maximum(a[1], b[1])))
    return low, high


_RULES: dict[Any, Callable[..., Interval]] = {
    np.subtract: lambda a, b: (a[0] - b[1], a[1] - b[0]),
    np.negative: lambda a: (-a[1], -a[0]),
    np.multiply: _product,
    np.divide: _quotient,
    np.power: _power,
    np.abs: _absolute,
    np.sqrt: lambda a: (np.sqrt(np.maximum(a[0], 0)), np.sqrt(a[1])),
    np.log: lambda a: (np.log(a[0]), np.log(a[1])),
    np.floor: lambda a: (np.floor(a[0]), np.floor(a[1])),
    np.cos: _cosine,
    np.sin: lambda a: _cosine((a[0] - np.pi / 2, a[1] - np.pi / 2)),
    np.tan: _tangent,
    np.mod: _remainder,
    less: lambda a, b: (less(a[1], b[0]), less(a[0], b[1])),
    at_most: lambda a, b: (at_most(a[1], b[0]), at_most(a[0], b[1])),
    where: _choice,
}
