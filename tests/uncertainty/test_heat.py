"""The heat of a source and of an htc, and the bands of a face's temperature and of a derived htc."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import brentq

import heatinv as hi
from heatinv.analysis import face_temperature
from heatinv.workflows import figures
from inversion.slab import CAPACITY, FORMULA, LENGTH, OMEGA, PEAK, TIMES, noisy, slab, temperature
from launch import ROOT

RADIUS = 0.02
BODIES = {
    "slab": (hi.Geometry(layers=[hi.Layer("body", LENGTH)]), [0.005], LENGTH, "J/m²"),
    "tube": (
        hi.Geometry(layers=[hi.Layer("body", LENGTH)], shape="cylinder", inner_radius=RADIUS),
        [0.025],
        np.pi * ((RADIUS + LENGTH) ** 2 - RADIUS**2),
        "J/m",
    ),
    "sphere": (hi.Geometry(layers=[hi.Layer("body", RADIUS)], shape="sphere"), [0.01], 4 / 3 * np.pi * RADIUS**3, "J"),
    "box": (hi.Geometry(box=[RADIUS, LENGTH]), [0.005, 0.005], RADIUS * LENGTH, "J/m"),
    "cylinder": (
        hi.Geometry(cylinder={"radius": RADIUS, "length": LENGTH}),
        [0.005, 0.005],
        np.pi * RADIUS**2 * LENGTH,
        "J",
    ),
}
PLATE = hi.Geometry(mesh=ROOT / "meshes/plate.geo", parameters={"length": RADIUS, "height": LENGTH, "size": 0.0025})


@pytest.mark.parametrize(("geometry", "place", "volume", "unit"), BODIES.values(), ids=BODIES)
def test_a_source_releases_the_heat_that_an_insulated_body_stores(geometry, place, volume, unit):
    rise = 10 * np.sin(np.pi * TIMES / 120) ** 2
    problem = hi.Problem(
        geometry=geometry,
        region={"body": hi.Region(conductivity=15, heat_capacity=CAPACITY, source=hi.Unknown("s", of="t"))},
        initial=hi.Initial(20),
        sensor=[hi.Sensor(column="TC", at=place)],
        data=hi.Data(TIMES, {"TC": 20 + rise + np.random.default_rng(0).normal(0, 0.01, len(TIMES))}),
    )
    heat = hi.run(problem).derived["s.heat"]
    assert heat.lower < 10 * CAPACITY * volume < heat.upper < 1.01 * heat.lower
    assert heat.unit == unit


def test_the_heat_of_a_source_that_varies_across_the_second_layer():
    material = hi.Region(conductivity=15, heat_capacity=CAPACITY)
    layers = [hi.Layer("core", LENGTH), hi.Layer("shell", LENGTH)]
    problem = hi.Problem(
        geometry=hi.Geometry(layers=layers, shape="cylinder"),
        region={"core": material, "shell": replace(material, source=hi.Unknown("s", of="x", nominal="1e8 * x"))},
        initial=hi.Initial(20),
        sensor=[hi.Sensor(name=f"TC{n}", at=x) for n, x in enumerate([0.005, 0.012, 0.016, 0.02])],
        time=hi.Time(end=20, step=1),
    )
    readings = {name: trace.model for name, trace in hi.simulate(problem, noise=0.01).sensors.items()}
    sensors = [replace(sensor, column=sensor.name) for sensor in problem.sensor]
    result = hi.run(replace(problem, time=None, data=hi.Data(np.arange(21.0), readings), sensor=sensors))
    assert result.derived["s.heat"].value == pytest.approx(20 * 2e8 * np.pi * 7 * LENGTH**3 / 3, rel=2e-3)


def on_the_plate(columns, source=None, **boundary):
    """`columns` maps places to readings."""
    data = {f"TC{number}": column for number, column in enumerate(columns.values())}
    return hi.Problem(
        geometry=PLATE,
        region={"plate": hi.Region(conductivity=15, heat_capacity=CAPACITY, source=source)},
        boundary=boundary,
        initial=hi.Initial(20),
        sensor=[hi.Sensor(column=name, at=place) for name, place in zip(data, columns, strict=True)],
        data=hi.Data(TIMES, data),
    )


def test_the_heat_of_a_source_in_a_mesh_from_a_file():
    """The source 1e6 (1 + cos(π x / length) / 2) heats an insulated plate."""
    rate = 15 / CAPACITY * (np.pi / RADIUS) ** 2
    random = np.random.default_rng(0)
    columns = {}
    for x in np.linspace(0, RADIUS, 6):
        rise = 1e6 / CAPACITY * (TIMES - np.cos(np.pi * x / RADIUS) * np.expm1(-rate * TIMES) / (2 * rate))
        columns[x, 0.005] = 20 + rise + random.normal(0, 0.01, len(TIMES))
    heat = hi.run(on_the_plate(columns, source=hi.Unknown("s", of="x"))).derived["s.heat"]
    assert heat.lower < 1e6 * RADIUS * LENGTH * 60 < heat.upper < 1.01 * heat.lower
    assert heat.unit == "J/m"


def test_the_heat_of_an_htc_on_a_mesh():
    """At a Biot number of one, the roots of λ tan λ = 1 give the series."""
    roots = np.array([brentq(lambda z: z * np.tan(z) - 1, n * np.pi, (n + 0.49) * np.pi) for n in range(30)])
    modes = 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots))
    modes = modes * np.exp(-np.outer(TIMES, roots**2) * 15 / CAPACITY / LENGTH**2)
    readings = 120 - 100 * modes @ np.cos(roots / 2) + np.random.default_rng(0).normal(0, 0.05, len(TIMES))
    problem = on_the_plate({(0.01, 0.005): readings}, top=hi.Boundary(htc=hi.Unknown("h", guess=1000), ambient=120))
    heat = hi.run(problem).derived["h.heat"]
    true = 100 * (1 - modes[-1] @ (np.sin(roots) / roots)) * CAPACITY * RADIUS * LENGTH
    assert heat.value == pytest.approx(true, rel=2e-3)
    assert heat.lower < true < heat.upper < 1.01 * heat.lower


def half_widths(result):
    table = result.tables["q.surface"]
    return (table["temperature_upper"] - table["temperature_lower"]) / 2


def test_the_band_of_a_faces_temperature_is_as_wide_as_its_errors():
    results = [hi.run(slab(noisy(0.004, seed=seed))) for seed in range(10)]
    errors = np.array([result.tables["q.surface"]["temperature"] - temperature(0.0) for result in results])[:, 1:]
    widths = np.array([half_widths(result) for result in results])[:, 1:]
    assert np.mean(np.abs(errors) < widths) > 0.9
    assert np.median(widths) < 2 * np.quantile(np.abs(errors), 0.95)


@pytest.mark.parametrize("unknown", [hi.Unknown("q", of="t"), hi.Unknown("q")])
def test_the_step_response_and_a_sensor_on_the_face_give_the_same_band(unknown, monkeypatch):
    problem = slab(noisy(0.004, times=TIMES[1:]), times=TIMES[1:], q=unknown)
    by_step = half_widths(hi.run(problem))
    monkeypatch.setattr(face_temperature, "_follows_step_response", lambda *_: False)
    assert half_widths(hi.run(problem)) == pytest.approx(by_step, rel=0.1)


def test_a_map_on_a_mesh_gets_the_band_that_a_sensor_on_its_face_would(monkeypatch):
    columns = {(x, 0.003): noisy(0.003, seed=seed)[0.003] for seed, x in enumerate([0.002, 0.006, 0.01])}
    problem = on_the_plate(columns, bottom=hi.Boundary(flux=hi.Unknown("q", of=("x", "t"))))
    by_reciprocity = half_widths(hi.run(problem))
    monkeypatch.setattr(face_temperature, "_follows_step_response", lambda *_: False)
    monkeypatch.setattr(figures, "partial", lambda *given, may_build: partial(*given, may_build=True))
    assert half_widths(hi.run(problem))[1:] == pytest.approx(by_reciprocity[1:], rel=0.15)


def test_the_band_of_a_derived_htc_allows_for_the_faces_temperature():
    """Under a constant flux q the face is at 20 + q S(t), so htc = q / (ambient - 20 - q S) at each end of q's band."""
    problem = slab({0.004: None}, q=hi.Unknown("q", nominal=2e4))
    problem = replace(problem, boundary={"left": replace(problem.boundary["left"], ambient=70)})
    readings = hi.simulate(problem, noise=0.2).sensors["x4"].model
    sensor = replace(problem.sensor[0], column="x4")
    result = hi.run(replace(problem, data=hi.Data(TIMES, {"x4": readings}), sensor=[sensor]))
    table = result.tables["q.surface"]
    rise = 60 / (CAPACITY * LENGTH) + LENGTH / (3 * 15)
    lower, upper = (flux / (50 - flux * rise) for flux in (result["q"].lower, result["q"].upper))
    assert table["htc_upper"][-1] - table["htc_lower"][-1] == pytest.approx(upper - lower, rel=0.02)


def test_a_sequential_heat_is_not_as_uncertain_as_if_its_errors_lasted():
    result = hi.run(slab(noisy(0.002)), strategy="sequential")
    heat = result.derived["q.heat"]
    assert heat.lower < PEAK / 2 * (60 - np.sin(60 * OMEGA) / OMEGA) < heat.upper
    assert heat.upper - heat.lower < np.trapezoid(result["q"].upper - result["q"].lower, TIMES) / 2


def test_no_band_is_given_that_would_leave_out_an_uncertain_property():
    problem = slab(noisy(0.004), conductivity=hi.Uncertain(15, relative_deviation=0.05))
    assert "temperature_lower" not in hi.run(problem).tables["q.surface"]
    unsure_of_depth = hi.run(slab(noisy(0.004), at_deviation=3e-4))
    assert half_widths(unsure_of_depth)[20] > 3 * half_widths(hi.run(slab(noisy(0.004))))[20]


def test_a_flux_that_also_stands_in_a_formula_has_no_heat():
    """Its own face would give only a part of what it brings in."""
    q = hi.Unknown("q", of="t", nominal=FORMULA)
    faces = {"left": hi.Boundary(flux=q), "right": hi.Boundary(flux="0.01 * q")}
    result = hi.run(replace(slab(noisy(0.002)), boundary=faces, define={"q": q}))
    assert "q.highest" in result.derived
    assert "q.heat" not in result.derived
    assert not result.tables
