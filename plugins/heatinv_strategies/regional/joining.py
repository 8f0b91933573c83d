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
    def regions(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        """How many functions it has."""
        terms = self.degree + 1
        if self._is_blended:
            return self._joints * terms
        conditions_per_joint = min(2, terms)
        return max(self.regions * terms - conditions_per_joint * self._joints, 1)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Points by functions."""
        edges = self.edges
        if self.closed:
            points = edges[0] + (points - edges[0]) % np.ptp(edges)
        points = np.clip(points, edges[0], edges[-1])
        region = np.clip(np.searchsorted(edges, points, "right") - 1, 0, self.regions - 1)
        share = (points - edges[region]) / np.diff(edges)[region]
        return self._blend(region, share) if self._is_blended else self._c1(region, share)

    @property
    def _joints(self) -> int:
        """Joint j lies between region j and the next."""
        return self.regions if self.closed else self.regions - 1

    @property
    def _is_blended(self) -> bool:
        # Two regions would share one polynomial, and so be no better than one.
        return self.joining == "blend" and self.regions > 2

    def _blend(self, region: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Each joint has a polynomial P on its two regions, and a region passes from one joint's to the next:

        (1 − w) P_left + w P_right, with w = u² / (u² + (1 − u)²), where u is the `share` of the region.
        """
        widths = np.diff(self.edges)
        weight = share**2 / (share**2 + (1 - share) ** 2)
        if not self.closed:
            # The regions at the ends have only one joint.
            weight[region == 0] = 1.0
            weight[region == self.regions - 1] = 0.0

        def polynomials(joint: np.ndarray, distance: np.ndarray) -> np.ndarray:
            """At a distance from the start of the joint's first region."""
            both_widths = widths[joint] + widths[(joint + 1) % self.regions]
            return legendre.legvander(2 * distance / both_widths - 1, self.degree)

        rows = np.arange(len(region))
        into_region = share * widths[region]
        values = np.zeros((len(region), self.regions, self.degree + 1))
        values[rows, region - 1] = (1 - weight)[:, None] * polynomials(region - 1, widths[region - 1] + into_region)
        values[rows, region] = weight[:, None] * polynomials(region, into_region)
        return values[:, : self._joints].reshape(len(region), -1)

    def _c1(self, region: np.ndarray, share: np.ndarray) -> np.ndarray:
        """The piecewise polynomials whose value and slope do not jump at any joint."""
        widths = np.diff(self.edges) / np.ptp(self.edges)
        orders = np.arange(self.degree + 1)
        # Legendre's polynomials at the ends of an interval of unit length.
        right_values = np.ones(len(orders))
        right_slopes = orders * (orders + 1.0)
        left_values = (-1.0) ** orders
        left_slopes = -left_values * right_slopes

        jumps = np.zeros((self._joints, 2, self.regions, len(orders)))  # of the value and of the slope
        for joint, jump in enumerate(jumps):
            after = (joint + 1) % self.regions
            jump[:, joint] += right_values, right_slopes / widths[joint]
            jump[:, after] -= left_values, left_slopes / widths[after]
        smooth = null_space(jumps.reshape(-1, self.regions * len(orders)))
        pieces = smooth.reshape(self.regions, len(orders), -1)
        return np.einsum("po,pof->pf", legendre.legvander(2 * share - 1, self.degree), pieces[region])
