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
# Wavenumbers times the length lie about π apart, except that a weak exchange puts the first one near zero.
_SCANS_FOR_A_ROOT = 4
_NEAR_ZERO = np.geomspace(1e-9, 0.1, 9)
# A series' spurious roots may lie close to its true ones, so its scan is finer.
_SERIES_SCAN_STEP = 0.05
_SERIES_NEAR_ZERO = np.geomspace(1e-9, 0.01, 8)
_BISECTIONS = 60  # more than a float has bits


class Spectrum(NamedTuple):
    """∇²ψ = -squares ψ. `functions` maps positions to arrays of modes by positions."""

    squares: np.ndarray
    functions: Callable[[np.ndarray], Field]


def exact_spectrum(body: Body, count: int) -> Spectrum:
    """The waves that meet the left condition, at the wavenumbers at which they meet the right one too."""

    def miss_at_right(wavenumbers: np.ndarray) -> np.ndarray:
        return imbalance(body.right, body.wave(wavenumbers, np.array(body.right.x)))

    scan = np.arange(0.5, _SCANS_FOR_A_ROOT * (count + 2)) * np.pi / _SCANS_FOR_A_ROOT
    if not body.is_insulated:
        wavenumbers = _roots(miss_at_right, np.append(_NEAR_ZERO, scan) / body.length)[:count]
        return Spectrum(wavenumbers**2, lambda x: body.wave(wavenumbers[:, None], x))

    # An insulated body's first mode is a constant.
    wavenumbers = _roots(miss_at_right, scan / body.length)[: count - 1]

    def functions(x: np.ndarray) -> Field:
        waves = body.wave(wavenumbers[:, None], x)
        return Field(np.vstack([np.ones_like(x), waves.value]), np.vstack([np.zeros_like(x), waves.slope]))

    return Spectrum(np.append(0.0, wavenumbers**2), functions)


def series_spectrum(body: Body, terms: int, orthogonal: bool, count: int) -> Spectrum:
    """As many of a slab's first `count` modes as a series of `terms` powers resolves."""

    def on_unit_slab(face: Face) -> Face:
        return Face(x=0, outward=0, value=face.value * body.length, slope=face.slope)

    squares, series = _series_modes(on_unit_slab(body.left or body.right), on_unit_slab(body.right), terms, orthogonal)
    series = series[:, :count]

    def functions(x: np.ndarray) -> Field:
        depth = x / body.length
        value = polynomial.polyval(depth, series)
        slope = polynomial.polyval(depth, polynomial.polyder(series)) / body.length
        return Field(value, slope)

    return Spectrum(squares[:count] / body.length**2, functions)


@lru_cache(maxsize=16)
def _series_modes(left: Face, right: Face, terms: int, orthogonal: bool) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues ν of  ψ'' + νψ = 0  on the unit slab, and each one's coefficients b of  ψ = Σ b_k x^k  as a column.

    The terms are huge and alternate in sign, so the equation for ν is formed in exact fractions.
    """

    def exactly(polynomials: np.ndarray, nu: np.ndarray) -> np.ndarray:
        return polynomial.polyval(np.array([Fraction(number) for number in nu]), polynomials).astype(float)

    b = _series_coefficients(left, right, terms)
    equation = _characteristic_polynomial(b, orthogonal)
    wavenumbers = np.append(_SERIES_NEAR_ZERO, np.arange(_SERIES_SCAN_STEP, terms / 2 + 1, _SERIES_SCAN_STEP))
    roots = _roots(lambda nu: exactly(equation, nu), wavenumbers**2)
    is_insulated = not left.value and not right.value
    if is_insulated:
        roots = np.append(0.0, roots)
    series = exactly(b.T, roots)
    sound = _solves_the_equation(roots, series)
    if not sound.any():
        raise ComputationError(f"a series of {terms} terms resolves no eigenfunction; raise `terms`")
    return roots[sound], series[:, sound]


def _series_coefficients(left: Face, right: Face, terms: int) -> np.ndarray:
    """Row k is b_k as a polynomial in ν.

    The first two meet the left condition, and the last the right one. Those between make ψ'' + νψ and its
    derivatives vanish at the left face:  k (k − 1) b_k = −ν b_(k−2).
    """
    b = np.full((terms, terms // 2 + 1), Fraction(0), object)
    b[0, 0] = Fraction(left.slope)
    b[1, 0] = Fraction(left.value)
    for k in range(2, terms - 1):
        b[k, 1:] = -b[k - 2, :-1] / (k * (k - 1))
    # What x^k adds to the right condition.
    at_right = [k * Fraction(right.slope) + Fraction(right.value) for k in range(terms)]
    b[-1] = -sum(b[k] * at_right[k] for k in range(terms - 1)) / at_right[-1]
    return b


def _characteristic_polynomial(b: np.ndarray, orthogonal: bool) -> np.ndarray:
    """In ν: the integral of the residual ψ'' + νψ over the slab, or of the residual times ψ."""
    terms = len(b)
    powers = np.array(range(terms), object)
    parts = []
    # The residual is left with only its three highest powers of x.
    for k in range(terms - 3, terms):
        residual = np.append(0, b[k, :-1])
        if k + 2 < terms:
            residual = residual + b[k + 2] * (k + 1) * (k + 2)
        if orthogonal:
            moment_of_psi = (b.T / (powers + k + 1)).sum(axis=1)
            parts.append(np.convolve(residual, moment_of_psi))
        else:
            parts.append(residual / (k + 1))
    return np.sum(parts, axis=0)


def _solves_the_equation(roots: np.ndarray, series: np.ndarray) -> np.ndarray:
    nodes, weights = legendre.leggauss(len(series))
    x = (nodes + 1) / 2
    values = polynomial.polyval(x, series)
    residuals = polynomial.polyval(x, polynomial.polyder(series, 2)) + roots[:, None] * values
    return np.sqrt(residuals**2 @ weights / (values**2 @ weights)) <= _LARGEST_RESIDUAL * roots


def _roots(function: Callable[[np.ndarray], np.ndarray], scan: np.ndarray) -> np.ndarray:
    """Bisect, to the last bit, every interval of `scan` over which the sign changes."""
    signs = np.signbit(function(scan))
    brackets = np.flatnonzero(signs[:-1] != signs[1:])
    if not len(brackets):
        return np.zeros(0)
    low = scan[brackets]
    high = scan[brackets + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        root_is_above = np.signbit(function(middle)) == signs[brackets]
        low = np.where(root_is_above, middle, low)
        high = np.where(root_is_above, high, middle)
    return (low + high) / 2
