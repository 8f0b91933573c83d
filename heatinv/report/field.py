"""An unknown of two arguments or more: maps, and cuts through the point that stands out most clearly."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from heatinv.analysis.record import Recovered
from heatinv.io.output.record import has_band
from heatinv.report.curves import Curve, draw_curves, spans_decades
from heatinv.report.maps import HUGE, VALUE_COLOURS, WIDTH_COLOURS, colour_bar, draw_map, value_scale, width_scale
from heatinv.report.style import FULL, HALF, LEFT, TITLE_ROOM, Box, column_left, heading, legend, new_figure, panel
from heatinv.report.thinning import typical
from heatinv.report.words import difference_unit, labelled, place_words, unknown_label

type Point = Mapping[str, int]  # an index along each argument

_PREFERENCE = "xyzsTt"  # the first two of an unknown's arguments span its maps
# Where along an argument the small maps and the further cuts lie, as shares of its range.
_SLICE_SHARES = (0.15, 0.5, 0.85)
_CUT_SHARES = (0.2, 0.5, 0.8)

# In inches: a row of large maps, a row of small ones for each further argument, and then the cuts, two to a row.
_MAP_ROW = 3.3
_SLICE_ROW = 2.45
_CUT_ROW = 3.0
_VALUE_MAP = Box(LEFT, TITLE_ROOM, 2.95, 2.4)
_WIDTH_MAP = _VALUE_MAP._replace(left=5.15)
_ONLY_MAP = _VALUE_MAP._replace(width=7.15)
_SLICE_PITCH = 2.7
_CUT_LEGEND_OVERHANG = 0.45  # to the left of the axes, so that three entries fit


def draw_field(unknown: Recovered, units: Mapping[str, str], caveat: str) -> Figure:
    """`units` are those of the arguments. `caveat` says why there is no band, and is empty if there is one."""
    return _Field(unknown, units, caveat).draw()


class _Field:
    def __init__(self, unknown: Recovered, units: Mapping[str, str], caveat: str) -> None:
        self._unknown = unknown
        self._units = units
        self._caveat = caveat
        self._half_width = (unknown.upper - unknown.lower) / 2
        self._peak = self._clearest_point()
        # An argument with a single point would make a poor side of a map.
        ordered = sorted(unknown.axes, key=lambda name: (len(unknown.axes[name]) < 2, _PREFERENCE.index(name)))
        self._plane = ordered[:2]
        self._further = ordered[2:]
        if self._plane[1] == "t":  # Time runs across the page.
            self._plane.reverse()
        whole = Curve(unknown.value, unknown.lower, unknown.upper)
        self._scale = value_scale(unknown.value, logarithmic=spans_decades(whole, unknown.quantity))

    def draw(self) -> Figure:
        names = self._plane + self._further
        cuts_top = _MAP_ROW + _SLICE_ROW * len(self._further)
        figure = new_figure(cuts_top + _CUT_ROW * math.ceil(len(names) / 2))
        self._large_maps(figure)
        for row, name in enumerate(self._further):
            self._small_maps(figure, name, _MAP_ROW + _SLICE_ROW * row)
        for index, name in enumerate(names):
            row, column = divmod(index, 2)
            is_last = name == names[-1]
            width = FULL if is_last and column == 0 else HALF
            varied = names[0] if is_last else names[-1]
            self._cuts(figure, name, varied, Box(column_left(column), cuts_top + _CUT_ROW * row + 0.5, width, 1.95))
        return figure

    def _clearest_point(self) -> Point:
        """Where the estimate leaves its median by most, less its band."""
        unknown = self._unknown
        clearance = np.abs(unknown.value - typical(unknown.value))
        if has_band(unknown):
            clearance = clearance - np.minimum(self._half_width, HUGE)
        clearance = np.nan_to_num(clearance, copy=False, nan=-np.inf)
        indices = np.unravel_index(np.argmax(clearance), clearance.shape)
        return dict(zip(unknown.axes, map(int, indices), strict=True))

    def _large_maps(self, figure: Figure) -> None:
        unknown = self._unknown
        title = unknown_label(unknown)
        if self._further:
            title += f" at {self._place(self._further, self._peak)}"
        values = self._take(unknown.value, self._plane, self._peak)
        if self._caveat:
            self._map(figure, _ONLY_MAP, f"{title}: {self._caveat}", values, self._scale, VALUE_COLOURS)
            return
        self._map(figure, _VALUE_MAP, title, values, self._scale, VALUE_COLOURS)
        half_widths = self._take(self._half_width, self._plane, self._peak)
        title = labelled("Half-width of the 95 % band", difference_unit(unknown.unit))
        self._map(figure, _WIDTH_MAP, title, half_widths, width_scale(half_widths), WIDTH_COLOURS)

    def _small_maps(self, figure: Figure, name: str, top: float) -> None:
        """Maps at several values of a further argument, in the colours of the large one."""
        for column, index in enumerate(self._spread(name, self._plane, _SLICE_SHARES)):
            point = {**self._peak, name: index}
            box = Box(LEFT + _SLICE_PITCH * column, top + 0.3, 2.4, 1.6)
            values = self._take(self._unknown.value, self._plane, point)
            self._map(figure, box, self._place(self._further, point), values, self._scale, VALUE_COLOURS, bar=False)

    def _map(
        self, figure: Figure, box: Box, title: str, values: np.ndarray, scale: Normalize, colours: str, bar: bool = True
    ) -> None:
        across, up = self._plane
        y_label = self._axis_label(up) if box.left == LEFT else ""
        axes = panel(figure, box, self._axis_label(across), y_label, grid=False)
        heading(axes, title)
        mesh = draw_map(axes, self._unknown.axes[across], self._unknown.axes[up], values, scale, colours)
        if bar:
            colour_bar(figure, mesh, box)

    def _cuts(self, figure: Figure, along: str, varied: str, box: Box) -> None:
        """Curves along one argument: through the peak, and at the two values of `varied` that are furthest from it."""
        unknown = self._unknown
        at_peak = self._peak[varied]
        candidates = self._spread(varied, [along], _CUT_SHARES)
        furthest = sorted(candidates, key=lambda index: -abs(index - at_peak))[:2]
        points = [{**self._peak, varied: index} for index in dict.fromkeys([at_peak, *sorted(furthest)])]
        parts = (unknown.value, unknown.lower, unknown.upper)
        curves = [Curve(*(self._take(part, [along], point) for part in parts)) for point in points]

        x_label = self._axis_label(along)
        fixed = [name for name in unknown.axes if name not in (along, varied)]
        if fixed:
            x_label += f", at {self._place(fixed, self._peak)}"
        axes = panel(figure, box, x_label, unknown_label(unknown))
        lines = draw_curves(axes, unknown.axes[along], curves, unknown.quantity)
        entries = [(line, self._place([varied], point)) for line, point in zip(lines, points, strict=True)]
        legend(axes, entries, columns=3, at=(-_CUT_LEGEND_OVERHANG / box.width, 1))

    def _spread(self, name: str, free: list[str], shares: tuple[float, ...]) -> list[int]:
        """Indices along an argument, spread over the part of it where some point of the `free` ones has a value."""
        values = self._take(self._unknown.value, [name, *free], self._peak)
        covered = np.flatnonzero(np.isfinite(values).reshape(len(values), -1).any(axis=1))
        if not len(covered):
            return []
        line = self._unknown.axes[name][covered]
        nearest = [np.argmin(np.abs(line - line[0] - share * np.ptp(line))) for share in shares]
        return sorted({int(covered[index]) for index in nearest})

    def _take(self, values: np.ndarray, free: list[str], point: Point) -> np.ndarray:
        """The values through a point, with the `free` arguments as axes in that order."""
        arguments = self._unknown.axes
        taken = values[tuple(slice(None) if name in free else point[name] for name in arguments)]
        kept = [name for name in arguments if name in free]
        return taken.transpose([kept.index(name) for name in free])

    def _axis_label(self, name: str) -> str:
        return labelled(name, self._units[name])

    def _place(self, names: list[str], point: Point) -> str:
        return place_words(self._unknown.axes, {name: point[name] for name in names}, self._units)
