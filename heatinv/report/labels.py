"""Names beside the points of a drawing, clear of each other, of the points and of the outline."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from heatinv.report.style import INK, SIZE, write

_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0)])
_HEIGHT = SIZE - 2  # of a capital, with a little room


class Labels:
    """The axes' limits must be final, as names are placed by the room that they have. All lengths are in points."""

    def __init__(self, axes: Axes, points: np.ndarray, segments: np.ndarray | None = None) -> None:
        self._axes, self._scale = axes, 72 / axes.figure.dpi
        self._taken = [Bbox([spot - 3, spot + 3]) for spot in self._spots(points) if np.isfinite(spot).all()]
        self._outline = np.empty((0, 2))
        if segments is not None:
            first, last = self._spots(segments[:, 0]), self._spots(segments[:, 1])
            counts = (np.linalg.norm(last - first, axis=1) // 3).astype(int) + 1
            own = np.repeat(np.arange(len(counts)), counts)
            shares = (np.arange(len(own)) - (np.cumsum(counts) - counts)[own]) / counts[own]
            self._outline = first[own] + shares[:, None] * (last - first)[own]

    def add(self, name: str, point: np.ndarray, away_from: np.ndarray | None = None, colour: str = INK) -> None:
        """On the side away from the outline, unless told. A name with no room is left out."""
        spot, half = self._spots(point), np.array([0.31 * (SIZE - 1) * len(name), _HEIGHT / 2])
        if not np.isfinite(spot).all():
            return
        wish = np.array([1.0, 1.0])
        if away_from is not None:
            wish = spot - self._spots(away_from)
        elif len(self._outline):
            wish = spot - self._outline[np.argmin(np.linalg.norm(self._outline - spot, axis=1))]
        free = []
        sides = sorted(_SIDES, key=lambda side: -(side @ wish) / np.hypot(*side))
        shifts = [side * (half + (3.5 if side.all() else 6.5)) for side in sides]
        # In a crowded row, a name may step one line further off.
        for shift in shifts + [side * (half + 7 + _HEIGHT) for side in sides if not side[0]]:
            box = Bbox([spot + shift - half, spot + shift + half])
            if box.x1 < self._axes.bbox.x1 * self._scale + 10 and not box.count_overlaps(self._taken):
                free.append(((np.abs(self._outline - spot - shift) < half + 1).all(axis=1).any(), shift, box))
                if not free[-1][0]:
                    break
        if free:
            _, (right, up), box = min(free, key=lambda place: bool(place[0]))
            style = {"xycoords": "data", "ha": "center", "fontsize": SIZE - 1, "color": colour}
            write(self._axes, name, tuple(point), (right, up - 0.4 * _HEIGHT), **style)
            self._taken.append(box)

    def _spots(self, points: np.ndarray) -> np.ndarray:
        return self._axes.transData.transform(points) * self._scale
