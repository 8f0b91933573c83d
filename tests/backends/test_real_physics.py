"""Directions, latent heat, lumped masses, starts and narrow loads, against closed forms and the energy balance."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc

from backends.support import assert_close, at_times, gauges, layers, model_of, plate, predicted, simulated, thermometers
from heatinv import InputError, Problem, Unknown, run, simulate

POINTS = [(0.13, 0.21), (0.37, 0.83), (0.71, 0.47), (0.9, 0.6), (0.58, 0.1)]
X, Y = np.array(POINTS).T
SIDES = ("left", "right", "top", "bottom")


def uniform(geometry, region, boundary=None, times=None, initial=0.0, **tables):
    if times is not None:
        start = initial if isinstance(initial, dict) else {"temperature": initial}
        tables |= {"initial": start | {"time": 0}, "data": at_times(times)}
    return Problem(geometry=geometry, region=dict.fromkeys("ab", region), boundary=boundary or {}, **tables)


def order_in_space(region, exact, truth, **geometry):
    """Of quadratic elements, with the `exact` temperature on all sides."""
    faces = {side: {"temperature": exact} for side in SIDES}
    errors = []
    for cells in (2, 8):
        problem = uniform(plate(cells, 2 * cells, **geometry), region, faces, sensor=thermometers(*POINTS))
        errors.append(np.abs(predicted(problem) - truth).max())
    return np.log(errors[0] / errors[1]) / np.log(4)


def test_rotated_axes_converge_at_third_order():
    # With s along the first axis and n along the second, exp(s) sin(2n) solves 4 T_ss + T_nn = 0.
    region = {"conductivity": [4, 1], "axes": [[3, 4], [-4, 3]]}
    exact = "exp(0.6*x + 0.8*y) * sin(2*(0.6*y - 0.8*x))"
    assert order_in_space(region, exact, np.exp(0.6 * X + 0.8 * Y) * np.sin(2 * (0.6 * Y - 0.8 * X))) > 2.7


def test_cylindrical_axes_converge_at_third_order():
    # r³ cos θ solves the equation when the conductivity round the axis is nine times the radial one.
    region = {"conductivity": [1, 9], "cylindrical": {"through": [-0.5, -0.2]}}
    exact = "((x + 0.5)**2 + (y + 0.2)**2) * (x + 0.5)"
    assert order_in_space(region, exact, ((X + 0.5) ** 2 + (Y + 0.2) ** 2) * (X + 0.5)) > 2.7


def test_cylindrical_axes_in_three_dimensions():
    # About a line along y, r³ cos θ + y² needs the source −2 k along that line.
    region = {"conductivity": [1, 9, 4], "cylindrical": {"through": [-0.5, 0, -0.2], "along": [0, 2, 0]}, "source": -8}
    exact = "((x + 0.5)**2 + (z + 0.2)**2) * (x + 0.5) + y*y"
    faces = {side: {"temperature": exact} for side in SIDES}
    faces["ends"] = {"where": "z < 1e-6 or z > 0.999", "temperature": exact}
    problem = uniform(plate(2, 3, depth=1), region, faces, sensor=thermometers((0.4, 0.5, 0.55)))
    assert predicted(problem)[0] == pytest.approx((0.81 + 0.75**2) * 0.9 + 0.25, abs=3e-3)


@pytest.mark.parametrize("speed", [3, 3000])
def test_moving_material_converges_at_any_peclet_number(speed):
    # T = sin(2x + y), in a flow that turns and also speeds up along x.
    source = f"2*{speed}*(2*(1 + y + x) - x)*cos(2*x + y) + 5*sin(2*x + y)"
    region = {
        "conductivity": 1,
        "heat_capacity": 2,
        "velocity": [f"{speed}*(1 + y + x)", f"-{speed}*x"],
        "source": source,
    }
    assert order_in_space(region, "sin(2*x + y)", np.sin(2 * X + Y)) > 2.3


def test_a_layer_too_thin_for_the_mesh_does_not_spoil_the_field_upstream():
    region = {"conductivity": 1, "heat_capacity": 1, "velocity": [1e5, 0]}
    faces = {"left": {"temperature": 100}, "right": {"temperature": 0}}
    problem = uniform(plate(8, 4), region, faces, sensor=thermometers(*((x, 0.4) for x in np.linspace(0.03, 0.7, 9))))
    assert predicted(problem) == pytest.approx(100, abs=0.5)


def test_moving_material_carries_off_its_sensible_and_latent_heat():
    region = {"conductivity": 0.05, "density": 2, "specific_heat": 1, "latent_heat": 30, "melting": [20, 30]}
    region |= {"velocity": 3, "source": "600*(0.2 < x < 0.7)"}
    problem = uniform(layers(), region, {"left": {"temperature": 10}}, sensor=thermometers(1.0))
    assert simulated(problem)[0] == pytest.approx(10 + 300 / (2 * 3) - 30, rel=1e-4)
    entering_freely = problem.with_values({("boundary", "left"): {"htc": 5, "ambient": 10}})
    assert "Material enters" in simulate(entering_freely).warnings[0]


def test_melting_at_one_temperature_follows_neumann():
    # Heat crosses a tenth of the slab. The front is at 2 λ √t.
    def imbalance(front):
        flows = 20 / erf(front) - 10 / erfc(front)
        return flows * np.exp(-(front**2)) - 50 * np.sqrt(np.pi) * front

    front = brentq(imbalance, 0.01, 2)
    times = np.array([0.005, 0.01])
    region = {"conductivity": 1, "density": 1, "specific_heat": 1, "latent_heat": 50, "melting": 10}
    problem = uniform(layers(), region, {"left": {"temperature": 30}}, times, sensor=thermometers(0.02, 0.15))
    liquid = 30 - 20 * erf(0.02 / (2 * np.sqrt(times))) / erf(front)
    solid = 10 * erfc(0.15 / (2 * np.sqrt(times))) / erfc(front)
    assert_close(simulated(problem), np.column_stack([liquid, solid]), 0.01)
    with pytest.raises(InputError, match="solid or liquid"):
        simulate(problem.with_values({("initial", "temperature"): 10}))


@pytest.mark.parametrize("geometry", [layers("sphere"), plate()], ids=["sphere", "mesh"])
def test_regions_that_start_apart_end_where_their_heat_puts_them(geometry):
    melt = {"conductivity": 5, "density": 2, "specific_heat": 1, "latent_heat": 20, "melting": 50, "initial": 90}
    regions = {"a": melt, "b": {"conductivity": 3, "heat_capacity": 5}}
    problem = replace(uniform(geometry, regions["b"], None, [0, 1, 50], sensor=[{"on": "right"}]), region=regions)
    share = 1 / 8 if geometry.layers else 1 / 2
    end = share * 2 * (90 + 20) / (share * 2 + (1 - share) * 5)
    assert predicted(problem, steps=8)[-1] == pytest.approx(end, rel=1e-6)


@pytest.mark.parametrize("conductivity", [1, "1 + 0*T"], ids=["modes", "steps"])
@pytest.mark.parametrize("geometry", [layers(), plate()], ids=["layers", "mesh"])
def test_a_lumped_mass_warms_through_a_film(geometry, conductivity):
    # The other region holds no heat to speak of, so the resistances are in series: 0.2 + 0.5 + 0.3.
    regions = {"a": {"conductivity": conductivity, "heat_capacity": 1e-7}}
    regions["b"] = {"conductivity": np.inf, "heat_capacity": "4*x/0.75", "power": 3}
    face = {"left": {"htc": 5, "ambient": 10, "surface_resistance": 0.3}}
    times = np.array([0.5, 1, 3])
    sensors = [{"on": "right"}, {"on": "left"}, *gauges("left")]
    problem = replace(uniform(geometry, regions["a"], face, times, sensor=sensors), region=regions)
    mass = 13 * -np.expm1(-times / 2)
    assert_close(predicted(problem, steps=30), np.column_stack([mass, 10 - 0.2 * (10 - mass), 10 - mass]), 1e-4)


def order_in_time(problem, truth):
    errors = [np.abs(predicted(problem, steps=steps, elements=3) - truth).max() for steps in (8, 32)]
    return np.log(errors[0] / errors[1]) / np.log(4)


def test_a_heat_capacity_that_depends_on_time_keeps_the_second_order():
    # T = 50 + x² + sin t
    region = {"conductivity": 1, "heat_capacity": "2 + sin(3*t)", "source": "(2 + sin(3*t))*cos(t) - 2"}
    times = np.array([0.5, 1])
    problem = uniform(layers(), region, {"right": {"flux": 2}}, times, "50 + x*x", sensor=thermometers(0.3))
    assert order_in_time(problem, (50.09 + np.sin(times))[:, None]) > 1.9


def test_a_heat_capacity_may_switch():
    region = {"conductivity": 1, "heat_capacity": "where(t < 1, 4, 1)", "source": 8}
    problem = uniform(layers(), region, None, [1, 2], 20, sensor=thermometers(0.3))
    assert predicted(problem, steps=1)[:, 0] == pytest.approx([22, 30], rel=1e-5)


def test_a_periodic_start_keeps_the_second_order():
    # A lumped body with T' + T = sin t.
    region = {"conductivity": 1, "heat_capacity": 1, "loss": 1, "source": "sin(t)"}
    times = np.arange(8.0)
    start = {"temperature": "periodic", "period": 2 * np.pi}
    problem = uniform(layers(), region, None, times, start, sensor=thermometers(0.3))
    truth = ((np.sin(times) - np.cos(times)) / 2)[:, None]
    assert order_in_time(problem, truth) > 1.9
    on_many_nodes = replace(problem, geometry=plate(5, 8), sensor=thermometers((0.3, 0.3)))
    assert predicted(on_many_nodes, steps=4) == pytest.approx(truth, abs=3e-3)


@pytest.mark.parametrize("start", [{"temperature": "steady"}, {"temperature": "periodic", "period": 1}])
def test_an_insulated_body_has_no_steady_or_periodic_start(start):
    problem = uniform(layers(), {"conductivity": 1, "heat_capacity": 1}, None, [0, 1], start, sensor=thermometers(0.3))
    with pytest.raises(InputError, match="Give the initial temperature"):
        simulate(problem)


NARROW = {
    "a pulse on a background": (layers(), {"source": "1 + 3/(1e-8*sqrt(pi)) * exp(-((t - 0.3731)/1e-8)**2)"}, 33),
    "a train of pulses": (layers(), {"source": "1e4 * (mod(t, 0.1) < 1e-5) * (t < 0.95)"}, 1),
    "a sheet inside": (layers(), {"source": "(t < 1)*(1 + 2/(1e-7*sqrt(pi)) * exp(-((x - 0.3137)/1e-7)**2))"}, 3),
    "a skin on a mesh": (plate(), {"source": "(t < 1) * 1e7*exp(-x/1e-7)"}, 1),
    "a disc in a body": (plate(), {"source": "(t < 1)*((x - 0.31)**2 + (y - 0.4)**2 < 1e-4)/(pi*1e-4)"}, 1),
    "a moving spot": (plate(), {"source": "(t < 1)*exp(-((x - 0.3 - 0.1*t)**2 + (y - 0.4)**2)/4e-4)/(pi*4e-4)"}, 1),
}


@pytest.mark.parametrize("conductivity", [1, "1 + 0*T"], ids=["modes", "steps"])
@pytest.mark.parametrize("name", NARROW)
def test_a_narrow_load_brings_its_energy(name, conductivity):
    geometry, load, energy = NARROW[name]
    region = {"conductivity": conductivity, "heat_capacity": 1} | load
    problem = uniform(geometry, region, None, [1, 2, 4, 30], sensor=[{"on": "right"}])
    assert predicted(problem)[-1] == pytest.approx(energy, rel=2e-3)


def test_a_spot_on_a_face_in_three_dimensions_is_felt_by_its_flux_sensor():
    faces = {
        "top": {"flux": "5/(pi*1e-10) * exp(-((x - 0.31)**2 + (z - 0.47)**2)/1e-10)"},
        "bottom": {"temperature": 0},
    }
    problem = uniform(plate(1, 2, depth=1), {"conductivity": 1}, faces, sensor=gauges("top", "bottom"))
    assert predicted(problem)[0] == pytest.approx([5, -5], rel=1e-3)


def test_a_load_that_cannot_be_resolved_says_so():
    material = {"conductivity": 1, "heat_capacity": 1}
    flash = uniform(
        layers(), material | {"source": "1e13*exp(-((t - 0.4)/1e-13)**2)"}, None, [1], sensor=thermometers(0)
    )
    with pytest.raises(InputError, match="too brief"):
        simulate(flash)
    ring = material | {"source": "1e7*exp(-((sqrt((x - 0.25)**2 + (y - 0.5)**2) - 0.2)/1e-7)**2)"}
    problem = uniform(plate(1, 1), ring, {"left": {"temperature": 0}}, sensor=[{"on": "right"}])
    warnings = simulate(problem, options={"fenicsx": {"check_mesh": False}}).warnings
    assert any("could not be resolved in space" in warning for warning in warnings)


def test_a_steep_conductivity_has_its_steady_state():
    faces = {"left": {"temperature": 1000}, "right": {"temperature": 0}}
    problem = uniform(layers(), {"conductivity": "0.05*exp(T/150)"}, faces, sensor=thermometers(0.5, 0.99))
    assert_close(simulated(problem), 150 * np.log(1 + np.expm1(1000 / 150) * np.array([0.5, 0.01])), 1e-4)


def test_a_strategy_that_cannot_take_a_feature_is_turned_down():
    faces = {"left": {"flux": Unknown("q", of="t")}, "right": {"temperature": 0}}
    problem = uniform(
        layers(), {"conductivity": 1, "heat_capacity": 1}, faces, [0, 1], "steady", sensor=thermometers(0)
    )
    problem = replace(problem, data={"times": [0, 1], "columns": {"c": [1, 2]}}, sensor=[{"at": 0, "column": "c"}])
    with pytest.raises(InputError, match="does not declare that it handles steady start"):
        run(problem, strategy="sequential")
    with pytest.raises(InputError, match=r"does not handle .*steady start"):
        model_of(problem, "analytic")


@pytest.mark.parametrize(("width", "warns"), [(1e-8, True), (0.1, False)])
def test_a_backend_that_samples_a_source_says_when_it_misses_the_heat(width, warns):
    problem = Problem(
        geometry={"layers": [{"name": "a", "thickness": 1}], "shape": "sphere"},
        region={"a": {"conductivity": 1, "source": f"exp((x - 1)/{width}) / {width}"}},
        boundary={"right": {"htc": 1, "ambient": 0}},
        sensor=thermometers(0.5),
    )
    assert any("too narrow" in warning for warning in simulate(problem, backend="analytic").warnings) == warns
