import os
import pty
import select
from contextlib import suppress
from pathlib import Path

import pytest

from case.cases import STEADY, write_case
from heatinv import __version__
from launch import BIN, LIMIT, assert_refused, heatinv, in_process, python, started


def test_version_and_help():
    assert heatinv("--version").stdout == f"heatinv {__version__}\n"
    overview = in_process("--help").stdout
    for command in ("run", "simulate", "read", "new", "plugins"):
        assert f"  {command} " in overview
        assert f"Usage: heatinv {command}" in in_process(command, "-h").stdout


@pytest.mark.parametrize("arguments", [["rn"], ["run"], ["run", "case.toml", "--outptu", "x"]])
def test_a_wrong_command_line(arguments):
    run = in_process(*arguments)
    assert run.returncode == 2
    assert "Usage" in run.stderr


def test_plugins_says_what_works_with_what():
    listing = in_process("plugins").stdout
    assert "works with: galerkin, fenicsx" in listing.partition("Strategies\n  influence")[2]


def test_simulate(tmp_path):
    run = in_process("simulate", write_case(tmp_path, text=STEADY))
    assert "s1: 30 °C" in run.stdout
    name, value = (tmp_path / "case-result" / "sensors.csv").read_text().split()[1].split(",")
    assert (name, float(value)) == ("s1", pytest.approx(30))


def test_read(tmp_path):
    (log := tmp_path / "log.csv").write_text("Zeit;Fühler\n0;20,5\n1;NAN\n2;21,5\n", "utf-16")
    run = in_process("read", log, "--time-unit", "min")
    assert run.stdout == "t,Fühler\n0,20.5\n60,\n120,21.5\n"
    assert "1 missing reading" in run.stderr
    assert_refused(in_process("read", tmp_path / "lost.csv"), "lost.csv")


def test_read_into_a_closed_pipe_or_a_full_disk(tmp_path):
    write_case(tmp_path)
    reader, writer = os.pipe()
    os.close(reader)
    run = heatinv("read", tmp_path / "log.csv", stdout=writer)
    os.close(writer)
    assert (run.returncode, run.stderr) == (0, "")
    with Path("/dev/full").open("w") as full:
        assert_refused(heatinv("read", tmp_path / "log.csv", stdout=full), "Free some space")


def test_a_1d_run_in_an_ascii_pipe_shows_no_bars_and_loads_no_mpi(tmp_path):
    script = """
import sys, heatinv.cli
try:
    heatinv.cli.main()
finally:
    print(sorted({"dolfinx", "mpi4py", "petsc4py", "gmsh", "numpy"} & sys.modules.keys()))
"""
    run = python("-c", script, "run", write_case(tmp_path), env={"PYTHONIOENCODING": "ascii"})
    assert (run.returncode, run.stderr) == (0, "")
    assert "\x1b" not in run.stdout
    assert run.stdout.endswith("['numpy']\n")


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_shows_bars_from_one_rank(ranks, tmp_path):
    screen, terminal = pty.openpty()
    command = BIN / "heatinv", "simulate", write_case(tmp_path, text=STEADY)
    with started(*command, ranks=ranks, stdout=terminal, stderr=terminal, env={"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while select.select([screen], [], [], LIMIT)[0] and (chunk := os.read(screen, 4096)):
                shown += chunk
        os.close(screen)
        assert process.wait(LIMIT) == 0
    assert "━".encode() in shown
    # The cursor is hidden once and shown again.
    assert shown.count(b"\x1b[?25l") == shown.count(b"\x1b[?25h") == shown.count(b"Readings:") == 1
