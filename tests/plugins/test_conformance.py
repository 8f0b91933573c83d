"""The built-in plugins and the template's pass the kit, alone and in every pair."""

import re
from importlib.metadata import distribution

import pytest

from heatinv import InputError, run
from heatinv.testing import check_plugin
from heatinv.testing.inverse import inverse_cases
from heatinv.testing.kit import TOLERANCES
from heatinv.testing.strategies import judge
from launch import in_process, python

pytestmark = pytest.mark.usefixtures("template")

GROUPS = ("heatinv.backends", "heatinv.strategies")
# `external` solves nothing by itself; test_external.py gives it a program.
POINTS = [point for point in distribution("heatinv").entry_points if point.group in GROUPS and point.name != "external"]
STRATEGIES = [*(point.name for point in POINTS if point.group == "heatinv.strategies"), "truncated"]


@pytest.mark.parametrize("name", [*(point.name for point in POINTS), "truncated"])
def test_conforms(name):
    # Only this one divides its work between ranks. `make conformance` tries them all on two.
    report = check_plugin(name, ranks=2 if name == "fenicsx" else 1)
    assert report.passed, str(report)
    assert not [finding for finding in report.findings if finding.outcome == "unchecked"]


def test_the_kit_is_a_command_that_needs_no_pytest():
    blocked = (
        "import runpy, sys; sys.modules['pytest'] = None; runpy.run_module('heatinv.testing', run_name='__main__')"
    )
    done = python("-c", blocked, "volumes", "--ranks", "1")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "volumes conforms" in done.stdout


def partners(strategy):
    entry = re.search(rf"^  {strategy}  .*?works with: (.*?)\n    options", in_process("plugins").stdout, re.S | re.M)
    return entry[1].replace(",", " ").split()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_listed_pairs_work_and_no_others(strategy, tmp_path):
    listed, cases = partners(strategy), list(inverse_cases(tmp_path))
    assert "galerkin" in listed
    for backend in ("galerkin", "fenicsx", "analytic", "volumes"):
        refusals = []
        for case in cases:
            try:
                result = run(case.problem, backend=backend, strategy=strategy)
            except InputError as error:
                refusals.append(str(error))
                continue
            judge(case, result, TOLERANCES["strategy"])
            break
        assert (len(refusals) < len(cases)) == (backend in listed), (backend, refusals)
