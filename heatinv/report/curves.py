"""Curves with their bands, on a scale that suits the curves."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from heatinv.problem.quantity import KINDS
from heatinv.report.style import COLOURS, MUTED, SMALL, set_logarithmic, write
from heatinv.report.thinning import envelope, thin, typical

BAND_OPACITY = 0.25
DASHES = ("-", "--", ":", "-.")

# Beyond these ratios a linear scale would flatten a curve's low part against the axis.
_LOG_VALUES = 50  # its highest value to its lowest
_LOG_BAND = 7  # the band's typical upper limit to the value
_DECADES_ONLY = 300  # over a wider ratio of limits, ticks at 3, 30, … would crowd those at 1, 10, …
_LOG_RANGE = (1e-130, 1e130)  # keeps the limits of a logarithmic axis, with their margins, finite

# How far a plot reaches beyond its curve to show the band: the larger of these two. More would flatten the curve.
_REACH_IN_RANGES = 0.75  # of the curve
_REACH_IN_WIDTHS = 3  # of the band where it is narrow, at the lower quartile of its widths
_MARGIN = 0.05  # of the plot's height
_LEAST_MARGIN = 1e-10  # of the values, so that rounding errors are not blown up to fill the plot

_MOST_ARROWS = 40  # across a plot, so that they do not merge into a bar
_FEWEST_FOR_LINE = 3  # points; fewer get markers, or they might not show


class Curve(NamedTuple):
    """Values with the limits of their band, which are NaN where there is none."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def without_band(value: np.ndarray) -> Curve:
    nothing = np.broadcast_to(np.nan, np.shape(value))
    return Curve(value, nothing, nothing)


def draw_curves(axes: Axes, x: np.ndarray, curves: Sequence[Curve], quantity: str) -> list[Line2D]:
    """Draw each curve in its band, and return their lines for a legend. `quantity` is the kind, such as "htc"."""
    return draw_overlaid(axes, [x] * len(curves), curves, quantity, range(len(curves)))


def look(number: int) -> dict[str, Any]:
    """The colour and the dashes of one curve among many."""
    cycle, place = divmod(number, len(COLOURS))
    return {"color": COLOURS[place], "linestyle": DASHES[cycle % len(DASHES)]}


def draw_overlaid(
    axes: Axes, xs: Sequence[np.ndarray], curves: Sequence[Curve], quantity: str, numbers: Iterable[int]
) -> list[Line2D]:
    """The same for curves that each have rising points of their own. `numbers` choose their looks."""
    together = Curve(*(np.concatenate(parts) for parts in zip(*curves, strict=True)))
    logarithmic = spans_decades(together, quantity)
    low, high = _set_logarithmic_scale(axes, together) if logarithmic else limits(together)
    axes.set_ylim(low, high)
    ends = np.array([min(x[0] for x in xs), max(x[-1] for x in xs)])
    if ends[1] > ends[0]:
        axes.set_xlim(*ends)
    # Renderers overflow on a band that is many decades off the plot, so it is cut a little way outside.
    cut = (low / 10, high * 10) if logarithmic else (2 * low - high, 2 * high - low)

    lines = []
    band_leaves = False
    for x, curve, number in zip(xs, curves, numbers, strict=True):
        colour = look(number)["color"]
        at, lower, upper = envelope(x, curve.lower, curve.upper)
        if not np.isnan(lower).all():
            axes.fill_between(at, np.clip(lower, *cut), np.clip(upper, *cut), color=colour, alpha=BAND_OPACITY, lw=0)
        marker = "o" if np.isfinite(curve.value).sum() < _FEWEST_FOR_LINE else ""
        lines += axes.plot(*thin(x, curve.value), linewidth=1.3, marker=marker, **look(number))
        for outside, edge, arrow in ((lower < low, low, "v"), (upper > high, high, "^")):
            if outside.any():
                band_leaves = True
                places = _spaced_out(at[outside], ends)
                axes.plot(places, np.full(len(places), edge), arrow, color=colour, markersize=4.5, clip_on=False)
    if band_leaves:
        write(axes, "▲▼ the band leaves the plot", (1, 1), (-4, -14), ha="right", color=MUTED, fontsize=SMALL)
    return lines


def spans_decades(curve: Curve, quantity: str) -> bool:
    """Whether a property that cannot be negative, or most of its band, needs a logarithmic scale."""
    if quantity not in KINDS or KINDS[quantity].sign == "any":
        return False
    value = curve.value[np.isfinite(curve.value)]
    if not len(value) or value.min() <= 0:
        return False
    if value.max() > _LOG_VALUES * value.min():
        return True
    return typical(curve.upper / curve.value) > _LOG_BAND


def _set_logarithmic_scale(axes: Axes, curve: Curve) -> tuple[float, float]:
    """Returns the limits."""
    low, high = limits(curve, logarithmic=True)
    ticks_in_decade = (1,) if high > _DECADES_ONLY * low else (1, 3)
    set_logarithmic(axes, "y")
    axes.yaxis.set_major_locator(LogLocator(numticks=7, subs=ticks_in_decade))
    return low, high


def limits(curve: Curve, *, logarithmic: bool = False) -> tuple[float, float]:
    """All of the curve, and as much of the band as leaves the curve readable."""
    if logarithmic:
        low, high = np.exp(limits(Curve(*np.log(np.clip(curve, *_LOG_RANGE)))))
        return low, high
    known = np.isfinite(curve.value)
    if not known.any():
        return 0.0, 1.0
    value, lower, upper = (part[known] for part in curve)
    reach = max(_REACH_IN_RANGES * np.ptp(value), _REACH_IN_WIDTHS * typical(upper - lower, 25))
    lowest = np.fmin.reduce(lower, initial=value.min())
    highest = np.fmax.reduce(upper, initial=value.max())
    low = float(np.fmax(lowest, value.min() - reach))
    high = float(np.fmin(highest, value.max() + reach))
    if high > low:
        margin = max(_MARGIN * (high - low), _LEAST_MARGIN * abs(high))
        return low - margin, high + margin
    margin = _MARGIN * abs(high) or 1.0
    return low - margin, high + margin


def _spaced_out(places: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The first of the places in each of equal stretches of x."""
    span = (x[-1] - x[0]) or 1
    stretches = np.round(_MOST_ARROWS * (places - x[0]) / span)
    _, firsts = np.unique(stretches, return_index=True)
    return places[firsts]
