"""The look of the figures. Everything is placed in inches, as a layout engine would double the drawing time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.text import Text
from matplotlib.ticker import Formatter, MaxNLocator

from heatinv.report.words import number

INK, MUTED, GRID = "#1f2933", "#5f6b78", "#e6e9ed"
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
WIDTH, LEFT, FULL = 9.0, 0.95, 7.85  # of a figure, of the margin for the y axis, and of axes that fill a row
SIZE = 9  # points


class Ticks(Formatter):
    """Whole numbers on each tick, with no common offset or factor to overlook in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(x, 6)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        step = np.abs(np.diff(values)).min(initial=np.inf)
        if not 0 < step < np.inf:
            return [self(value) for value in values]
        if np.ptp(values) > 50 * step:  # a logarithmic axis
            return [self(value) for value in values]
        largest = np.abs(values).max()
        digits = min(math.ceil(math.log10(largest / step)) + 3, 15)
        # One notation for the whole axis. Far from zero, a power of ten would save no digits.
        as_power = (largest >= 1e6 or step < 1e-4) and largest < 1000 * step
        return [number(value, digits, as_power=as_power) if abs(value) > 1e-6 * step else "0" for value in values]


def new_figure(height: float) -> Figure:
    figure = Figure((WIDTH, height), facecolor="white")
    figure.set_layout_engine("none")
    return figure


def blank(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes at so many inches from the figure's top left corner."""
    tall = figure.get_figheight()
    axes = figure.add_axes((left / WIDTH, 1 - (top + height) / tall, width / WIDTH, height / tall), facecolor="white")
    axes.set_title("", y=1)  # or matplotlib would measure every tick label to place it
    return axes


def panel(figure: Figure, box: tuple[float, float, float, float], x: str, y: str, *, grid: bool = True) -> Axes:
    """Labelled axes. An axis with an empty label shows no numbers, as it repeats its neighbour's."""
    axes = blank(figure, *box)
    width, height = box[2:]
    axes.tick_params(labelsize=SIZE - 0.5, colors=MUTED, length=3, labelbottom=bool(x), labelleft=bool(y))
    for axis, count in ((axes.xaxis, width * 1.25), (axes.yaxis, height * 2.9)):
        axis.set_major_locator(MaxNLocator(max(round(count), 3), steps=[1, 2, 5, 10]))
        axis.set_major_formatter(Ticks())
    # Fixed places spare matplotlib from measuring every tick label.
    axes.xaxis.set_label_coords(0.5, -0.28 / height)
    axes.yaxis.set_label_coords(-0.72 / width, 0.5)
    literal(axes.set_xlabel(x, fontsize=SIZE, color=INK))
    literal(axes.set_ylabel(y, fontsize=SIZE, color=INK))
    for side, spine in axes.spines.items():
        spine.set(color="#b6bec7", visible=side in ("left", "bottom") or not grid)
    if grid:
        axes.grid(color=GRID, linewidth=0.7)
        axes.set_axisbelow(True)
    return axes


def literal(text: Text) -> Text:
    """Keep users' text as text. What the font lacks is drawn as �; the page takes the whole from the label."""
    whole = text.get_text()
    text.set(parse_math=False, usetex=False)
    if not whole.isascii():
        font = get_font(findfont(text.get_fontproperties()))
        text.set(text="".join(char if font.get_char_index(ord(char)) else "�" for char in whole), label=whole)
    return text


def write(axes: Axes, words: str, at: tuple[float, float], shift: tuple[float, float], **style: Any) -> Text:
    """Text `shift` points from a place, which is a fraction of the axes unless `xycoords` says otherwise."""
    style = {"xycoords": "axes fraction", "fontsize": SIZE, "color": INK, **style}
    return literal(axes.annotate(words, at, shift, textcoords="offset points", annotation_clip=False, **style))


def heading(axes: Axes, words: str) -> None:
    write(axes, words, (0, 1), (0, 6))


def legend(
    axes: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 4, at: tuple[float, float] = (0, 1)
) -> None:
    """Above the axes, where it hides nothing."""
    box = axes.legend(
        [handle for handle, _ in entries],
        [label for _, label in entries],
        loc="lower left",
        bbox_to_anchor=at,
        ncols=columns,
        frameon=False,
        fontsize=SIZE - 0.5,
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
    return 0.12 + 0.19 * math.ceil(entries / columns)
