"""The printed figures' look, in plotly's terms."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize, to_hex, to_rgb

from heatinv.analysis.prefixes import Scale
from heatinv.report.interactive.payload import Spec, plain
from heatinv.report.style import INK, MUTED
from heatinv.report.words import Label

_COLOUR_STOPS = 17  # between which plotly blends; fewer would show as bands
_GRID = "#e6e9ed"
# Enough digits for any logger, and no more than single precision holds.
VALUE_FORMAT = ",.6~r"


def layout(height: int, **more: object) -> Spec:
    """`height` is in pixels."""
    return {
        "height": height,
        "margin": {"l": 70, "r": 20, "t": 56, "b": 45},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1},
        **more,
    }


def axis(label: Label, scale: Scale, **more: object) -> Spec:
    return {
        "title": {"text": plain(label.in_unit(scale.unit))},
        "gridcolor": _GRID,
        "zerolinecolor": _GRID,
        "tickfont": {"color": MUTED},
        # Plotly's own k and M would double the unit's prefix.
        "exponentformat": "power",
        "minexponent": 6,
        "separatethousands": True,
        **more,
    }


def place_format(places: np.ndarray) -> str:
    """For a read-out along an axis: one digit more than tells these rising places apart."""
    step = np.diff(places).min()
    return f",.{max(1 - math.floor(math.log10(step)), 0)}~f"


def colour_axis(colours: str, limits: Normalize, scale: Scale, **bar: object) -> Spec:
    stops = np.linspace(0, 1, _COLOUR_STOPS)
    return {
        "colorscale": [[float(stop), to_hex(colormaps[colours](stop))] for stop in stops],
        "cmin": float(limits.vmin or 0) / scale.factor,
        "cmax": float(limits.vmax or 0) / scale.factor,
        "colorbar": {"thickness": 12, "outlinewidth": 0, "exponentformat": "power", "minexponent": 6, **bar},
    }


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = (round(255 * share) for share in to_rgb(colour))
    return f"rgba({red},{green},{blue},{opacity})"
