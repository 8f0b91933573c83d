"""One unknown with its band, for any number of arguments."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from heatinv.analysis.record import Recovered, ResultRecord
from heatinv.report.curves import Curve, draw_curves, spans_decades
from heatinv.report.maps import colour_bar, doubt_scale, draw_map, value_scale
from heatinv.report.style import COLOURS, FULL, INK, LEFT, heading, legend, new_figure, panel
from heatinv.report.thinning import thin, typical
from heatinv.report.words import argument_units, difference_unit, labelled, place_words, short

type Point = Mapping[str, int]  # an index along each argument

_MAP_ROW, _SLICE_ROW, _CUT_ROW = 3.3, 2.45, 3.0


def draw_unknown(result: ResultRecord, name: str) -> Figure:
    """A constant's interval, a curve in its band, or maps and cuts for two arguments or more."""
    unknown = result[name]
    if not unknown.axes:
        return _constant(unknown)
    units = argument_units(result)
    if len(unknown.axes) > 1:
        return _Field(unknown, units).draw()
    return _curve(unknown, units, result.tables.get(f"{name}.nominal"))


def _label(unknown: Recovered) -> str:
    return labelled(short(unknown.name), unknown.unit)


def _constant(unknown: Recovered) -> Figure:
    figure = new_figure(1.4)
    axes = panel(figure, (LEFT, 0.35, FULL, 0.5), _label(unknown), "")
    (band,) = axes.plot([unknown.lower, unknown.upper], [0, 0], "|-", color=COLOURS[0], markersize=12)
    (point,) = axes.plot([unknown.value], [0], "o", color=COLOURS[0])
    axes.set_yticks([])
    legend(axes, [(point, "estimate"), (band, "95 % band")])
    return figure


def _curve(unknown: Recovered, units: Mapping[str, str], nominal: Mapping[str, np.ndarray] | None) -> Figure:
    ((argument, x),) = unknown.axes.items()
    figure = new_figure(3.7)
    axes = panel(figure, (LEFT, 0.35, FULL, 2.8), labelled(argument, units[argument]), _label(unknown))
    (line,) = draw_curves(axes, x, [Curve(unknown.value, unknown.lower, unknown.upper)], unknown.quantity)
    entries = [(line, "estimate"), (Patch(color=COLOURS[0], alpha=0.25, linewidth=0), "95 % band")]
    if nominal:
        entries.append((axes.plot(*thin(*nominal.values()), "--", color=INK, linewidth=1)[0], "nominal"))
    legend(axes, entries)
    return figure


class _Field:
    """Maps and cuts through the point where the estimate stands out most clearly from its band."""

    def __init__(self, unknown: Recovered, units: Mapping[str, str]) -> None:
        self.unknown, self.units = unknown, units
        self.half = (unknown.upper - unknown.lower) / 2
        clear = np.abs(unknown.value - typical(unknown.value)) - np.minimum(self.half, 1e300)
        peak = np.unravel_index(np.argmax(np.nan_to_num(clear, copy=False, nan=-np.inf)), clear.shape)
        self.peak = dict(zip(unknown.axes, map(int, peak), strict=True))
        ordered = sorted(unknown.axes, key=lambda name: (len(unknown.axes[name]) < 2, "xyzsTt".index(name)))
        # Time runs across the page.
        self.plane = ordered[1::-1] if ordered[1] == "t" else ordered[:2]
        self.rest = ordered[2:]
        whole = Curve(unknown.value, unknown.lower, unknown.upper)
        self.scale = value_scale(unknown.value, spans_decades(whole, unknown.quantity))

    def draw(self) -> Figure:
        names = self.plane + self.rest
        cuts_top = _MAP_ROW + _SLICE_ROW * len(self.rest)
        figure = new_figure(cuts_top + _CUT_ROW * math.ceil(len(names) / 2))
        self._maps(figure)
        for row, name in enumerate(self.rest):
            self._slices(figure, name, _MAP_ROW + _SLICE_ROW * row)
        for index, name in enumerate(names):
            row, column = divmod(index, 2)
            width = FULL if index == len(names) - 1 and not column else 3.35
            varied = names[-1] if name != names[-1] else names[0]
            self._cuts(figure, name, varied, (LEFT + 4.5 * column, cuts_top + _CUT_ROW * row + 0.5, width, 1.95))
        return figure

    def _maps(self, figure: Figure) -> None:
        unknown, (across, up) = self.unknown, self.plane
        x, y = unknown.axes[across], unknown.axes[up]
        value, half = (self._take(values, self.plane, self.peak) for values in (unknown.value, self.half))
        where = f" at {self._place(self.rest, self.peak)}" if self.rest else ""
        doubt = labelled("Half-width of the 95 % band", difference_unit(unknown.unit))
        for left, title, values, scale, colours in (
            (LEFT, _label(unknown) + where, value, self.scale, "inferno"),
            (5.15, doubt, half, doubt_scale(half), "Blues"),
        ):
            labels = self._axis(across), self._axis(up) if left == LEFT else ""
            axes = panel(figure, (left, 0.35, 2.95, 2.4), *labels, grid=False)
            heading(axes, title)
            colour_bar(figure, draw_map(axes, x, y, values, scale, colours), left + 3.03, 0.35, 2.4)

    def _slices(self, figure: Figure, name: str, top: float) -> None:
        across, up = self.plane
        for column, index in enumerate(self._spread(self.plane, name, (0.15, 0.5, 0.85))):
            point = {**self.peak, name: index}
            box = (LEFT + 2.7 * column, top + 0.3, 2.4, 1.6)
            axes = panel(figure, box, self._axis(across), "" if column else self._axis(up), grid=False)
            heading(axes, self._place(self.rest, point))
            values = self._take(self.unknown.value, self.plane, point)
            draw_map(axes, self.unknown.axes[across], self.unknown.axes[up], values, self.scale, "inferno")

    def _cuts(self, figure: Figure, along: str, varied: str, box: tuple[float, float, float, float]) -> None:
        unknown, peak = self.unknown, self.peak[varied]
        others = sorted(self._spread([along], varied, (0.2, 0.5, 0.8)), key=lambda index: -abs(index - peak))
        points = [{**self.peak, varied: index} for index in dict.fromkeys([peak, *sorted(others[:2])])]
        parts = (unknown.value, unknown.lower, unknown.upper)
        curves = [Curve(*(self._take(part, [along], point) for part in parts)) for point in points]
        held = [name for name in unknown.axes if name not in (along, varied)]
        where = f", at {self._place(held, self.peak)}" if held else ""
        axes = panel(figure, box, self._axis(along) + where, _label(unknown))
        lines = draw_curves(axes, unknown.axes[along], curves, unknown.quantity)
        names = [self._place([varied], point) for point in points]
        legend(axes, list(zip(lines, names, strict=True)), 3, (-0.45 / box[2], 1))

    def _spread(self, free: list[str], name: str, shares: tuple[float, ...]) -> list[int]:
        """Indices along an argument, spread over the part of it that lies on the face."""
        values = self._take(self.unknown.value, [name, *free], self.peak)
        on_face = np.flatnonzero(np.isfinite(values).reshape(len(values), -1).any(axis=1))
        if not len(on_face):
            return []
        line = self.unknown.axes[name][on_face]
        return sorted({int(on_face[np.argmin(np.abs(line - line[0] - share * np.ptp(line)))]) for share in shares})

    def _take(self, values: np.ndarray, free: list[str], point: Point) -> np.ndarray:
        """The values through a point, with the `free` arguments as axes in that order."""
        kept = [name for name in self.unknown.axes if name in free]
        taken = values[tuple(slice(None) if name in free else point[name] for name in self.unknown.axes)]
        return taken.transpose([kept.index(name) for name in free])

    def _axis(self, name: str) -> str:
        return labelled(name, self.units[name])

    def _place(self, names: list[str], point: Point) -> str:
        return place_words(self.unknown.axes, {name: point[name] for name in names}, self.units)
