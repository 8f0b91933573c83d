"""Polynomials on the regions of a line, joined smoothly."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import null_space


@dataclass(frozen=True, eq=False)
class Line:
    """Regions between `edges`. On a `closed` line the last one joins the first."""

    edges: np.ndarray
    closed: bool
    degree: int
    joining: str

    @property
    def size(self) -> int:
        if self._blended:
            return self._joints * (self.degree + 1)
        return max((len(self.edges) - 1) * (self.degree + 1) - min(2, self.degree + 1) * self._joints, 1)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Points by functions."""
        edges = self.edges
        points = edges[0] + (points - edges[0]) % np.ptp(edges) if self.closed else np.clip(points, *edges[[0, -1]])
        region = np.clip(np.searchsorted(edges, points, "right") - 1, 0, len(edges) - 2)
        share = (points - edges[region]) / np.diff(edges)[region]
        return self._blend(region, share) if self._blended else self._c1(region, share)

    @property
    def _joints(self) -> int:
        return len(self.edges) - 2 + self.closed

    @property
    def _blended(self) -> bool:
        # Two regions would share one polynomial, and so be no better than one.
        return self.joining == "blend" and len(self.edges) > 3

    def _blend(self, region: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Each joint has a polynomial on its two regions, and a region passes from one joint's to the next."""
        widths, count = np.diff(self.edges), len(self.edges) - 1
        weight = share**2 / (share**2 + (1 - share) ** 2)
        if not self.closed:
            weight = np.select([region == 0, region == count - 1], [1.0, 0.0], weight)
        values, rows = np.zeros((len(region), count, self.degree + 1)), np.arange(len(region))
        for joint, passed, part in ((region - 1, widths[region - 1], 1 - weight), (region, 0.0, weight)):
            along = (passed + share * widths[region]) / (widths[joint] + widths[(joint + 1) % count])
            values[rows, joint] = part[:, None] * legendre.legvander(2 * along - 1, self.degree)
        return values[:, : self._joints].reshape(len(region), -1)

    def _c1(self, region: np.ndarray, share: np.ndarray) -> np.ndarray:
        widths, orders = np.diff(self.edges) / np.ptp(self.edges), np.arange(self.degree + 1)
        # Legendre's polynomials at the right end of their interval; at the left the signs alternate.
        slopes, signs = orders * (orders + 1.0), (-1.0) ** orders
        jumps = np.zeros((self._joints, 2, len(widths), len(orders)))
        for joint, jump in enumerate(jumps):
            after = (joint + 1) % len(widths)
            jump[:, joint] += np.ones(len(orders)), slopes / widths[joint]
            jump[:, after] -= signs, -signs * slopes / widths[after]
        pieces = null_space(jumps.reshape(-1, len(widths) * len(orders))).reshape(len(widths), len(orders), -1)
        return np.einsum("po,pof->pf", legendre.legvander(2 * share - 1, self.degree), pieces[region])
