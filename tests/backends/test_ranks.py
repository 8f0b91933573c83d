from pathlib import Path

from launch import python


def test_two_ranks_agree_with_one_and_invert(tmp_path):
    here = Path(__file__).parent
    # MPICH's ranks would otherwise spin while they wait, and starve each other beside other tests.
    env = {"PYTHONPATH": here.parent, "MPIR_CVAR_ENABLE_HEAVY_YIELD": 1}
    # With `-m mpi4py`, a failed assertion on one rank ends the other.
    run = python("-m", "mpi4py", here / "on_two_ranks.py", tmp_path, ranks=2, env=env)
    assert run.returncode == 0, run.stdout + run.stderr
    assert sorted(file.name for file in tmp_path.glob("done*")) == ["done0", "done1"]
