"""The elements of a line: Lagrange's, on Gauss–Lobatto nodes."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from heatinv_backends.conduction.elements import Tabulated


class Element:
    """The reference element, from -1 to 1."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        inner_nodes = np.sort(legendre.Legendre.basis(degree).deriv().roots().real)
        self.nodes = np.concatenate([[-1], inner_nodes, [1]])
        # Each shape function as a series of Legendre polynomials.
        self._series = np.linalg.inv(legendre.legvander(self.nodes, degree))
        # Gauss's rule, exact for a coefficient, two shape functions and a sphere's x².
        self.points, self.weights = legendre.leggauss((3 * degree + 4) // 2)
        self.values = self.at(self.points)
        self.slopes = self.at(self.points, derivative=1)

    def at(self, points: np.ndarray, derivative: int = 0) -> np.ndarray:
        """The shape functions, or a derivative of them: points by nodes."""
        series = legendre.legder(self._series, derivative)
        return legendre.legvander(points, len(series) - 1) @ series


@dataclass(frozen=True, eq=False)
class Intervals:
    """The Elements of `conduction.elements`. A face has the dimension 0, and needs no more than that."""

    dimension: int
    indices: np.ndarray
    element: Element
    ends: np.ndarray  # elements by their two ends
    curvature: tuple[int, float]

    @property
    def degree(self) -> int:
        return self.element.degree

    def at(self, elements: np.ndarray, places: np.ndarray, derivatives: int = 0) -> Tabulated:
        lengths = np.diff(self.ends[elements])
        points = self.ends[elements, :1] + lengths * places
        power, factor = self.curvature
        values, slopes, bends = (
            self.element.at(2 * places[:, 0] - 1, order) * (2 / lengths) ** order for order in range(3)
        )
        return Tabulated(
            points, (lengths * factor * points**power)[:, 0], values, slopes[..., None], bends[..., None, None]
        )

    def gauss(self, elements: np.ndarray, derivatives: int) -> Tabulated:
        rule = self.element
        places = np.tile((rule.points + 1) / 2, len(elements))
        table = self.at(np.repeat(elements, len(rule.points)), places[:, None], derivatives)
        return table._replace(weights=table.weights * np.tile(rule.weights / 2, len(elements)))
