"""The result's folder: whole or untouched, and the user's files left alone."""

import hashlib
import json
import os
import resource
import signal
from itertools import count
from pathlib import Path

import pytest

from case.cases import STEADY, contents, write_case
from heatinv import InputError
from heatinv.io import hashing
from heatinv.io.output.staging import Staging, check_destination
from launch import assert_refused, heatinv, in_process, python


def store(folder, **files):
    staging = Staging(folder)
    for name, text in files.items():
        (staging.path / name).write_text(text)
    staging.commit({"program": "heatinv"})


@pytest.fixture
def earlier(tmp_path):
    """A case, and a folder that holds an earlier result."""
    store(tmp_path / "out", **{"sensors.csv": "earlier"})
    return write_case(tmp_path, text=STEADY), tmp_path / "out"


def test_a_new_result_replaces_only_what_heatinv_wrote(tmp_path):
    store(tmp_path, same="1", stale="1", edited="1")
    (tmp_path / "edited").write_text("mine")
    (tmp_path / "notes").write_text("mine")
    store(tmp_path, same="2")
    found = contents(tmp_path)
    assert list(json.loads(found.pop("result.json"))["files"]) == ["same"]
    assert found == {"same": b"2", "edited": b"mine", "notes": b"mine"}


@pytest.mark.parametrize("name", ["sensors.csv", "result.json"])
@pytest.mark.parametrize("link", [False, True])
def test_a_users_file_in_the_way_is_refused(earlier, name, link, tmp_path):
    case, out = earlier
    if link:
        (out / name).symlink_to((out / name).rename(tmp_path / "moved"))
    else:
        (out / name).write_text('{"mine": 1}')
    before = contents(out)
    assert_refused(in_process("simulate", case, "-o", out), out, name, "another folder")
    assert contents(out) == before


def test_a_file_is_no_folder(earlier):
    case, _ = earlier
    assert_refused(in_process("simulate", case, "-o", case), "not a folder")
    assert case.read_text() == STEADY


def test_simulated_readings_survive_the_run_that_reads_them(tmp_path):
    known = write_case(tmp_path, '{ unknown = "q", of = ["t"] }', "1e4")
    assert in_process("simulate", known, "-o", tmp_path).returncode == 0
    readings = (tmp_path / "sensors.csv").read_bytes()
    changes = '"log.csv"\ntime = "Time"', '"sensors.csv"', '{ column = "Air" }', "20", ', of = ["t"]', ""
    assert in_process("run", write_case(tmp_path, *changes), "-o", tmp_path).returncode == 0
    assert (tmp_path / "sensors.csv").read_bytes() == readings


def test_a_failed_run_leaves_the_earlier_result(earlier, tmp_path):
    case, out = earlier
    before = contents(out)
    write_case(tmp_path, "conductivity = 10", 'conductivity = "1 - 500*x"', text=STEADY)
    assert_refused(in_process("simulate", case, "-o", out), "positive")
    assert contents(out) == before


def test_a_full_disk_leaves_the_earlier_result(earlier):
    case, out = earlier
    before = contents(out)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))

    run = heatinv("simulate", case, "-o", out, preexec_fn=limit, env={"PYTHONDONTWRITEBYTECODE": 1})
    assert_refused(run, out, "Free some space")
    assert contents(out) == before


# The command, sent a signal when its new files are written but not yet in place.
SIGNALLED = """
import os, signal, sys, heatinv.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
number = int(sys.argv.pop(1))
def hook(event, arguments):
    if event == "open" and ".heatinv-writing" in str(arguments[0]) and str(arguments[0]).endswith("result.json"):
        os.kill(os.getpid(), number)
sys.addaudithook(hook)
heatinv.cli.main()
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_earlier_result(earlier, number):
    case, out = earlier
    before = contents(out)
    run = python("-c", SIGNALLED, int(number), "simulate", case, "-o", out)
    if number == signal.SIGKILL:
        assert run.returncode == -number
        assert contents(out).items() > before.items()
    else:
        assert_refused(run, status=128 + number)
        assert contents(out) == before
    assert in_process("simulate", case, "-o", out).returncode == 0
    assert contents(out).keys() == {*before, "result.npz", "case.toml"}


class Crash(BaseException):
    pass


def crashes_at(step, folder, monkeypatch):
    """Replace a result, but stop dead before the given change to the folder."""
    store(folder, a="old", b="old", same="same")
    steps = count()

    def counted(real):
        def change(*args, **kwargs):
            if next(steps) == step:
                raise Crash
            return real(*args, **kwargs)

        return change

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(Path, name, counted(getattr(Path, name)))
        try:
            store(folder, a="new", c="new", same="same")
        except Crash:
            return True
    return False


def test_a_move_that_is_cut_short_never_passes_for_whole_and_is_finished_later(tmp_path, monkeypatch):
    old, new = {"a": b"old", "b": b"old", "same": b"same"}, {"a": b"new", "c": b"new", "same": b"same"}
    step = 0
    while crashes_at(step, folder := tmp_path / str(step), monkeypatch):
        visible = {name: data for name, data in contents(folder).items() if data}
        if visible.pop("result.json", None):
            assert visible in (old, new)
        check_destination(folder, [])
        found = contents(folder)
        assert list(json.loads(found.pop("result.json"))["files"]) == list(new)
        assert found == new
        step += 1
    assert step > 5


def test_finishing_a_move_spares_what_the_user_changed_meanwhile(tmp_path, monkeypatch):
    assert crashes_at(1, tmp_path, monkeypatch)
    (tmp_path / "a").write_text("mine")
    with pytest.raises(InputError, match="holds a,"):
        check_destination(tmp_path, [])
    assert (tmp_path / "a").read_text() == "mine"


def test_a_large_file_that_changes_in_place_is_hashed_again(tmp_path, monkeypatch):
    monkeypatch.setattr(hashing, "_LARGE", 0)
    monkeypatch.setattr(hashing, "_SETTLED", -1)
    path = tmp_path / "map"
    for number, content in enumerate((b"first", b"other")):
        path.write_bytes(content)
        os.utime(path, (number, number))
        assert hashing.digest(path) == hashing.digest(path) == hashlib.sha256(content).hexdigest()
