"""Mistakes that the readings cannot show, and what the result says of them."""

import html
from dataclasses import replace

import numpy as np
import pytest

import heatinv as hi
from inversion.slab import CAPACITY, FORMULA, covered, noisy, slab

FLUX = ("boundary", "left", "flux")
CONDUCTIVITY = ("region", "wall", "conductivity")
HEAT_CAPACITY = ("region", "wall", "heat_capacity")


def readings(problem):
    return np.array([trace.model for trace in hi.simulate(problem).sensors.values()])


def test_a_wrong_case_can_have_the_very_readings_of_a_right_one():
    """So no method can warn of the wrong one more often than of the right one, though its flux is far off."""
    right = slab({0.002: None, 0.005: None}, q=FORMULA)
    scaled = right.with_values({CONDUCTIVITY: 18.0, HEAT_CAPACITY: 1.2 * CAPACITY, FLUX: f"1.2 * {FORMULA}"})
    assert readings(scaled) == pytest.approx(readings(right), abs=1e-4)
    prompt = slab({0.002: None}, q="2e4 * (1 - exp(-t / 5))")
    lagging = slab({0.002: None}, q=2e4, time_constant=5)
    assert readings(lagging) == pytest.approx(readings(prompt), abs=1e-2)


def changes(result, name):
    return {own["input"]: own["change"] for own in result.findings["sensitivities"][name]}


def test_one_sensor_is_said_to_check_nothing_and_the_changes_are_the_real_ones(tmp_path):
    problem = slab(noisy(0.003))
    result = hi.run(problem)
    assert not result.warnings
    assert not any(own["checked"] for own in result.findings["sensitivities"]["q"])
    others = {
        "the depth of 'x3'": {("sensor", 0, "at"): [0.0031]},
        "the conductivity": {CONDUCTIVITY: 15.15},
        "the heat capacity": {HEAT_CAPACITY: 1.01 * CAPACITY},
    }
    summary = " ".join(repr(result).split())
    assert "Sound. Note: The unknowns can follow whatever the sensors read" in summary
    for words, values in others.items():
        change = hi.run(problem.with_values(values))["q"].value - result["q"].value
        share = np.linalg.norm(change) / np.linalg.norm(result["q"].value)
        assert changes(result, "q")[words] == pytest.approx(share, rel=0.15)
    assert "for each 0.1 mm in the depth of 'x3'" in summary
    assert "for each 1 % in the heat capacity" in summary
    result.save(tmp_path)
    assert hi.Result.load(tmp_path).findings == result.findings


def test_two_sensors_check_all_but_the_scale_of_the_properties():
    problem = slab({x: 20 + (own - 20) / 1.1 for x, own in noisy(0.002, 0.008).items()})
    result = hi.run(problem)
    assert not result.warnings
    assert covered(result["q"]) < 0.5
    note = result.findings["verdicts"]["q"]["note"]
    assert note.startswith("q moves by 0.98 % for each 1 % in the conductivity and the heat capacity together. The")

    uncertain = {
        CONDUCTIVITY: hi.Uncertain(15, relative_deviation=0.07),
        HEAT_CAPACITY: hi.Uncertain(CAPACITY, relative_deviation=0.07),
    }
    declared = hi.run(problem.with_values(uncertain))
    assert covered(declared["q"]) > 0.9
    assert "heat capacity" not in declared.findings["verdicts"]["q"].get("note", "")


def test_an_uncertain_conductivity_hides_an_error_of_the_heat_capacity():
    result = hi.run(slab(noisy(0.002, 0.008), conductivity=hi.Uncertain(15, relative_deviation=0.1)))
    assert "for each 1 % in the heat capacity" in result.findings["verdicts"]["q"]["note"]


def test_a_conductivity_that_hangs_on_a_depth_gets_no_warning_but_is_to_be_used_with_care():
    """Across a steady wall k = q depth / ΔT, and the sensor lies 2.3 mm from the cold face."""
    problem = hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("wall", 0.01)]),
        region={"wall": hi.Region(conductivity=hi.Unknown("k", guess=10))},
        boundary={"left": hi.Boundary(temperature=20), "right": hi.Boundary(flux=15e4)},
        sensor=[hi.Sensor(name="TC", at=0.002, value=43, noise=0.05)],
    )
    before = hi.run(problem)
    verdict = before.findings["verdicts"]["k"]
    assert not before.warnings
    assert verdict["verdict"] == "use with care"
    assert "the depth of 'TC' would put it off by 15 %" in verdict["reason"]
    assert "k moves by 5 % for each 0.1 mm" in verdict["note"]
    assert not before["k"].lower < 15 < before["k"].upper

    after = hi.run(replace(problem, sensor=[replace(problem.sensor[0], at_deviation=2e-4)]))
    assert after["k"].lower < 15 < after["k"].upper
    assert "depth" not in after.findings["verdicts"]["k"]["note"]


def test_the_report_has_the_note(tmp_path):
    result = hi.run(slab(noisy(0.002)))
    result.save(tmp_path)
    assert result.findings["verdicts"]["q"]["note"] in html.unescape((tmp_path / "report.html").read_text())
