"""The figures of a comparison. Each result has one colour throughout."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from heatinv.report import style
from heatinv.report.comparison.members import Group, Member
from heatinv.report.cooling import COOLING_HEIGHT, boiling_panel, draw_boiling, draw_coolings
from heatinv.report.curves import Curve, draw_overlaid, look, without_band
from heatinv.report.field import colour_scale
from heatinv.report.fit import reading_label
from heatinv.report.interactive.payload import View
from heatinv.report.interactive.records import curves_view
from heatinv.report.maps import VALUE_COLOURS, colour_bar, draw_map, value_scale
from heatinv.report.quench import Quench
from heatinv.report.slices import Slices
from heatinv.report.style import AXIS_ROOM, FULL, LEFT, TITLE_ROOM, Box, caption, heading, legend, panel
from heatinv.report.words import Label, labelled, place_words, short, unknown_label

MOST_BANDS = 6  # more would hide each other
MOST_MAPS = 9  # three rows

# In inches.
_CURVE_HEIGHT = 2.4
_CONSTANT_ROW = 0.24
_CONSTANT_LEFT = 2.3  # leaves room for the results' names
_MAP = Box(LEFT, 0, 2.2, 1.7)
_MAP_PITCH = 2.45
_MAPS_IN_ROW = 3


class Overlay(NamedTuple):
    """One curve for each of some members."""

    members: list[Member]
    xs: list[np.ndarray]
    curves: list[Curve]
    labels: tuple[Label, Label]  # across and up
    quantity: str = ""

    def draw(self) -> Figure:
        top = style.legend_height(len(self.members))
        figure = style.new_figure(top + _CURVE_HEIGHT + AXIS_ROOM)
        axes = panel(figure, Box(LEFT, top, FULL, _CURVE_HEIGHT), *self.labels)
        lines = draw_overlaid(axes, self.xs, self._shown(), self.quantity, _numbers(self.members))
        legend(axes, _entries(lines, self.members))
        return figure

    def view(self) -> View | None:
        names = [short(member.label) for member in self.members]
        return curves_view(names, self.xs, self._shown(), self.labels, self.quantity, _numbers(self.members))

    def _shown(self) -> list[Curve]:
        return self.curves if len(self.curves) <= MOST_BANDS else [without_band(own.value) for own in self.curves]


def _numbers(members: Sequence[Member]) -> list[int]:
    return [member.number for member in members]


def _entries(lines: Sequence[Line2D], members: Sequence[Member]) -> list[style.Entry]:
    return [(line, short(member.label)) for line, member in zip(lines, members, strict=True)]


def function_overlays(group: Group, units: Mapping[str, str]) -> list[Overlay]:
    """Curves as they are. Maps are cut along each argument, through the clearest point of the first."""
    first = group.unknown
    if len(first.axes) == 1:
        (argument,) = first.axes
        xs = [own.axes[argument] for own in group.unknowns]
        curves = [Curve(own.value, own.lower, own.upper) for own in group.unknowns]
        labels = labelled(argument, units[argument]), unknown_label(first)
        return [Overlay(group.members, xs, curves, labels, first.quantity)]
    sliced = [Slices(own) for own in group.unknowns]
    overlays = []
    for along in first.axes:
        fixed = {name: index for name, index in sliced[0].peak.items() if name != along}
        place = sliced[0].place(fixed)
        reaching = [(member, own) for member, own in zip(group.members, sliced, strict=True) if _reaches(own, place)]
        xs = [own.unknown.axes[along] for _, own in reaching]
        curves = [Curve(*np.array(own.through(own.nearest(place), [along]), float)) for _, own in reaching]
        where = place_words(sliced[0].unknown.axes, fixed, units)
        labels = labelled(along, units[along], f", at {where}"), unknown_label(first)
        overlays.append(Overlay([member for member, _ in reaching], xs, curves, labels, first.quantity))
    return overlays


def _reaches(slices: Slices, place: Mapping[str, float]) -> bool:
    """Whether the place lies within its grid, or less than a step outside."""
    for name, at in place.items():
        line = slices.unknown.axes[name]
        step = np.diff(line).max(initial=0)
        if not line[0] - step <= at <= line[-1] + step:
            return False
    return True


def surface_overlay(group: Group, degrees: str) -> Overlay | None:
    """The mean temperature of the face that a flux stands on."""
    tables = [(member, member.result.tables.get(f"{group.unknown.name}.surface", {})) for member in group.members]
    tables = [(member, table) for member, table in tables if "t" in table]
    if not tables:
        return None
    curves = [without_band(table["temperature"]) for _, table in tables]
    labels = labelled("t", "s"), labelled("Mean surface temperature", degrees)
    return Overlay([member for member, _ in tables], [table["t"] for _, table in tables], curves, labels)


def sensor_overlay(name: str, members: Sequence[Member]) -> Overlay | None:
    """A sensor's readings; or its model, in a result that has no readings of it.

    None if all are steady, or if all have the same readings.
    """
    shown = []
    xs = []
    curves = []
    for member in members:
        trace = member.result.sensors[name]
        values = trace.measured if np.isfinite(trace.measured).any() else trace.model
        rows = np.isfinite(values)
        if member.result.times is not None and rows.any():
            shown.append(member)
            xs.append(member.result.times[rows])
            curves.append(without_band(values[rows]))
    if all(np.array_equal(curve.value, curves[0].value) for curve in curves):
        return None
    unit = reading_label(shown[0].result.sensors[name]).unit
    return Overlay(shown, xs, curves, (labelled("t", "s"), labelled(short(name), unit)))


def draw_constants(group: Group) -> Figure:
    """Each result's value in its interval, one below the other."""
    height = _CONSTANT_ROW * (len(group.members) + 1)
    figure = style.new_figure(0.1 + height + AXIS_ROOM)
    box = Box(_CONSTANT_LEFT, 0.1, LEFT + FULL - _CONSTANT_LEFT, height)
    axes = panel(figure, box, unknown_label(group.unknown), "")
    axes.set(ylim=(len(group.members), -1), yticks=[])
    for row, (member, unknown) in enumerate(zip(group.members, group.unknowns, strict=True)):
        colour = look(member.number)["color"]
        axes.plot([unknown.lower, unknown.upper], [row, row], "|-", color=colour, markersize=8)
        axes.plot(unknown.value, row, "o", color=colour, markersize=5)
        style.write(axes, short(member.label), (0, row), (-8, -3), xycoords=("axes fraction", "data"), ha="right")
    return figure


def draw_maps(group: Group, units: Mapping[str, str]) -> Figure:
    """Side by side in one set of colours, through the clearest point of the first."""
    sliced = [Slices(own) for own in group.unknowns[:MOST_MAPS]]
    first = sliced[0]
    across, up = first.plane
    fixed = {name: first.peak[name] for name in first.further}
    place = first.place(fixed)
    pairs = [(member, own) for member, own in zip(group.members, sliced, strict=False) if _reaches(own, place)]
    scales = [colour_scale(own) for _, own in pairs]
    scale = value_scale(np.array([(own.vmin, own.vmax) for own in scales], float), logarithmic=False)

    size = _MAP
    if {across, up} <= set("xyz"):
        size = _MAP.fitted(*(float(np.ptp(first.unknown.axes[name])) for name in (across, up)))
    row_height = TITLE_ROOM + size.height + AXIS_ROOM
    figure = style.new_figure(TITLE_ROOM + row_height * math.ceil(len(pairs) / _MAPS_IN_ROW))
    title = unknown_label(group.unknown, f" at {place_words(first.unknown.axes, fixed, units)}" if fixed else "")
    title_text = caption(figure, title, LEFT, TITLE_ROOM - 0.1)
    # One frame for all, as only the first of a row has numbers up its side.
    frame = {}
    for direction, name in (("xlim", across), ("ylim", up)):
        ends = np.concatenate([own.unknown.axes[name][[0, -1]] for _, own in pairs])
        if np.ptp(ends):
            frame[direction] = (ends.min(), ends.max())
    for index, (member, own) in enumerate(pairs):
        row, column = divmod(index, _MAPS_IN_ROW)
        box = size._replace(left=LEFT + column * _MAP_PITCH, top=2 * TITLE_ROOM + row * row_height)
        y_label = "" if column else labelled(up, units[up])
        axes = panel(figure, box, labelled(across, units[across]), y_label, grid=False)
        heading(axes, short(member.label))
        values = own.through(own.nearest(place), [across, up]).value
        mesh = draw_map(axes, own.unknown.axes[across], own.unknown.axes[up], values, scale, VALUE_COLOURS)
        axes.set(**frame)
        if index == min(len(pairs), _MAPS_IN_ROW) - 1:
            colour_bar(figure, mesh, box, title, title_text)
    return figure


def draw_quenches(quenches: Sequence[tuple[Member, Quench]], degrees: str) -> Figure:
    """The boiling curves, and below them the cooling curves and rates of each one's surface or else first sensor."""
    boiling = [(member, quench.boiling[0]) for member, quench in quenches if len(quench.boiling) == 1]
    if len(boiling) > MOST_BANDS:
        boiling = [(member, own._replace(flux=without_band(own.flux.value))) for member, own in boiling]
    top = style.legend_height(len(quenches))
    cooling_top = top + _CURVE_HEIGHT + AXIS_ROOM + 0.15 if boiling else top
    figure = style.new_figure(cooling_top + COOLING_HEIGHT + AXIS_ROOM)
    if boiling:
        axes = boiling_panel(figure, Box(LEFT, top, FULL, _CURVE_HEIGHT), degrees)
        draw_boiling(axes, [own for _, own in boiling], [member.number for member, _ in boiling])
    members = [member for member, _ in quenches]
    coolings = [quench.coolings[0] for _, quench in quenches]
    _, lines = draw_coolings(figure, cooling_top, coolings, _numbers(members), degrees)
    legend(figure.axes[0], _entries(lines, members))
    return figure
