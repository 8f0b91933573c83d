"""A fit's steps on a subspace, against those on the whole mesh."""

from dataclasses import replace

import numpy as np
import pytest

from backends.projected import NOISE, assert_projection_agrees, cooled, heated
from backends.support import assert_recovered, layers, model_of, noisy, plate, thermometers
from heatinv import Boundary, Initial, Region, Sensor, Unknown, run
from heatinv_backends.stepping import horner
from heatinv_backends.stepping.reduced import physics


def test_a_flux_has_the_readings_derivatives_and_surface_of_the_whole_mesh():
    problem = heated()
    whole, projected = assert_projection_agrees(problem)
    flux = problem.quantities["boundary", "left", "flux"]
    exact, reduced = (model.surface(flux, whole.parameters.guess).temperatures for model in (whole, projected))
    assert np.abs(reduced - exact).max() < 1e-3 * np.ptp(exact)


def test_properties_have_the_readings_and_derivatives_of_the_whole_mesh():
    assert_projection_agrees(cooled())


def test_tied_nodes_and_a_start_from_readings_are_projected_too():
    problem = heated()
    lumped = Region(conductivity=np.inf, heat_capacity=1)
    boundary = {"left": problem.boundary["left"], "right": Boundary(htc=2, ambient=20)}
    problem = replace(problem, region={"a": problem.region["a"], "b": lumped}, boundary=boundary)
    problem = replace(problem, sensor=thermometers((0.1, 0.2), (0.3, 0.8)))
    problem = noisy(problem, np.tile([22.0, 27.0], (len(problem.data.times), 1)), NOISE)
    assert_projection_agrees(replace(problem, initial=Initial("readings")))


def test_a_subspace_that_grows_too_large_gives_way_to_the_whole_mesh(monkeypatch):
    problem = heated()
    whole, projected = (model_of(problem, steps=1) for _ in range(2))
    point = whole.parameters.guess
    projected.adapt(point, None)
    monkeypatch.setattr(physics, "_MOST_FIELDS", projected.choices["modes"])
    projected.adapt(point, np.full(len(problem.sensor), NOISE))
    assert "modes" not in projected.choices
    np.testing.assert_allclose(projected.predict(point), whole.predict(point), atol=1e-7)


def test_the_steps_follow_the_fit_on_the_whole_mesh_too(monkeypatch):
    monkeypatch.setattr(physics, "_FEWEST_NODES", np.inf)
    problem = replace(heated(), geometry=plate(2, 3), sensor=thermometers((0.1, 0.2)))
    model = model_of(problem)
    point = model.parameters.guess
    truth = model_of(problem, steps=64).predict(point)
    noise = 1e-3
    assert np.abs(model.predict(point) - truth).max() > noise
    assert model.adapt(point, np.array([noise]))
    assert "modes" not in model.choices
    assert np.abs(model.predict(point) - truth).max() < noise / 3


def test_a_quench_is_recovered_on_a_subspace_without_false_detail_across_the_face():
    """The readings come from a line, so the truth is the same at every height."""
    depths = (0.8, 0.93)
    slab = replace(
        heated(),
        geometry=layers(),
        region=dict.fromkeys("ab", Region(conductivity="3 - T/1000", heat_capacity="1 + T/2000")),
        boundary={"right": Boundary(htc="3 + 6*exp(-((T - 450)/250)**2)", ambient=20)},
        initial=Initial(850, time=0),
        data=replace(heated().data, times=0.3 * np.linspace(0.1, 1, 25) ** 1.5),
        sensor=[Sensor(at=(depth,)) for depth in depths],
    )
    truth = np.tile(model_of(slab, steps=8).predict(np.zeros(0)), 2)
    sensors = thermometers(*((depth, height) for height in (0.25, 0.75) for depth in depths))
    problem = noisy(replace(slab, geometry=heated().geometry, sensor=sensors), truth, 0.5)
    unknown = {("boundary", "right", "htc"): Unknown("h", of=("y", "T"), size=(5, 12), guess=5)}
    result = run(problem.with_values(unknown), options={"fenicsx": {"check_mesh": False}})
    assert "modes" in result.choices["backend"]
    found = result["h"]
    seen = found.axes["T"] < 650  # the face is cooler than this by the first reading
    found = replace(found, **{name: getattr(found, name)[:, seen] for name in ("value", "lower", "upper")})
    assert_recovered(found, 3 + 6 * np.exp(-(((found.axes["T"][seen] - 450) / 250) ** 2)), 0.06)


def test_a_sensors_lag_leaves_the_body_to_be_projected():
    problem = heated()
    lagging = model_of(replace(problem, sensor=[Sensor(at=(0.1, 0.2), time_constant=0.05)]), steps=1)
    assert lagging.adapt(lagging.parameters.guess, None)
    assert "modes" in lagging.choices


@pytest.mark.parametrize("count", [2, 5])
def test_the_compiled_polynomials_are_numpys(count):
    random = np.random.default_rng(0)
    breaks = np.array([-3, -2.9999, -2.9998, 0, 4.0])
    powers = random.normal(size=(4, count))
    points = np.append(random.uniform(-3, 4, 200), [*breaks[:-1], -2.99985, np.nextafter(4, 0)])
    intervals = np.searchsorted(breaks, points, "right") - 1
    pieces = [np.polynomial.Polynomial(own) for own in powers]
    depths = points - breaks[intervals]
    truth = [
        [pieces[own].deriv(order)(depth) for own, depth in zip(intervals, depths, strict=True)] for order in (0, 1)
    ]
    np.testing.assert_allclose(horner.piecewise(breaks, powers, points), truth, atol=1e-12)
    truth = [pieces[0].deriv(order)(points - 1) for order in (0, 1)]
    np.testing.assert_allclose(horner.quartic(1.0, powers[0], points), truth, atol=1e-12)
