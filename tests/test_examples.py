import runpy

import numpy as np
import pytest

from launch import ROOT, in_process

EXAMPLES = ROOT / "examples"
MAKER = runpy.run_path(str(EXAMPLES / "make_logs.py"))


@pytest.mark.parametrize(("name", "tolerance"), [("wall", 0.02), ("plate", 0.03), ("disc", 0.03)])
def test_an_example_recovers_its_truth(name, tolerance, tmp_path):
    run = in_process("run", EXAMPLES / name / "case.toml", "-o", tmp_path)
    assert run.returncode == 0, run.stderr
    assert "Warning" not in run.stdout
    assert f"Report: {tmp_path / 'report.html'}" in run.stdout
    q = np.genfromtxt(tmp_path / "q.csv", delimiter=",", names=True)
    truth = MAKER[f"{name}_flux"](**{argument: q[argument] for argument in q.dtype.names[:-3]})
    assert np.linalg.norm(q["value"] - truth) < tolerance * np.linalg.norm(truth)
    assert np.mean((q["lower"] <= truth) & (truth <= q["upper"])) > 0.85


def test_the_script_recovers_the_same_truth():
    q = runpy.run_path(str(EXAMPLES / "wall" / "from_arrays.py"))["result"]["q"]
    truth = MAKER["wall_flux"](q.axes["t"])
    assert np.linalg.norm(q.value - truth) < 0.02 * np.linalg.norm(truth)


@pytest.mark.parametrize("name", ["wall", "plate", "disc"])
def test_a_log_is_its_series_plus_noise(name):
    times, exact = MAKER[name]()
    log = np.loadtxt(EXAMPLES / name / "log.csv", delimiter=",", skiprows=1)
    assert log[:, 0] == pytest.approx(times)
    assert np.sqrt(np.mean((log[:, 1:] - exact) ** 2)) == pytest.approx(MAKER["NOISE"], rel=0.15)
