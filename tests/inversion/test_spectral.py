"""The fit in the prior's eigenvectors, against the exact Chain."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import heatinv
from benchmarks import torch
from heatinv import Boundary, Data, Initial, Uncertain, Unknown
from heatinv.fit import linear_fit
from heatinv.fit.solvers import panels, spectral
from heatinv.plugin import FactoredJacobian, Jacobian, Ranks, build_model
from launch import python

TORCH = torch.Torch(0.004, grid=(6,), steps=40)


def plain():
    return TORCH.problem()


def awkward():
    """Three kinds of unknown, two noise groups, gaps, a window, a gain and a relative noise."""
    case = plain()
    columns = {name: column.copy() for name, column in case.data.columns.items()}
    columns["TC1"][::7], columns["TC2"], columns["TC3"] = np.nan, columns["TC2"] + 0.5, 2 * columns["TC3"]
    changes = [{}, {"offset": Unknown("shift")}, {"gain": 2, "noise": 0.1}, {"end": 25}, {"relative_noise": 2e-3}, {}]
    return replace(
        case,
        data=Data(case.data.times, columns),
        sensor=[replace(sensor, **own) for sensor, own in zip(case.sensor, changes, strict=True)],
        initial=Initial(Unknown("T0")),
        boundary={**case.boundary, "left": Boundary(temperature=Unknown("edge", of="t", size=[8]))},
    )


def doubtful():
    return plain().with_values({("region", "plate", "conductivity"): Uncertain(20, deviation=1)})


def test_the_factors_are_the_stages():
    model = build_model(awkward())
    factored, random = model.jacobian(model.parameters.guess), np.random.default_rng(0)
    assert isinstance(factored, FactoredJacobian)
    staged = Jacobian(factored.stages, factored.size)
    for span in model.parameters.slices.values():
        change = np.zeros(factored.size)
        change[span] = random.normal(size=span.stop - span.start)
        readings = staged.apply(change)
        np.testing.assert_allclose(factored.apply(change), readings, atol=1e-8 * np.abs(readings).max())
        weights = random.normal(size=readings.shape)
        assert factored.apply_transposed(weights) @ change == pytest.approx(np.vdot(weights, readings), rel=1e-7)


@pytest.mark.parametrize(
    ("case", "options"),
    [(plain, {}), (plain, {"weight": 1e-13}), (plain, {"penalty": 1}), (awkward, {}), (doubtful, {})],
)
def test_agrees_with_the_chain(case, options, monkeypatch):
    options = {"influence": options, "fenicsx": {"check_mesh": False}}
    monkeypatch.setattr(spectral, "_CHAIN_COST", 1e7)
    fast = heatinv.run(case(), options=options)
    monkeypatch.setattr(linear_fit, "suits_spectral", lambda *_: False)
    exact = heatinv.run(case(), options=options)
    assert "eigenvectors" in fast.choices["strategy"]
    assert "eigenvectors" not in exact.choices["strategy"]
    for name, found in exact.unknowns.items():
        half = (found.upper - found.lower) / 2
        assert (np.abs(fast[name].value - found.value) < 0.25 * half).all()
        np.testing.assert_allclose((fast[name].upper - fast[name].lower) / 2, half, rtol=0.1)
    for name, row in exact.correlations.items():
        assert fast.correlations[name] == pytest.approx(row, abs=0.03)
    assert fast.findings["time_resolution"] == pytest.approx(exact.findings["time_resolution"], rel=0.1)


def test_bounds_that_bind_are_left_to_the_chain():
    case = plain().with_values({("boundary", "top", "flux"): Unknown("q", of=("t", "x"), bounds=(0, 1e6))})
    result = heatinv.run(case)
    assert "eigenvectors" not in result.choices["strategy"]
    assert result["q"].value.min() >= 0


def test_more_detail_than_the_eigenvectors_can_hold_is_warned_of(monkeypatch):
    monkeypatch.setattr(spectral, "MOST_EIGENVECTORS", 25)
    monkeypatch.setattr(spectral, "_CHEAP_CHAIN", 0)
    assert any("more detail than the 25 smoothest" in warning for warning in heatinv.run(plain()).warnings)


def test_a_matrix_in_panels_against_dense_algebra(monkeypatch):
    monkeypatch.setattr(panels, "_WIDTH", 7)
    random = np.random.default_rng(0)
    rows = random.normal(size=(50, 40))
    dense = rows.T @ rows
    matrix = panels.Triangle.zeros(panels.Layout.cut_at(np.array([0, 3, 9, 10, 25, 33, 39, 40]), Ranks()))
    for span, panel in matrix:
        panel[:] = dense[span.start :, span]
    assert matrix.invert_root(1e-12) == pytest.approx(np.linalg.slogdet(dense)[1])
    inverse = np.linalg.inv(dense)
    half = matrix.half_gram().times(np.eye(40))
    np.testing.assert_allclose(half + half.T, inverse, atol=1e-12)
    np.testing.assert_allclose(matrix.transposed_times(matrix.times(rows[0])), inverse @ rows[0], atol=1e-12)
    np.testing.assert_allclose(matrix.squared_norms(), np.diag(inverse))


def test_two_ranks_share_the_fit():
    here = Path(__file__).parent
    # MPICH's ranks would otherwise spin while they wait, and starve each other beside other tests.
    env = {"PYTHONPATH": os.pathsep.join(map(str, here.parents[:2])), "MPIR_CVAR_ENABLE_HEAVY_YIELD": 1}
    run = python("-m", "mpi4py", here / "fit_on_two_ranks.py", ranks=2, env=env)
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.count("agreed") == 2
