"""Polynomials and their derivatives at very many points, compiled. Importing this takes about half a second."""

import numpy as np

from heatinv_jit.kernels import Floats, GivenFloats, GivenMatrix, kernel, unsigned

_CELLS = 1024  # even ones, each with the interval in which it begins; with more, fewer points need a search


def piecewise(breaks: np.ndarray, powers: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ powers[interval, j] × (point − breaks[interval])^j,  and its derivative.

    The points must be at least the first break, and less than the last.
    """
    values = np.empty(points.shape)
    slopes = np.empty(points.shape)
    _piecewise(breaks, np.ascontiguousarray(powers), points.ravel(), values.ravel(), slopes.ravel())
    return values, slopes


def quartic(origin: float, powers: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for one polynomial in (point − origin), of degree four at most, which takes several points at once."""
    values = np.empty(points.shape)
    slopes = np.empty(points.shape)
    _quartic(origin, np.append(powers, np.zeros(5 - len(powers))), points.ravel(), values.ravel(), slopes.ravel())
    return values, slopes


@kernel
def _quartic(origin: float, powers: GivenFloats, points: GivenFloats, values: Floats, slopes: Floats) -> None:
    a, b, c, d, e = powers[0], powers[1], powers[2], powers[3], powers[4]
    for index in range(len(points)):
        x = points[index] - origin
        values[index] = a + x * (b + x * (c + x * (d + x * e)))
        slopes[index] = b + x * (2 * c + x * (3 * d + x * 4 * e))


@kernel
def _piecewise(breaks: GivenFloats, powers: GivenMatrix, points: GivenFloats, values: Floats, slopes: Floats) -> None:
    lowest = breaks[0]
    cells_per_unit = _CELLS / (breaks[-1] - lowest)
    first_intervals = np.zeros(_CELLS + 1, np.uint64)
    for number in range(1, len(powers)):
        first_intervals[int((breaks[number] - lowest) * cells_per_unit) + 1 :] = number
    one = unsigned(1)
    highest = unsigned(powers.shape[1] - 1)
    for index in range(len(points)):
        point = points[index]
        interval = first_intervals[unsigned((point - lowest) * cells_per_unit)]
        while point >= breaks[interval + one]:
            interval += one
        depth = point - breaks[interval]
        value = powers[interval, highest]
        slope = 0.0
        power = highest
        while power:
            power -= one
            slope = slope * depth + value
            value = value * depth + powers[interval, power]
        values[index] = value
        slopes[index] = slope
