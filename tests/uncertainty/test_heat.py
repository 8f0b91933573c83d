"""The heat of a source, and the band of a face's temperature."""

from dataclasses import replace

import numpy as np
import pytest

import heatinv as hi
from heatinv.analysis import face_temperature
from inversion.slab import CAPACITY, FORMULA, LENGTH, TIMES, noisy, slab, temperature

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
