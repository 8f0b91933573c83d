"""The look of the figures. Everything is placed in inches, as a layout engine would double the drawing time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, Formatter, MaxNLocator, NullLocator

from heatinv.analysis.prefixes import scale_for
from heatinv.report.words import Label, number

type Entry = tuple[Artist, str]  # of a legend

INK = "#1f2933"
MUTED = "#5f6b78"
PALE = "#eceff2"
_GRID = "#e6e9ed"
_FRAME = "#b6bec7"
COLOURS = (
    "#1768ac",
    "#d9631e",
    "#14916b",
    "#b5449a",
    "#b08a00",
    "#38a5d0",
    "#7555c0",
    "#c9303e",
    "#7d5a3c",
    "#6f9a1f",
    "#ee85a8",
    "#24405c",
)

# Sizes of text, in points.
SIZE = 9
SMALL = 8
_KEY_SIZE = 8.5  # of ticks and legends
POINTS_PER_INCH = 72

# The page's grid, in inches.
WIDTH = 9.0  # of a figure
LEFT = 0.95  # the margin for the y axis
FULL = 7.85  # the width of axes that fill a row
HALF = 3.35  # and of each of two in a row
TITLE_ROOM = 0.35  # above axes, for a heading or one row of a legend
AXIS_ROOM = 0.55  # below axes, for ticks and a label
_SECOND_COLUMN = LEFT + 4.5
_X_LABEL_GAP = 0.28  # below the axes
_Y_LABEL_GAP = 0.72  # to their left
_NARROWEST_MAP = 0.9  # a narrower one has no room for its ticks
_LEGEND_ROW = 0.19
_LEGEND_PADDING = 0.12

ROUND_STEPS = [1, 2, 5, 10]  # between ticks
# Ticks for each inch of an axis. Numbers side by side need more room than numbers above each other.
_X_TICK_DENSITY = 1.25
_Y_TICK_DENSITY = 2.9
_FEWEST_TICKS = 3
_MOST_EVEN_STEPS = 50  # an axis that spans more of its smallest step is logarithmic
_ROUNDING = 1e-6  # of a step; a tick nearer to zero than this is zero


class Box(NamedTuple):
    """A place in a figure, in inches from its top left corner."""

    left: float
    top: float
    width: float
    height: float

    def fitted(self, wide: float, tall: float) -> "Box":
        """The largest box in this one's top left corner that has these proportions. A sliver fills it instead."""
        if not (wide > 0 and tall > 0):
            return self
        zoom = min(self.width / wide, self.height / tall)
        if min(zoom * wide, zoom * tall) < _NARROWEST_MAP:
            return self
        return self._replace(width=zoom * wide, height=zoom * tall)


class Ticks(Formatter):
    """Whole numbers on each tick, with no common offset or factor to overlook in a corner.

    `label` gives the axis' SI unit, if it has one, and `text` is where that label stands in the figure.
    """

    def __init__(self, label: str = "", text: Text | None = None) -> None:
        self._label = label
        self._text = text
        self._factor = 1.0

    def use_engineering_unit(self, axis: Axis) -> None:
        """Change the ticks and the label to a unit that suits the axis' limits. The plotted values stay in SI."""
        if not isinstance(self._label, Label):
            return
        limits = np.array(axis.get_view_interval())
        scale = scale_for(limits, self._label.unit)
        self._factor = scale.factor
        locator = axis.get_major_locator()
        if isinstance(locator, MaxNLocator):
            # Round numbers of seconds are no round numbers of hours.
            places = np.asarray(locator.tick_values(*limits / scale.factor)) * scale.factor
            axis.set_major_locator(FixedLocator(places.tolist()))
        if self._text:
            self._text.set(text=str(self._label.in_unit(scale.unit)), label="")
            literal(self._text)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(x / self._factor, 6)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        values = [value / self._factor for value in values]
        step = np.abs(np.diff(values)).min(initial=np.inf)
        if not 0 < step < np.inf or np.ptp(values) > _MOST_EVEN_STEPS * step:
            return [number(value, 6) for value in values]
        largest = np.abs(values).max()
        # Enough digits to tell neighbours apart, within those that a double has.
        digits = min(math.ceil(math.log10(largest / step)) + 3, 15)
        # One notation for the whole axis. Far from zero, a power of ten would save no digits.
        are_long = largest >= 1e6 or (step < 1e-4 and largest < 0.01)
        near_zero = largest < 1000 * step
        as_power = are_long and near_zero
        return [number(value, digits, as_power=as_power) if abs(value) > _ROUNDING * step else "0" for value in values]


def use_engineering_units(figure: Figure) -> None:
    """For the page. A figure that a program gets stays in SI, as the program may plot more in it or relabel it."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            ticks = axis.get_major_formatter()
            if isinstance(ticks, Ticks):
                ticks.use_engineering_unit(axis)


def column_left(column: int) -> float:
    """Where the first (0) or second (1) of two axes in a row begins."""
    return _SECOND_COLUMN if column else LEFT


def new_figure(height: float) -> Figure:
    figure = Figure((WIDTH, height), facecolor="white")
    figure.set_layout_engine("none")
    return figure


def blank(figure: Figure, box: Box) -> Axes:
    """Axes with no styling."""
    figure_height = figure.get_figheight()
    bottom = 1 - (box.top + box.height) / figure_height
    fractions = (box.left / WIDTH, bottom, box.width / WIDTH, box.height / figure_height)
    axes = figure.add_axes(fractions, facecolor="white")
    axes.set_title("", y=1)  # or matplotlib would measure every tick label to place it
    return axes


def panel(figure: Figure, box: Box, x_label: str, y_label: str, *, grid: bool = True) -> Axes:
    """Labelled axes. An axis with an empty label shows no numbers, as it repeats its neighbour's."""
    axes = blank(figure, box)
    numbers = {"labelbottom": bool(x_label), "labelleft": bool(y_label), "labelsize": _KEY_SIZE}
    # Grid lines make tick marks needless, and those are slow to draw.
    marks = {"bottom": not grid, "left": not grid, "length": 3}
    lines = {"gridOn": grid, "grid_color": _GRID, "grid_linewidth": 0.7}
    axes.tick_params("both", colors=MUTED, **numbers, **marks, **lines)
    for axis, label, count in (
        (axes.xaxis, x_label, box.width * _X_TICK_DENSITY),
        (axes.yaxis, y_label, box.height * _Y_TICK_DENSITY),
    ):
        axis.set_major_locator(MaxNLocator(max(round(count), _FEWEST_TICKS), steps=ROUND_STEPS))
        axis.set_major_formatter(Ticks(label, axis.label))
    # Fixed places spare matplotlib from measuring every tick label.
    axes.xaxis.set_label_coords(0.5, -_X_LABEL_GAP / box.height)
    axes.yaxis.set_label_coords(-_Y_LABEL_GAP / box.width, 0.5)
    literal(axes.set_xlabel(x_label, fontsize=SIZE, color=INK))
    literal(axes.set_ylabel(y_label, fontsize=SIZE, color=INK))
    for side, spine in axes.spines.items():
        spine.set(color=_FRAME, visible=side in ("left", "bottom") or not grid)
    axes.set_axisbelow(True)
    return axes


def literal(text: Text) -> Text:
    """Keep a user's words from being read as mathematics, and draw what the font lacks as �.

    The artist's label then keeps the whole text for the page, where the browser has other fonts.
    """
    whole = text.get_text()
    text.set(parse_math=False, usetex=False)
    if not whole.isascii():
        font = get_font(findfont(text.get_fontproperties()))
        drawable = "".join(character if font.get_char_index(ord(character)) else "�" for character in whole)
        text.set(text=drawable, label=whole)
    return text


def write(axes: Axes, words: str, at: tuple[float, float], shift: tuple[float, float], **style: Any) -> Text:
    """Text `shift` points from a place, which is a fraction of the axes unless `xycoords` says otherwise."""
    style = {"xycoords": "axes fraction", "fontsize": SIZE, "color": INK, **style}
    return literal(axes.annotate(words, at, shift, textcoords="offset points", annotation_clip=False, **style))


def heading(axes: Axes, words: str) -> Text:
    return write(axes, words, (0, 1), (0, 6))


def caption(figure: Figure, words: str, left: float, baseline: float) -> Text:
    """Text that belongs to no axes, placed in inches from the figure's top left corner."""
    upward = 1 - baseline / figure.get_figheight()
    return literal(figure.text(left / WIDTH, upward, words, fontsize=SIZE, color=INK))


def set_logarithmic(axes: Axes, direction: str) -> None:
    """A new scale brings its own ticks' formatter, so the axis is given its old one back."""
    axis = axes.xaxis if direction == "x" else axes.yaxis
    ticks = axis.get_major_formatter()
    axes.set(**{f"{direction}scale": "log"})
    axis.set_major_formatter(ticks)
    axis.set_minor_locator(NullLocator())


def legend(axes: Axes, entries: Sequence[Entry], columns: int = 4, at: tuple[float, float] = (0, 1)) -> None:
    """Above the axes, where it hides nothing. `at` is its lower left corner, as a fraction of the axes."""
    box = axes.legend(
        [handle for handle, _ in entries],
        [label for _, label in entries],
        loc="lower left",
        bbox_to_anchor=at,
        ncols=columns,
        frameon=False,
        fontsize=_KEY_SIZE,
        labelcolor=INK,
        borderaxespad=0.2,
        borderpad=0.2,
        columnspacing=1.4,
        handlelength=1.5,
        handletextpad=0.5,
    )
    for text in box.get_texts():
        literal(text)


def legend_height(entries: int, columns: int = 4) -> float:
    """In inches."""
    return _LEGEND_PADDING + _LEGEND_ROW * math.ceil(entries / columns)
