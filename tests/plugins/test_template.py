import ast
import json

import numpy as np
import pytest

import heatinv
from case.cases import write_case
from heatinv.testing.exact import transient_cases
from launch import ROOT, assert_refused, in_process, python

pytestmark = pytest.mark.usefixtures("template")

WITHOUT_FENICSX = """
import sys

class Absent:
    def find_spec(self, name, *_):
        if name in ("ufl", "dolfinx", "basix", "mpi4py", "petsc4py"):
            raise ModuleNotFoundError(f"No module named {name!r}")

sys.meta_path.insert(0, Absent())
import heatinv.cli
heatinv.cli.main()
"""


def test_it_is_short_and_uses_only_the_public_api(template_site):
    for name in ("volumes", "truncated"):
        text = (template_site / "heatinv_template" / f"{name}.py").read_text()
        assert len(text.splitlines()) < 200
        nodes = list(ast.walk(ast.parse(text)))
        modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
        assert {module for module in modules if module.startswith("heatinv")} <= {"heatinv", "heatinv.plugin"}
        private = [node for node in nodes if isinstance(node, ast.Attribute) and node.attr.startswith("_")]
        assert {ast.unparse(node.value) for node in private} <= {"self"}


def test_the_weak_form_is_short_and_uses_one_more_module(template_site):
    text = (template_site / "heatinv_template" / "bioheat.py").read_text()
    assert len(text.splitlines()) <= 50
    imports = [line for line in text.splitlines() if line.startswith(("from heatinv", "import heatinv"))]
    assert imports == ["from heatinv_backends.fenicsx import weak_form"]


def test_the_1d_plugins_run_without_fenicsx(tmp_path):
    case = write_case(tmp_path, "[data]", '[solver]\nbackend = "volumes"\nstrategy = "truncated"\n[data]')
    done = python("-c", WITHOUT_FENICSX, "run", case)
    assert done.returncode == 0, done.stderr
    assert_refused(
        python("-c", WITHOUT_FENICSX, "run", case, "--backend", "bioheat"), "'bioheat' cannot be used", "ufl"
    )


def test_both_run_a_case_file_with_their_options(tmp_path):
    assert "volumes  (heatinv-template 0.1.0)" in in_process("plugins").stdout
    solver = '[solver]\nbackend = "volumes"\nstrategy = "truncated"\nvolumes.cells = 30\ntruncated.terms = 9\n[data]'
    assert in_process("run", write_case(tmp_path, "[data]", solver)).returncode == 0
    choices = json.loads((tmp_path / "case-result" / "result.json").read_text())["choices"]
    assert (choices["backend"]["cells"], choices["strategy"]["terms"]) == (30, 9)


def test_volumes_converges_at_second_order():
    case, errors = next(case for case in transient_cases() if "sphere" in case.name), []
    for scale in (1, 2):
        options = {"volumes": {"cells": 100 * scale, "steps": 2 * scale}}
        traces = heatinv.simulate(case.problem, backend="volumes", options=options).sensors.values()
        errors.append(np.abs(np.column_stack([trace.model for trace in traces]) - case.readings).max())
    assert 3.5 < errors[0] / errors[1] < 5


def test_what_they_cannot_do_is_refused(tmp_path):
    plate = ROOT / "examples" / "plate" / "case.toml"
    assert_refused(in_process("run", plate, "-o", tmp_path / "out", "--backend", "volumes"), "does not handle mesh")
    nonlinear = write_case(tmp_path, "conductivity = 15", 'conductivity = "15 + T/100"')
    assert_refused(in_process("run", nonlinear, "--strategy", "truncated"), "linear problems")
    bounded = write_case(tmp_path, 'of = ["t"]', 'of = ["t"], bounds = [0, 1]')
    assert_refused(in_process("run", bounded, "--strategy", "truncated"), "`bounds`", status=3)
