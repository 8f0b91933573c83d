"""Curves with their bands, on a scale that suits the curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from heatinv.problem.quantity import KINDS
from heatinv.report.style import COLOURS, MUTED, SIZE, Ticks, write
from heatinv.report.thinning import envelope, thin, typical


class Curve(NamedTuple):
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def draw_curves(axes: Axes, x: np.ndarray, curves: Sequence[Curve], quantity: str) -> list[Line2D]:
    whole = Curve(*map(np.concatenate, zip(*curves, strict=True)))
    if logarithmic := spans_decades(whole, quantity):
        low, high = np.exp(_limits(Curve(*np.log(np.clip(whole, 1e-130, 1e130)))))
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(numticks=7, subs=(1,) if high > 300 * low else (1, 3)))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(Ticks())
    else:
        low, high = _limits(whole)
    axes.set_ylim(low, high)
    if x[-1] > x[0]:
        axes.set_xlim(x[0], x[-1])

    lines, leaves = [], False
    for curve, colour in zip(curves, COLOURS, strict=False):
        at, lower, upper = envelope(x, curve.lower, curve.upper)
        # Renderers overflow on a band that is many decades off the plot.
        reach = (low / 10, high * 10) if logarithmic else (2 * low - high, 2 * high - low)
        axes.fill_between(at, np.clip(lower, *reach), np.clip(upper, *reach), color=colour, alpha=0.25, linewidth=0)
        marker = "o" if np.isfinite(curve.value).sum() < 3 else ""
        lines += axes.plot(*thin(x, curve.value), color=colour, linewidth=1.3, marker=marker)
        for outside, edge, arrow in ((lower < low, low, "v"), (upper > high, high, "^")):
            if outside.any():
                leaves = True
                slots = np.round(40 * (at[outside] - x[0]) / ((x[-1] - x[0]) or 1))
                marks = at[outside][np.unique(slots, return_index=True)[1]]
                axes.plot(marks, np.full(len(marks), edge), arrow, color=colour, markersize=4.5, clip_on=False)
    if leaves:
        write(axes, "▲▼ the band leaves the plot", (1, 1), (-4, -14), ha="right", color=MUTED, fontsize=SIZE - 1)
    return lines


def spans_decades(curve: Curve, quantity: str) -> bool:
    """Whether a property that cannot be negative, or most of its band, needs a logarithmic scale."""
    value = curve.value[np.isfinite(curve.value)]
    if quantity not in KINDS or KINDS[quantity].sign == "any" or not len(value) or value.min() <= 0:
        return False
    return bool(value.max() > 50 * value.min() or typical(curve.upper / curve.value) > 7)


def _limits(curve: Curve) -> tuple[float, float]:
    """All of the curve, and as much of the band as leaves the curve readable."""
    known = np.isfinite(curve.value)
    if not known.any():
        return 0.0, 1.0
    value, lower, upper = (part[known] for part in curve)
    reach = max(0.75 * np.ptp(value), 3 * typical(upper - lower, 25))
    low = np.fmax(np.fmin.reduce(lower, initial=value.min()), value.min() - reach)
    high = np.fmin(np.fmax.reduce(upper, initial=value.max()), value.max() + reach)
    margin = max(0.05 * (high - low), 1e-10 * abs(high)) if high > low else 0.05 * abs(high) or 1.0
    return float(low - margin), float(high + margin)
