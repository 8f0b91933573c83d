"""The template's two plugins as they were released for protocol 1, in protocol1/. Never edit those files."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from case.cases import write_case
from heatinv import Result, run
from heatinv.testing import check_plugin
from launch import in_process

STORED = Path(__file__).parent / "protocol1"


@pytest.fixture(autouse=True)
def released(add, tmp_path):
    for name, group in (("volumes", "backends"), ("truncated", "strategies")):
        add(f"old_{name}", f"from {name} import {name.title()} as Plugin", name=name, group=group)
        shutil.copy(STORED / f"{name}.py", tmp_path / "site")
    yield
    for name in ("volumes", "truncated", "old_volumes", "old_truncated"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("name", ["volumes", "truncated"])
def test_it_passes_the_kit(name):
    report = check_plugin(name, ranks=1)
    assert report.passed, str(report)


@pytest.mark.parametrize("pair", [("volumes", "truncated"), ("volumes", "influence"), ("galerkin", "truncated")])
def test_a_case_file_gives_what_the_built_in_plugins_give(pair, tmp_path, monkeypatch):
    monkeypatch.setattr("heatinv.report.render", lambda *_: "")
    case = write_case(tmp_path, "[data]", "[solver]\nvolumes.cells = 60\n[data]")
    done = in_process("run", case, "--backend", pair[0], "--strategy", pair[1])
    assert done.returncode == 0, done.stderr
    found = Result.load(tmp_path / "case-result")
    right = run(case)["q"].value
    assert (found.backend, found.strategy) == pair
    assert np.sqrt(np.mean((found["q"].value - right)[3:-3] ** 2)) < 0.05 * right.max()
    assert (found["q"].lower < found["q"].upper).all()
