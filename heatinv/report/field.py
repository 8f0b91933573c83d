"""An unknown of two arguments or more: maps, and cuts through the point that stands out most clearly."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from heatinv.report.curves import Curve, draw_curves, spans_decades
from heatinv.report.maps import VALUE_COLOURS, WIDTH_COLOURS, colour_bar, draw_map, value_scale, width_scale
from heatinv.report.slices import Point, Slices
from heatinv.report.style import FULL, HALF, LEFT, TITLE_ROOM, Box, column_left, heading, legend, new_figure, panel
from heatinv.report.words import difference_unit, labelled, place_words, unknown_label

# Where along an argument the small maps and the further cuts lie, as shares of its range.
_SLICE_SHARES = (0.15, 0.5, 0.85)
_CUT_SHARES = (0.2, 0.5, 0.8)

# In inches: a row of large maps, a row of small ones for each further argument, and then the cuts, two to a row.
_VALUE_MAP = Box(LEFT, TITLE_ROOM, 2.95, 2.4)
_WIDTH_MAP = _VALUE_MAP._replace(left=5.15)
_ONLY_MAP = _VALUE_MAP._replace(width=7.15)
_SMALL_MAP = Box(LEFT, TITLE_ROOM, 2.4, 1.6)
_ROOM_ROUND_MAP = 0.9  # above and below it together
_SLICE_PITCH = 2.7
_CUT_ROW = 2.7
_CUT_HEIGHT = 1.75
_CUT_LEGEND_OVERHANG = 0.45  # to the left of the axes, so that three entries fit


def draw_field(slices: Slices, units: Mapping[str, str], caveat: str) -> Figure:
    """`units` are those of the arguments. `caveat` says why there is no band, and is empty if there is one."""
    return _Field(slices, units, caveat).draw()


def colour_scale(slices: Slices) -> Normalize:
    """One for all the maps of an unknown."""
    sample = slices.sample
    logarithmic = spans_decades(Curve(sample.value, sample.lower, sample.upper), sample.quantity)
    # The sample of a large unknown may have missed the extremes of the map through its peak.
    largest_map = slices.through(slices.peak, slices.plane).value if slices.further else sample.value
    ends = [end.reduce(values, axis=None) for end in (np.fmin, np.fmax) for values in (sample.value, largest_map)]
    if not np.isfinite(ends).all():
        return value_scale(sample.value, logarithmic=logarithmic)
    return value_scale(np.array(ends), logarithmic=logarithmic and min(ends) > 0)


class _Field:
    def __init__(self, slices: Slices, units: Mapping[str, str], caveat: str) -> None:
        self._slices = slices
        self._unknown = slices.unknown
        self._units = units
        self._caveat = caveat
        self._scale = colour_scale(slices)

    def draw(self) -> Figure:
        further = self._slices.further
        names = self._slices.plane + further
        map_row = self._true_to_scale(_ONLY_MAP if self._caveat else _VALUE_MAP).height + _ROOM_ROUND_MAP
        slice_row = self._true_to_scale(_SMALL_MAP).height + _ROOM_ROUND_MAP
        cuts_top = map_row + slice_row * len(further)
        figure = new_figure(cuts_top + _CUT_ROW * math.ceil(len(names) / 2))
        self._large_maps(figure)
        for row, name in enumerate(further):
            self._small_maps(figure, name, map_row + slice_row * row + TITLE_ROOM)
        for index, name in enumerate(names):
            row, column = divmod(index, 2)
            is_last = name == names[-1]
            width = FULL if is_last and column == 0 else HALF
            varied = names[0] if is_last else names[-1]
            top = cuts_top + _CUT_ROW * row + TITLE_ROOM
            self._cuts(figure, name, varied, Box(column_left(column), top, width, _CUT_HEIGHT))
        return figure

    def _true_to_scale(self, box: Box) -> Box:
        plane = self._slices.plane
        if not set(plane) <= set("xyz"):
            return box
        return box.fitted(*(float(np.ptp(self._unknown.axes[name])) for name in plane))

    def _large_maps(self, figure: Figure) -> None:
        unknown = self._unknown
        slices = self._slices
        where = f" at {self._place(slices.further, slices.peak)}" if slices.further else ""
        shown = slices.through(slices.peak, slices.plane)
        if self._caveat:
            title = unknown_label(unknown, f"{where}: {self._caveat}")
            self._map(figure, _ONLY_MAP, title, shown.value, self._scale, VALUE_COLOURS)
            return
        self._map(figure, _VALUE_MAP, unknown_label(unknown, where), shown.value, self._scale, VALUE_COLOURS)
        half_widths = (shown.upper - shown.lower) / 2
        title = labelled("Half-width of the 95 % band", difference_unit(unknown.unit))
        self._map(figure, _WIDTH_MAP, title, half_widths, width_scale(half_widths), WIDTH_COLOURS)

    def _small_maps(self, figure: Figure, name: str, top: float) -> None:
        """Maps at several values of a further argument, in the colours of the large one."""
        slices = self._slices
        for column, index in enumerate(slices.spread(name, slices.plane, _SLICE_SHARES)):
            point = {**slices.peak, name: index}
            box = _SMALL_MAP._replace(left=LEFT + _SLICE_PITCH * column, top=top)
            values = slices.through(point, slices.plane).value
            self._map(figure, box, self._place(slices.further, point), values, self._scale, VALUE_COLOURS, bar=False)

    def _map(
        self, figure: Figure, box: Box, title: str, values: np.ndarray, scale: Normalize, colours: str, bar: bool = True
    ) -> None:
        across, up = self._slices.plane
        box = self._true_to_scale(box)
        y_label = labelled(up, self._units[up]) if box.left == LEFT else ""
        axes = panel(figure, box, labelled(across, self._units[across]), y_label, grid=False)
        title_text = heading(axes, title)
        mesh = draw_map(axes, self._unknown.axes[across], self._unknown.axes[up], values, scale, colours)
        if bar:
            colour_bar(figure, mesh, box, title, title_text)

    def _cuts(self, figure: Figure, along: str, varied: str, box: Box) -> None:
        """Curves along one argument: through the peak, and at the two values of `varied` that are furthest from it."""
        unknown = self._unknown
        peak = self._slices.peak
        candidates = self._slices.spread(varied, [along], _CUT_SHARES)
        furthest = sorted(candidates, key=lambda index: -abs(index - peak[varied]))[:2]
        points = [{**peak, varied: index} for index in dict.fromkeys([peak[varied], *sorted(furthest)])]
        curves = [Curve(*np.array(self._slices.through(point, [along]), float)) for point in points]

        fixed = [name for name in unknown.axes if name not in (along, varied)]
        where = f", at {self._place(fixed, peak)}" if fixed else ""
        axes = panel(figure, box, labelled(along, self._units[along], where), unknown_label(unknown))
        lines = draw_curves(axes, unknown.axes[along], curves, unknown.quantity)
        entries = [(line, self._place([varied], point)) for line, point in zip(lines, points, strict=True)]
        legend(axes, entries, columns=3, at=(-_CUT_LEGEND_OVERHANG / box.width, 1))

    def _place(self, names: list[str], point: Point) -> str:
        return place_words(self._unknown.axes, {name: point[name] for name in names}, self._units)
