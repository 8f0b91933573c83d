"""The wheel, offline, among only the packages that it asks for. scripts/check-package.sh does more, with an index."""

import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
from packaging.requirements import Requirement

from launch import BIN, ROOT, assert_refused, launch


def needed(requirements):
    for requirement in map(Requirement, requirements):
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            yield requirement.name
            yield from needed(distribution(requirement.name).requires or [])


def succeed(*command, **options):
    done = launch(*command, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_wheel_runs_outside_the_checkout_without_the_fem_extra(tmp_path):
    venv.create(tmp_path / "env", symlinks=True)
    site, python = next((tmp_path / "env").glob("lib/*/site-packages")), tmp_path / "env" / "bin" / "python"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    packages = map(distribution, set(needed(project["dependencies"])))
    for top in {Path(p.locate_file(file.parts[0])) for p in packages for file in p.files if file.parts[0] != ".."}:
        if top.name != "__pycache__":
            (site / top.name).symlink_to(top)
    offline = "--offline", "--no-index", "--no-cache"
    # By way of the source distribution, which must therefore be whole too.
    succeed(BIN / "uv", "build", *offline, "--no-build-isolation", "--python", BIN / "python", "-o", tmp_path, ROOT)
    succeed(BIN / "uv", "pip", "install", *offline, "--no-deps", "--python", python, *tmp_path.glob("*.whl"))
    assert (site / "heatinv" / "py.typed").exists()

    command, outside = python.with_name("heatinv"), {"cwd": tmp_path, "env": {"PYTHONPATH": ""}}
    # A wall that takes 10 kW/m² settles into warming evenly, by q/CL. Its inner face then lags the mean by qL/6k.
    times = np.arange(0, 200.0, 2)
    readings = 20 + np.maximum(1e4 * times / (7900 * 500 * 0.01) - 1e4 * 0.01 / (6 * 15), 0)
    readings += np.random.default_rng(0).normal(0, 0.05, len(times)) * (times > 0)
    np.savetxt(tmp_path / "log.csv", np.column_stack([times, readings]), "%.4f", ",", header="Time,TC", comments="")
    succeed(command, "new", "case.toml", "--data", "log.csv", **outside)
    text = (tmp_path / "case.toml").read_text("utf-8").replace("[?]", "[0.01]")
    for key, value in {"thickness": 0.01, "conductivity": 15, "density": 7900, "specific_heat": 500}.items():
        text = text.replace(f"{key} = ?", f"{key} = {value}")
    (tmp_path / "case.toml").write_text(text, "utf-8")
    succeed(command, "run", "case.toml", "-o", "out", **outside)
    flux = np.genfromtxt(tmp_path / "out" / "q.csv", delimiter=",", names=True)["value"]
    np.testing.assert_allclose(flux[20:80], 1e4, rtol=0.03)
    assert "<svg" in (tmp_path / "out" / "report.html").read_text("utf-8")

    assert_refused(launch(command, "run", ROOT / "examples/plate/case.toml", "-o", "plate", **outside), "`fem` extra")
