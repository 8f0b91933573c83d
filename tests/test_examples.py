import runpy

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import heatinv
from examples import draw, make_flash
from launch import LIMIT, ROOT, in_process

EXAMPLES = ROOT / "examples"
MAKER = runpy.run_path(str(EXAMPLES / "make_logs.py"))


def assert_picture_shows_truth(name, result):
    """The recipe's picture has a curve that lies on its truth, or constants that are near 100 % of theirs."""
    *estimates, truth = draw.PICTURES[name](result).axes[1].lines
    if all(unknown.axes for unknown in result.unknowns.values()):
        (curve,) = estimates
        assert curve.get_ydata() == pytest.approx(truth.get_ydata(), abs=0.03 * truth.get_ydata().max())
    else:
        assert max(abs(point.get_xdata()[0] - 100) for point in estimates) < 1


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
    if name in draw.PICTURES:
        assert_picture_shows_truth(name, heatinv.Result.load(tmp_path))


def test_the_tutorials_case_recovers_its_truth_through_the_exports_faults():
    assert (EXAMPLES / "burner" / "export.csv").read_text("utf-8") == MAKER["burner_export"]()
    result = heatinv.run(EXAMPLES / "burner" / "case.toml")
    q, (gap, spike) = result["q"], result.warnings
    truth = MAKER["burner_flux"](q.axes["t"])
    assert "3 missing readings" in gap
    assert "'TC1' at 62 s" in spike and "set aside" in spike
    assert np.linalg.norm(q.value - truth) < 0.02 * np.linalg.norm(truth)
    assert np.mean((q.lower <= truth) & (truth <= q.upper)) > 0.9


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
    assert_picture_shows_truth(name, result)


def test_the_flash_recovers_its_truth():
    log = np.loadtxt(EXAMPLES / "flash" / "log.csv", delimiter=",", skiprows=1)
    assert log == pytest.approx(make_flash.readings(), abs=1e-4)
    result = heatinv.run(EXAMPLES / "flash" / "case.toml")
    assert not result.warnings
    assert result["k"].value == pytest.approx(make_flash.CONDUCTIVITY, rel=0.01)
    final_rise = 3e7 * make_flash.PULSE / (make_flash.CAPACITY * make_flash.THICKNESS)  # K, under the case's flux
    assert result["gain"].value == pytest.approx(make_flash.HEIGHT / final_rise, rel=0.01)
    assert_picture_shows_truth("flash", result)


def test_the_flashs_closed_form_has_parkers_half_rise_time():
    diffusion_time = make_flash.THICKNESS**2 * make_flash.CAPACITY / make_flash.CONDUCTIVITY
    half_rise_time = np.array([0.1388 * diffusion_time + make_flash.PULSE / 2])
    assert make_flash.rear_face(half_rise_time) == pytest.approx(0.5, abs=1e-3)


def test_the_cameras_picture_shows_a_map_like_its_truth():
    figure = draw.tile(heatinv.run(EXAMPLES / "tile" / "case.toml"))
    estimate, truth = (axes.collections[0].get_array().data for axes in figure.axes[1:3])
    assert estimate == pytest.approx(truth, abs=0.05 * truth.max())


def test_the_notebook_runs_and_recovers_its_truth(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # so that a user's own kernels and settings play no part
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "wall").symlink_to(EXAMPLES / "wall")
    notebook = nbformat.read(EXAMPLES / "notebook.ipynb", as_version=4)
    NotebookClient(notebook, timeout=LIMIT, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert any("image/png" in output.get("data", ()) for output in outputs)
    q = np.genfromtxt(tmp_path / "out" / "notebook" / "q.csv", delimiter=",", names=True)
    truth = MAKER["wall_flux"](q["t"])
    assert np.linalg.norm(q["value"] - truth) < 0.02 * np.linalg.norm(truth)
