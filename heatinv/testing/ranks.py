"""One rank against several. Run as a module, this is what each of the several does."""

import os
import pickle
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from heatinv.cli.exits import guarded
from heatinv.testing import backends, strategies
from heatinv.testing.report import Failure, Unchecked, compare, require
from heatinv.testing.subject import Subject

_PATIENCE = 300  # seconds, after which the ranks are taken to wait for each other
_TOLERANCE = 1e-5  # another division of the work changes the rounding, and where an iterative solver stops
_SHOWN_CHARACTERS = 1500  # of the ranks' last output: enough for a traceback


def _fingerprint(subject: Subject) -> dict[str, np.ndarray]:
    return (backends if subject.role == "backend" else strategies).fingerprint(subject)


def check_ranks(subject: Subject, count: int) -> None:
    """Require that each of so many ranks finds what one finds alone."""
    # A wheel's MPI has its launcher beside Python, and no other will do for it.
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None or find_spec("mpi4py") is None:
        raise Unchecked("this needs mpi4py and mpiexec")
    # First, so that the meshes are written before the ranks look for them.
    alone = _fingerprint(subject)
    if not alone:
        raise Unchecked("it took no problem")
    # The ranks read the subject from this file, and replace it by what they found.
    task = subject.folder / "ranks.pickle"
    task.write_bytes(pickle.dumps(subject))
    with subprocess.Popen(
        [launcher, "-n", str(count), sys.executable, "-m", "heatinv.testing.ranks", task],
        env={"OMP_NUM_THREADS": "1"} | dict(os.environ),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    ) as process:
        try:
            output = process.communicate(timeout=_PATIENCE)[0]
        except subprocess.TimeoutExpired:
            # Unlike a kill, this lets the launcher end its ranks.
            process.terminate()
            raise Failure(f"no answer in {_PATIENCE} s. Does every rank make each collective call?") from None
    require(process.returncode == 0, f"the ranks ended with status {process.returncode}: {output[-_SHOWN_CHARACTERS:]}")
    for rank, found in enumerate(pickle.loads(task.read_bytes())):
        for what, right in alone.items():
            require(what in found, f"rank {rank} refused a problem that one rank alone takes")
            compare(f"{what} on rank {rank}", found[what], right, _TOLERANCE)


if __name__ == "__main__":
    with guarded() as ranks:
        path = Path(sys.argv[1])
        everything = ranks.gather(_fingerprint(pickle.loads(path.read_bytes())))
        ranks.from_first(lambda: path.write_bytes(pickle.dumps(everything)))
