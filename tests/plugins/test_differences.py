"""A backend with no Jacobian gets one by finite differences. The truth is the sensitivities of `galerkin`."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from case.cases import write_case
from heatinv import Boundary, ComputationError, Data, InputError, Result, Sensor, Unknown, run
from heatinv.plugin import Axis, Basis, HasSurfaces, Refinable, build_model
from heatinv.testing import check_plugin
from heatinv.testing.exact import CONDUCTIVITY, FLUX, INITIAL, L, wall
from launch import heatinv

SOURCE = """
import numpy as np
RUNS = []

class Model:
    def __init__(self, right, problem):
        self.right, self.parameters, self.choices = right, right.parameters, {{}}
        self.times = problem.readings.times[:, None]
        self.surface = right.surface
    def refine(self, c, noise):
        finer = self.right.refine(c, noise)
        if finer:
            self.right, self.parameters, self.surface = finer, finer.parameters, finer.surface
        return finer and self
    def predict(self, c):
        RUNS.append(c)
        readings = self.right.predict(c)
        {change}
        return readings

class Plugin(Galerkin):
    handles = frozenset({{"layers", "transient", "steady", "temperature sensors", "unknown loads", "unknown properties",
        "radiation", "time-dependent properties"}})
    offers = frozenset({offers})
    def build(self, problem, options, context):
        return Model(super().build(problem, options, context), problem)
"""
EVEN = np.linspace(0, 30, 301)


@pytest.fixture
def stranger(add):
    return lambda change="", offers=("surfaces",): add("stranger", SOURCE.format(change=change, offers=offers))


def heated(times=EVEN, unknown=None, **material):
    problem = wall({"left": Boundary(flux=1e5)}, [0.1 * L, 0.4 * L], initial=20.0, times=times, **material)
    # The default basis follows the readings.
    readings = {("data",): Data(times, {"TC": 20 + times}), ("sensor", 0, "column"): "TC"}
    return problem.with_values(readings | {FLUX: unknown or Unknown("q", of=["t"])})


def runs_for_the_jacobian(problem, tolerance=1e-6, **options):
    """Also holds each column against the exact one."""
    model = build_model(problem, backend="stranger", options={"stranger": options})
    right = build_model(problem, backend="galerkin", options={"galerkin": options})
    guess = model.parameters.guess
    found, exact = (own.jacobian(guess).apply(np.eye(len(guess))) for own in (model, right))
    for span in model.parameters.slices.values():
        assert_allclose(found[:, :, span], exact[:, :, span], atol=tolerance * np.abs(exact[:, :, span]).max())
    return len(sys.modules["stranger"].RUNS), model


@pytest.mark.parametrize(
    "axis",
    [
        None,
        Axis("t", EVEN, 1),
        Axis("t", EVEN[::2], 0),
        Axis("t", EVEN[::2], 3),
        Axis("t", np.linspace(0, 30, 201), 2),  # every second break lies between readings
        Axis("t", EVEN[50:250], 2),  # begins late and ends early
    ],
)
def test_a_long_history_costs_a_handful_of_runs(stranger, axis):
    stranger()
    basis = axis and Basis((axis,), penalised=True)
    runs, model = runs_for_the_jacobian(heated(unknown=Unknown("q", of=["t"], basis=basis)))
    assert model.parameters.size >= 150
    assert runs <= 20
    model.jacobian(model.parameters.guess + 1)
    assert len(sys.modules["stranger"].RUNS) == runs


def test_a_source_of_time_and_place_beside_an_unknown_property(stranger):
    stranger()
    basis = Basis((Axis("t", EVEN[:41], 1), Axis("x", np.array([0, L]), 1)), penalised=True)
    problem = heated(EVEN[:41], source=Unknown("s", of=["t", "x"], basis=basis))
    problem = problem.with_values({FLUX: 1e5, CONDUCTIVITY: Unknown("k", guess=18), INITIAL: Unknown("T0")})
    runs, model = runs_for_the_jacobian(problem, 1e-5)
    assert model.parameters.size == 84
    assert runs <= 20


def test_uneven_times_need_a_run_for_each_coefficient(stranger):
    stranger()
    runs, model = runs_for_the_jacobian(heated(np.linspace(0, 5, 21) ** 2))
    assert runs > model.parameters.size


def test_a_nonlinear_problem_with_an_unknown_at_its_bound(stranger):
    stranger()
    faces = {"left": Boundary(flux=Unknown("q", guess=1e5)), "right": Boundary(emissivity=1.0, surroundings=500.0)}
    problem = wall(faces).with_values({("boundary", "right", "emissivity"): Unknown("e", guess=1.0)})
    runs_for_the_jacobian(problem, 2e-3)


def test_a_backend_that_is_not_the_same_at_all_times_is_found_out(stranger):
    stranger("readings = readings * (1 + self.times / 300)")
    problem = heated(EVEN[:41])
    model = build_model(problem, backend="stranger")
    change = np.random.default_rng(1).normal(0, 1e5, model.parameters.size)
    slope = model.jacobian(0 * change).apply(change)
    assert_allclose(slope, model.predict(change) - model.predict(0 * change), atol=1e-8)
    assert model.choices["delayed_copies"] == 0


def test_a_backend_that_is_not_linear_in_a_linear_case_gives_no_answer(stranger, tmp_path):
    stranger("readings = readings + (readings - 20)**2 / 100")
    with pytest.raises(ComputationError, match="off the sum of its responses"):
        run(write_case(tmp_path), backend="stranger")


def test_a_jacobian_too_large_to_hold_is_refused(stranger):
    stranger()
    with pytest.raises(InputError, match="too many functions for a backend without a Jacobian"):
        build_model(heated(np.arange(30_000.0)), backend="stranger")


@pytest.mark.parametrize("offers", [(), ("jacobian",)])
def test_a_run_with_a_slow_sensor_gives_what_exact_derivatives_give(stranger, offers, tmp_path):
    stranger(offers=offers)
    case = write_case(tmp_path, "at = [0.002]", "at = [0.002]\ntime_constant = 0.5")
    found, right = run(case, backend="stranger"), run(case, backend="galerkin")
    for part in ("value", "lower", "upper"):
        assert_allclose(getattr(found["q"], part), getattr(right["q"], part), atol=1e-3 * right["q"].value.max())
    assert "q.surface" in found.tables


def test_the_model_keeps_its_other_capabilities(stranger):
    stranger()
    model = build_model(replace(heated(), sensor=(Sensor(at=0.0),)), backend="stranger")
    assert isinstance(model, Refinable) and isinstance(model, HasSurfaces)
    assert model.times.shape == (301, 1)


def test_two_ranks_share_the_runs(stranger, tmp_path):
    stranger("open(f'runs{os.environ.get(\"PMI_RANK\")}', 'a').write('.')")
    case = write_case(
        tmp_path, "conductivity = 15", 'conductivity = 15\nloss = "t"', 'of = ["t"]', 'of = ["t"], size = 8'
    )
    done = heatinv("run", case, "--backend", "stranger", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    first, second = (len((tmp_path / f"runs{rank}").read_text()) for rank in (0, 1))
    assert first > second > 0 and second % 4 == 0
    right = run(case, backend="galerkin")["q"].value
    assert_allclose(Result.load(tmp_path / "case-result")["q"].value, right, atol=1e-3 * right.max())
    record = json.loads((tmp_path / "case-result" / "result.json").read_text("utf-8"))
    assert record["choices"]["backend"]["jacobian"] == "finite differences"


def test_it_passes_the_kit(stranger):
    stranger()
    report = check_plugin("stranger", ranks=1)
    assert report.passed, str(report)
    assert "passed     a step of flux, derivatives by" in str(report)
