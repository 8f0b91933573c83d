"""Quicker ticks for a figure whose limits are final.

matplotlib makes five artists for each tick, which is a quarter of the time that a page takes. One tick, moved from
place to place, draws the same.
"""

from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from heatinv.report.style import Ticks

_ROUNDING = 1e-10  # of an axis' length, by which a tick at its end may lie outside


class _MovingTick(Artist):
    def __init__(self, axis: Axis) -> None:
        super().__init__()
        places = list(axis.get_majorticklocs())
        texts = axis.get_major_formatter().format_ticks(places) if places else []
        low, high = sorted(axis.get_view_interval())
        margin = _ROUNDING * (high - low)
        self._shown = [
            (at, text) for at, text in zip(places, texts, strict=True) if low - margin <= at <= high + margin
        ]
        self._tick = axis.get_major_ticks(1)[0]
        self.set_zorder(axis.get_zorder())

    def draw(self, renderer: RendererBase) -> None:
        for place, text in self._shown:
            self._tick.update_position(place)
            for label in (self._tick.label1, self._tick.label2):
                label.set(text=text, usetex=False)
            self._tick.draw(renderer)


def use_moving_ticks(figure: Figure) -> None:
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axes.axison and isinstance(axis.get_major_formatter(), Ticks):
                axes.add_artist(_MovingTick(axis))
                axis.set_major_locator(NullLocator())
