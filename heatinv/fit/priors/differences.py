"""The increments of a spline's derivative, as a banded matrix on its coefficients."""

from dataclasses import dataclass

import numpy as np

from heatinv.problem.basis import Axis

# The first slope counts by what it adds over this share of the range. Over all of it, a vague prior on a logarithm
# would hold back a steep start.
_SLOPE_SPAN = 0.2


@dataclass(frozen=True, eq=False)
class Differences:
    """A lower triangular matrix whose row r acts on the coefficients r - order to r. The range has length one.

    The first `order` rows give the value and the derivatives at the start. Each later row gives an increment of
    derivative `order` - 1, over the square root of its width, so their squares add up to the mean square of
    derivative `order`. Polynomials of lower degree have no increments, on any breaks.
    """

    order: int
    bands: np.ndarray  # coefficients by order + 1
    widths: np.ndarray  # of the increments
    positions: np.ndarray  # of the increments, in the argument's own unit

    @classmethod
    def of(cls, axis: Axis, order: int) -> "Differences":
        """By the rule for a B-spline's derivative. `order` is at most one more than the degree."""
        size, degree = axis.size, axis.degree
        knots = (np.pad(axis.breaks, degree, "edge") - axis.breaks[0]) / axis.length
        bands = np.zeros((size, order + 1))
        derivative = np.ones((size, 1))
        for done in range(order):
            bands[done, order - done :] = derivative[0]
            if done < degree:
                widths = (knots[degree + 1 : size + degree - done] - knots[done + 1 : size]) / (degree - done)
            else:
                # The highest derivative is a staircase, whose steps stand for half an interval on either side.
                widths = (knots[degree + 2 : size + 1] - knots[degree : size - 1]) / 2
            later = np.pad(derivative[1:], ((0, 0), (1, 0)))
            earlier = np.pad(derivative[:-1], ((0, 0), (0, 1)))
            derivative = (later - earlier) / widths[:, None]
        bands[order:] = derivative * np.sqrt(widths)[:, None]
        if order > 1:
            bands[1] *= _SLOPE_SPAN
        return cls(order, bands, widths, (axis.sites[order:] + axis.sites[:-order]) / 2)

    @property
    def log_determinant(self) -> float:
        return float(np.log(np.abs(self.bands[:, -1])).sum())

    def block(self, rows: range, first_column: int) -> np.ndarray:
        """Some rows, on the coefficients from `first_column` to the last that they reach."""
        count = len(rows)
        width = count + self.order
        # In a buffer that is one wider, each row starts one place later than the last.
        skewed = np.zeros((count, width + 1))
        skewed[:, : self.order + 1] = self.bands[rows.start : rows.stop]
        block = skewed.ravel()[: count * width].reshape(count, width)
        spare = rows.start - self.order - first_column
        return np.hstack([np.zeros((count, spare)), block]) if spare > 0 else block[:, -spare:]

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        """The product with a matrix of coefficients by columns."""
        padded = np.pad(coefficients, ((self.order, 0), (0, 0)))
        terms = (band[:, None] * padded[shift : shift + len(band)] for shift, band in enumerate(self.bands.T))
        return sum(terms, np.zeros(coefficients.shape))
