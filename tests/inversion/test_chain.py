"""The chain of stages against the same least-squares problem in dense algebra."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

import heatinv as hi
from heatinv.fit.objective import Objective, Point
from heatinv.fit.priors.differences import Differences
from heatinv.fit.solvers.chain import Chain
from heatinv.plugin import Axis, Basis, Context, Smoothing, build_model, regularised_fit
from inversion.slab import noisy, slab

TIMES = np.linspace(0, 60, 301)


def posed(smoothing, **options):
    problem = slab(noisy(0.002, 0.006, times=TIMES), times=TIMES, q=hi.Unknown("q", of=["t"], **options))
    problem = problem.with_values({("sensor", 1, "offset"): hi.Unknown("b"), ("sensor", 1, "noise"): 0.03})
    model = build_model(problem)
    guess = model.parameters.guess
    point = Point.at(problem, model, guess)
    objective = Objective(problem, model, smoothing, point)
    jacobian, residual = point.jacobian, point.residual
    chain = Chain(objective.observations(point), objective.prior)
    assert len(jacobian.stages) > 2
    return SimpleNamespace(**locals())


def dense(case, precisions, prior=None):
    """The rows of the penalty, the rows of the readings, and the readings' right-hand side."""
    prior, size = prior or case.objective.prior, case.jacobian.size
    blocks = []
    for name, part in prior.parts.items():
        (rows,), spectra = part.cut([range(case.model.parameters.bases[name].size)])
        blocks.append(rows * np.sqrt(precisions[prior.places(name)] @ spectra)[:, None])
    scales = (1 / case.objective.noise.deviations(precisions[prior.size :])).ravel()
    readings = case.jacobian.apply(np.eye(size)).reshape(-1, size) * scales[:, None]
    return block_diag(*blocks), readings, case.residual.ravel() * scales


def of_order(case, order):
    """The adaptive prior with variances that differ by four decades."""
    part = case.objective.prior.adaptable["q"]
    part = part._copy(Differences.of(part.axis, order))
    count = len(part.local)
    part = part.with_variances(np.exp(5 * np.sin(np.arange(count) / 20)), np.full(count, 0.1))
    return case.objective.prior.with_part("q", part)


@pytest.fixture(scope="module", params=["never", "always"], autouse=True)
def compiling(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HEATINV_COMPILE", request.param)
        yield


@pytest.fixture(scope="module")
def case(compiling):
    return posed(Smoothing())


@pytest.mark.parametrize(("order", "factor"), [(None, 1e-6), (None, 1e2), (1, 1e-2), (2, 1e2), (3, 1e-6), (4, 1e-8)])
def test_minimum_covariance_determinant_and_leverage(case, order, factor):
    case = case if order else posed(Smoothing(penalty=2), size=[200])
    prior = of_order(case, order) if order else case.objective.prior
    chain, precisions = case.chain.with_prior(prior), case.objective.first_precisions(prior)
    precisions[0] *= factor
    penalty, readings, side = dense(case, precisions, prior)
    turn, triangle = np.linalg.qr(np.vstack([penalty, readings]))
    root, solution = np.linalg.inv(triangle), chain.solve(precisions)
    expected, sizes = root @ turn[len(penalty) :].T @ side, np.linalg.norm(root, axis=1)
    assert np.abs((solution.coefficients - expected) / sizes).max() < 1e-4
    assert np.abs((chain.minimise(precisions) - expected) / sizes).max() < 1e-4
    for columns, own in solution.covariance.windows:
        gap = own @ own.T - root[columns] @ root[columns].T
        assert np.abs(gap / np.outer(sizes[columns], sizes[columns])).max() < 1e-5
    pulls = np.random.default_rng(0).normal(size=(len(root), 9)) / sizes[:, None]
    assert np.abs((solution.covariance.times(pulls) - root @ (root.T @ pulls)) / sizes[:, None]).max() < 1e-3
    assert solution.leverages[-2:].sum() == pytest.approx((turn[len(penalty) :] ** 2).sum(), rel=1e-6)
    assert solution.misfits[-2:].sum() == pytest.approx(((readings @ expected - side) ** 2).sum(), rel=1e-6)
    assert chain.penalty(precisions, expected) == pytest.approx(((penalty @ expected) ** 2).sum(), rel=1e-4)
    if order:
        # The rows of increments are triangular, and the evidence of different orders needs their exact determinant.
        ratio = 2 * np.log(np.abs(np.diag(triangle) / np.diag(penalty))).sum()
        assert solution.log_determinant == pytest.approx(ratio, abs=1e-3)
        assert solution.rows["q"].freedom[:, 0] == pytest.approx(1 - (turn[: len(penalty) - 1] ** 2).sum(1), abs=1e-5)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_increments_are_a_derivatives_mean_square_on_any_breaks(order):
    axis = Axis("t", np.expm1(np.linspace(0, 2, 200)) / np.expm1(2), 3)
    rows = Differences.of(axis, order)
    lower, wave = (Basis((axis,)).interpolate(own) for own in (axis.sites ** (order - 1), np.sin(np.pi * axis.sites)))
    squares = [(rows.apply(own[:, None])[order:] ** 2).sum() for own in (lower, wave)]
    assert squares[0] < 1e-4
    assert squares[1] == pytest.approx(np.pi ** (2 * order) / 2, rel=0.05)


def test_the_transpose_is_the_adjoint(case):
    random = np.random.default_rng(0)
    change, weights = random.normal(size=case.jacobian.size), random.normal(size=case.residual.shape)
    assert case.jacobian.apply_transposed(weights) @ change == pytest.approx(
        (case.jacobian.apply(change) * weights).sum()
    )


def test_bounds_give_the_constrained_minimum():
    case = posed(Smoothing(), bounds=[1000, 18000], guess=5000)
    precisions = case.objective.first_precisions(case.objective.prior)
    precisions[0] *= 1e-2
    penalty, readings, side = dense(case, precisions)
    rows, side = np.vstack([penalty, readings]), np.append(np.zeros(len(penalty)), side)
    lower, upper = (limit - case.guess for limit in case.model.parameters.bounds)
    sizes = np.linalg.norm(rows, axis=0)
    expected = lsq_linear(rows / sizes, side, (lower * sizes, upper * sizes), method="bvls")
    found = case.objective.bounded(case.chain, precisions, case.chain.minimise(precisions, None)) - case.guess
    assert expected.active_mask.any()
    assert ((lower <= found) & (found <= upper)).all()
    assert ((rows @ found - side) ** 2).sum() == pytest.approx(2 * expected.cost, abs=0.01)


def test_leaving_a_sensor_out_needs_no_new_fit():
    case = posed(Smoothing(penalty=2))
    estimate = regularised_fit(case.problem, case.model, case.smoothing, Context())
    linear, dropped = estimate.linearisation, np.broadcast_to([False, True], case.residual.shape)
    penalty, readings, side = dense(case, linear.precisions)
    kept = ~dropped.ravel()
    rows, side = np.vstack([penalty, readings[kept]]), np.append(np.zeros(len(penalty)), side[kept])
    expected = np.linalg.lstsq(rows[:, :-1], side)[0]
    found = estimate.coefficients + linear.without(dropped, case.objective.residual(estimate.coefficients))
    assert np.abs(found[:-1] - expected).max() < 0.01 * np.abs(estimate.coefficients[:-1] - expected).max()
