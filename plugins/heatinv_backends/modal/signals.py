"""Functions of time that are polynomials between known breaks."""

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from heatinv.plugin import InputError, Quantity

_DEGREE = 5
_TOLERANCE = 1e-10
_SCAN = 2**16
_MOST_BREAKS = 2_000_000


@dataclass(frozen=True, eq=False)
class Signal:
    """`function` maps times to an array of times by `width`."""

    function: Callable[[np.ndarray], np.ndarray]
    width: int
    breaks: np.ndarray
    degree: int
    source: tuple[Quantity, dict[str, np.ndarray]] | None = None  # of a known signal, with the points


UNIT = Signal(lambda times: np.ones((len(times), 1)), 1, np.zeros(0), 0)


@cache
def sampling(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes inside (0, 1), clear of jumps at the breaks, and the matrix from values there to powers of s."""
    nodes = (np.polynomial.legendre.leggauss(degree + 1)[0] + 1) / 2
    return nodes, np.linalg.inv(np.vander(nodes, increasing=True))


def known_signal(quantity: Quantity, points: dict[str, np.ndarray], start: float, end: float) -> Signal:
    """A known quantity's history at some points."""
    width = max(map(len, points.values()), default=1)

    def function(times: np.ndarray) -> np.ndarray:
        return np.broadcast_to(quantity(t=times[:, None], **points), (len(times), width))

    if (rows := getattr(quantity.value, "rows", None)) is not None:
        return Signal(function, width, rows[:, 0], 1, (quantity, points))
    breaks = resolve(quantity, function, start, end, _TOLERANCE, _SCAN // min(width, 16), "t")
    return Signal(function, width, breaks, _DEGREE, (quantity, points))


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
        for text in set(parts(ast.parse(" ".join(quantity.value.split()), mode="eval").body)) - {by}:
            part = Quantity(quantity.key, text)
            found.append(resolve(part, sampler(part, by, {}), start, end, 1e-3, _SCAN, by))
    return np.unique(np.concatenate(found))


def sampler(quantity: Quantity, by: str, others: Mapping[str, Any]) -> Callable[[np.ndarray], np.ndarray]:
    """A known quantity as a function of one argument, with a column for each point; zero where it has no value."""
    others = {name: values for name, values in others.items() if name in quantity.arguments}
    return lambda own: np.nan_to_num(quantity.with_slope(by, **{by: own[:, None]}, **others)[0], posinf=0, neginf=0)


def resolve(
    quantity: Quantity,
    function: Callable[[np.ndarray], np.ndarray],
    start: float,
    end: float,
    tolerance: float,
    samples: int,
    by: str,
) -> np.ndarray:
    """Breaks, found by bisection, between which a quintic matches each of an expression's columns."""
    duration = end - start
    # A dense scan finds short pulses; most of those come at the start, where it is denser still.
    scan = start + duration * np.append(np.linspace(0, 1, samples + 1), np.geomspace(1e-9, 1e-2, 200))
    hints = own_breaks(quantity, by, start, end)
    scan = np.concatenate([scan, hints, (hints[:-1] + hints[1:]) / 2])
    scanned = function(scan)
    size, width = np.abs(scanned).max(), scanned.shape[1]
    usual = np.median(np.abs(scanned[: samples + 1])) if by == "T" else size
    nodes, to_powers = sampling(_DEGREE)
    checks = np.linspace(0, 1, 5)
    shortest = max(1e-11 * duration, 1e3 * np.spacing(max(abs(start), abs(end))))
    breaks = np.linspace(start, end, 17)
    left, widths, found = breaks[:-1], np.diff(breaks), [breaks]
    while len(left):
        values = function((left[:, None] + widths[:, None] * np.append(nodes, checks)).ravel())
        values = values.reshape(len(left), -1, width)
        size = max(size, np.abs(values).max())
        powers = to_powers @ values[:, : len(nodes)]
        error = np.abs(np.vander(checks, len(nodes), True) @ powers - values[:, len(nodes) :]).max(axis=(1, 2))
        owner = np.searchsorted(left, scan, "right") - 1
        inside = (owner >= 0) & (scan <= (left + widths)[owner])
        scan, scanned, owner = scan[inside], scanned[inside], owner[inside]
        fitted = np.einsum(
            "sj,sjp->sp", np.vander((scan - left[owner]) / widths[owner], len(nodes), True), powers[owner]
        )
        np.maximum.at(error, owner, np.abs(fitted - scanned).max(axis=1))
        limit = tolerance * size
        if by == "T":
            # A pole beyond the real temperatures, as in a / T, must not set the scale among them.
            limit = np.minimum(limit, 1e-6 * np.maximum(np.abs(values).max(axis=(1, 2)), usual))
        split = (error > limit) & (widths > shortest)
        found.append((left + widths / 2)[split])
        left, widths = np.column_stack([left[split], found[-1]]).ravel(), np.repeat(widths[split] / 2, 2)
        if len(left) * width > _MOST_BREAKS:
            raise InputError("varies too fast to be followed; check the expression's units", quantity.key)
    return np.unique(np.concatenate(found))


def magnitudes(signal: Signal, start: float, end: float) -> np.ndarray:
    """About the greatest size that each column reaches."""
    times = np.append(np.linspace(start, end, 65), np.clip(signal.breaks, start, end))
    return np.abs(signal.function(times)).max(axis=0)


def spans(signals: Sequence[Signal]) -> list[slice]:
    """The columns of each signal when they stand side by side."""
    ends = np.cumsum([0, *(signal.width for signal in signals)]).tolist()
    return list(map(slice, ends, ends[1:]))


def values_at(signals: Sequence[Signal], time: float) -> np.ndarray:
    """All their columns at one time."""
    return np.concatenate([signal.function(np.array([time]))[0] for signal in signals])
