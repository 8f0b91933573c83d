"""Modes that last and modes that forget within a step, against closed forms."""

import numpy as np
import pytest

import heatinv as hi
from heatinv.plugin import build_model
from heatinv_backends.modal.decay import march
from heatinv_backends.modal.signals import Signal

TIMES = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 1500))


@pytest.fixture(params=["never", "always"], autouse=True)
def compiling(request, monkeypatch):
    monkeypatch.setenv("HEATINV_COMPILE", request.param)


def test_the_response_to_a_parabola():
    rates = np.geomspace(0.01, 1e6, 200)
    signal = Signal(lambda times: times[:, None] ** 2, 1, np.zeros(0), 2)
    passages = list(march(rates, signal, 0.0, TIMES))
    t = TIMES[:, None]
    expected = t**2 / rates - 2 * t / rates**2 - 2 * np.expm1(-rates * t) / rates**3
    assert np.concatenate([passage.modes[:, :, 0] for passage in passages]) == pytest.approx(expected, rel=1e-8)
    assert np.concatenate([passage.slope[:, 0] for passage in passages]) == pytest.approx(2 * TIMES, rel=1e-8)


@pytest.mark.parametrize("size", [None, [700], [2500]])
def test_many_stages_add_up_to_the_prediction(size):
    problem = hi.Problem(
        geometry=hi.Geometry(layers=(hi.Layer("wall", 0.01),)),
        region={"wall": hi.Region(conductivity=15, heat_capacity=4e6)},
        boundary={
            "left": hi.Boundary(flux=hi.Unknown("q", of=["t"], size=size)),
            "right": hi.Boundary(htc=50, ambient=hi.Unknown("air", guess=20)),
        },
        initial=hi.Initial(hi.Unknown("first", guess=20)),
        sensor=(hi.Sensor(column="TC", at=(0.0,)),),
        data=hi.Data(TIMES, {"TC": 20 + np.sin(TIMES / 50)}),
    )
    model = build_model(problem)
    guess = model.parameters.guess
    jacobian, change = model.jacobian(guess), np.random.default_rng(1).normal(0, 100, len(guess))
    assert len(jacobian.stages) > 20
    assert jacobian.apply(change) == pytest.approx(model.predict(guess + change) - model.predict(guess), abs=1e-7)
