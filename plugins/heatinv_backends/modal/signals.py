"""Functions of time that are polynomials between known breaks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from heatinv.plugin import Quantity
from heatinv_backends.breaks import DEGREE, SCAN, resolve
from heatinv_backends.staging import consecutive

_TOLERANCE = 1e-10  # of a known load's size; below any error that a backend aims for
_MOST_THINNING = 16  # a signal of many columns is scanned at fewer times, down to this share
_SIZE_SAMPLES = 65  # even times at which a signal's size is sought, besides its breaks


@dataclass(frozen=True, eq=False)
class Signal:
    """`function` maps times to an array of times by `width`. It is a polynomial of `degree` between the `breaks`."""

    function: Callable[[np.ndarray], np.ndarray]
    width: int
    breaks: np.ndarray
    degree: int
    source: tuple[Quantity, dict[str, np.ndarray]] | None = None  # of a known signal, with the points


UNIT = Signal(lambda times: np.ones((len(times), 1)), 1, np.zeros(0), 0)


def known_signal(quantity: Quantity, points: dict[str, np.ndarray], start: float, end: float) -> Signal:
    """A known quantity's history at some points."""
    width = max(map(len, points.values()), default=1)

    def function(times: np.ndarray) -> np.ndarray:
        return np.broadcast_to(quantity(t=times[:, None], **points), (len(times), width))

    table_rows = getattr(quantity.value, "rows", None)
    if table_rows is not None:
        return Signal(function, width, table_rows[:, 0], 1, (quantity, points))
    breaks = resolve(quantity, function, start, end, _TOLERANCE, SCAN // min(width, _MOST_THINNING), "t")
    return Signal(function, width, breaks, DEGREE, (quantity, points))


def magnitudes(signal: Signal, start: float, end: float) -> np.ndarray:
    """About the greatest size that each column reaches."""
    times = np.append(np.linspace(start, end, _SIZE_SAMPLES), np.clip(signal.breaks, start, end))
    return np.abs(signal.function(times)).max(axis=0)


def spans(signals: Sequence[Signal]) -> list[slice]:
    """The columns of each signal when they stand side by side."""
    return consecutive(signal.width for signal in signals)


def values_at(signals: Sequence[Signal], time: float) -> np.ndarray:
    """All their columns at one time."""
    return np.concatenate([signal.function(np.array([time]))[0] for signal in signals])
