"""Finding the breaks between which an expression is a polynomial, to within a tolerance."""

import ast
from collections.abc import Callable, Iterator, Mapping
from functools import cache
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

    def parts(node: ast.AST) -> Iterator[str]:
        names = {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)} & quantity.arguments
        if names == {by}:
            yield ast.unparse(node)
        elif by in names:
            for child in ast.iter_child_nodes(node):
                yield from parts(child)

    found = [np.array([start, end])]
    if isinstance(quantity.value, str) and len(quantity.arguments) > 1:
        tree = ast.parse(" ".join(quantity.value.split()), mode="eval").body
        for text in set(parts(tree)) - {by}:
            part = Quantity(quantity.key, text)
            found.append(resolve(part, sampler(part, by, {}), start, end, _LOCATING, SCAN, by))
    return np.unique(np.concatenate(found))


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

    found = [np.linspace(start, end, _FIRST_PIECES + 1)]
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
        middles = (lefts + widths / 2)[split]
        found.append(middles)
        lefts = np.column_stack([lefts[split], middles]).ravel()
        widths = np.repeat(widths[split] / 2, 2)
        if len(lefts) * columns > _MOST_BREAKS:
            raise InputError("varies too fast to be followed; check the expression's units", quantity.key)
    return np.unique(np.concatenate(found))


class _Scan:
    """A function's values at many places, the even ones first."""

    def __init__(self, quantity: Quantity, function: Function, start: float, end: float, samples: int, by: str) -> None:
        shares = np.append(np.linspace(0, 1, samples + 1), _EARLY_SCAN)
        hints = own_breaks(quantity, by, start, end)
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
