import inspect
import re

import numpy as np
from numpy.testing import assert_allclose

import heatinv
import heatinv.plugin
import heatinv.testing
from cli.strangers import install_offline
from launch import BIN, ROOT, python

PAGE = (ROOT / "docs" / "plugins.md").read_text("utf-8")


def section(heading):
    return PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]


def write_blocks(heading, folder, *names):
    for name, text in zip(names, re.findall(r"```\w+\n(.*?)```", section(heading), re.S), strict=True):
        (folder / name).write_text(text, "utf-8")


def test_the_manuals_plugin_installs_and_conforms(tmp_path):
    (source := tmp_path / "source").mkdir()
    write_blocks("A whole strategy", source, "plain.py", "pyproject.toml", "../check.py")
    install_offline(source, tmp_path / "site")
    done = python(tmp_path / "check.py", env={"PYTHONPATH": tmp_path / "site"})
    assert done.returncode == 0, done.stderr


def test_the_manuals_program_recovers_a_flux(tmp_path, monkeypatch):
    write_blocks("Your own solver as a program", tmp_path, "plate.toml", "plate.py")
    monkeypatch.setenv("PATH", str(BIN))
    t = np.arange(41.0)
    readings = 20 + 500 * t**2 / (3.4e6 * 0.002) + np.random.default_rng(0).normal(0, 0.01, len(t))
    np.savetxt(tmp_path / "log.csv", np.column_stack([t, readings]), delimiter=",", header="t,TC", comments="")
    result = heatinv.run(tmp_path / "plate.toml", allow_commands=True)
    assert_allclose(result["q"].value, 1000 * t, atol=400)


def test_every_name_for_plugins_is_described_and_no_other():
    rows = re.findall(r"^\| (`.*?) \|", section("The names in `heatinv.plugin`"), re.M)
    assert sorted(re.findall(r"`(\w+)", " ".join(rows))) == sorted(heatinv.plugin.__all__)


def test_every_public_class_and_function_has_a_docstring():
    modules = heatinv, heatinv.plugin, heatinv.testing
    public = {name: getattr(module, name) for module in modules for name in module.__all__}
    # A dataclass without one is given its signature.
    bare = [
        name
        for name, item in public.items()
        if (inspect.isclass(item) or inspect.isfunction(item)) and (item.__doc__ or f"{name}(").startswith(f"{name}(")
    ]
    assert bare == []
