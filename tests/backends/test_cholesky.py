"""The multifrontal factorisation, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree

from heatinv.plugin import Ranks
from heatinv_backends.fenicsx.cholesky import subdomain
from heatinv_backends.fenicsx.cholesky.subdomain import Subdomain


def network(points, reach):
    """Conductances that span four decades between points within reach, and a little loss at each point."""
    one, other = KDTree(points).query_pairs(reach, output_type="ndarray").T
    links = sparse.coo_array((10 ** np.random.default_rng(1).uniform(-2, 2, len(one)), (one, other)), [len(points)] * 2)
    links = links + links.T
    return sparse.csr_array(sparse.diags_array(links.sum(axis=1) + 0.01) - links)


def alone(points):
    return Subdomain(points, np.arange(len(points)), lambda shares: shares, Ranks())


CLOUD = np.random.default_rng(0).uniform(size=(400, 3))
BODIES = {
    "a cloud": (CLOUD, 0.2),
    "two separate parts": (CLOUD + 5 * (CLOUD > 0.5) * [1, 0, 0], 0.2),
    "a grid, whose coordinates are equal in planes": (np.argwhere(np.ones((20, 15))) / 10, 0.15),
    "all coupled, so that nothing separates": (CLOUD[:40], 2),
}


@pytest.mark.parametrize("compiled", ["always", "never"])
@pytest.mark.parametrize("body", BODIES)
def test_it_solves_and_gives_products_between_sparse_loads(body, compiled, monkeypatch):
    monkeypatch.setenv("HEATINV_COMPILE", compiled)
    monkeypatch.setattr(subdomain, "_LEAF", 6)
    points, reach = BODIES[body]
    matrix = network(points, reach)
    free = points[:, 1] > 0.1
    inverse = np.zeros(matrix.shape)
    inverse[np.ix_(free, free)] = np.linalg.inv(matrix.toarray()[np.ix_(free, free)])
    random = np.random.default_rng(2)
    left, right = (sparse.random_array((len(points), 30), density=0.01, format="csr", rng=random) for _ in range(2))
    part = alone(points)
    for factor in (1, 3):  # the second keeps the symbolic factorisation
        solve = part.factorise(factor * matrix, ~free)
        np.testing.assert_allclose(factor * solve(right.toarray()), inverse @ right, atol=1e-9)
        np.testing.assert_allclose(factor * solve.between(left, right), left.T @ inverse @ right, atol=1e-9)


def test_another_pattern_or_other_dirichlet_nodes_are_analysed_anew():
    part = alone(CLOUD)
    for reach, fixed in ((0.2, 0), (0.25, 0), (0.25, 30)):
        matrix = network(CLOUD, reach)
        field = part.factorise(matrix, np.arange(400) < fixed)(CLOUD)
        np.testing.assert_allclose((matrix @ field)[fixed:], CLOUD[fixed:], atol=1e-8)
        assert not field[:fixed].any()


def test_an_indefinite_matrix_is_left_to_petsc():
    matrix = sparse.csr_array(network(CLOUD, 0.2) - sparse.eye_array(400))
    assert alone(CLOUD).factorise(matrix, np.zeros(400, bool)) is None
