"""Colour maps of an unknown over two of its arguments."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from heatinv.report.style import MUTED, SIZE, Ticks, blank
from heatinv.report.thinning import thin_map, typical


def value_scale(values: np.ndarray, logarithmic: bool) -> Normalize:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    return LogNorm(low, high) if logarithmic and high > 10 * low else Normalize(low, high)


def doubt_scale(half: np.ndarray) -> Normalize:
    """A few very wide points must not wash out the rest."""
    widest = half[np.isfinite(half)].max(initial=0)
    return Normalize(0, min(widest, 6 * typical(half, 60) or widest) or 1.0)


def draw_map(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, scale: Normalize, colours: str) -> QuadMesh:
    across, up, values = thin_map(x, y, values)
    axes.set_facecolor("#eceff2")
    values = np.minimum(values, 1e300).T  # An infinite band is wide, not missing.
    return axes.pcolormesh(_edges(across, x), _edges(up, y), values, norm=scale, cmap=colours, rasterized=True)


def colour_bar(figure: Figure, mesh: QuadMesh, left: float, top: float, height: float) -> None:
    beyond = np.ma.filled(mesh.get_array() > mesh.norm.vmax, False).any()  # type: ignore[operator]
    ticks = LogLocator(numticks=6) if isinstance(mesh.norm, LogNorm) else MaxNLocator(5, steps=[1, 2, 5, 10])
    axes = blank(figure, left, top, 0.11, height)
    bar = figure.colorbar(mesh, axes, ticks=ticks, format=Ticks(), extend="max" if beyond else "neither")
    bar.outline.set_visible(False)
    axes.yaxis.set_minor_locator(NullLocator())
    axes.tick_params(labelsize=SIZE - 1, colors=MUTED, length=2)


def _edges(centres: np.ndarray, line: np.ndarray) -> np.ndarray:
    pad = 0.0 if line[-1] > line[0] else 0.5
    return np.concatenate([[line[0] - pad], (centres[1:] + centres[:-1]) / 2, [line[-1] + pad]])
