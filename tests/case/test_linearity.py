import numpy as np
import pytest

from heatinv import Boundary, Geometry, Initial, Layer, Problem, Region, Sensor, Time, Unknown
from heatinv.plugin import build_model

WALL = Problem(
    geometry=Geometry(layers=[Layer("wall", 1.0)]),
    region={"wall": Region(conductivity=1, heat_capacity=1)},
    boundary={"left": Boundary(flux=Unknown("q", guess=100)), "right": Boundary(htc=1, ambient=20)},
    initial=Initial(20),
    sensor=[Sensor(at=0.5)],
    time=Time(end=1, step=0.25),
)


@pytest.mark.parametrize(
    ("key", "value", "linear_equation", "linear_in_unknowns"),
    [
        (("boundary", "right", "ambient"), Unknown("air"), True, True),
        (("sensor", 0, "offset"), Unknown("shift"), True, True),
        (("boundary", "right", "htc"), "1 + t", True, True),
        (("region", "wall", "conductivity"), Unknown("k"), True, False),
        (("sensor", 0, "gain"), Unknown("gain"), True, False),
        (("region", "wall", "conductivity"), "1 + T/100", False, False),
        (("boundary", "right", "emissivity"), 0.9, False, False),
    ],
)
def test_one_linearisation_is_exact_just_when_the_problem_says_so(key, value, linear_equation, linear_in_unknowns):
    problem = WALL.with_values({key: value})
    assert (problem.is_linear, problem.is_linear_in_unknowns) == (linear_equation, linear_in_unknowns)
    model = build_model(problem, backend="galerkin")
    guess = model.parameters.guess
    step = 0.3 * np.abs(guess) + 0.3
    bend = model.predict(guess + step) - 2 * model.predict(guess) + model.predict(guess - step)
    assert (np.abs(bend).max() < 1e-7) == linear_in_unknowns
