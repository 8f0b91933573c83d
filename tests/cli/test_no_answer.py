"""A failed fit leaves its best state to be examined, and a strategy without a covariance an answer without a band."""

import csv
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from case.cases import READINGS, contents, write_case
from cli.strangers import adding
from heatinv import ComputationError, InputError, Result, Uncertain, design, load_case, rehearse, run
from launch import assert_refused, heatinv, in_process

add = pytest.fixture(adding)

STRATEGY = """
from dataclasses import replace
from heatinv.plugin import ComputationError, NotConverged
from heatinv_strategies.tikhonov import Tikhonov

class Plugin(Tikhonov):
    handles = Tikhonov.handles | {{"several experiments"}}
    def solve(self, problem, model, options, context):
        found = super().solve(problem, model, options, context)
        {ending}
"""
STALLS = "raise NotConverged('the fit stalled', replace(found, coefficients=found.coefficients / 2))"
GIVES_UP = "return replace(found, coefficients=found.coefficients / 2, converged=False)"
NO_COVARIANCE = "return replace(found, covariance=None)"


@pytest.fixture
def strategy(add):
    return lambda ending: add("stranger", STRATEGY.format(ending=ending), group="strategies")


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing the report would take longer than these fits."""
    monkeypatch.setattr("heatinv.report.render", lambda *_: "")


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


@pytest.mark.parametrize(("ending", "reason"), [(STALLS, "the fit stalled"), (GIVES_UP, "did not converge")])
def test_the_error_carries_the_best_state(strategy, ending, reason, tmp_path):
    strategy(ending)
    case = write_case(tmp_path)
    with pytest.raises(ComputationError, match=reason) as caught:
        run(case, strategy="stranger")
    best = caught.value.result
    good = run(case, strategy="tikhonov")["q"].value
    assert not best.converged
    assert_allclose(best["q"].value, good / 2, atol=0.01 * good.max())
    assert best.sensors["TC"].model[-1] - 20 == pytest.approx((READINGS[-1] - 20) / 2, rel=0.02)
    assert np.isnan([best["q"].lower, best["q"].upper]).all()
    assert str(best).startswith("NO ANSWER")
    assert reason in best.warnings[0]
    assert reason in str(pickle.loads(pickle.dumps(caught.value)))


def test_the_command_saves_it_apart_from_a_good_result_until_the_next(strategy, tmp_path, undrawn):
    strategy(STALLS)
    case = write_case(tmp_path)
    folder = tmp_path / "case-result"
    place = folder / "no-answer"
    assert in_process("run", case).returncode == 0
    before = contents(folder)
    for resume in ([], ["--resume"]):
        failed = in_process("run", case, "--strategy", "stranger", *resume)
        assert_refused(failed, "the fit stalled", place / "report.html", status=3)
        assert contents(folder) == before | {"no-answer": False}
    assert json.loads((place / "result.json").read_text("utf-8"))["converged"] is False
    assert {(bool(row["value"]), row["lower"], row["upper"]) for row in rows(place / "q.csv")} == {(True, "", "")}
    assert str(Result.load(place)).startswith("NO ANSWER")

    (place / "notes.txt").write_text("mine")
    assert in_process("run", case).returncode == 0
    assert contents(place) == {"notes.txt": b"mine"}


def test_a_good_result_in_its_place_is_neither_replaced_nor_removed(strategy, tmp_path, undrawn):
    strategy(STALLS)
    case = write_case(tmp_path)
    place = tmp_path / "case-result" / "no-answer"
    in_process("run", case, "-o", place)
    before = contents(place)
    assert_refused(in_process("run", case, "--strategy", "stranger"), "stalled", "holds a good result", status=3)
    assert in_process("run", case).returncode == 0
    assert contents(place) == before


def test_a_place_that_cannot_be_written_does_not_hide_the_failure(strategy, tmp_path):
    strategy(STALLS)
    (tmp_path / "no-answer").write_text("mine")
    failed = in_process("run", write_case(tmp_path), "--strategy", "stranger", "-o", tmp_path)
    assert_refused(failed, "the fit stalled", "was not saved", status=3)


def test_a_failure_with_no_state_writes_nothing(strategy, tmp_path):
    strategy("raise NotConverged('lost')")
    assert_refused(in_process("run", write_case(tmp_path), "--strategy", "stranger"), "lost", status=3)
    assert not (tmp_path / "case-result").exists()


def test_many_cases_on_a_group_of_two_ranks(strategy, tmp_path):
    strategy(f"if problem.title != 'Wall': return found\n        {STALLS}")
    bad = write_case(tmp_path).rename(tmp_path / "bad.toml")
    good = write_case(tmp_path, "Wall", "Good")
    done = heatinv("run", bad, good, "--strategy", "stranger", "--groups", 1, ranks=2)
    report = tmp_path / "bad-result" / "no-answer" / "report.html"
    assert_refused(done, "the fit stalled", report, status=3)
    assert "the fit stalled" in report.read_text("utf-8")
    assert not Result.load(report.parent).converged
    assert Result.load(tmp_path / "case-result").converged


def test_a_strategy_with_no_covariance_gives_an_answer_without_a_band(strategy, tmp_path):
    strategy(NO_COVARIANCE)
    case = write_case(tmp_path, "at = [0.002]", 'at = [0.002]\noffset = { unknown = "zero" }')
    done = in_process("run", case, "--strategy", "stranger")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("; no band") == 2
    assert "nan" not in done.stdout
    folder = tmp_path / "case-result"
    assert {(row["lower"], row["upper"]) for row in rows(folder / "q.csv") + rows(folder / "zero.csv")} == {("", "")}
    result = Result.load(folder)
    assert result.converged
    assert "'stranger' gives no covariance" in " ".join(result.warnings)
    assert_allclose(result["q"].value, run(case, strategy="tikhonov")["q"].value)
    assert np.isnan([result["q"].lower, result["q"].upper]).all()


def test_no_covariance_with_uncertain_inputs_joint_experiments_and_plans(strategy, tmp_path):
    strategy(NO_COVARIANCE)
    problem = load_case(write_case(tmp_path, 'of = ["t"]', 'of = ["t"], nominal = "1000 * t"')).problem
    doubtful = problem.with_values({("region", "wall", "conductivity"): Uncertain(15, deviation=1)})
    result = run({"one": doubtful, "other": replace(doubtful)}, strategy="stranger")
    assert "uncertain inputs had no effect" in " ".join(result.warnings)
    assert np.isfinite(result["q"].value).all()

    figures = rehearse(problem, 1, noise=0.01, strategy="stranger").findings["rehearsal"]["unknowns"]["q"]
    assert figures["error"] < 1000
    assert np.isnan([figures["coverage"], figures["half_width"]]).all()
    with pytest.raises(InputError, match="gives no band"):
        design(problem, noise=0.01, strategy="stranger")
