"""A field on the body at a few times, in one set of colours."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from heatinv.report import style
from heatinv.report.facets import creases, joined, unit_normals
from heatinv.report.maps import colour_bar
from heatinv.report.mesh.shown import Shown
from heatinv.report.mesh.skin import Skin, coarsened
from heatinv.report.style import INK, LEFT, MUTED, Box, caption
from heatinv.report.words import amount, amounts

DPI = 100  # a smooth field needs no more, and the time to write its image grows with the square
_SNAPSHOTS = 4
# Colours are blended between corners, so a few large triangles are split to follow the scale.
_FEWEST_TRIANGLES = 1200
_MOST_BEHIND = 5000  # triangles of the plain body behind a map
_MOST_SENSORS = 150  # more dots would hide the field
_BODY_COLOUR = "#dfe4e9"
_DARKEST_SHADE = 0.7  # of a face seen edge on; darker would falsify its colours
_LIGHT_FROM_ABOVE = 0.6  # beside the light from the eye, so that a box's three faces differ
_SLIVER = 0.04  # a plane body thinner than this share of its length is stretched to it

# In inches.
_LEFT = LEFT - 0.5
_ROOM = 7.6  # across, beside the colour bar
_MOST_HEIGHT = 4.6  # of all the rows
_MOST_SINGLE_HEIGHT = 3.2
_GAP = 0.25
_LEAST_PITCH = 1.3  # of the columns, so that each has room for its time
_CAPTION_ROOM = 0.3
_TOP = 0.3
_BAR_HEIGHTS = (1.0, 2.6)


class _Triangles(Artist):
    """Triangles with a colour at each corner, drawn in their order. Axes for each would take longer than they do."""

    def __init__(self, corners: np.ndarray, colours: np.ndarray) -> None:
        """`corners` are in inches."""
        super().__init__()
        self._corners = corners
        self._colours = colours
        self.set_rasterized(True)

    @allow_rasterization
    def draw(self, renderer: RendererBase) -> None:
        context = renderer.new_gc()
        renderer.draw_gouraud_triangles(context, self._corners, self._colours, self.get_transform())
        context.restore()


class _Seen(NamedTuple):
    """The pieces that face the eye, from the back to the front."""

    corners: np.ndarray  # pieces by corners by the two directions of the page
    values: np.ndarray  # pieces by corners by snapshots
    shades: np.ndarray


def chosen_snapshots(shown: Shown) -> list[int]:
    """Evenly spread after the start, with the clearest in place of its nearest."""
    last = len(shown.skin.times) - 1
    chosen = np.unique(np.ceil(np.linspace(0, last, _SNAPSHOTS + 1)[1:]).astype(int))
    chosen[np.argmin(np.abs(chosen - shown.clearest))] = shown.clearest
    return sorted(set(chosen.tolist()))


def draw_snapshots(shown: Shown, sensors: np.ndarray) -> Figure:
    """`sensors` is sensors by coordinates. They are marked on a plane body."""
    snapshots = chosen_snapshots(shown)
    projection = _projection(shown)
    whole = (shown.body or shown.skin).points @ projection.T
    origin = whole.min(axis=0)
    columns, zoom = _layout(np.ptp(whole, axis=0), len(snapshots))
    width, height = zoom * np.ptp(whole, axis=0)
    pitch = max(width + _GAP, _LEAST_PITCH)
    rows_height = math.ceil(len(snapshots) / columns) * (height + _CAPTION_ROOM + _GAP / 2)
    figure = style.new_figure(_TOP + max(rows_height, _BAR_HEIGHTS[0] + _CAPTION_ROOM + _GAP))

    seen = _seen(shown.skin, shown, projection, snapshots)
    behind = _seen(coarsened(shown.body, _MOST_BEHIND), shown, projection, []) if shown.body else None
    edges = creases(shown.body.corners) @ projection.T if shown.body and shown.is_solid else np.empty((0, 2, 2))
    is_marked = not shown.is_solid and len(sensors) <= _MOST_SENSORS
    dots = sensors @ projection.T if is_marked and len(sensors) else np.empty((0, 2))
    scale = shown.scale
    for place, snapshot in enumerate(snapshots):
        row, column = divmod(place, columns)
        left = _LEFT + column * pitch
        top = _TOP + _CAPTION_ROOM + row * (height + _CAPTION_ROOM + _GAP / 2)
        shift = np.array([left, figure.get_figheight() - top - height]) - zoom * origin
        if behind:
            grey = np.broadcast_to(to_rgba(_BODY_COLOUR), (*behind.corners.shape[:2], 4))
            _add(figure, _painted(behind, zoom * behind.corners + shift, grey), 1)
        colours = colormaps[shown.colours](scale(seen.values[..., place]))
        _add(figure, _painted(seen, zoom * seen.corners + shift, colours), 1)
        _add(figure, Line2D(*joined(zoom * edges + shift).T, color=MUTED, linewidth=0.4, rasterized=True), 1)
        _add(figure, Line2D(*(zoom * dots + shift).T, ls="", marker="o", ms=3.5, mfc="white", mec=INK, mew=0.6), 2)
        if len(shown.skin.times) > 1:
            caption(figure, f"t = {amount(shown.skin.times[snapshot], 's', 4)}", left, top - 0.1)

    used = columns * pitch - _GAP / 2
    bar = Box(_LEFT, _TOP + _CAPTION_ROOM, used, float(np.clip(rows_height - _CAPTION_ROOM - _GAP, *_BAR_HEIGHTS)))
    title = caption(figure, shown.title, _LEFT, _TOP - 0.08)
    colour_bar(figure, ScalarMappable(scale, shown.colours), bar, shown.title, title)
    return figure


def snapshot_words(shown: Shown, sensors: np.ndarray, *, axisymmetric: bool) -> str:
    """The caption."""
    sizes = np.ptp((shown.body or shown.skin).points, axis=0)
    sentences = [f"The {'section' if axisymmetric else 'body'} spans {amounts(sizes.tolist(), 'm', ' × ', digits=3)}."]
    if shown.is_coarsened:
        sentences.append("The picture is coarser than the mesh, and may miss a small peak.")
    if shown.is_solid:
        x, y, z = ("+" if along > 0 else "−" for along in shown.eye)
        sentences.append(f"It is seen from {x}x, {y}y and {z}z, with z upwards.")
        if shown.body:
            sentences.append("The body is drawn as if it were clear.")
        return " ".join(sentences)
    sentences.append("The radius runs to the right." if axisymmetric else "x runs to the right, and y upwards.")
    if sizes.min() < _SLIVER * sizes.max():
        sentences.append("It is not to scale.")
    if 0 < len(sensors) <= _MOST_SENSORS:
        sentences.append("The dots are the sensors.")
    return " ".join(sentences)


def _projection(shown: Shown) -> np.ndarray:
    """Two rows: right and up on the page."""
    if not shown.is_solid:
        sizes = np.ptp((shown.body or shown.skin).points, axis=0)
        return np.diag(np.maximum(_SLIVER * sizes.max() / sizes, 1))
    right = np.cross([0, 0, 1], shown.eye)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(shown.eye, right)])


def _layout(size: np.ndarray, count: int) -> tuple[int, float]:
    """The number of columns that makes the snapshots largest, and the inches to a metre."""
    wide, tall = size
    zooms = {}
    for columns in (own for own in range(1, count + 1) if count % own == 0):
        height = min(_MOST_HEIGHT / (count // columns) - _CAPTION_ROOM, _MOST_SINGLE_HEIGHT)
        width = (_ROOM + _GAP) / columns - _GAP
        zooms[columns] = float(min(width / wide, height / tall))
    best = max(zooms, key=zooms.__getitem__)
    return best, zooms[best]


def _seen(skin: Skin, shown: Shown, projection: np.ndarray, snapshots: list[int]) -> _Seen:
    corners = skin.corners
    values = skin.values[snapshots].T[skin.pieces]
    shades = np.ones(len(corners))
    if shown.is_solid:
        eye = shown.eye
        normals = unit_normals(corners)
        light = eye + np.array([0, 0, math.copysign(_LIGHT_FROM_ABOVE, eye[2])])
        brightness = np.abs(normals @ light)
        shades = _DARKEST_SHADE + (1 - _DARKEST_SHADE) * brightness / (brightness.max() or 1)
        order = np.argsort(corners.mean(axis=1) @ eye)
        if skin.is_closed:
            order = order[normals[order] @ eye > 0]
        corners, values, shades = (own[order] for own in (corners, values, shades))
    while snapshots and corners.shape[1] == 3 and 0 < len(corners) < _FEWEST_TRIANGLES:
        corners = _quartered(corners)
        values = _quartered(values)
        shades = np.repeat(shades, 4)
    return _Seen(corners @ projection.T, values, shades)


def _quartered(at_corners: np.ndarray) -> np.ndarray:
    """Anything that is linear on each triangle, on the four that join the middles of its edges."""
    middles = (at_corners + np.roll(at_corners, -1, axis=1)) / 2
    six = np.concatenate([at_corners, middles], axis=1)
    return six[:, [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)]].reshape(4 * len(six), 3, -1)


def _painted(seen: _Seen, corners: np.ndarray, colours: np.ndarray) -> Artist:
    if corners.shape[1] == 2:
        return LineCollection(list(corners), colors=colours.mean(axis=1), lw=5, capstyle="round", rasterized=True)
    shaded = colours.copy()
    shaded[..., :3] *= seen.shades[:, None, None]
    return _Triangles(corners, shaded)


def _add(figure: Figure, artist: Artist, layer: int) -> None:
    """Neighbours in one layer become one image, which is quicker to write than several."""
    artist.set(transform=figure.dpi_scale_trans, zorder=layer)
    figure.add_artist(artist)
