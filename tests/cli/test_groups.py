"""Groups of ranks that share the sensors."""

from launch import ROOT, python

FAILING_SURFACE = """
import sys
from mpi4py import MPI
import heatinv
from heatinv_backends.fenicsx.models import MeshModel

def fail(*_):
    raise heatinv.ComputationError("the field did not converge")

MeshModel.surface = fail
try:
    heatinv.run(sys.argv[1], options={"fenicsx": {"groups": 2, "check_mesh": False}})
except heatinv.ComputationError as error:
    messages = MPI.COMM_WORLD.gather(str(error))
    if messages:
        print(messages)
"""


def test_an_error_in_the_first_groups_surface_reaches_every_rank():
    """The other group does not compute the surface, and must not wait for it for ever."""
    run = python("-c", FAILING_SURFACE, ROOT / "examples" / "plate" / "case.toml", ranks=2)
    assert run.returncode == 0, run.stderr
    assert run.stdout.strip() == str(["the field did not converge"] * 2)
