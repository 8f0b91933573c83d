"""Functions of time that are polynomials between known breaks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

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
    return Signal(
        function,
        width,
        resolve(quantity, function, start, end, _TOLERANCE, _SCAN // min(width, 16)),
        _DEGREE,
        (quantity, points),
    )


def resolve(
    quantity: Quantity,
    function: Callable[[np.ndarray], np.ndarray],
    start: float,
    end: float,
    tolerance: float,
    samples: int,
) -> np.ndarray:
    """Breaks, found by bisection, between which a quintic matches each of an expression's columns."""
    duration = end - start
    # A dense scan finds short pulses; most of those come at the start, where it is denser still.
    scan = start + duration * np.append(np.linspace(0, 1, samples + 1), np.geomspace(1e-9, 1e-2, 200))
    scanned = function(scan)
    size, width = np.abs(scanned).max(), scanned.shape[1]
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
        split = (error > tolerance * size) & (widths > shortest)
        found.append((left + widths / 2)[split])
        left, widths = np.column_stack([left[split], found[-1]]).ravel(), np.repeat(widths[split] / 2, 2)
        if len(left) * width > _MOST_BREAKS:
            raise InputError("varies too fast to be followed; check the expression's units", quantity.key)
    return np.unique(np.concatenate(found))


def magnitudes(signal: Signal, start: float, end: float) -> np.ndarray:
    """About the greatest size that each column reaches."""
    times = np.append(np.linspace(start, end, 65), np.clip(signal.breaks, start, end))
    return np.abs(signal.function(times)).max(axis=0)
