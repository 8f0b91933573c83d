"""check, design and the rehearsal, as a user runs them."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest

import heatinv as hi
from inversion.slab import FORMULA, NOISE, PEAK, TIMES, flux, slab, temperature
from launch import assert_refused, heatinv, in_process

PLAN = f"""title = "Plan"
time = {{ end = 60, step = 1 }}
geometry.layers = [{{ name = "wall", thickness = 0.01 }}]
region.wall = {{ conductivity = 15, heat_capacity = 4e6 }}
boundary.left.flux = {{ unknown = "q", of = ["t"], nominal = "{FORMULA}" }}
initial.temperature = 20
boundary.left.ambient = 500
sensor = [{{ column = "TC", at = [0.003] }}]
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN)
    return tmp_path / "plan.toml"


def findings(folder):
    return json.loads((folder / "result.json").read_text())["findings"]


def test_a_simulated_log_is_seeded_and_run_reads_it(case, tmp_path):
    logs = []
    for seed in (2, 1, 1):
        assert in_process("simulate", case, "--noise", NOISE, "--seed", seed).returncode == 0
        logs.append(np.loadtxt(tmp_path / "plan-log/sensors.csv", delimiter=",", skiprows=1)[:, 1])
    assert (logs[0] != logs[1]).all()
    assert (logs[1] == logs[2]).all()
    assert np.std(logs[1] - temperature(0.003)) == pytest.approx(NOISE, rel=0.25)
    case.write_text(PLAN.replace("time = { end = 60, step = 1 }", 'data.file = "plan-log/sensors.csv"'))
    assert np.median(np.abs(hi.run(case)["q"].value - flux(TIMES))) < 0.01 * PEAK

    checked = in_process("check", case)
    for words in ("Plan: the case is valid", "galerkin", "influence", "Readings: 61", "Computing time: about"):
        assert words in checked.stdout
    assert "TC" in "".join(ElementTree.parse(tmp_path / "plan-sensors.svg").getroot().itertext())


def test_steady_readings_come_as_a_sensor_file(tmp_path):
    body = """geometry.layers = [{ name = "bar", thickness = 0.1 }]
        region.bar.conductivity = 20
        boundary = { left.flux = { unknown = "q", nominal = 1e4 }, right.temperature = 0 }
    """
    (tmp_path / "plan.toml").write_text(body + "sensor = [{ at = [0.0] }, { at = [0.05] }]")
    (tmp_path / "real.toml").write_text(body + 'sensor = [{ file = "plan-log/points.csv", noise = 0.01 }]')
    assert "points.csv" in in_process("simulate", tmp_path / "plan.toml", "--noise", 0.01).stdout
    assert 0 < abs(hi.run(tmp_path / "real.toml")["q"].value - 1e4) < 10


def test_check_finds_faults_and_spares_other_files(case, tmp_path):
    assert "Unknown: q\n  Readings: none yet" in in_process("check", case).stdout
    assert_refused(in_process("check", case, "-o", case), "not a drawing")
    assert case.read_text() == PLAN
    case.write_text(PLAN.replace("0.003", "3"))
    assert_refused(in_process("check", case), "line 8", "outside the body")


def test_design_places_sensors_in_a_box_and_reports(case, tmp_path):
    run = in_process("design", case, "--noise", NOISE, "--sensors", 1, "--within", "0.002:0.008")
    assert "Sensor at1: at = [0.002]" in run.stdout
    assert "This is a prediction" in (tmp_path / "plan-design/report.html").read_text()


def test_ranks_share_the_repeats_and_find_the_same(case, tmp_path):
    arguments = "simulate", case, "--noise", NOISE, "--repeats", 3, "-o"
    assert "holds the truth" in in_process(*arguments, tmp_path / "one").stdout
    shared = heatinv(*arguments, tmp_path / "two", ranks=2)
    assert shared.returncode == 0, shared.stderr
    one, two = (findings(tmp_path / name)["rehearsal"]["unknowns"]["q"] for name in ("one", "two"))
    assert two == pytest.approx(one)


def test_a_rehearsal_draws_the_uncertain_inputs():
    """A constant flux is known to a hair from the noise; a doubtful gain of 5 % is the whole error."""
    gain = hi.Uncertain(1, deviation=0.05)
    problem = slab({0.003: None}, q=hi.Unknown("q", nominal=1e4), gain=gain, noise=NOISE)
    problem = problem.with_values({("initial", "temperature"): 0})
    found = hi.rehearse(problem, 30).findings["rehearsal"]["unknowns"]["q"]
    assert found["error"] == pytest.approx(500, rel=0.3)
    assert found["half_width"] == pytest.approx(980, rel=0.05)
    assert found["coverage"] >= 0.85
