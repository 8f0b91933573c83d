"""A corner plot of the constants that are correlated: each one's density, and each pair's joint regions."""

import itertools
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator

from heatinv.analysis.bands import NORMAL
from heatinv.analysis.record import Recovered, ResultRecord
from heatinv.report import style
from heatinv.report.style import COLOURS, INK, Box
from heatinv.report.words import labelled

_LEAST_CORRELATION = 0.5  # a weaker one narrows no band by more than an eighth if the other constant is known
_MOST_CONSTANTS = 5  # whose panels are still large enough to read
_LARGEST_PANEL = 2.6  # inches
_GAP = 0.22
_REACH = 1.75  # of an axis, in half-widths of the band
_LOGARITHMIC_FROM = 10  # times the lower end, at the upper
_WIDEST_RATIO = 1e12  # of a band that can still be drawn
_BINS = 30
_MOST_DOTS = 2000
_CURVE_POINTS = 121
_REGIONS = ((0.95, 0.2), (0.68, 0.45))  # each one's probability, and its opacity


class _Constant(NamedTuple):
    """On the scale on which its linearised band is even: its value's, or its logarithm's."""

    unknown: Recovered
    is_logarithm: bool
    centre: float
    deviation: float
    draws: np.ndarray | None

    def at(self, deviations: np.ndarray) -> np.ndarray:
        scaled = self.centre + self.deviation * deviations
        return np.exp(scaled) if self.is_logarithm else scaled

    @property
    def limits(self) -> np.ndarray:
        if self.draws is None:
            return self.at(_REACH * NORMAL * np.array([-1, 1]))
        return np.quantile(self.draws, [0.001, 0.999])

    @property
    def has_log_axis(self) -> bool:
        low, high = self.limits
        return bool(low > 0 and high > _LOGARITHMIC_FROM * low)


def draw_corner(result: ResultRecord) -> Figure | None:
    """From the samples if the bands come from them, or else from the linearised covariance. None if nothing to show."""
    constants = [_constant(result, name) for name in _correlated(result)]
    if len(constants) < 2:
        return None
    pitch = min(_LARGEST_PANEL + _GAP, style.FULL / len(constants))
    figure = style.new_figure(style.TITLE_ROOM + len(constants) * pitch - _GAP + style.AXIS_ROOM)
    for column, row in itertools.combinations_with_replacement(range(len(constants)), 2):
        across = constants[column]
        upward = constants[row]
        box = Box(style.LEFT + column * pitch, style.TITLE_ROOM + row * pitch, pitch - _GAP, pitch - _GAP)
        x_label = _label(across) if row == len(constants) - 1 else ""
        y_label = _label(upward) if column == 0 and row > 0 else ""
        axes = style.panel(figure, box, x_label, y_label, grid=row != column)
        _scale(axes, "x", across)
        if row == column:
            _draw_density(axes, across)
        else:
            _scale(axes, "y", upward)
            _draw_pair(axes, across, upward, result.correlations[across.unknown.name][upward.unknown.name])
    style.legend(figure.axes[0], _key(is_sampled=constants[0].draws is not None))
    return figure


def _correlated(result: ResultRecord) -> list[str]:
    """Those of the strongest pairs, in the unknowns' order."""
    names = [name for name in result.correlations if _can_be_drawn(result[name])]
    strengths = {pair: abs(result.correlations[pair[0]][pair[1]]) for pair in itertools.combinations(names, 2)}
    chosen: set[str] = set()
    for pair in sorted(strengths, key=strengths.__getitem__, reverse=True):
        if strengths[pair] >= _LEAST_CORRELATION and len(chosen.union(pair)) <= _MOST_CONSTANTS:
            chosen.update(pair)
    return [name for name in names if name in chosen]


def _can_be_drawn(unknown: Recovered) -> bool:
    """Not one that the readings leave wholly open, nor one that they fix to the last digit."""
    size = abs(float(unknown.value))
    width = float(unknown.upper - unknown.lower)
    return size / _WIDEST_RATIO < width < size * _WIDEST_RATIO


def _constant(result: ResultRecord, name: str) -> _Constant:
    unknown = result[name]
    is_sampled = result.findings.get("sampling", {}).get("bands") == "samples"
    band = np.array([unknown.lower, unknown.value, unknown.upper], float)
    is_logarithm = bool(band[0] > 0 and np.isclose(*np.diff(np.log(band))))
    scaled = np.log(band) if is_logarithm else band
    # A bound may have cut one side short.
    deviation = np.diff(scaled).max() / NORMAL
    return _Constant(unknown, is_logarithm, scaled[1], deviation, result.samples[name].ravel() if is_sampled else None)


def _label(constant: _Constant) -> str:
    return labelled(constant.unknown.name, constant.unknown.unit)


def _scale(axes: Axes, direction: str, constant: _Constant) -> None:
    if constant.has_log_axis:
        style.set_logarithmic(axes, direction)
        low, high = constant.limits
        subdivisions = (1.0, 3.0) if high < _LOGARITHMIC_FROM**2 * low else (1.0,)
        axis = axes.xaxis if direction == "x" else axes.yaxis
        axis.set_major_locator(LogLocator(subs=subdivisions, numticks=6))
    axes.set(**{f"{direction}lim": tuple(constant.limits)})


def _draw_density(axes: Axes, constant: _Constant) -> None:
    if constant.draws is None:
        deviations = _REACH * NORMAL * np.linspace(-1, 1, _CURVE_POINTS)
        values = constant.at(deviations)
        density = np.exp(-(deviations**2) / 2)
        if constant.is_logarithm and not constant.has_log_axis:
            density /= values
        axes.fill_between(values, density, color=COLOURS[0], alpha=0.35, linewidth=0)
    else:
        spaced = np.geomspace if constant.has_log_axis else np.linspace
        low, high = constant.limits
        counts, edges = np.histogram(constant.draws, spaced(low, high, _BINS + 1))
        axes.stairs(counts, edges, fill=True, color=COLOURS[0], alpha=0.35)
    unknown = constant.unknown
    for place, line in ((unknown.lower, "--"), (unknown.value, "-"), (unknown.upper, "--")):
        axes.axvline(float(place), color=INK, linewidth=0.9, linestyle=line)
    axes.set_ylim(bottom=0)
    axes.set_yticks([])


def _draw_pair(axes: Axes, across: _Constant, upward: _Constant, correlation: float) -> None:
    if across.draws is not None and upward.draws is not None:
        kept = slice(None, None, -(-len(across.draws) // _MOST_DOTS))
        axes.scatter(across.draws[kept], upward.draws[kept], 5, COLOURS[0], alpha=0.4, linewidths=0, rasterized=True)
    else:
        angles = np.linspace(0, 2 * np.pi, _CURVE_POINTS)
        for probability, opacity in _REGIONS:
            radius = np.sqrt(-2 * np.log(1 - probability))
            outline = across.at(radius * np.cos(angles)), upward.at(radius * np.cos(angles - np.arccos(correlation)))
            axes.fill(*outline, color=COLOURS[0], alpha=opacity, linewidth=0.6)
    axes.plot(across.unknown.value, upward.unknown.value, "+", color=INK, markersize=8)


def _key(*, is_sampled: bool) -> list[style.Entry]:
    entries: list[style.Entry] = [
        (Line2D([], [], color=INK, linewidth=0.9), "estimate"),
        (Line2D([], [], color=INK, linewidth=0.9, linestyle="--"), "95 % band"),
    ]
    if is_sampled:
        return [*entries, (Line2D([], [], color=COLOURS[0], marker="o", markersize=3, linewidth=0), "samples")]
    for probability, opacity in _REGIONS:
        entries.append((Patch(color=COLOURS[0], alpha=opacity), f"{100 * probability:.0f} % region, linearised"))
    return entries
