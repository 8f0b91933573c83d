"""The chain of stages against the same least-squares problem in dense algebra."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import heatinv as hi
from heatinv.fit.objective import Objective
from heatinv.fit.smoothing import Smoothing
from heatinv.fit.steps import bounded_minimum
from heatinv.plugin import Context, build_model, regularised_fit
from inversion.slab import noisy, slab

TIMES = np.linspace(0, 60, 301)


def posed(**options):
    problem = slab(noisy(0.002, 0.006, times=TIMES), times=TIMES, q=hi.Unknown("q", of=["t"], **options))
    problem = problem.with_values({("sensor", 1, "offset"): hi.Unknown("b"), ("sensor", 1, "noise"): 0.03})
    model = build_model(problem)
    guess = model.parameters.guess
    objective = Objective(problem, model, Smoothing(), guess)
    jacobian, residual = objective.first_jacobian, objective.first_residual
    chain = objective.chain(jacobian, guess, residual)
    assert len(jacobian.stages) > 2
    return SimpleNamespace(**locals())


def dense(case, precisions):
    """The rows of the penalty, the rows of the readings, and the readings' right-hand side."""
    objective, size = case.objective, case.jacobian.size
    (whole,) = objective.prior.blocks([np.arange(size)])
    penalty = whole.rows * np.sqrt(precisions[: objective.groups.start] @ whole.spectra)[:, None]
    scales = (1 / objective.noise.deviations(precisions[objective.groups])).ravel()
    return (
        penalty,
        case.jacobian.apply(np.eye(size)).reshape(-1, size) * scales[:, None],
        case.residual.ravel() * scales,
    )


@pytest.fixture(scope="module")
def case():
    return posed()


@pytest.mark.parametrize("factor", [1e-6, 1e-2, 1e2])
def test_minimum_covariance_determinant_and_leverage(case, factor):
    precisions = case.objective.first_precisions.copy()
    precisions[0] *= factor
    penalty, readings, side = dense(case, precisions)
    turn, triangle = np.linalg.qr(np.vstack([penalty, readings]))
    root, solution = np.linalg.inv(triangle), case.chain.solve(precisions)
    expected, sizes = root @ turn[len(penalty) :].T @ side, np.linalg.norm(root, axis=1)
    assert np.abs((solution.coefficients - expected) / sizes).max() < 1e-4
    assert np.abs((case.chain.minimise(precisions, None) - expected) / sizes).max() < 1e-4
    for columns, own in solution.covariance.windows:
        gap = own @ own.T - root[columns] @ root[columns].T
        assert np.abs(gap / np.outer(sizes[columns], sizes[columns])).max() < 1e-5
    assert solution.log_determinant == pytest.approx(2 * np.log(np.abs(np.diag(triangle))).sum(), abs=1e-4)
    assert solution.leverages[-2:].sum() == pytest.approx((turn[len(penalty) :] ** 2).sum(), rel=1e-6)
    assert solution.misfits[-2:].sum() == pytest.approx(((readings @ expected - side) ** 2).sum(), rel=1e-6)


def test_the_transpose_is_the_adjoint(case):
    random = np.random.default_rng(0)
    change, weights = random.normal(size=case.jacobian.size), random.normal(size=case.residual.shape)
    assert case.jacobian.apply_transposed(weights) @ change == pytest.approx(
        (case.jacobian.apply(change) * weights).sum()
    )


def test_bounds_give_the_constrained_minimum():
    case = posed(bounds=[1000, 18000], guess=5000)
    precisions = case.objective.first_precisions.copy()
    precisions[0] *= 1e-2
    penalty, readings, side = dense(case, precisions)
    rows, side = np.vstack([penalty, readings]), np.append(np.zeros(len(penalty)), side)
    lower, upper = (limit - case.guess for limit in case.model.parameters.bounds)
    sizes = np.linalg.norm(rows, axis=0)
    expected = lsq_linear(rows / sizes, side, (lower * sizes, upper * sizes), method="bvls")
    found = bounded_minimum(case.objective, case.chain, precisions, case.chain.minimise(precisions, None)) - case.guess
    assert expected.active_mask.any()
    assert ((lower <= found) & (found <= upper)).all()
    assert ((rows @ found - side) ** 2).sum() == pytest.approx(2 * expected.cost, abs=0.01)


def test_leaving_a_sensor_out_needs_no_new_fit(case):
    context = Context()
    estimate = regularised_fit(case.problem, case.model, Smoothing(), context)
    linear, dropped = estimate.linearisation, np.broadcast_to([False, True], case.residual.shape)
    penalty, readings, side = dense(case, linear.precisions)
    kept = ~dropped.ravel()
    rows, side = np.vstack([penalty, readings[kept]]), np.append(np.zeros(len(penalty)), side[kept])
    expected = np.linalg.lstsq(rows[:, :-1], side)[0]
    found = estimate.coefficients + linear.without(dropped, case.objective.residual(estimate.coefficients))
    assert np.abs(found[:-1] - expected).max() < 0.01 * np.abs(estimate.coefficients[:-1] - expected).max()
