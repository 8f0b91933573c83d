"""Unknowns of nonlinear bodies are recovered from the readings of the other backend, on other elements and steps."""

import numpy as np
import pytest

from backends.manufactured import evaluate
from backends.support import assert_recovered, at_times, noisy, predicted, thermometers
from heatinv import Boundary, Geometry, Initial, Layer, Problem, Region, Unknown, run
from heatinv_backends.stepping.physics import Stepped

TRUTH = {
    ("region", "wall", "conductivity"): "15 + T/50",
    ("region", "wall", "heat_capacity"): "3.6e6 * exp(T/2000)",
    ("boundary", "right", "emissivity"): 0.7,
    ("boundary", "right", "htc"): "100 * exp(t/200)",
}


@pytest.fixture(scope="module")
def wall():
    problem = Problem(
        geometry=Geometry(layers=[Layer("wall", 0.02)]),
        region={"wall": Region(conductivity=1, heat_capacity=1)},
        boundary={"left": Boundary(flux=3e5), "right": Boundary(htc=1, emissivity=1, ambient=20)},
        initial=Initial(20, time=0),
        data=at_times(np.linspace(4, 200, 50)),
        sensor=thermometers(0.001, 0.01, 0.019),
    ).with_values(TRUTH)
    return noisy(problem, predicted(problem, "fenicsx", elements=5, steps=5), 0.1)


@pytest.mark.parametrize(("key", "of"), list(zip(TRUTH, ["T", "T", (), "t"], strict=True)))
def test_with_no_guess(wall, key, of):
    found = run(wall.with_values({key: Unknown("u", of=of)}))["u"]
    assert_recovered(found, evaluate(str(TRUTH[key]), **found.axes), 0.005)


@pytest.mark.parametrize(
    ("key", "of"), [(("boundary", "left", "flux"), "t"), (("region", "wall", "conductivity"), "T")]
)
def test_keeping_a_jacobian_leaves_the_answer_and_its_band(wall, key, of, monkeypatch):
    problem, taken, jacobian = wall.with_values({key: Unknown("u", of=of)}), [], Stepped.jacobian
    monkeypatch.setattr(Stepped, "jacobian", lambda *arguments: taken.append(1) or jacobian(*arguments))
    found, fewer = run(problem)["u"], len(taken)
    monkeypatch.setattr("heatinv.fit.trust_region.STALE", 0)
    fresh = run(problem)["u"]
    assert fewer < len(taken) - fewer
    deviation = (fresh.upper - fresh.lower) / 4
    assert (np.abs(found.value - fresh.value) < 0.05 * deviation).all()
    np.testing.assert_allclose((found.upper - found.lower) / 4, deviation, rtol=0.02)
