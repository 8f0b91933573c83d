"""The first mesh of a process is made while DOLFINx is imported."""

from launch import ROOT, python

SCRIPT = """
import sys
import heatinv
from benchmarks.torch import Torch
from heatinv.plugin import build_model
from heatinv_backends.fenicsx.meshing import read_gmsh

run_worker = read_gmsh._run_worker

def watched(*arguments):
    before = "dolfinx" in sys.modules
    status = run_worker(*arguments)
    print(before, "dolfinx" in sys.modules)
    return status

read_gmsh._run_worker = watched
for _ in range(2):
    print(build_model(Torch(0.01, steps=4).problem()).choices["nodes"])
"""


def test_gmsh_runs_once_and_gives_the_same_mesh():
    run = python("-c", SCRIPT, cwd=ROOT)
    assert run.returncode == 0, run.stderr
    early, nodes, usual, usual_nodes = run.stdout.splitlines()
    assert (early, usual) == ("False True", "True True")
    assert nodes == usual_nodes
