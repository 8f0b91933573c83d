"""Deviations of known values and of positions, against closed forms and against draws."""

import numpy as np
import pytest

import heatinv as hi
from inversion.slab import LENGTH, NOISE, TIMES, covered, noisy, slab, temperature
from launch import ROOT


def half(found):
    return (found.upper - found.lower) / 2


def sources(result, name):
    return {row["source"]: row["half_width"] / 1.959964 for row in result.findings["contributions"][name]}


def bar(*, conductivity=20.0, cold=10.0, at=0.03, **settings):
    """Steady, with q = k (T - cold) / (0.1 - x) from one reading."""
    return hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("bar", 0.1)]),
        region={"bar": hi.Region(conductivity=conductivity)},
        boundary={"left": hi.Boundary(flux=hi.Unknown("q")), "right": hi.Boundary(temperature=cold)},
        sensor=[hi.Sensor(name="T", at=at, value=45.0, noise=0.1, **settings)],
    )


def test_each_contribution_is_that_of_the_closed_form():
    result = hi.run(
        bar(
            conductivity=hi.Uncertain("20 + 0*x", relative_deviation=0.05),
            cold=hi.Uncertain(10, deviation=0.5),
            at_deviation=0.001,
            offset=hi.Uncertain(0, deviation=0.2),
        )
    )
    q = 20 * 35 / 0.07
    expected = {
        "region.bar.conductivity": 0.05 * q,
        "boundary.right.temperature": 0.5 / 35 * q,
        "sensor.T.x": 0.001 / 0.07 * q,
        "sensor.T.offset": 0.2 / 35 * q,
        "noise and smoothing": 0.1 / 35 * q,
    }
    assert sources(result, "q") == pytest.approx(expected, rel=1e-3)
    assert next(iter(sources(result, "q"))) == "region.bar.conductivity"
    assert result["q"].value == pytest.approx(q)
    assert half(result["q"]) == pytest.approx(1.96 * np.linalg.norm(list(expected.values())), rel=1e-3)


def test_a_poorly_known_noise_does_not_inflate_a_stated_deviation():
    problem = bar(conductivity=hi.Uncertain(20, relative_deviation=0.05))
    problem = problem.with_values({("sensor",): [hi.Sensor(at=0.03, value=45 + error) for error in (-1e-3, 1e-3)]})
    assert half(hi.run(problem)["q"]) == pytest.approx(1.96 * 500, rel=1e-3)


def test_values_of_one_name_are_off_together():
    cold, offset = hi.Uncertain(10, deviation=0.5, name="both"), hi.Uncertain(0, deviation=0.2, name="both")
    assert sources(hi.run(bar(cold=cold, offset=offset)), "q")["both"] == pytest.approx(0.7 * 20 / 0.07, rel=1e-3)


@pytest.mark.parametrize("mesh", [False, True])
def test_sensors_on_opposite_faces_can_only_move_inward(mesh):
    """With T = 50 - 1000 x, a flux of 15 kW/m² and k = 15 from the difference of two readings."""
    geometry = hi.Geometry(mesh=ROOT / "meshes/plate.geo", parameters={"length": 0.02, "size": 0.005})
    problem = hi.Problem(
        geometry=geometry if mesh else hi.Geometry(layers=[hi.Layer("plate", 0.02)]),
        region={"plate": hi.Region(conductivity=hi.Unknown("k", guess=10))},
        boundary={"left": hi.Boundary(flux=15e3), "right": hi.Boundary(temperature=hi.Unknown("cold"))},
        sensor=[
            hi.Sensor(name=name, at=[x, 0.004][: 1 + mesh], value=50 - 1000 * x, noise=1e-3, at_deviation=deviation)
            for name, x, deviation in (("a", 0, 2e-4), ("b", 0.02, 4e-4))
        ],
    )
    found = sources(hi.run(problem), "k")
    assert (found["sensor.a.x"], found["sensor.b.x"]) == pytest.approx(
        (0.15, 0.3), rel=0.01
    )  # as exact as the last Jacobian
    assert found.get("sensor.a.y", 0) < 1e-6


def test_a_strategy_with_its_own_band_is_run_again():
    """The initial temperature of an insulated slab is its reading less a known rise, so an offset passes whole."""
    problem = slab(noisy(0.008), q="1e4", noise=NOISE, offset=hi.Uncertain(0, deviation=0.4))
    problem = problem.with_values({("initial", "temperature"): hi.Unknown("T0")})
    result = hi.run(problem, strategy="retrospective", options={"retrospective": {"method": "cubic"}})
    assert sources(result, "T0")["sensor.x8.offset"] == pytest.approx(0.4, rel=1e-3)


def test_bands_cover_the_truth_only_if_the_deviations_are_declared():
    random, declared, silent = np.random.default_rng(1), [], []
    for _ in range(50):
        k = 15 * (1 + 0.05 * random.normal())
        columns = {
            x: temperature(x + 2e-4 * random.normal(), k=k) + random.normal(0, NOISE, len(TIMES))
            for x in (0.002, 0.7 * LENGTH)
        }
        doubted = slab(columns, conductivity=hi.Uncertain(15, relative_deviation=0.05), at_deviation=2e-4, noise=NOISE)
        declared.append(hi.run(doubted))
        silent.append(hi.run(slab(columns, noise=NOISE)))
    shares = [np.mean([covered(result["q"]) for result in results]) for results in (declared, silent)]
    assert 0.9 <= shares[0] <= 0.99
    assert shares[1] < 0.8
    # What the declared deviations leave in the residuals is no cause for alarm.
    assert np.mean([bool(result.warnings) for result in declared]) <= 0.1
    assert np.mean([bool(result.warnings) for result in silent]) >= 0.5


def test_a_column_and_a_table_take_a_deviation_in_a_case_file(tmp_path):
    (tmp_path / "log.csv").write_text("t,T,cold\n" + "".join(f"{t},45,10\n" for t in range(5000, 5010)))
    (tmp_path / "case.toml").write_text("""
        data.file = "log.csv"
        geometry.layers = [{ name = "bar", thickness = { value = 0.1, deviation = 0.001 } }]
        region.bar = { conductivity = { table = [[0, 20]], of = ["x"], relative_deviation = 0.1 }, heat_capacity = 1e4 }
        boundary.left.flux = { unknown = "q" }
        boundary.right.temperature = { column = "cold", deviation = 0.7 }
        initial = { temperature = 10, time = 0 }
        sensor = [{ column = "T", at = [0.03], noise = 0.1 }]
    """)
    found = sources(hi.run(tmp_path / "case.toml"), "q")
    keys = "region.bar.conductivity", "boundary.right.temperature", "geometry.layers.1.thickness"
    assert [found[key] for key in keys] == pytest.approx([1000, 200, 1e4 / 70], rel=5e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"conductivity": {"value": 20}}, "give either `deviation`"),
        ({"conductivity": {"value": 20, "relative_deviation": 5}}, "0.05 for 5 %"),
        ({"conductivity": {"value": 20, "deviation": -1}}, "greater than 0"),
        ({"conductivity": {"value": 20, "deviatoin": 1}}, "Did you mean 'deviation'"),
        ({"conductivity": {"value": {"unknown": "k"}, "deviation": 1}}, "should be a number"),
        ({"cold": {"value": 20, "relative_deviation": 0.1}}, "`deviation` in kelvin"),
        ({"at_deviation": [1e-3, 1e-3]}, "one for each coordinate"),
        ({"at_deviation": 0.3}, "Lower the deviation of sensor.T.x"),
        ({"time_constant": 1}, "transient"),
    ],
)
def test_bad_deviations_are_refused(changes, words):
    with pytest.raises(hi.InputError, match=words):
        hi.run(bar(**changes))
