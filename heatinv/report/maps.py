"""Colour maps of an unknown over two of its arguments."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from heatinv.analysis.strides import strided
from heatinv.report.style import MUTED, ROUND_STEPS, SMALL, Box, Ticks, blank
from heatinv.report.thinning import thin_map, typical

VALUE_COLOURS = "inferno"
WIDTH_COLOURS = "Blues"
HUGE = 1e300  # stands in for infinity, which matplotlib would draw as missing

# The scale of half-widths ends at this multiple of a typical one, so that a few very wide points wash nothing out.
_WIDTHS_SHOWN = 6
_TYPICAL_PERCENTILE = 60
_LEAST_RANGE = 1e-5  # of the values, so that an even map does not show its rounding errors in full colour
_MOST_EVEN_CELLS = 100_000  # about as many as the picture has pixels
NO_VALUE = "#b9c1ca"  # a grey that none of the colour scales has
_BAR_GAP = 0.08  # inches
_BAR_WIDTH = 0.11  # inches


def value_scale(values: np.ndarray, *, logarithmic: bool) -> Normalize:
    """From the lowest value to the highest; logarithmic only if that is asked for and they span a decade."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return Normalize(0.0, 1.0)
    if logarithmic and finite.max() > 10 * finite.min():
        return LogNorm(finite.min(), finite.max())
    low = float(finite.min())
    high = float(finite.max())
    margin = max(_LEAST_RANGE * abs(high) - (high - low), 0) / 2
    return Normalize(low - margin, high + margin)


def width_scale(half_widths: np.ndarray) -> Normalize:
    top = half_widths[np.isfinite(half_widths)].max(initial=0)
    usual = typical(half_widths, _TYPICAL_PERCENTILE)
    if usual:
        top = min(top, _WIDTHS_SHOWN * usual)
    return Normalize(0, top or 1.0)


def draw_map(
    axes: Axes,
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    scale: Normalize,
    colours: str,
    *,
    keep_extremes: bool = True,
) -> QuadMesh:
    """`values` is x by y, and NaN where the map is to be grey. A fine map is thinned, to its extremes or evenly."""
    if keep_extremes:
        across, up, values = thin_map(x, y, values)
    else:
        kept = strided(values.shape, _MOST_EVEN_CELLS)
        across = x[kept[0]]
        up = y[kept[1]]
        values = values[kept]
    axes.set_facecolor(NO_VALUE)
    shown = np.minimum(values, HUGE, dtype=float).T
    return axes.pcolormesh(_edges(across, x), _edges(up, y), shown, norm=scale, cmap=colours, rasterized=True)


def colour_bar(
    figure: Figure, mesh: ScalarMappable, beside: Box, title: str, title_text: Text, *, pointed: bool = True
) -> None:
    """To the right of the map's box, with a `pointed` end if values go beyond the scale.

    `title` has the unit of the colours, and stands in the figure as `title_text`.
    """
    shown = mesh.get_array()
    beyond = pointed and shown is not None and np.ma.filled(shown > mesh.norm.vmax, False).any()
    ticks = LogLocator(numticks=6) if isinstance(mesh.norm, LogNorm) else MaxNLocator(7, steps=ROUND_STEPS)
    axes = blank(figure, Box(beside.left + beside.width + _BAR_GAP, beside.top, _BAR_WIDTH, beside.height))
    extend = "max" if beyond else "neither"
    bar = figure.colorbar(mesh, axes, ticks=ticks, format=Ticks(title, title_text), extend=extend)
    bar.outline.set_visible(False)
    axes.yaxis.set_minor_locator(NullLocator())
    axes.tick_params(labelsize=SMALL, colors=MUTED, length=2)


def _edges(centres: np.ndarray, line: np.ndarray) -> np.ndarray:
    """The cells' edges: halfway between the centres, and at the ends of the whole line."""
    # A line of one point gets a cell of unit width.
    pad = 0.0 if line[-1] > line[0] else 0.5
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[line[0] - pad], between, [line[-1] + pad]])
