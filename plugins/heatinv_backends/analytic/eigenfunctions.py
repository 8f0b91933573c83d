"""A body's eigenfunctions: exact, or as power series that meet additional boundary conditions."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from heatinv.plugin import ComputationError
from heatinv_backends.analytic.body import Body, Face, Field, imbalance

# A true root's series nearly solves the equation, and a spurious one's does not: ‖ψ'' + νψ‖ / ‖νψ‖ parts them.
_LARGEST_RESIDUAL = 0.3


class Spectrum(NamedTuple):
    """∇²ψ = -squares ψ. `shapes` maps positions to arrays of modes by positions."""

    squares: np.ndarray
    shapes: Callable[[np.ndarray], Field]


def exact_spectrum(body: Body, count: int) -> Spectrum:
    # Roots lie about π/length apart, except that a weak exchange puts the first one near zero.
    scan = np.append(np.geomspace(1e-9, 0.1, 9), np.arange(0.5, 4 * (count + 2)) * np.pi / 4) / body.length
    insulated = not any(face.value for face in (body.left, body.right) if face)
    numbers = _roots(
        lambda mu: imbalance(body.right, body.wave(mu, np.array(body.right.x))), scan[9 if insulated else 0 :]
    )
    numbers = numbers[: count - insulated]

    def shapes(x: np.ndarray) -> Field:
        waves = body.wave(numbers[:, None], x)
        return Field(np.vstack([x**0, waves.value]), np.vstack([0 * x, waves.slope])) if insulated else waves

    return Spectrum(np.append([0.0] * insulated, numbers**2), shapes)


def series_spectrum(body: Body, terms: int, orthogonal: bool, count: int) -> Spectrum:
    """As many of the first `count` modes as a series of `terms` powers resolves."""
    left, right = (Face(0, 0, face.value * body.length, face.slope) for face in (body.left or body.right, body.right))
    squares, series = _series_modes(left, right, terms, orthogonal)
    series = series[:, :count]

    def shapes(x: np.ndarray) -> Field:
        depth = x / body.length
        return Field(
            polynomial.polyval(depth, series), polynomial.polyval(depth, polynomial.polyder(series)) / body.length
        )

    return Spectrum(squares[:count] / body.length**2, shapes)


@lru_cache(maxsize=16)
def _series_modes(left: Face, right: Face, terms: int, orthogonal: bool) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues ν on the unit slab, and each one's coefficients as a column.

    The terms are huge and alternate in sign, so the equation for ν is formed in exact fractions.
    """
    degree = terms // 2 + 1
    value, slope = Fraction(right.value), Fraction(right.slope)
    # Row k is b_k as a polynomial in ν: ψ'' + νψ and its derivatives vanish at the left face.
    b = np.full((terms, degree), Fraction(0), object)
    b[0, 0], b[1, 0] = Fraction(left.slope), Fraction(left.value)
    for k in range(2, terms - 1):
        b[k, 1:] = -b[k - 2, :-1] / (k * (k - 1))
    b[-1] = -sum(b[k] * (k * slope + value) for k in range(terms - 1)) / ((terms - 1) * slope + value)
    # The residual ψ'' + νψ is left with only its three highest powers.
    residual = {
        k: np.append(0, b[k, :-1]) + (b[k + 2] * (k + 1) * (k + 2) if k + 2 < terms else 0)
        for k in range(terms - 3, terms)
    }
    if orthogonal:
        powers = np.array(range(terms), object)
        equation = np.sum([np.convolve(r, (b.T / (powers + k + 1)).sum(axis=1)) for k, r in residual.items()], axis=0)
    else:
        equation = np.sum([r / (k + 1) for k, r in residual.items()], axis=0)

    def exactly(polynomials: np.ndarray, nu: np.ndarray) -> np.ndarray:
        return polynomial.polyval(np.array([Fraction(number) for number in nu]), polynomials).astype(float)

    scan = np.append(np.geomspace(1e-9, 0.01, 8), np.arange(0.05, terms / 2 + 1, 0.05)) ** 2
    insulated = not left.value and not right.value
    roots = np.append([0.0] * insulated, _roots(lambda nu: exactly(equation, nu), scan))
    series = exactly(b.T, roots)
    nodes, weights = legendre.leggauss(terms)
    shapes = polynomial.polyval((nodes + 1) / 2, series)
    misses = polynomial.polyval((nodes + 1) / 2, polynomial.polyder(series, 2)) + roots[:, None] * shapes
    sound = np.sqrt(misses**2 @ weights / (shapes**2 @ weights)) <= _LARGEST_RESIDUAL * roots
    if not sound.any():
        raise ComputationError(f"a series of {terms} terms resolves no eigenfunction; raise `terms`")
    return roots[sound], series[:, sound]


def _roots(function: Callable[[np.ndarray], np.ndarray], scan: np.ndarray) -> np.ndarray:
    """Bisect, to the last bit, every interval of `scan` over which the sign changes."""
    signs = np.signbit(function(scan))
    brackets = np.flatnonzero(signs[:-1] != signs[1:])
    low, high = scan[brackets], scan[brackets + 1]
    for _ in range(60 if len(brackets) else 0):
        middle = (low + high) / 2
        below = np.signbit(function(middle)) == signs[brackets]
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
