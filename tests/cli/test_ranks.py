"""Faults in real processes, most of them under mpiexec."""

import json
import signal
import sys

import pytest

from case.cases import STEADY, write_case
from cli.square import ON_A_MESH, SQUARE
from cli.strangers import backend_that, install
from launch import BIN, LIMIT, assert_refused, heatinv, in_process, launch, python, started


def reading(folder):
    return float((folder / "case-result" / "sensors.csv").read_text().split(",")[-1])


def test_bad_input_ends_all_ranks_with_one_message(tmp_path):
    assert_refused(heatinv("run", write_case(tmp_path, "density", "densty"), ranks=2), "line 12", "'density'")


@pytest.mark.parametrize(
    ("statement", "status", "words"),
    [
        ("if context.ranks.rank == 1: raise InputError('only here')", 2, "only here (on rank 1)"),
        ("if context.ranks.rank == 0: sys.exit(0)", 1, "please report it (on rank 0)"),
        ("if context.ranks.rank == 1: raise type('Arity', (BaseException,), {})", 1, "please report it (on rank 1)"),
        ("context.ranks.from_first(lambda: sys.exit(0))", 1, "please report it"),
    ],
)
def test_a_fault_on_one_rank_ends_all(statement, status, words, tmp_path):
    # Waiting ranks poll, so the usual patience would only burn time.
    env = backend_that(tmp_path, f"sys.modules['heatinv.parallel']._PATIENCE = 0.5\n        {statement}")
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


def test_sigterm_after_petsc_has_started(tmp_path):
    loading = "import mpi4py.MPI, dolfinx; from petsc4py import PETSc"
    env = backend_that(tmp_path, f"{loading}; os.kill(os.getpid(), signal.SIGTERM); time.sleep(60)")
    run = heatinv("run", write_case(tmp_path), "--backend", "odd", env=env)
    assert (run.returncode, run.stderr) == (143, "heatinv: terminated\n")


WORLD = "-c", "from heatinv.parallel import Ranks; print(Ranks.world().size, end='')"
SLURM_STEP = {"SLURM_STEP_NUM_TASKS": 4, "SLURM_NTASKS": 4, "SLURM_JOBID": 7}


def test_a_launcher_that_does_not_state_the_size():
    assert launch(BIN / "mpiexec", "-pmi-port", "-n", 2, sys.executable, *WORLD).stdout == "22"


def test_the_interactive_shell_of_a_slurm_job_runs_alone():
    assert python(*WORLD, env=SLURM_STEP | {"SLURM_PROCID": 0}).stdout == "1"


def test_mpiexec_inside_a_slurm_job_forks_as_the_container_tells_it_to():
    env = SLURM_STEP | {"SLURM_NODELIST": "localhost", "SLURM_NNODES": 1, "SLURM_TASKS_PER_NODE": 4}
    assert python(*WORLD, ranks=2, env=env | {"HYDRA_LAUNCHER": "fork"}).stdout == "22"


@pytest.mark.parametrize("env", [SLURM_STEP | {"SLURM_PROCID": 1}, {"PMIX_RANK": 1}, {"OMPI_COMM_WORLD_SIZE": 2}])
def test_ranks_that_mpi_cannot_join_do_not_share_a_folder(env, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    for name, value in env.items():
        monkeypatch.setenv(name, str(value))
    assert_refused(in_process("run", write_case(tmp_path)), "mpi4py cannot be loaded")
    assert not (tmp_path / "case-result").exists()


def test_a_later_task_of_slurm_that_sees_only_itself_is_refused():
    assert "each sees only itself" in python(*WORLD, env=SLURM_STEP | {"SLURM_PROCID": 1}).stderr


FIELDS = """
class Plugin(Galerkin):
    def build(self, problem, options, context):
        sys.modules['heatinv.parallel']._PATIENCE = 0.5
        model = super().build(problem, options, context)

        def write_fields(self, coefficients, folder):
            (folder / "fields.h5").write_text("half")
            if context.ranks.rank in {failing}:
                raise RuntimeError("no such degree")
            context.ranks.gather(None)

        type(model).write_fields = write_fields
        return model
"""


@pytest.mark.parametrize(("ranks", "failing", "status"), [(1, [0], 0), (2, [0, 1], 0), (2, [1], 1)])
def test_a_fit_outlives_its_fields(ranks, failing, status, tmp_path):
    env = install(tmp_path, "odd", FIELDS.format(failing=failing))
    run = heatinv("run", write_case(tmp_path), "--backend", "odd", ranks=ranks, env=env)
    words = "The fields could not be written (RuntimeError: no such degree)"
    assert run.returncode == status, run.stderr
    assert words in run.stdout + run.stderr
    folder = tmp_path / "case-result"
    record = json.loads((folder / "result.json").read_text())
    assert words in record["warnings"][-1]
    assert {path.name for path in folder.iterdir()} == {*record["files"], "result.json"}
    assert "q.csv" in record["files"] and "fields.h5" not in record["files"]


def test_a_fit_outlives_its_report(tmp_path, monkeypatch):
    import heatinv.report

    monkeypatch.setattr(heatinv.report, "render", lambda *_: 1 / 0)
    result = heatinv.run(write_case(tmp_path))
    with pytest.warns(UserWarning, match="The report could not be written"):
        result.save(tmp_path / "out")
    assert heatinv.Result.load(tmp_path / "out")["q"].value.tolist() == result["q"].value.tolist()
    assert not (tmp_path / "out" / "report.html").exists()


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
