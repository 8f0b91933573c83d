"""Calibration against a gauge, on a slab whose readings come from its Fourier series."""

import zipfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import heatinv
from heatinv import Boundary, Data, Geometry, InputError, Prepared, Sensor, Uncertain, Unknown
from heatinv.analysis.calibration.correction import RunningTerms, terms_of
from validation.calibration import (
    BODIES,
    GAUGE_END,
    TIMES,
    Body,
    by_run,
    by_stream,
    case,
    figures,
    plateaus,
    pulses,
    temperatures,
    without_gauge,
)

WRONG = BODIES["all three"]
LATER = TIMES > GAUGE_END
SQUARE = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.01, 0.01};
Physical Surface("body") = {1};
Physical Curve("left") = {4};
Mesh.MeshSizeMax = 0.001;
"""


def with_gauge(problem, **changes):
    return replace(problem, sensor=[problem.sensor[0], replace(problem.sensor[1], **changes)])


def with_columns(problem, **columns):
    return replace(problem, data=Data(TIMES, {**problem.data.columns, **columns}))


def band_of(unknown):
    return np.array([unknown.value, unknown.lower, unknown.upper])


@cache
def uncalibrated():
    return heatinv.run(without_gauge(case(WRONG, pulses, 0)))


@cache
def calibrated():
    return heatinv.run(case(WRONG, pulses, 0))


def test_a_lag_follows_a_ramp_as_the_closed_form_does_and_a_stream_agrees():
    times = np.append(0, np.cumsum(np.random.default_rng(0).uniform(0.1, 1, 40)))
    lags = np.array([0.5, 4.0])
    whole = terms_of(times, times[:, None], lags, settled=False)
    assert whole.regressors[1:, :, 0] == pytest.approx(lags[:, None] * (1 - np.exp(-times / lags[:, None])))
    running = RunningTerms(lags, settled=False)
    rows = [running.advance(time, np.array([time])) for time in times]
    for part, expected in zip(zip(*rows, strict=True), whole, strict=True):
        assert np.concatenate(part, axis=1) == pytest.approx(expected)


@pytest.mark.parametrize("fault", ["sensor 1 mm deeper", "k +25 %, capacity -15 %", "sensor lags by 1.5 s"])
def test_a_wrong_model_is_corrected_where_the_gauge_no_longer_reads(fault):
    problem = case(BODIES[fault], pulses, 1)
    error_before, held_before, _ = figures(by_run(without_gauge(problem)), pulses)
    error, held, half_width = figures(by_run(problem), pulses)
    assert error < error_before / 5
    assert held_before < 0.3 and held > 0.85
    assert half_width < 4 * error


def test_the_band_allows_for_a_drift_that_cannot_be_learnt():
    error, held, half_width = figures(by_run(case(BODIES["misplaced, and drifts by 0.2 K"], pulses, 0)), pulses)
    assert held > 0.88 and half_width < 5 * error


def test_a_right_model_is_left_nearly_as_it_is():
    problem = case(Body(), pulses, 2)
    plain = by_run(without_gauge(problem))
    result = heatinv.run(problem)
    half_width = (plain[2] - plain[1]).mean() / 2
    assert np.abs(result["q"].value - plain[0]).mean() < 0.15 * half_width
    assert (result["q"].upper - result["q"].lower).mean() / 2 < 1.6 * half_width
    assert not result.warnings


def test_the_heat_is_corrected_and_the_surface_temperature_still_matches_the_readings():
    before, after = uncalibrated().tables["q.surface"], calibrated().tables["q.surface"]
    heat = np.trapezoid(pulses(TIMES), TIMES)
    assert abs(before["heat"][-1] / heat - 1) > 0.08
    assert after["heat"][-1] == pytest.approx(heat, rel=0.01)
    assert after["temperature"] == pytest.approx(before["temperature"], abs=0.02)


def test_the_headline_figures_are_corrected_and_their_intervals_hold():
    truths = {"q.highest": pulses(TIMES).max(), "q.heat": np.trapezoid(pulses(TIMES), TIMES)}
    for name, truth in truths.items():
        before, after = uncalibrated().derived[name], calibrated().derived[name]
        assert not before.lower <= truth <= before.upper
        assert 0.9 * truth < after.lower <= truth <= after.upper < 1.1 * truth


def test_the_result_tells_of_the_calibration(tmp_path):
    calibrated().save(tmp_path)
    found = heatinv.Result.load(tmp_path).findings["calibration"]["q"]
    assert found["gauges"] == ["gauge"] and found["misfit_after"] < found["misfit_before"] / 5
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "what the calibration leaves" in page and "Gauge minus model" in page


def test_the_band_takes_on_the_gauges_own_error_and_sheds_those_that_it_corrects():
    problem = with_gauge(case(WRONG, pulses, 0), gain=Uncertain(1, deviation=0.03))
    problem = problem.with_values({("region", "wall", "heat_capacity"): Uncertain(4e6, relative_deviation=0.15)})
    q = heatinv.run(problem)["q"]
    peak = q.value.argmax()
    assert (q.upper - q.value)[peak] / q.value[peak] == pytest.approx(1.96 * 0.03, rel=0.2)


def test_a_gauge_in_its_own_unit_and_with_its_own_lag_gives_the_same_answer():
    from scipy.signal import lsim

    problem = case(WRONG, pulses, 0)
    slow = lsim(([1], [1.0, 1]), pulses(TIMES), TIMES)[1] + np.random.default_rng(0).normal(0, 300, len(TIMES))
    problem = with_gauge(with_columns(problem, gauge=slow / 1000 + 2), gain=1e-3, offset=2, time_constant=1.0)
    error, held, _ = figures(by_run(problem), pulses)
    assert error < 700 and held > 0.85


def test_a_surface_temperature_is_calibrated_by_a_thermometer_on_the_face():
    truth = temperatures(Body(depth=0), pulses, TIMES)
    problem = with_columns(
        case(Body(depth=0.003), pulses, 0), gauge=truth + np.random.default_rng(0).normal(0, 0.03, 481)
    )
    gauge = Sensor(column="gauge", at=[0], use="calibrate", end=GAUGE_END)
    boundary = {"left": Boundary(temperature=Unknown("face", of="t"))}
    problem = replace(problem, boundary=boundary, sensor=[problem.sensor[0], gauge])
    before, after = (heatinv.run(own)["face"] for own in (without_gauge(problem), problem))
    assert np.abs(after.value - truth)[LATER].mean() < np.abs(before.value - truth)[LATER].mean() / 8
    assert np.mean(((after.lower <= truth) & (truth <= after.upper))[LATER]) > 0.85


def test_a_flux_of_position_is_calibrated_by_its_mean(tmp_path):
    (tmp_path / "square.geo").write_text(SQUARE)
    problem = case(Body(depth=0.003), pulses, 0)
    sensors = [Sensor(name=f"TC{n}", column=f"TC{n}", at=[0.002, y]) for n, y in enumerate((0.002, 0.008))]
    other = case(Body(depth=0.003), pulses, 1).data.columns["TC"]
    problem = replace(
        with_columns(problem, TC0=problem.data.columns["TC"], TC1=other),
        geometry=Geometry(mesh=tmp_path / "square.geo"),
        region={"body": problem.region["wall"]},
        boundary={"left": Boundary(flux=Unknown("q", of=["t", "y"], size=[120, 4]))},
        sensor=[*sensors, problem.sensor[1]],
    )
    middle = band_of(heatinv.run(problem, allow_commands=True)["q"])[:, :, 50]
    error, held, _ = figures(middle, pulses)
    assert error < 400 and held > 0.85


def two_experiments():
    test = without_gauge(case(WRONG, pulses, 4))
    return {"first": with_gauge(case(WRONG, plateaus, 3, name="known"), end=None), "test": test}


def test_one_experiment_calibrates_another():
    result = heatinv.run(two_experiments())
    error, held, _ = figures(band_of(result["q"]), pulses)
    assert error < figures(band_of(uncalibrated()["q"]), pulses)[0] / 6 and held > 0.88
    assert result.findings["calibration"]["q"]["gauges"] == ["first.gauge"]


def test_an_experiment_with_other_sensors_draws_a_warning():
    parts = two_experiments()
    parts["test"] = parts["test"].with_values({("sensor", 0, "at"): [0.0025]})
    assert any("other fitted sensors" in warning for warning in heatinv.prepare(parts).warnings)


@pytest.mark.parametrize("source", [lambda: case(WRONG, pulses, 0), two_experiments])
def test_a_saved_calibration_corrects_a_stream(source, tmp_path):
    heatinv.prepare(source()).save(tmp_path / "wall.prepared")
    prepared = Prepared.load(tmp_path / "wall.prepared")
    assert prepared.stream().columns == ("TC",)
    error, held, half_width = figures(by_stream(case(WRONG, pulses, 5), prepared), pulses)
    assert error < 1200 and held > 0.88 and half_width < 5000


def test_a_file_of_format_2_still_works():
    prepared = Prepared.load(Path(__file__).with_name("format-2.prepared"))
    error, held, _ = figures(by_stream(case(WRONG, pulses, 5), prepared), pulses)
    assert error < 1200 and held > 0.88


def test_only_a_calibrated_file_needs_format_2(tmp_path):
    problem = case(Body(), pulses, 0)
    for version, own in ((1, without_gauge(problem)), (2, problem)):
        heatinv.prepare(own).save(tmp_path / "file")
        assert f'"format": {version}'.encode() in zipfile.ZipFile(tmp_path / "file").read("heatinv-prepared.json")


@pytest.mark.parametrize(
    ("gauge", "words"),
    [(lambda t: -pulses(t) / 1000, "unit and its sign"), (lambda t: 2e4 * np.sin(t), "Even when calibrated")],
)
def test_a_doubtful_gauge_draws_a_warning(gauge, words):
    result = heatinv.run(with_columns(case(Body(), pulses, 0), gauge=gauge(TIMES)))
    assert any(words in warning for warning in result.warnings), result.warnings


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"on": "right"}, 'measures no unknown.*on = "left"'),
        ({"quantity": "temperature"}, 'measures no unknown.*quantity = "flux"'),
        ({"end": 7}, "no variation"),
        ({"start": 15, "end": 28}, "no variation"),
        ({"start": 9, "end": 11}, "needs 20"),
        ({"gain": Unknown("g")}, "cannot be unknown"),
    ],
)
@pytest.mark.parametrize("command", [heatinv.run, heatinv.prepare])
def test_an_unfit_gauge_is_refused(command, changes, words):
    with pytest.raises(InputError, match=words):
        command(with_gauge(case(Body(), plateaus, 0), **changes))


def test_a_gauge_is_refused_if_the_estimate_is_constant_or_does_not_vary():
    problem = case(Body(), pulses, 0)
    with pytest.raises(InputError, match="depend on t"):
        heatinv.run(replace(problem, boundary={"left": Boundary(flux=Unknown("q"))}))
    with pytest.raises(InputError, match="estimate shows no variation"):
        heatinv.run(with_columns(problem, TC=np.random.default_rng(0).normal(20, 0.02, len(TIMES))))
