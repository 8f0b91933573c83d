"""Checkpoints: an interrupted run carries on to the answer of one that was left alone."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from case.cases import STEADY, write_case
from cli.square import ON_A_MESH, SQUARE
from heatinv import Result
from heatinv.io.output.checkpoint_file import NAME, CheckpointFile, read_checkpoint
from launch import assert_refused, in_process, python

STORED = Path(__file__).parent / "format1"
# Conductivity that follows the temperature makes the model step, refine itself and fit again.
REFINED = "heat_capacity = 4e6", 'heat_capacity = "4e6 + 500*(T - 20)"'
DAMPED = "[data]", '[solver.tikhonov]\nstep = "damped"\n[data]'


@pytest.fixture
def case(tmp_path):
    for name in ("case.toml", "log.csv"):
        shutil.copy(STORED / name, tmp_path)
    return tmp_path / "case.toml"


@pytest.fixture(autouse=True)
def without_the_report(monkeypatch):
    """Drawing it would take longer than these fits."""
    monkeypatch.setattr("heatinv.report.render", lambda *_: "")


def watched(monkeypatch, *arguments, stop=None):
    """The run, and the fit and the iteration of each of its steps. Ctrl-C comes at step number `stop`."""
    steps, update = [], CheckpointFile.update

    def watch(self, fits):
        update(self, fits)
        steps.append((len(fits), int(fits[-1]["iteration"])))
        if len(steps) == stop:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(CheckpointFile, "update", watch)
        return in_process("run", *arguments), steps


def assert_same_answer(found, expected, share):
    """To a share of the band's width."""
    for name, unknown in expected.unknowns.items():
        for part in ("value", "lower", "upper"):
            difference = getattr(found[name], part) - getattr(unknown, part)
            assert_allclose(difference / (unknown.upper - unknown.lower), 0, atol=share)


@pytest.mark.parametrize("change", [REFINED, DAMPED], ids=["refined", "damped"])
def test_a_resumed_run_gives_the_same_answer_with_less_work(case, change, tmp_path, monkeypatch):
    case.write_text(case.read_text("utf-8").replace(*change), "utf-8")
    _, whole = watched(monkeypatch, case, "-o", tmp_path / "whole")
    expected = Result.load(tmp_path / "whole")
    for stop in (4, len(whole)):
        out = tmp_path / str(stop)
        assert watched(monkeypatch, case, "-o", out, stop=stop)[0].returncode == 130
        assert [path.name for path in out.iterdir()] == [NAME]
        run, rest = watched(monkeypatch, case, "-o", out, "--resume")
        fits, iteration = whole[stop - 1]
        assert f"resuming at iteration {iteration} of fit {fits}" in run.stderr
        # Each fit that had begun repeats one iteration.
        assert len(rest) == len(whole) - stop + fits
        assert_same_answer(Result.load(out), expected, 1e-6)
        assert Result.load(out).warnings == expected.warnings
        assert not (out / NAME).exists()
    assert change is DAMPED or whole[-1][0] > 1


# The command, with a checkpoint at each iteration, and killed as it is about to put the fourth in place.
KILLED = """
import os, signal, sys, heatinv.cli, heatinv.io.output.checkpoint_file as file
file._INTERVAL, written = 0, []
def hook(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(file.NAME):
        written.append(1)
        if len(written) == 4:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(hook)
heatinv.cli.main()
"""
UNDRAWN = "import heatinv.cli, heatinv.report; heatinv.report.render = lambda *_: ''; heatinv.cli.main()"


def test_two_ranks_resume_after_a_kill(case, tmp_path):
    out = tmp_path / "case-result"
    assert python("-c", KILLED, "run", case, ranks=2).returncode == signal.SIGKILL
    run = python("-c", UNDRAWN, "run", case, "--resume", ranks=2)
    assert run.returncode == 0, run.stderr
    assert run.stderr.count("resuming at iteration 3 of fit 1") == 1
    assert not list(out.glob(".*"))
    in_process("run", case, "-o", tmp_path / "whole")
    assert_same_answer(Result.load(out), Result.load(tmp_path / "whole"), 1e-6)


@pytest.fixture
def checkpoint(case, tmp_path):
    (tmp_path / "case-result").mkdir()
    return Path(shutil.copy(STORED / "checkpoint", tmp_path / "case-result" / NAME))


def test_a_checkpoint_of_format_1(case, checkpoint):
    assert "resuming at iteration 4 of fit 1" in in_process("run", case, "--resume").stderr
    assert Result.load(checkpoint.parent)["k"].value == pytest.approx(15, rel=0.01)


@pytest.mark.parametrize("name", ["log.csv", "case.toml"])
def test_changed_inputs_are_not_resumed(case, checkpoint, name):
    with (case.parent / name).open("a") as file:
        file.write("\n")
    assert_refused(in_process("run", case, "--resume"), f"{name} changed", "Leave out --resume")
    assert checkpoint.exists()
    assert "starting afresh" in in_process("run", case).stderr
    assert not checkpoint.exists()


def test_a_changed_mesh_is_not_resumed(tmp_path, monkeypatch):
    unknown = (
        "conductivity = 10",
        'conductivity = { unknown = "k" }',
        "at = [0]",
        "at = [0, 0]\nvalue = 30\nnoise = 0.1",
    )
    case = write_case(tmp_path, *ON_A_MESH, *unknown, text=STEADY)
    (tmp_path / "one.inp").write_text(SQUARE)
    assert watched(monkeypatch, case, stop=1)[0].returncode == 130
    (tmp_path / "one.inp").write_text(SQUARE.replace("0.01", "0.02"))
    assert_refused(in_process("run", case, "--resume"), "one.inp changed")


def test_another_backend_is_not_resumed(case, checkpoint):
    assert_refused(in_process("run", case, "--resume", "--backend", "galerkin"), "the backend changed")


def test_a_damaged_or_newer_checkpoint_is_refused(case, checkpoint):
    sound, coefficients = checkpoint.read_bytes(), read_checkpoint(checkpoint)[1][0]["coefficients"].tobytes()
    for damaged in (b"", sound[:-30], sound.replace(coefficients, coefficients[::-1])):
        checkpoint.write_bytes(damaged)
        assert_refused(in_process("run", case, "--resume"), "damaged")
    for header, words in [(json.dumps({"format": 2}), "format 2"), (np.array([{}], object), "damaged")]:
        with checkpoint.open("wb") as file:
            np.savez(file, header=header)
        assert_refused(in_process("run", case, "--resume"), words)


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_run(case, tmp_path, monkeypatch):
    monkeypatch.setattr("heatinv.io.output.checkpoint_file._INTERVAL", 0)
    (tmp_path / "case-result" / NAME).mkdir(parents=True)
    run = in_process("run", case)
    assert run.returncode == 0
    assert "cannot write a checkpoint" in run.stderr


def test_without_a_checkpoint_resume_starts_from_the_beginning(case):
    run = in_process("run", case, "--resume")
    assert run.returncode == 0
    assert "no checkpoint" in run.stderr
