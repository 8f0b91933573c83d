"""The backends against each other and against closed forms."""

from itertools import cycle

import numpy as np
import pytest
from scipy.special import erfc

from backends.support import assert_close, at_times, bearing, gauges, layers, plate, predicted, simulated, thermometers
from heatinv import Boundary, Column, Contact, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Table

TIMES = np.array([0.02, 0.1, 0.13, 0.4, 0.41, 1.0])
RAMP = Table([[0, 20], [0.25, 60], [0.7, 40]], of="t")
DATA = Data(TIMES, {"logged": np.array([25, 40, np.nan, 10, 12, 30])})
FACES = {
    "held, cooled": (Boundary(temperature=RAMP), Boundary(htc=3, ambient="20 + 30*sin(5*t)")),
    "heated, held": (Boundary(flux="100*exp(-3*t)"), Boundary(temperature=Column("logged"))),
    "mixed, heated": (Boundary(flux=RAMP, htc=2, ambient=Column("logged")), Boundary(flux=-30)),
}
STEADY_FACES = {
    "held, cooled": (Boundary(temperature=60), Boundary(htc=3, ambient=10, flux=7)),
    "heated, held": (Boundary(flux=100), Boundary(temperature=10)),
}
BODIES = [("slab", 0), ("cylinder", 0), ("cylinder", 0.3), ("sphere", 0), ("sphere", 0.3)]
PLAIN = Region(conductivity=1, heat_capacity=1)


def uniform(shape, inner, faces, region, **tables):
    boundary = dict(zip(("left", "right"), faces, strict=True))
    if shape != "slab" and not inner:
        del boundary["left"]
    return Problem(
        geometry=Geometry(layers=[Layer("wall", 1)], shape=shape, inner_radius=inner),
        region={"wall": region},
        boundary=boundary,
        sensor=[*thermometers(inner, inner + 0.37), Sensor(on="right", gain=2, offset=1), *gauges(*boundary)],
        **tables,
    )


@pytest.mark.parametrize(("shape", "inner", "faces"), [(*body, faces) for body, faces in zip(BODIES, cycle(FACES))])
def test_three_backends_agree_in_time(shape, inner, faces):
    region = Region(conductivity=1.5, density=2, specific_heat=1.2, source="40*x*x*t + 9", loss=0.5, ambient=RAMP)
    problem = uniform(shape, inner, FACES[faces], region, initial=Initial("20 + 5*x*x", time=0), data=DATA)
    series = simulated(problem, "analytic")
    for backend in ("galerkin", "fenicsx"):
        assert_close(simulated(problem, backend), series, 1e-5)


@pytest.mark.parametrize(
    ("shape", "inner", "faces"), [(*body, faces) for body, faces in zip(BODIES, cycle(STEADY_FACES))]
)
def test_three_backends_agree_when_steady(shape, inner, faces):
    region = Region(conductivity=1.5, source="40*cos(3*x)", loss=0.5, ambient=5)
    problem = uniform(shape, inner, STEADY_FACES[faces], region)
    series = simulated(problem, "analytic")
    for backend in ("galerkin", "fenicsx"):
        assert_close(simulated(problem, backend), series, 1e-6)


@pytest.mark.parametrize("faces", FACES)
@pytest.mark.parametrize(("axisymmetric", "conductivity"), [(False, "2 + T/50"), (True, 2)])
def test_a_mesh_agrees_with_layers(axisymmetric, conductivity, faces):
    inner, options = 0.3 * axisymmetric, {} if conductivity == 2 else {"steps": 6}

    def body(geometry, *rest):
        return Problem(
            geometry=geometry,
            region={"a": Region(conductivity=conductivity, heat_capacity=1), "b": PLAIN},
            contact={"joint": Contact(between=("b", "a"), resistance=0.3)},
            boundary=dict(zip(("left", "right"), FACES[faces], strict=True)),
            initial=Initial(20, time=0),
            data=DATA,
            sensor=[
                *(Sensor(at=(inner + 0.5, *rest), region=side) for side in "ab"),
                Sensor(on="left"),
                *gauges("left", "right"),
            ],
        )

    meshed = predicted(body(plate(8, 4, axisymmetric, x0=inner), 0.4), **options)
    assert_close(meshed, predicted(body(layers("cylinder" if axisymmetric else "slab", inner)), **options), 1e-3)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_mean_temperature_is_weighted_by_area(axisymmetric):
    # T = x² − y² in the plane, and x² − 2y² about an axis; quadratic elements hold both exactly.
    solution = f"x*x - {1 + axisymmetric}*y*y + 5"
    problem = Problem(
        geometry=plate(axisymmetric=axisymmetric),
        region={"a": PLAIN, "b": PLAIN},
        boundary={"top": Boundary(temperature=solution), "right": Boundary(flux=2)},
        sensor=[Sensor(on="bottom"), Sensor(on="right"), *gauges("top", "right")],
    )
    truth = [5.5, 6 - 2 / 3, -4, 2] if axisymmetric else [5 + 1 / 3, 6 - 1 / 3, -2, 2]
    assert_close(predicted(problem), truth, 1e-9)


def half_space(times, depth):
    """The rise in a deep body of unit properties under a unit flux from t = 0."""
    root = np.sqrt(np.maximum(times, 1e-30))
    return 2 * root / np.sqrt(np.pi) * np.exp(-((depth / (2 * root)) ** 2)) - depth * erfc(depth / (2 * root))


@pytest.mark.parametrize("backend", ["galerkin", "fenicsx"])
def test_uneven_steps_over_five_decades_are_exact(backend):
    times = np.sort(10 ** np.random.default_rng(1).uniform(-7, -2, 40))
    problem = uniform(
        "slab", 0, (Boundary(flux=1), Boundary()), PLAIN, initial=Initial(0, time=0), data=at_times(times)
    )
    # The heat has only just come to the second sensor by the end.
    truth = half_space(times[:, None], np.array([0, 0.37]))
    np.testing.assert_allclose(simulated(problem, backend)[:, :2], truth, atol=1e-6, rtol=0)


PULSES = {
    "table": Table([[0.003, 0], [0.003 + 1e-6, 1e6], [0.003 + 2e-6, 0]], of="t"),
    "expression": "1e6 * max(0, 1 - abs(t - 0.003001)/1e-6)",
    "smooth": "exp(-((t - 0.003001)/1e-6)**2) / 1e-6 / sqrt(pi)",
}


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize(("conductivity", "share"), [(1, 2e-6), ("1 + 0*T", 1e-3)], ids=["modes", "steps"])
def test_a_short_pulse_between_readings_is_not_missed(pulse, conductivity, share):
    times, region = np.array([0.002, 0.005, 0.01]), Region(conductivity=conductivity, heat_capacity=1)
    faces = Boundary(flux=PULSES[pulse]), Boundary()
    problem = uniform("slab", 0, faces, region, initial=Initial(0, time=0), data=at_times(times))
    assert_close(simulated(bearing(problem, 10 * share))[:, 0], [0, *(np.pi * (times[1:] - 0.003001)) ** -0.5], share)


@pytest.mark.parametrize("backend", ["galerkin", "fenicsx"])
def test_breaks_of_a_table_need_not_fall_on_readings(backend):
    times, edge = np.linspace(0.001, 0.01, 7), 1e-10
    flux = Table([[0.0012, 0], [0.0012 + edge, 3], [0.0047, 3], [0.0047 + edge, -1]], of="t")
    problem = uniform(
        "slab", 0, (Boundary(flux=flux), Boundary()), PLAIN, initial=Initial(0, time=0), data=at_times(times)
    )
    truth = 3 * half_space(times - 0.0012, 0) - 4 * half_space(times - 0.0047, 0)
    assert_close(simulated(problem, backend)[:, 0], truth, 2e-6)
