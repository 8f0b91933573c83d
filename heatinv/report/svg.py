"""A figure as SVG to stand inside the page, with text left for the browser to set in any script."""

import io
import re
from functools import partial
from typing import Any

from markupsafe import Markup, escape
from matplotlib.axis import Axis
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from heatinv.report.style import Ticks

_RASTER_DPI = 144
_ANCHORS = {"left": (0, "start"), "center": (0.5, "middle"), "right": (1, "end")}


class _Renderer(RendererSVG):
    """`savefig` keeps text as text only through a global setting, which belongs to the user."""

    def __init__(self, width: float, height: float, stream: io.StringIO) -> None:
        super().__init__(width, height, stream, image_dpi=_RASTER_DPI)
        self._stream = stream

    def open_group(self, s: str, gid: str | None = None) -> None:
        """Groups are left out, as their ids would repeat from figure to figure."""

    def close_group(self, s: str) -> None:
        """See `open_group`."""

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> tuple[float, float, float]:
        # The browser picks the font, so measuring glyphs here would be slow and no nearer.
        size = prop.get_size_in_points()
        return 0.55 * size * len(s), size, 0.22 * size

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        share, anchor = _ANCHORS[mtext.get_horizontalalignment() if mtext else "left"]
        along = share * self.get_text_width_height_descent(s, prop, False)[0]
        self.writer.flush()
        self._stream.write(
            f'<text transform="translate({x:.1f} {y:.1f}) rotate({-angle:g})" x="{along:.1f}" text-anchor="{anchor}" '
            f'font-size="{prop.get_size_in_points():g}" fill="{to_hex(gc.get_rgb())}">'
            f"{escape((mtext and mtext.get_label()) or s)}</text>"
        )

    def draw_tex(self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, *, mtext: Any = None) -> None:
        self.draw_text(gc, x, y, s, prop, angle, mtext=mtext)


def _numbered_axes(figure: Figure) -> list[Axis]:
    both = (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis))
    return [axis for axis in both if isinstance(axis.get_major_formatter(), Ticks)]


def _draw_axis(axis: Axis, renderer: Any) -> None:
    """One tick, moved along. matplotlib would build five artists for each, which takes longer than drawing them."""
    tick, places = axis.majorTicks[0], list(axis.get_majorticklocs())
    low, high = sorted(axis.get_view_interval())
    slack = 1e-10 * (low if axis.get_scale() == "log" else high - low)
    for place, label in zip(places, axis.get_major_formatter().format_ticks(places), strict=True):
        if low - slack <= place <= high + 1e-10 * (high - low):
            tick.update_position(place)
            tick.label1.set_text(label)
            tick.label2.set_text(label)
            tick.draw(renderer)
    axis.label.draw(renderer)


def inline(figure: Figure, description: str) -> Markup:
    stream = io.StringIO()
    width, height = figure.get_size_inches()
    figure.set_dpi(72)
    numbered = _numbered_axes(figure)
    for axis in numbered:
        vars(axis)["draw"] = partial(_draw_axis, axis)
    vector = _Renderer(72 * width, 72 * height, stream)
    figure.draw(MixedModeRenderer(figure, width, height, _RASTER_DPI, vector))  # type: ignore[arg-type]
    vector.finalize()
    for axis in numbered:
        del vars(axis)["draw"]
    body = stream.getvalue().partition("</defs>")[2]  # What comes before is metadata and a style for the whole page.
    body = re.sub(r' d="[^"]*"', lambda path: re.sub(r"(?<=\.\d\d)\d+| ?\n|(?<=[ML]) ", "", path[0]), body)
    box = f"0 0 {72 * width:g} {72 * height:g}"
    return Markup('<svg viewBox="{}" role="img" aria-label="{}">').format(box, description) + Markup(body)
