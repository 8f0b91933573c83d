"""The banded and the compiled algebra of stepping, against LAPACK's dense solver and PETSc's sparse one."""

import numpy as np
import pytest
from scipy import sparse

from backends.support import assert_close, layers, model_of, plate
from backends.unknowns import TIMES, body, somewhere
from heatinv_backends.stepping import algebra
from heatinv_backends.stepping.band import Band
from heatinv_backends.stepping.instants import Unphysical
from heatinv_backends.stepping.inverses import inverses


def banded(size, width, count=1):
    """Unsymmetric, with gaps in the band and a heavy diagonal."""
    rng = np.random.default_rng(size)
    inside = (np.abs(np.subtract.outer(*[np.arange(size)] * 2)) <= width) & (rng.uniform(size=(size, size)) < 0.7)
    return rng.normal(size=(count, size, size)) * inside + (4 + 2 * width) * np.eye(size)


@pytest.mark.parametrize(("size", "width"), [(2, 1), (9, 0), (90, 3), (200, 30)])
def test_shuffled_and_held_nodes_are_solved_for(size, width):
    rng = np.random.default_rng(0)
    order, held, loads = rng.permutation(size), np.arange(size) % 7 == 1, rng.normal(size=(size, 5))
    matrix = banded(size, width)[0][np.ix_(order, order)]
    entries, truth = sparse.coo_array(matrix), np.zeros((size, 5))
    truth[~held] = np.linalg.solve(matrix[np.ix_(~held, ~held)], loads[~held])
    band = Band(entries.row, entries.col, held)
    for factorise in (band.for_vectors, band.for_columns):
        np.testing.assert_allclose(factorise(entries.data)(loads), truth, atol=1e-13)
        with pytest.raises(Unphysical, match="singular"):
            factorise(0 * entries.data)


@pytest.mark.parametrize("count", [2, 40])
def test_many_matrices_are_inverted_at_once(count):
    matrices = banded(20, 4, count)
    np.testing.assert_allclose(inverses(matrices.transpose(1, 2, 0).copy(), 4), np.linalg.inv(matrices), atol=1e-13)
    matrices[1, 7] = 0
    with pytest.raises(Unphysical, match="singular"):
        inverses(matrices.transpose(1, 2, 0).copy(), 4)


@pytest.mark.parametrize(
    ("geometry", "options"), [(plate(4, 8), {}), (layers(), {"elements": 20})], ids=["wide", "narrow"]
)
def test_a_user_s_solver_is_used_and_the_band_agrees_with_it(geometry, options, monkeypatch):
    monkeypatch.setattr(algebra, "_BLOCKS_PAY", 200)
    problem, found = body(geometry, "k:T cp:T R:t q:t held:t", TIMES[:3], True), {}
    for petsc in ({}, {"ksp_type": "preonly", "pc_type": "lu"}):
        model = model_of(problem, "fenicsx", steps=2, petsc=petsc, **options)
        point, scales = somewhere(model)
        numbers = model.predict(point), model.jacobian(point).apply(scales * np.cos(np.arange(len(point))))
        found[type(model._model.physics._algebra)] = [np.where(problem.readings.active, own, 0) for own in numbers]
    for own, truth in zip(found[algebra.Banded], found[algebra.Sparse], strict=True):
        assert_close(own, truth, 1e-7)


@pytest.mark.parametrize("fill", [700_000, 100], ids=["compiled", "too full to compile"])
def test_the_compiled_algebra_agrees_with_the_band(fill, monkeypatch):
    """Five steps leave some lanes empty, and the 36 coefficients more than fill one pass of columns."""
    monkeypatch.setattr(algebra, "_MOST_FILL", fill)
    problem, found = body(plate(4, 8), "k:T cp:T R:t q:y,t held:t h:y", TIMES[:2], True), []
    for threshold, kind in ((np.inf, algebra.Banded), (0, algebra.Compiled if fill > 100 else algebra.Banded)):
        monkeypatch.setattr(algebra, "_WORTH_COMPILING", threshold)
        model = model_of(problem, "fenicsx", steps=5)
        point, scales = somewhere(model)
        numbers = model.predict(point), model.jacobian(point).apply(scales * np.cos(np.arange(len(point))))
        assert isinstance(model._model.physics._algebra, kind)
        found.append([np.where(problem.readings.active, own, 0) for own in numbers])
    for own, truth in zip(*found, strict=True):
        assert_close(own, truth, 1e-7)
