"""Faults in real processes, most of them under mpiexec."""

import signal

import pytest

from case.cases import STEADY, write_case
from cli.square import ON_A_MESH, SQUARE
from cli.strangers import backend_that
from launch import BIN, LIMIT, assert_refused, heatinv, python, started


def reading(folder):
    return float((folder / "case-result" / "sensors.csv").read_text().split(",")[-1])


def test_bad_input_ends_all_ranks_with_one_message(tmp_path):
    assert_refused(heatinv("run", write_case(tmp_path, "density", "densty"), ranks=2), "line 12", "'density'")


@pytest.mark.parametrize(
    ("statement", "status", "words"),
    [
        ("if context.ranks.rank == 1: raise InputError('only here')", 2, "only here (on rank 1)"),
        ("if context.ranks.rank == 0: sys.exit(0)", 1, "please report it (on rank 0)"),
    ],
)
def test_a_fault_on_one_rank_ends_all(statement, status, words, tmp_path):
    # Waiting ranks poll, so the usual patience would only burn time.
    env = backend_that(tmp_path, f"sys.modules['heatinv.cli.exits']._PATIENCE = 0.5\n        {statement}")
    run = heatinv("run", write_case(tmp_path), "--backend", "odd", ranks=2, env=env)
    assert run.returncode == status
    assert run.stderr.count("heatinv: ") == run.stderr.count(words) == 1
    assert not (tmp_path / "case-result").exists()


def test_a_plugins_broken_pipe_is_no_success(tmp_path):
    env = backend_that(tmp_path, "raise BrokenPipeError")
    assert heatinv("run", write_case(tmp_path), "--backend", "odd", env=env).returncode == 1


def test_ctrl_c_ends_all_ranks(tmp_path):
    waiting = "signal.signal(signal.SIGINT, signal.default_int_handler); context.ranks.gather(None); "
    env = backend_that(tmp_path, waiting + "print('ready', flush=True); time.sleep(600)")
    with started(BIN / "heatinv", "run", write_case(tmp_path), "--backend", "odd", ranks=2, env=env) as process:
        assert "ready" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=LIMIT)
    assert process.returncode != 0
    assert err.count("heatinv: interrupted") == 1
    assert "Traceback" not in err


def test_more_ranks_than_cells(tmp_path):
    (tmp_path / "one.inp").write_text(SQUARE)
    changes = *ON_A_MESH, "[0]", "[0.002, 0.005]"
    run = heatinv("simulate", write_case(tmp_path, *changes, text=STEADY), ranks=2)
    assert run.returncode == 0, run.stderr
    assert reading(tmp_path) == pytest.approx(28)


LINE = "[geometry]", '[solver]\nbackend = "fenicsx"\n[solver.fenicsx]\ndegree = 1\nelements = 2\n[geometry]'


def test_a_compile_cache_that_cannot_be_written_is_bypassed(tmp_path):
    # Permissions do not bind root, but nobody can make a folder inside a file.
    case = write_case(tmp_path, *LINE, text=STEADY)
    run = heatinv("simulate", case, ranks=2, env={"XDG_CACHE_HOME": case})
    assert run.returncode == 0, run.stderr
    assert reading(tmp_path) == pytest.approx(30)


def test_a_stale_compile_cache_is_bypassed(tmp_path):
    case, env = write_case(tmp_path, *LINE, text=STEADY), {"XDG_CACHE_HOME": tmp_path / "cache"}
    assert heatinv("simulate", case, "-o", tmp_path / "first", env=env).returncode == 0
    # What a killed compile leaves: the source, which is also the lock, and no mark that it is done.
    next((tmp_path / "cache").rglob("*.c.cached")).unlink()
    impatient = "import heatinv.cli, heatinv_backends.fenicsx.jit as jit; jit._PATIENCE = 1; heatinv.cli.main()"
    run = python("-c", f"import mpi4py.MPI; {impatient}", "simulate", case, env=env)
    assert run.returncode == 0, run.stderr
    assert reading(tmp_path) == pytest.approx(30)
