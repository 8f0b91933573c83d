import os
import subprocess
import sys
from pathlib import Path

from meshing.support import CELL, PLATE, meshed


def test_two_ranks(tmp_path):
    (tmp_path / "plate.geo").write_text(PLATE)
    (tmp_path / "cell.geo").write_text(CELL)
    (tmp_path / "broken.geo").write_text("Point(;")
    (tmp_path / "one.inp").write_text(
        "*NODE\n1, 0, 0\n2, 1, 0\n3, 0, 1\n*ELEMENT, TYPE=DC2D3\n1, 1, 2, 3\n*SURFACE, NAME=base\n1, S1\n"
    )
    with meshed(tmp_path, 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.3;') as gmsh:
        gmsh.write(str(tmp_path / "disc.inp"))
    here = Path(__file__).parent
    # With `-m mpi4py`, a failed assertion on one rank ends the other.
    command = [sys.executable, "-m", "mpi4py", here / "on_two_ranks.py", tmp_path]
    run = subprocess.run(
        [Path(sys.executable).with_name("mpiexec"), "-n", "2", *command],
        env=os.environ
        | {"PYTHONPATH": str(here.parent), "MPIEXEC_TIMEOUT": "150", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"},
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert sorted(file.name for file in tmp_path.glob("done*")) == ["done0", "done1"]
