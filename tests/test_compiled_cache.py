"""The cache of compiled loops, in processes of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

KERNEL = """
from heatinv_jit.kernels import kernel

@kernel
def doubled(number: float) -> float:
    return 2 * number

print(doubled(1.5), len(doubled.stats.cache_hits))
"""


@pytest.fixture
def start(tmp_path):
    script = tmp_path / "doubling.py"
    script.write_text(KERNEL)

    def started(**settings):
        environment = os.environ | {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "cache")} | settings
        return subprocess.Popen([sys.executable, script], env=environment, stdout=subprocess.PIPE, text=True)

    return started


def test_processes_share_it_and_mend_it(start, tmp_path):
    assert [process.communicate()[0].split()[0] for process in [start(), start()]] == ["3.0", "3.0"]
    assert start().communicate()[0] == "3.0 1\n"
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert start().communicate()[0] == "3.0 0\n"
    assert not code.exists()


def test_a_home_that_cannot_be_written(start, tmp_path):
    """A file stands where the folder should be, which stops even the superuser."""
    (tmp_path / "cache").touch()
    assert start(TMPDIR=str(tmp_path)).communicate()[0] == "3.0 0\n"
    assert list(tmp_path.glob("heatinv-cache-*/*/*/*.nbc"))


def test_a_short_run_does_not_load_numba():
    program = "import sys, heatinv; from benchmarks import slab, wall\n"
    program += "heatinv.run(wall.Wall(500).problem()); heatinv.run(slab.Slab(50).problem())\n"
    program += "print('numba' in sys.modules)"
    settings = os.environ | {"HEATINV_COMPILE": ""}
    root = Path(__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", program], cwd=root, env=settings, text=True) == "False\n"
