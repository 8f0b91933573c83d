"""The solver in the space of the readings, against the Chain."""

import pickle

import numpy as np
import pytest

from heatinv import Boundary, Geometry, InputError, Problem, Region, Sensor, Unknown
from heatinv.fit.priors.prior import Prior
from heatinv.fit.priors.scales import Scale
from heatinv.fit.priors.tikhonov import TikhonovPrior
from heatinv.fit.solvers.chain import Chain, Damping
from heatinv.fit.solvers.protocol import Observations
from heatinv.fit.solvers.spectral_dual import Dual, exact_solver
from heatinv.plugin import Jacobian, Parameters


def layout(size=(19, 17), **options):
    problem = Problem(
        geometry=Geometry(box=(1, 1)),
        region={"body": Region(conductivity=Unknown("k", of=("x", "y"), size=size, **options))},
        boundary={"left": Boundary(temperature=0), "right": Boundary(flux=Unknown("q"))},
        sensor=[Sensor(at=(0.5, 0.5), value=1)],
    )
    return Parameters(problem, lambda _: np.array([[0, 1], [0, 1], [0, 0]]))


def linear_problem(parameters):
    """Smooth kernels in two noise groups, with one reading left out."""
    random = np.random.default_rng(0)
    x, y = np.meshgrid(*(axis.sites for axis in parameters.bases["k"].axes), indexing="ij")
    responses = np.ones((1, 40, parameters.size))
    for row, (at_x, at_y) in zip(responses[0], random.uniform(size=(40, 2)), strict=True):
        row[parameters.slices["k"]] = np.exp(-30 * ((x - at_x) ** 2 + (y - at_y) ** 2)).ravel()
    scales = random.uniform(1, 2, (1, 40))
    scales[0, 3] = 0
    jacobian = Jacobian.dense(responses)
    targets = jacobian.apply(np.sin(np.arange(parameters.size) / 90)) + random.normal(0, 0.01, (1, 40))
    parts = {name: TikhonovPrior(basis, (0, 0, 1)) for name, basis in parameters.bases.items()}
    prior = Prior(parameters, parts, dict.fromkeys(parts, Scale(1, 10, 1)))
    return Observations(jacobian, targets, scales, np.arange(40) % 2, jacobian), prior


@pytest.mark.parametrize("noise", [1e2, 1e9])
def test_it_gives_the_chains_solution_and_covariance(noise):
    parameters = layout()
    observations, prior = linear_problem(parameters)
    precisions = np.array([0.01, 0.01, 0.02, noise, 3 * noise])
    dual, chain = exact_solver(observations, prior), Chain(observations, prior)
    assert isinstance(dual, Dual)
    found, truth = dual.solve(precisions), chain.solve(precisions)
    for name in ("coefficients", "misfits", "leverages", "ranks"):
        np.testing.assert_allclose(getattr(found, name), getattr(truth, name), rtol=1e-4, atol=1e-5, err_msg=name)
    # The Chain's determinant leaves out a constant.
    rises = [
        own.solve(2 * precisions**1.1).log_determinant - own.solve(precisions).log_determinant for own in (dual, chain)
    ]
    np.testing.assert_allclose(*rises, atol=1e-4)
    assert dual.penalty(precisions, truth.coefficients) == pytest.approx(chain.penalty(precisions, truth.coefficients))
    change = observations.targets[:, ::-1]
    np.testing.assert_allclose(dual.shift(precisions, change), chain.shift(precisions, change), rtol=1e-4, atol=1e-3)

    shifts = np.cos(np.arange(parameters.size))[:, None] / 10
    ours, theirs = (own.covariance.widened(shifts) for own in (found, truth))
    ours = pickle.loads(pickle.dumps(ours))
    axes = {"x": np.linspace(0, 1, 7), "y": np.linspace(0.1, 1, 5)}
    for name, basis in parameters.bases.items():
        deviations = [own.deviation(basis, parameters.slices[name], axes) for own in (ours, theirs)]
        np.testing.assert_allclose(*deviations, rtol=1e-4)
    columns = np.array([0, 50, parameters.size - 1])
    np.testing.assert_allclose(*(root @ root.T for root in (ours.root_at(columns), theirs.root_at(columns))), rtol=1e-3)
    np.testing.assert_allclose(ours.times(shifts), theirs.times(shifts), rtol=1e-3, atol=1e-5)


def test_damping_holds_the_minimum_towards_its_anchors():
    observations, prior = linear_problem(layout())
    precisions = np.array([0.01, 0.01, 0.02, 100, 300])
    dual = Dual(observations, prior)
    anchors = np.cos(np.arange(dual.size) / 50)
    light, heavy = (dual.minimise(precisions, Damping(np.full(dual.size, own), anchors)) for own in (1e-14, 1e14))
    np.testing.assert_allclose(light, dual.minimise(precisions), atol=1e-6)
    np.testing.assert_allclose(heavy, anchors, atol=1e-6)


def test_bounds_keep_the_chain_and_its_limit_on_the_size():
    assert type(exact_solver(*linear_problem(layout(bounds=(0.1, 10))))) is Chain
    assert layout((100, 100)).size == 10_001
    with pytest.raises(InputError, match="5,000 of position"):
        layout((100, 100), bounds=(0.1, 10))
