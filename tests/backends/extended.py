"""Tests of the sensors and terms that test_extending.py adds to a copy of the source. It runs them there."""

from dataclasses import replace

import numpy as np
import pytest

from backends.support import assert_close, bearing, gauges, layers, model_of, noisy, plate, predicted, simulated
from backends.unknowns import assert_exact_jacobian
from heatinv import Boundary, Initial, InputError, Problem, Region, Sensor, Time, Unknown, run, simulate

TIMES = np.linspace(0, 0.2, 11)
# The second is as constant as the first, but is solved by steps.
BY_MODES_AND_STEPS = pytest.mark.parametrize("conductivity", [1, "1 + 0*T"])


def slab(sensors, conductivity=1, geometry=None, **boundary):
    """Without boundaries, T = 20 + 10 cos(πx) exp(−π²t)."""
    material = Region(conductivity=conductivity, density=2, specific_heat=0.5)
    return Problem(
        geometry=geometry or layers(),
        region={"a": material, "b": material},
        boundary=boundary,
        initial=Initial("20 + 10*cos(pi*x)"),
        time=Time(end=0.2, step=0.02),
        sensor=sensors,
    )


def new_sensors(*rest):
    return [
        Sensor(quantity="heating_rate", at=(0.3, *rest)),
        Sensor(quantity="heating_rate", on="left"),
        Sensor(quantity="mean", region="a"),
        Sensor(quantity="gradient", at=(0.3, *rest)),
    ]


@BY_MODES_AND_STEPS
@pytest.mark.parametrize("on_mesh", [False, True])
def test_new_sensors_read_the_closed_form(conductivity, on_mesh):
    size = 10 * np.exp(-(np.pi**2) * TIMES)
    rates = [-(np.pi**2) * np.cos(np.pi * x) * size for x in (0.3, 0)]
    truth = np.column_stack([*rates, 20 + 2 / np.pi * size, -np.pi * np.sin(0.3 * np.pi) * size])
    if on_mesh:
        problem = slab(new_sensors(0.3), conductivity, plate(8, 2))
        found = np.where(problem.readings.active, predicted(problem, degree=3, steps=8), np.nan)
    else:
        found = simulated(bearing(slab(new_sensors(), conductivity), 1e-3))
    assert np.isnan(found[0, :2]).all()
    assert_close(found, truth, 2e-3 if on_mesh else 2e-4)


@pytest.mark.parametrize(
    "conductivity", [Unknown("k", guess=1), Unknown("k", of="T", size=4, guess=1, range=[[0, 40]])]
)
def test_new_sensors_and_terms_have_exact_derivatives(conductivity):
    left = Boundary(laser=Unknown("q", of="t", size=4, guess=5))
    right = {"fouling": Unknown("R", guess=0.5), "ambient": Unknown("air", guess=-5)}
    if conductivity.of:
        right["free_convection"] = Unknown("c", guess=2)
    sensors = [*new_sensors(), *gauges("right"), Sensor(quantity="density", at=0.2)]
    problem = slab(sensors, conductivity, left=left, right=Boundary(**right))
    problem = problem.with_values({("region", "a", "density"): Unknown("rho", guess=2)})
    assert_exact_jacobian(model_of(problem, elements=2, degree=4), problem.readings.active)


def test_a_flux_is_recovered_from_a_heating_rate_and_reported(tmp_path):
    problem = slab(new_sensors(), left=Boundary(flux=30))
    logged = replace(problem, time=None, data={"times": TIMES, "columns": {}})
    measured = noisy(logged, simulated(problem), 0.05)
    result = run(measured.with_values({("boundary", "left", "flux"): Unknown("q")}))
    assert result["q"].lower < 30 < result["q"].upper < 30.1
    assert [trace.unit for trace in result.sensors.values()] == ["K/s", "K/s", "°C", "K/m"]
    result.save(tmp_path / "out")
    assert "K/s" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_free_convection_meets_its_closed_form():
    sensors = [Sensor(on="right"), *gauges("right")]
    transient = slab(sensors, left=Boundary(flux=64), right=Boundary(free_convection=2, ambient=10))
    # 64 = 2 × 16^1.25
    assert_close(simulated(replace(transient, initial=None, time=None)), [[26, -64]], 1e-9)


@BY_MODES_AND_STEPS
def test_a_linear_term_and_a_supply_act_as_their_old_equals(conductivity):
    sensors = [Sensor(at=0.2), *gauges("left", "right")]
    new = slab(sensors, conductivity, left=Boundary(laser="9*t"), right=Boundary(fouling=0.25, ambient=5))
    old = slab(sensors, conductivity, left=Boundary(flux="9*t"), right=Boundary(htc=4, ambient=5))
    assert_close(predicted(new), predicted(old), 1e-10)


def test_what_cannot_be_computed_is_refused():
    thermometer = [Sensor(at=0.2)]
    with pytest.raises(InputError, match="needs `ambient`"):
        Boundary(free_convection=2)
    with pytest.raises(InputError, match="needs a `guess`"):
        slab(thermometer, right=Boundary(free_convection=Unknown("c"), ambient=5))
    with pytest.raises(InputError, match=r"'analytic' does not handle .*heating_rate sensors"):
        simulate(slab(new_sensors()), backend="analytic")
    with pytest.raises(InputError, match="'galerkin' does not handle unfinished"):
        simulate(slab(thermometer, right=Boundary(unfinished=1)))
    with pytest.raises(InputError, match="belongs to a transient case"):
        replace(slab(new_sensors()), initial=None, time=None)
    with pytest.raises(InputError, match="moving face"):
        simulate(slab(new_sensors(), geometry=layers(second="0.5 - t")))
    with pytest.raises(InputError, match="outside the body"):
        simulate(slab([Sensor(quantity="gradient", at=0)]))
    with pytest.raises(NotImplementedError, match="reads_at_start"):
        model_of(slab([Sensor(quantity="forgetful", at=0.2)]))
