"""Runs the real command: in this process, in its own, or under mpiexec. A hang fails the test."""

import io
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[1]
LIMIT = 180  # seconds


@contextmanager
def started(*command, ranks=1, env=None, **options):
    """A running process, which is ended with all its children when the block is left."""
    launcher = [BIN / "mpiexec", "-n", ranks] if ranks > 1 else []
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [str(part) for part in (*launcher, *command)],
        # mpiexec gives each rank a session of its own, so it has to end them itself.
        env=os.environ | {"MPIEXEC_TIMEOUT": str(LIMIT - 10)} | {key: str(value) for key, value in (env or {}).items()},
        encoding="utf-8",
        start_new_session=True,
        **streams | options,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def launch(*command, **options):
    with started(*command, **options) as process:
        out, err = process.communicate(timeout=LIMIT)
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def heatinv(*arguments, **options):
    """The installed command. Takes `ranks`, `env` (additions) and the options of Popen."""
    return launch(BIN / "heatinv", *arguments, **options)


def python(*arguments, **options):
    return launch(sys.executable, *arguments, **options)


def in_process(*arguments):
    """The same as `heatinv`, without the cost of starting Python."""
    from heatinv.cli import app

    out, err, status = io.StringIO(), io.StringIO(), 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            app([str(argument) for argument in arguments], prog_name="heatinv")
        except SystemExit as end:
            status = end.code or 0
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


def assert_refused(run, *words, status=2):
    """One plain message that holds all the words."""
    assert run.returncode == status, run.stdout + run.stderr
    assert "Traceback" not in run.stderr
    assert run.stderr.count("heatinv: ") == 1, run.stderr
    for word in words:
        assert str(word) in run.stderr
