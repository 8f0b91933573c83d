"""The splines and their penalty against scipy's."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from heatinv.fit.priors.tikhonov import TikhonovPrior
from heatinv.problem.basis import Axis, Basis


def uneven(decades):
    return np.cumsum(10 ** np.random.default_rng(0).uniform(0, decades, 30))


@pytest.mark.parametrize("derivative", [0, 1, 2])
@pytest.mark.parametrize("degree", [0, 1, 3, 5])
def test_values_and_derivatives(degree, derivative):
    axis = Axis("t", uneven(2), degree)
    points = np.append(axis.breaks, np.linspace(*axis.breaks[[0, -1]], 200))
    expected = BSpline(np.pad(axis.breaks, degree, "edge"), np.eye(axis.size), degree)(points, derivative)
    assert axis.design(points, derivative).toarray() == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("decades", [0.1, 4])
def test_a_block_holds_the_mean_squares_however_uneven(decades):
    axis, first, last = Axis("t", uneven(decades), 3), 4, 25
    rows, spectra = TikhonovPrior(Basis((axis,), penalised=True), [0, 0, 1]).rows(first, last)
    coefficients = axis.sites**2 / axis.length**2
    spline = BSpline(np.pad(axis.breaks, 3, "edge"), coefficients, 3)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(axis.breaks)[first:last, None] / 2
    points = axis.breaks[first:last, None] + halves * (1 + nodes)
    squares = (rows @ coefficients[first : last + 3]) ** 2
    assert squares.sum() == pytest.approx((halves * weights * spline(points) ** 2).sum() / axis.length)
    curvature = (halves * weights * spline(points, 2) ** 2).sum() * axis.length**3
    assert spectra[0] @ squares == pytest.approx(curvature)
