"""Names beside the points of a drawing, clear of each other, of the points and of the outline."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from heatinv.report.style import INK, POINTS_PER_INCH, SMALL, write

_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0)])

# All lengths are in points.
_HEIGHT = SMALL - 1  # of a capital, with a little room
_CHARACTER_WIDTH = 0.62 * SMALL  # on the wide side, as the browser picks the font
_BASELINE_DROP = 0.4 * _HEIGHT  # below the middle of a name
_MARKER_RADIUS = 3
# From a point to its name: along each axis at a corner, and along the one axis at a side.
_CORNER_GAP = 3.5
_SIDE_GAP = 6.5
_SECOND_LINE_GAP = 7 + _HEIGHT
_OUTLINE_STEP = 3  # between the dots that stand for the outline; less than a name's height, so that none slips through
_OUTLINE_GAP = 1
_OVERHANG = 10  # by which a name may pass the right edge of the axes and stay on the figure


class Labels:
    """The axes' limits must be final, as names are placed by the room that they have.

    `points` and the outline's `segments` are in the axes' data coordinates.
    """

    def __init__(self, axes: Axes, points: np.ndarray, segments: np.ndarray | None = None) -> None:
        self._axes = axes
        self._points_per_pixel = POINTS_PER_INCH / axes.figure.dpi
        spots = [spot for spot in self._on_page(points) if np.isfinite(spot).all()]
        self._taken = [Bbox([spot - _MARKER_RADIUS, spot + _MARKER_RADIUS]) for spot in spots]
        self._outline = np.empty((0, 2)) if segments is None else self._dots_along(segments)

    def add(self, name: str, point: np.ndarray, away_from: np.ndarray | None = None, colour: str = INK) -> None:
        """On the side away from the outline, unless told. A name with no room is left out."""
        spot = self._on_page(point)
        if not np.isfinite(spot).all():
            return
        half_size = np.array([_CHARACTER_WIDTH * len(name), _HEIGHT]) / 2
        shift = self._best_shift(spot, half_size, self._preferred_direction(spot, away_from))
        if shift is None:
            return
        right, up = shift
        style = {"xycoords": "data", "ha": "center", "fontsize": SMALL, "color": colour}
        write(self._axes, name, tuple(point), (right, up - _BASELINE_DROP), **style)
        self._taken.append(Bbox([spot + shift - half_size, spot + shift + half_size]))

    def _preferred_direction(self, spot: np.ndarray, away_from: np.ndarray | None) -> np.ndarray:
        if away_from is not None:
            return spot - self._on_page(away_from)
        if len(self._outline):
            nearest = np.argmin(np.linalg.norm(self._outline - spot, axis=1))
            return spot - self._outline[nearest]
        return np.array([1.0, 1.0])

    def _best_shift(self, spot: np.ndarray, half_size: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
        """From the point to the middle of its name: the first free place off the outline, or else the first on it."""
        right_edge = self._axes.bbox.x1 * self._points_per_pixel + _OVERHANG
        on_outline = []
        for shift in _shifts(half_size, direction):
            centre = spot + shift
            box = Bbox([centre - half_size, centre + half_size])
            if box.x1 >= right_edge or box.count_overlaps(self._taken):
                continue
            covered_dots = (np.abs(self._outline - centre) < half_size + _OUTLINE_GAP).all(axis=1)
            if not covered_dots.any():
                return shift
            on_outline.append(shift)
        return on_outline[0] if on_outline else None

    def _dots_along(self, segments: np.ndarray) -> np.ndarray:
        starts = self._on_page(segments[:, 0])
        spans = self._on_page(segments[:, 1]) - starts
        counts = (np.linalg.norm(spans, axis=1) // _OUTLINE_STEP).astype(int) + 1
        segment = np.repeat(np.arange(len(counts)), counts)  # of each dot
        first_dots = np.cumsum(counts) - counts
        shares = (np.arange(len(segment)) - first_dots[segment]) / counts[segment]
        return starts[segment] + shares[:, None] * spans[segment]

    def _on_page(self, points: np.ndarray) -> np.ndarray:
        return self._axes.transData.transform(points) * self._points_per_pixel


def _shifts(half_size: np.ndarray, direction: np.ndarray) -> Iterator[np.ndarray]:
    """The places to try, beginning with those most nearly in this direction."""
    sides = sorted(_SIDES, key=lambda side: -(side @ direction) / np.hypot(*side))
    for side in sides:
        gap = _CORNER_GAP if side.all() else _SIDE_GAP
        yield side * (half_size + gap)
    # In a crowded row, a name may step one line further up or down.
    for side in sides:
        if side[0] == 0:
            yield side * (half_size + _SECOND_LINE_GAP)
