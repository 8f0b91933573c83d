"""Heat that enters a body stays there or leaves again."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from backends.support import (
    SIGMA,
    assert_close,
    at_times,
    bearing,
    gauges,
    layers,
    plate,
    predicted,
    simulated,
    thermometers,
)
from heatinv import Boundary, Contact, Initial, Problem, Region, Sensor, Table

JOINT = {"joint": Contact(between=("a", "b"), resistance=0.2)}


def both(**material):
    return dict.fromkeys("ab", Region(**material))


@pytest.mark.parametrize("conductivity", ["1 + x*y", "1 + T/50", "1 + x*T/50"])
@pytest.mark.parametrize("axisymmetric", [False, True])
def test_steady_fluxes_balance_the_source_on_a_coarse_mesh(axisymmetric, conductivity):
    problem = Problem(
        geometry=plate(axisymmetric=axisymmetric, x0=1),
        region=both(conductivity=conductivity, source=30),
        contact=JOINT,
        # Two held faces meet at a corner, and the groups on top overlap.
        boundary={
            "left": Boundary(temperature=50),
            "bottom": Boundary(temperature="50 + 9*(x - 1)"),
            "top": Boundary(htc=3, ambient=10),
            "top_b": Boundary(flux=40),
            "right": Boundary(htc="1 + y", ambient=0),
        },
        sensor=gauges("left", "right", "bottom", "top_a", "top_b", "top"),
    )
    areas, volume = ([1, 2, 1.5, 0.625, 0.875], 1.5) if axisymmetric else ([1, 1, 1, 0.5, 0.5], 1)
    fluxes = predicted(problem)[0]
    assert fluxes[:5] @ areas == pytest.approx(-30 * volume, rel=1e-8)
    assert fluxes[5] == pytest.approx(np.average(fluxes[3:5], weights=areas[3:]))


@pytest.mark.parametrize("geometry", [layers(), layers("sphere"), plate()], ids=["slab", "sphere", "mesh"])
@pytest.mark.parametrize("capacity", [2, "1.5 + (T - 20)/30"])
def test_the_flux_through_a_held_face_adds_up_to_the_heat_stored(geometry, capacity):
    # Gauss points in panels; the face's rise is smooth, and ends long before the record does.
    nodes, weights = np.polynomial.legendre.leggauss(8)
    edges = np.array([0, 0.1, 0.3, 0.6, 1, 2, 4, 9])
    halves = np.diff(edges)[:, None] / 2
    problem = Problem(
        geometry=geometry,
        region=both(conductivity=3, heat_capacity=capacity),
        contact=JOINT,
        boundary={"right": Boundary(temperature="50 - 30*exp(-9*t*t)")},
        initial=Initial(20, time=0),
        data=at_times((edges[:-1, None] + halves * (nodes + 1)).ravel()),
        sensor=gauges("right"),
    )
    heat = (halves * weights).ravel() @ predicted(problem, steps=4)[:, 0]
    assert heat == pytest.approx(60 / (3 if geometry.shape == "sphere" else 1), rel=1e-5 if capacity == 2 else 1e-3)


PEAKS = {
    "table": Table([[49.9, 1], [50, 201], [50.1, 1]], of="T"),
    "expression": "1 + 20*exp(-((T - 50)/0.05)**2) / 0.05 / sqrt(pi)",
}


@pytest.mark.parametrize("peak", PEAKS)
@pytest.mark.parametrize("geometry", [layers(), plate(1, 1)], ids=["layers", "mesh"])
def test_one_step_leaps_over_a_heat_capacity_peak_and_keeps_its_heat(geometry, peak):
    problem = Problem(
        geometry=geometry,
        region=both(conductivity=1, heat_capacity=PEAKS[peak], source=100),
        initial=Initial(20, time=0),
        data=at_times([1]),
        sensor=[Sensor(on="left")],
    )
    assert predicted(problem, steps=1)[0, 0] == pytest.approx(20 + 100 - 20, rel=1e-8)


@pytest.mark.parametrize("peak", PEAKS)
def test_a_front_crosses_a_heat_capacity_peak_and_keeps_its_heat(peak):
    problem = Problem(
        geometry=layers(),
        region=both(conductivity=1, heat_capacity=PEAKS[peak]),
        boundary={"left": Boundary(flux=Table([[0, 200], [1, 0]], of="t"))},
        initial=Initial(20, time=0),
        data=at_times([1, 3, 10, 30]),
        sensor=thermometers(0, 1),
    )
    assert_close(predicted(problem, steps=2, elements=2, degree=2)[-1:], 100, 1e-6)


BRIEF = {
    "spot": "max(0, 1 - abs(x - {x})*64) * max(0, 1 - abs(t - 0.3003)/2e-5) * 64 / 2e-5",
    "pass": "max(0, 1 - abs(x - 0.1 - (t - 0.3)*800)/0.0625) / (0.0625 * 1.25e-3)",
}


@pytest.mark.parametrize("conductivity", [1, "1 + 0*T"], ids=["modes", "steps"])
@pytest.mark.parametrize(("load", "x"), [("spot", 13 / 64), ("pass", None)])
def test_a_load_that_is_both_brief_and_local_is_not_missed(load, x, conductivity):
    problem = Problem(
        geometry=layers(),
        region=both(conductivity=conductivity, heat_capacity=0.01, source=BRIEF[load].format(x=x)),
        initial=Initial(0, time=0),
        data=at_times([0.5, 1]),
        sensor=thermometers(0.5),
    )
    assert predicted(problem, elements=32, degree=1)[-1, 0] == pytest.approx(
        100, rel=1e-6 if conductivity == 1 else 1e-2
    )


def test_a_radiating_lump_follows_its_own_equation():
    times = np.array([1, 5, 30, 100.0])
    problem = Problem(
        geometry=layers("sphere"),
        region=both(conductivity=1e9, density=100, specific_heat="50 + T/10"),
        boundary={"right": Boundary(emissivity=0.8, htc="5 + T/100", ambient=20)},
        initial=Initial(900, time=0),
        data=at_times(times),
        sensor=thermometers(0),
    )

    def cooling(_, T):
        return -3 * (0.8 * SIGMA * ((T + 273.15) ** 4 - 293.15**4) + (5 + T / 100) * (T - 20)) / (5000 + 10 * T)

    truth = solve_ivp(cooling, (0, 100), [900], t_eval=times, rtol=1e-10, atol=1e-10).y.T
    assert_close(simulated(problem), truth, 2e-5)


@pytest.mark.parametrize("backend", ["galerkin", "fenicsx"])
def test_the_flux_through_a_tabled_conductivity_is_its_integral(backend):
    rows = np.array([[0, 5], [30, 1], [35, 4], [100, 2]])
    problem = Problem(
        geometry=layers("cylinder", 1),
        region=both(conductivity=Table(rows, of="T")),
        boundary={"left": Boundary(temperature=100), "right": Boundary(temperature=0)},
        sensor=gauges("left", "right"),
    )
    flow = quad(np.interp, 0, 100, args=tuple(rows.T), points=rows[:, 0])[0] / np.log(2)
    assert_close(simulated(problem, backend), [flow, -flow / 2], 1e-6)


def test_a_conductivity_with_a_pole_just_below_the_coldest_face():
    # In kelvin, from formulas alone, so that no plain number says how warm the body is.
    problem = Problem(
        geometry=layers(),
        region=both(conductivity="3000/T"),
        boundary={"left": Boundary(temperature="300 + x"), "right": Boundary(temperature="3 + x")},
        sensor=gauges("left"),
        temperature_unit="K",
    )
    assert_close(predicted(problem), 3000 * np.log(300 / 4), 1e-6)


@pytest.mark.parametrize("shape", ["slab", "cylinder"])
def test_the_flux_through_a_moving_held_face_is_the_conducted_one(shape):
    # T = x² + 2 t in a slab and x² + 4 t in a cylinder.
    solution, times = f"x*x + {2 if shape == 'slab' else 4}*t", np.array([0.3, 0.7, 1])
    problem = Problem(
        geometry=layers(shape, second=Table([[0, 0.5], [0.7, 0.2], [1, 0.3]], of="t")),
        region=both(conductivity=1, heat_capacity=1),
        boundary={"right": Boundary(temperature=solution)},
        initial=Initial("x*x", time=0),
        data=at_times(times),
        sensor=gauges("right"),
    )
    assert_close(simulated(bearing(problem, 1e-4))[:, 0], 2 * np.interp(times, [0, 0.7, 1], [1, 0.7, 0.8]), 2e-5)
