import runpy

import numpy as np
import pytest

import heatinv
from launch import ROOT, in_process

EXAMPLES = ROOT / "examples"
MAKER = runpy.run_path(str(EXAMPLES / "make_logs.py"))


@pytest.mark.parametrize(
    ("name", "truths", "tolerance"),
    [
        ("wall", {"q": "flux"}, 0.02),
        ("plate", {"q": "flux"}, 0.03),
        ("disc", {"q": "flux"}, 0.03),
        ("tube", {"q": "flux"}, 0.01),
        ("quench", {"h": "htc"}, 0.015),
        ("contact", {"q": "flux", "R": "resistance"}, 0.02),
    ],
)
def test_an_example_recovers_its_truth(name, truths, tolerance, tmp_path):
    run = in_process("run", EXAMPLES / name / "case.toml", "-o", tmp_path)
    assert run.returncode == 0, run.stderr
    assert "Warning" not in run.stdout
    assert f"Report: {tmp_path / 'report.html'}" in run.stdout
    for unknown, kind in truths.items():
        found = np.genfromtxt(tmp_path / f"{unknown}.csv", delimiter=",", names=True)
        arguments = [found[argument] for argument in found.dtype.names[: found.dtype.names.index("value")]]
        if "s" in found.dtype.names:
            arguments = np.loadtxt(tmp_path / f"{unknown}.path.csv", delimiter=",", skiprows=1).T[1:]
        truth = MAKER[f"{name}_{kind}"](*arguments)
        assert np.linalg.norm(found["value"] - truth) < tolerance * np.linalg.norm(truth)
        assert np.mean((found["lower"] <= truth) & (truth <= found["upper"])) > 0.85


def test_the_tutorials_case_recovers_its_truth_through_the_exports_faults():
    assert (EXAMPLES / "burner" / "export.csv").read_text("utf-8") == MAKER["burner_export"]()
    result = heatinv.run(EXAMPLES / "burner" / "case.toml")
    q, (gap, spike) = result["q"], result.warnings
    truth = MAKER["burner_flux"](q.axes["t"])
    assert "3 missing readings" in gap
    assert "'TC1' at 62 s" in spike and "set aside" in spike
    assert np.linalg.norm(q.value - truth) < 0.02 * np.linalg.norm(truth)
    assert np.mean((q.lower <= truth) & (truth <= q.upper)) > 0.9


def test_the_readmes_picture_shows_an_estimate_on_its_truth():
    estimate, truth = runpy.run_path(str(EXAMPLES / "draw.py"))["picture"]().axes[1].lines
    assert estimate.get_ydata() == pytest.approx(truth.get_ydata(), abs=3)


def test_the_script_recovers_the_same_truth():
    q = runpy.run_path(str(EXAMPLES / "wall" / "from_arrays.py"))["result"]["q"]
    truth = MAKER["wall_flux"](q.axes["t"])
    assert np.linalg.norm(q.value - truth) < 0.02 * np.linalg.norm(truth)


@pytest.mark.parametrize("name", ["wall", "plate", "disc", "quench", "contact"])
def test_a_log_is_its_simulation_plus_noise(name):
    times, exact = MAKER[name]()
    log = np.loadtxt(EXAMPLES / name / "log.csv", delimiter=",", skiprows=1)
    assert log[:, 0] == pytest.approx(times)
    assert np.sqrt(np.mean((log[:, 1:] - exact) ** 2)) == pytest.approx(MAKER["NOISE"], rel=0.15)


def test_the_tubes_readings_are_its_closed_form_plus_noise():
    errors = np.loadtxt(EXAMPLES / "tube" / "points.csv", delimiter=",", skiprows=1) - MAKER["tube"]()
    assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx([0, 0, MAKER["NOISE"]], rel=0.2, abs=1e-9)


@pytest.mark.parametrize(("name", "tolerance"), [("weld", 0.02), ("cell", 0.02), ("casting", 0.02), ("building", 0.03)])
def test_an_example_with_a_real_material_recovers_its_truth(name, tolerance):
    maker = runpy.run_path(str(EXAMPLES / "make_material_logs.py"))
    result = heatinv.run(EXAMPLES / name / "case.toml")
    assert not result.warnings
    truths = {"cell": {"P": maker["cell_power"]}, "casting": {"h": maker["casting_htc"]}}.get(name)
    for unknown, truth in (truths or maker[name.upper()]).items():
        found = result[unknown]
        true_values = truth(found.axes["t"]) if truths else truth
        assert np.linalg.norm(found.value - true_values) < tolerance * np.linalg.norm(true_values)
