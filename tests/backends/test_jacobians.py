"""Every kind of unknown, by modes and by steps."""

import numpy as np
import pytest

from backends.support import at_times, gauges, layers, model_of, plate
from backends.unknowns import TIMES, assert_exact_jacobian, body, somewhere
from heatinv import Boundary, Geometry, Initial, Layer, Problem, Region, Sensor, Unknown

LOADS = "source bath held q fluid T0 gain offset"
CONSTANTS = f"k kb C rho loss h R {LOADS}"
GRADED = "k:x C:x cp:x loss:x source:x,t bath:t held:t q:t fluid:t T0:x gain"
IN_TIME = "k:t kb:x,t loss:t h:t R:t e:t sky:t source:x,t held:t C"
IN_TEMPERATURE = "k:T C:T cp:T rho loss:T h:T R:T e:T q:T source:T fluid:T T0"
ON_FACES = "k:x,y C:y h:y R:y q:y,t held:y,t fluid:y source:x,y T0:x,y"
STEADY = "k:x kb loss:x h R source:x bath held q fluid gain offset"
SHELL = layers("cylinder", 0.3)
COARSE = {"elements": 2, "degree": 4}


def check(problem, backend=None, share=2e-6, **options):
    return assert_exact_jacobian(model_of(problem, backend, **options), problem.readings.active, share)


@pytest.mark.parametrize("backend", ["galerkin", "fenicsx"])
@pytest.mark.parametrize("unknowns", [LOADS, CONSTANTS, GRADED, "k kb=k bath fluid=bath L"])
def test_layers_by_modes(unknowns, backend):
    check(body(SHELL, unknowns), backend, **COARSE)


@pytest.mark.parametrize(
    ("times", "shape", "inner"), [(TIMES, "slab", 0), (TIMES, "sphere", 0.3), (None, "cylinder", 0.3)]
)
def test_series(times, shape, inner):
    def load(name, guess, *of):
        return Unknown(name, guess=guess, of=of if times else (), size=(4,) * len(of) if times and of else None)

    wall = Region(
        **{kind: load(kind, 2) for kind in ("conductivity", "loss", "source", "ambient")},
        heat_capacity=load("C", 1) if times else None,
    )
    right = Boundary(flux=load("q", 25, "t"), htc=load("h", 3), ambient=load("fluid", 10, "t"))
    problem = Problem(
        geometry=Geometry(layers=[Layer("wall", load("L", 1))], shape=shape, inner_radius=inner),
        region={"wall": wall},
        boundary={"left": Boundary(temperature=load("held", 60, "t")), "right": right},
        initial=times and Initial(load("T0", 30), time=0),
        data=times and at_times(times),
        sensor=[
            Sensor(at=inner + 0.2, gain=load("gain", 2)),
            Sensor(on="right", offset=load("offset", 1)),
            *gauges("left", "right"),
        ],
    )
    check(problem, "analytic")


@pytest.mark.parametrize(
    "unknowns",
    [CONSTANTS + " e sky", GRADED, IN_TIME, IN_TEMPERATURE, "k:x,T h:t,T kb:T", "k:T kb=k bath sky=bath L"],
)
def test_layers_by_steps(unknowns):
    check(body(SHELL, unknowns, radiating=True), steps=2, **COARSE)


@pytest.mark.parametrize(
    "unknowns", ["k kb:T cp:T h:t q:t held:t R e T0:x gain", "kb:x cp:x loss:x fluid:t source:x,t"]
)
def test_a_moving_face(unknowns):
    problem = body(SHELL, unknowns, radiating=True)
    check(problem.with_values({("geometry", "layers", 1, "thickness"): "0.5 - 0.3*t"}), steps=2, **COARSE)


@pytest.mark.parametrize("backend", ["galerkin", "fenicsx"])
@pytest.mark.parametrize(
    ("unknowns", "radiating"), [(STEADY + " L", False), (STEADY + " e sky", True), ("k:T h:T R:T e:T L", True)]
)
def test_steady_layers(unknowns, radiating, backend):
    check(body(SHELL, unknowns, None, radiating), backend, **COARSE)


@pytest.mark.parametrize(
    ("unknowns", "times", "radiating"),
    [
        (CONSTANTS, TIMES, False),
        (ON_FACES, TIMES, False),
        ("k:x,y h:y R:y q:y held:y source:x,y loss gain", None, False),
        ("k:x,y kb:T h:y R:y e:y sky held:y", None, True),
        (ON_FACES, TIMES, True),
        ("k:T kb:t cp:T h:T R:t e", TIMES, True),
    ],
)
def test_meshes(unknowns, times, radiating):
    check(body(plate(axisymmetric=True, x0=0.3), unknowns, times, radiating), steps=1)


@pytest.mark.parametrize(
    ("unknowns", "radiating", "backend"),
    [
        ("q:t held:t T0:x gain offset", False, "galerkin"),
        ("q:t source:x,t k h", False, "galerkin"),
        ("q:t held:t T0", False, "fenicsx"),
        ("q:t held:t R:t k:T C T0 gain", True, "galerkin"),
    ],
)
def test_a_record_of_several_stages(unknowns, radiating, backend):
    times = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.02, 130))
    # A jagged change bends the readings more, which the differences show and the derivative does not.
    share = 3e-5 if radiating else 2e-6
    assert len(check(body(SHELL, unknowns, times, radiating), backend, share, steps=1, **COARSE).stages) > 1


@pytest.mark.parametrize("geometry", [SHELL, plate()], ids=["layers", "mesh"])
def test_frozen_coefficients_change_nothing_where_they_are_constant(geometry):
    problem = body(geometry, "q:t held:t source T0 fluid")
    constant = {("region", "a", "conductivity"): "2 + x", ("region", "b", "conductivity"): "1 + 0*T"}
    constant |= {("region", "a", "heat_capacity"): "1.5 + 0*T", ("boundary", "right", "htc"): "3 + t"}
    model = model_of(problem.with_values(constant), steps=2)
    point, scales = somewhere(model)
    frozen, exact = (find(point).apply(np.diag(scales)) for find in (model.frozen_jacobian, model.jacobian))
    np.testing.assert_allclose(frozen, exact, atol=1e-8 * np.abs(exact).max())


def test_frozen_coefficients_leave_out_their_own_change():
    problem = body(SHELL, "q", None).with_values({("boundary", "right", "htc"): "1 + T/10"})
    model = model_of(problem, **COARSE)
    point = model.parameters.guess
    surface = model.predict(point)[0, 2]
    linear = model_of(problem.with_values({("boundary", "right", "htc"): 1 + surface / 10}), **COARSE)
    frozen, truth = model.frozen_jacobian(point).apply(np.ones(1)), linear.jacobian(point).apply(np.ones(1))
    np.testing.assert_allclose(frozen, truth, atol=1e-8)
    assert np.abs(model.jacobian(point).apply(np.ones(1)) - truth).max() > 0.01
