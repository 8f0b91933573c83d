"""Finding the breaks between which an expression is a polynomial, to within a tolerance."""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np

from heatinv.plugin import InputError, Quantity

DEGREE = 5  # high enough that smooth functions need few breaks, and low enough for powers to be well conditioned
SCAN = 2**16  # even samples, which find a pulse as brief as this share of the range
_FIRST_PIECES = 16
_CHECKS = np.linspace(0, 1, 5)  # where, within a piece, its polynomial is held against the function
# Most brief events come at the start, so the scan is denser there: at these shares of the range.
_EARLY_SCAN = np.geomspace(1e-9, 1e-2, 200)
# A jump is bisected no further than this share of the range, or than so many roundings of its ends.
_SHORTEST = 1e-11
_SHORTEST_IN_ROUNDINGS = 1e3
_MOST_BREAKS = 2_000_000  # times the columns; an expression that needs more has a slip of unit in it
_LOCATING = 1e-3  # a tolerance that is enough to locate an event
_ANY_SIGN = ("source",)  # a key whose kind allows every finite value
_PARTS_KEPT = 256  # of expressions, whose breaks are remembered
# In the search for pulses that samples miss:
_SEARCHED_PIECES = 1024
_HIDING = 2  # bounds that exceed a piece's samples by this many times their own spread may hide a pulse
_NOTICEABLE = 0.25  # if they also exceed them by this share of their size
_NEGLIGIBLE = 1e-7  # and could hold this share of the whole integral
_MOST_SUSPECTS = 20_000  # more than these come of bounds that are merely loose
_UNRESOLVED = 1e-3  # the share of the integral that may lie in pieces too brief to follow
_LOCAL_TOLERANCE = 1e-6  # for a function of T: relative to its size within the piece

# From values of one argument to an array of those by columns.
type Function = Callable[[np.ndarray], np.ndarray]


@cache
def sampling(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes in (0, 1), clear of jumps at the breaks, and the matrix from values there to powers of s."""
    nodes, _ = np.polynomial.legendre.leggauss(degree + 1)
    nodes = (nodes + 1) / 2
    return nodes, np.linalg.inv(np.vander(nodes, increasing=True))


def sampler(quantity: Quantity, by: str, others: Mapping[str, Any]) -> Function:
    """A known quantity as a function of one argument, with a column for each point; zero where it has no value."""
    others = {name: values for name, values in others.items() if name in quantity.arguments}

    def function(argument: np.ndarray) -> np.ndarray:
        values, _ = quantity.with_slope(by, **{by: argument[:, None]}, **others)
        return np.nan_to_num(values, posinf=0, neginf=0)

    return function


def own_breaks(quantity: Quantity, by: str, start: float, end: float) -> np.ndarray:
    """Those of an expression's parts that depend on `by` alone, which show a pulse wherever in the body it acts."""

    arguments = {name: frozenset(name) for name in quantity.arguments}
    arguments |= {name: operand.arguments for name, operand in quantity.operands.items()}

    def parts(node: ast.AST) -> Iterator[str]:
        names = set().union(*(arguments.get(inner.id, ()) for inner in ast.walk(node) if isinstance(inner, ast.Name)))
        if names == {by}:
            yield ast.unparse(node)
        elif by in names:
            for child in ast.iter_child_nodes(node):
                yield from parts(child)

    found = [np.array([start, end])]
    if isinstance(quantity.value, str) and len(quantity.arguments) > 1:
        tree = ast.parse(" ".join(quantity.value.split()), mode="eval").body
        for text in set(parts(tree)) - {by}:
            words = set(re.findall(r"\w+", text))
            used = tuple((name, own.value) for name, own in quantity.operands.items() if name in words)
            found.append(_breaks_of_part(quantity.key, text, used, by, start, end))
    return np.unique(np.concatenate(found))


@lru_cache(maxsize=_PARTS_KEPT)
def _breaks_of_part(key: Any, text: str, operands: tuple[Any, ...], by: str, start: float, end: float) -> np.ndarray:
    """Every grid and every iteration asks for the same ones."""
    part = Quantity(key, text, operands={name: Quantity(_ANY_SIGN, value) for name, value in operands})
    return resolve(part, sampler(part, by, {}), start, end, _LOCATING, SCAN, by)


def stated_breaks(quantity: Quantity, by: str, start: float, end: float) -> np.ndarray:
    """The rows of the tables in a formula, and both sides of its switches in time."""
    found = [quantity.switches(start, end).ravel() if by == "t" else np.zeros(0)]
    for operand in quantity.operands.values():
        rows = getattr(operand.value, "rows", None)
        if rows is not None and by in operand.arguments:
            found.append(rows[:, 0])
    breaks = np.unique(np.concatenate(found))
    return breaks[(breaks > start) & (breaks < end)]


def events(quantity: Quantity, start: float, end: float) -> np.ndarray:
    """Times that crowd where a quantity of position and time does something brief."""
    return np.union1d(own_breaks(quantity, "t", start, end), stated_breaks(quantity, "t", start, end))


def hidden_pulses(quantity: Quantity, by: str, start: float, end: float) -> np.ndarray:
    """Places that close in on each pulse that lies between even samples, for an expression of `by` alone.

    A piece is halved while the expression's bounds on it lie far beyond its values at the ends and the middle.
    """
    function = sampler(quantity, by, {})
    edges = np.linspace(start, end, _SEARCHED_PIECES + 1)
    integral = np.abs(function(edges)).mean() * (end - start)
    lows = edges[:-1]
    highs = edges[1:]
    found = [np.zeros(0)]
    while 0 < len(lows) <= _MOST_SUSPECTS:
        middles = (lows + highs) / 2
        seen = function(np.concatenate([lows, middles, highs])).reshape(3, -1)
        least, most = quantity.bounds(**{by: (lows, highs)})
        excess = np.maximum(most - seen.max(axis=0), seen.min(axis=0) - least)
        may_hide = excess > np.maximum(_HIDING * np.ptp(seen, axis=0), _NOTICEABLE * np.abs(seen).max(axis=0))
        is_suspect = (
            may_hide & (excess * (highs - lows) > _NEGLIGIBLE * integral) & (lows < middles) & (middles < highs)
        )
        is_first_round = len(found) == 1
        found.append(middles[is_suspect] if is_first_round else middles)
        lows, highs = (
            np.append(one[is_suspect], other[is_suspect]) for one, other in ((lows, middles), (middles, highs))
        )
    return np.concatenate(found)


def resolve(
    quantity: Quantity, function: Function, start: float, end: float, tolerance: float, samples: int, by: str
) -> np.ndarray:
    """Breaks, found by bisection, between which  |function − its interpolating quintic| ≤ tolerance × max |function|.

    `function` is the quantity along the argument `by`. It is also scanned at so many `samples`, to find short pulses.
    """
    scan = _Scan(quantity, function, start, end, samples, by)
    size = np.abs(scan.values).max()
    columns = scan.values.shape[1]
    usual = np.median(np.abs(scan.values[: samples + 1])) if by == "T" else size
    shortest = max(_SHORTEST * (end - start), _SHORTEST_IN_ROUNDINGS * np.spacing(max(abs(start), abs(end))))
    nodes, to_powers = sampling(DEGREE)
    at_checks = np.vander(_CHECKS, len(nodes), increasing=True)

    found = [np.union1d(np.linspace(start, end, _FIRST_PIECES + 1), stated_breaks(quantity, by, start, end))]
    integral = 0.0
    missed = 0.0
    # The pieces that are not yet known to be good.
    lefts = found[0][:-1]
    widths = np.diff(found[0])
    while len(lefts):
        places = lefts[:, None] + widths[:, None] * np.append(nodes, _CHECKS)
        values = function(places.ravel()).reshape(len(lefts), -1, columns)
        size = max(size, np.abs(values).max())
        powers = to_powers @ values[:, : len(nodes)]
        errors = np.abs(at_checks @ powers - values[:, len(nodes) :]).max(axis=(1, 2))
        errors = np.maximum(errors, scan.errors(lefts, widths, powers))
        limit = tolerance * size
        if by == "T":
            # A pole beyond the real temperatures, as in a / T, must not set the scale among them.
            limit = np.minimum(limit, _LOCAL_TOLERANCE * np.maximum(np.abs(values).max(axis=(1, 2)), usual))
        split = (errors > limit) & (widths > shortest)
        integral += np.abs(values[~split]).mean(axis=1).max(axis=1) @ widths[~split]
        missed += (errors * widths)[(errors > limit) & ~split].sum()
        middles = (lefts + widths / 2)[split]
        found.append(middles)
        lefts = np.column_stack([lefts[split], middles]).ravel()
        widths = np.repeat(widths[split] / 2, 2)
        if len(lefts) * columns > _MOST_BREAKS:
            raise InputError("varies too fast to be followed; check the expression's units", quantity.key)
    if by == "t" and missed > _UNRESOLVED * integral:
        raise InputError(
            f"has a pulse too brief to be resolved in a record of {end - start:g} s. "
            f"Spread its energy over {_SHORTEST * (end - start) / _UNRESOLVED**2:.0e} s or more",
            quantity.key,
        )
    return np.unique(np.concatenate(found))


class _Scan:
    """A function's values at many places, the even ones first."""

    def __init__(self, quantity: Quantity, function: Function, start: float, end: float, samples: int, by: str) -> None:
        shares = np.append(np.linspace(0, 1, samples + 1), _EARLY_SCAN)
        hints = own_breaks(quantity, by, start, end)
        if quantity.arguments == {by}:
            hints = np.union1d(hints, hidden_pulses(quantity, by, start, end))
        self._places = np.concatenate([start + (end - start) * shares, hints, (hints[:-1] + hints[1:]) / 2])
        self.values = function(self._places)

    def errors(self, lefts: np.ndarray, widths: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """How far each piece's polynomial misses the scan. It forgets the places outside these pieces."""
        piece = np.searchsorted(lefts, self._places, "right") - 1
        inside = (piece >= 0) & (self._places <= (lefts + widths)[piece])
        piece = piece[inside]
        self._places = self._places[inside]
        self.values = self.values[inside]
        depths = (self._places - lefts[piece]) / widths[piece]
        fitted = np.einsum("sj,sjp->sp", np.vander(depths, powers.shape[1], increasing=True), powers[piece])
        errors = np.zeros(len(lefts))
        np.maximum.at(errors, piece, np.abs(fitted - self.values).max(axis=1))
        return errors
