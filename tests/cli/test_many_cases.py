"""`heatinv run` with many cases."""

import json

import pytest

from case.cases import STEADY, write_case
from cli.square import ON_A_MESH, SQUARE
from cli.strangers import backend_that
from heatinv import Result
from launch import assert_refused, heatinv, in_process


def wall(folder, flux, *changes):
    """A steady wall whose face reads what this flux gives: 1 K for each kW/m²."""
    folder.mkdir()
    reading = f"value = {20 + flux / 1000}\nnoise = 0.01\nat = [0]"
    title = f'title = "{folder.name}"\n'
    return write_case(folder, "1e4", '{ unknown = "q" }', "at = [0]", reading, *changes, text=title + STEADY)


def flux_in(folder):
    return Result.load(folder)["q"].value


def test_a_bad_case_does_not_stop_the_others(tmp_path):
    cases = wall(tmp_path / "a", 1e4, "conductivity", "conductivty"), wall(tmp_path / "b", 2e4), tmp_path / "lost.toml"
    run = in_process("run", *cases, "-o", tmp_path / "out")
    assert run.returncode == 2
    assert flux_in(tmp_path / "out" / "b" / "case") == pytest.approx(2e4, rel=1e-4)
    assert "conductivty" in run.stderr and "lost.toml" in run.stderr
    assert run.stdout.splitlines()[-4:] == [
        "1 of 3 cases done",
        f"  bad input  {cases[0]}",
        f"  done       {cases[1]} -> {tmp_path / 'out' / 'b' / 'case'}",
        f"  bad input  {cases[2]}",
    ]


def test_cases_that_would_share_a_folder_are_refused(tmp_path):
    case = wall(tmp_path / "a", 1e4)
    assert_refused(in_process("run", case, tmp_path / "a" / ".." / "a" / "case.toml"), "would share the folder")


def test_one_rank_takes_a_mesh_while_the_other_never_loads_dolfinx(tmp_path):
    cases = wall(tmp_path / "a", 1e4, *ON_A_MESH, "[0]", "[0, 0.005]"), wall(tmp_path / "b", 2e4)
    (tmp_path / "a" / "one.inp").write_text(SQUARE)
    run = heatinv("run", *cases, ranks=2)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("2 of 2 cases done") == 1
    for case, flux in zip(cases, (1e4, 2e4), strict=True):
        assert flux_in(case.parent / "case-result") == pytest.approx(flux, rel=1e-4)
        assert json.loads((case.parent / "case-result" / "result.json").read_text("utf-8"))["ranks"] == 1


def test_a_group_of_two_goes_on_after_a_fault_unless_one_rank_is_left_waiting(tmp_path):
    both = "if problem.title == 'a': raise KeyError('in both')"
    one = "if problem.title == 'c' and context.ranks.rank: raise InputError('only here')"
    env = backend_that(tmp_path, f"sys.modules['heatinv.parallel']._PATIENCE = 0.5\n        {both}\n        {one}")
    cases = [wall(tmp_path / name, 1e4) for name in "abc"]
    run = heatinv("run", *cases, "--groups", 1, "--backend", "odd", ranks=2, env=env)
    assert run.returncode == 2
    assert run.stderr.count("KeyError: 'in both'") == run.stderr.count("only here (on rank 1)") == 1
    assert json.loads((tmp_path / "b" / "case-result" / "result.json").read_text("utf-8"))["ranks"] == 2
