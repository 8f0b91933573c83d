"""Boxes of several layers, and a buried contact, on the fast path and on `fenicsx`."""

from dataclasses import replace

import numpy as np
import pytest

import heatinv
from heatinv import Boundary, Camera, Contact, Geometry, Initial, Problem, Region, Sensor, Unknown

STACK = [{"name": "base", "thickness": 0.003}, {"name": "skin", "thickness": 0.001}]
REGIONS = {"base": Region(conductivity=15, heat_capacity=4e6), "skin": Region(conductivity=3, heat_capacity=2e6)}
X = (np.arange(40) + 0.5) / 1000


def coated(top, resistance, frames=60):
    return Problem(
        geometry=Geometry(box=(0.04, 0.004), stack=STACK),
        region=REGIONS,
        boundary={"top": top},
        contact={"bond": Contact(between=("base", "skin"), resistance=resistance)},
        initial=Initial(20),
        camera=[Camera(frames=np.full((frames, 40), 20.0), rate=20, on="top", x=X[[0, -1]])],
    )


def filmed(problem, noise):
    """With the frames that fenicsx gives for its nominal values."""
    model = heatinv.simulate(problem).cameras["camera"].model
    frames = model + np.random.default_rng(0).normal(0, noise, model.shape)
    return replace(problem, camera=[replace(problem.camera[0], frames=frames)])


def test_a_stack_has_the_resistance_of_its_layers():
    problem = Problem(
        geometry=Geometry(box=(0.01, 0.01, 0.004), stack=[STACK[0], {"name": "skin", "thickness": "1 mm"}]),
        region=REGIONS,
        boundary={"top": Boundary(flux=1e4), "bottom": Boundary(temperature=0)},
        contact={"bond": Contact(between=("base", "skin"), resistance=1e-4)},
        sensor=[Sensor(name="face", on="top")],
    )
    assert heatinv.simulate(problem).sensors["face"].model[0] == pytest.approx(1e4 * (0.003 / 15 + 1e-4 + 0.001 / 3))
    with pytest.raises(heatinv.InputError, match=r"adds up to 0\.004 m"):
        Geometry(box=(0.01, 0.005), stack=STACK)


def test_a_flux_into_two_layers_with_a_contact():
    flux = Unknown("q", of=["t", "x"], nominal="1e5 * sin(t)**2 * (1.5 + cos(pi * x / 0.02))")
    result = heatinv.run(filmed(coated(Boundary(flux=flux), 2e-4), 0.01))
    truth = 1e5 * np.sin(np.arange(60)[:, None] / 20) ** 2 * (1.5 + np.cos(np.pi * X / 0.02))
    assert result.backend == "flat"
    assert np.linalg.norm(result["q"].value - truth) < 0.004 * np.linalg.norm(truth)


@pytest.mark.parametrize("flux", ["2e4", "4e6 * (t > 0.012) * (t < 0.016)"], ids=["lamp", "flash"])
def test_a_delamination_is_found_and_sized(flux):
    resistance = Unknown("R", of=["x"], nominal="5e-5 + 6e-4 * exp(-((x - 0.025) / 0.004)**2)")
    result = heatinv.run(filmed(coated(Boundary(flux=flux, htc=10, ambient=20), resistance), 0.02))
    truth = 5e-5 + 6e-4 * np.exp(-(((X - 0.025) / 0.004) ** 2))
    found = result["R"]
    assert (result.backend, result.warnings) == ("flat", ())
    assert np.linalg.norm(found.value - truth) < 0.08 * np.linalg.norm(truth)
    assert np.mean((found.lower <= truth) & (truth <= found.upper)) > 0.85
