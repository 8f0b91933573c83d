"""The backend that drives an outside program. That program sums the closed form of a half-space."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator

from heatinv import Data, Geometry, InputError, Region, Result, Sensor, Table, Unknown, load_case, run, simulate
from heatinv.plugin import Axis, Basis, build_model
from heatinv.testing.exact import CONDUCTIVITY, FLUX, INITIAL
from launch import assert_refused, heatinv, in_process

PROGRAM = """
import json, os, sys
from math import erfc, exp, pi, sqrt

case = json.load(open("input.json"))
with open(os.path.join(os.path.dirname(__file__), "runs.txt"), "a") as log:
    print(json.dumps(case), file=log)
assert "PMI_RANK" not in os.environ
wall, flux = case["region"]["wall"], case["boundary"]["left"]["flux"]
k, a = wall["conductivity"], wall["conductivity"] / wall["heat_capacity"]
knots, q = (flux["t"], flux["value"]) if isinstance(flux, dict) else ([case["start"]], [flux])
slopes = [0, *((q[i + 1] - q[i]) / (knots[i + 1] - knots[i]) for i in range(len(q) - 1)), 0]

def rise(x, t, order):  # under a flux of t**(order // 2), for order 1 or 3
    if t <= 0:
        return 0.0
    u = x / sqrt(4 * a * t)
    integrals = [2 / sqrt(pi) * exp(-u * u), erfc(u)]
    for n in range(1, order + 1):
        integrals.append((integrals[-2] - 2 * u * integrals[-1]) / (2 * n))
    return sqrt(a) / k * (4 * t) ** (order / 2) * integrals[-1]

def temperature(x, t):
    ramps = sum((slopes[i + 1] - slopes[i]) * rise(x, t - knot, 3) for i, knot in enumerate(knots))
    return case["initial"]["temperature"] + q[0] * rise(x, t - knots[0], 1) + ramps

sensors = case["sensor"][::-1]
lines = [",".join(["t", *(sensor["name"] for sensor in sensors)])]
lines += [",".join(map(repr, [t, *(temperature(sensor["at"][0], t) for sensor in sensors)])) for t in case["times"]]
# CHANGE
open("output.csv", "w").write("\\n".join(lines))
"""
CASE = f"""
geometry.layers = [{{ name = "wall", thickness = 0.1 }}]
region.wall = {{ conductivity = 15, heat_capacity = 4e6 }}
boundary.left.flux = {{ unknown = "q", of = ["t"], nominal = "5e4 * (1 + sin(t / 5))" }}
initial.temperature = 20
data.file = "log.csv"
sensor = [
    {{ column = "A", at = [0.001], noise = 0.02 }},
    {{ column = "B", at = [0.003], noise = 0.02, gain = 2, offset = -5 }},
]

[solver]
backend = "external"
external.command = [{json.dumps(sys.executable)}, "-S", "-I", "solver.py"]
"""
TIMES = np.arange(31.0)


@pytest.fixture
def case(tmp_path, monkeypatch):
    """With readings from `galerkin`."""
    monkeypatch.setattr("heatinv.report.render", lambda *_: "")
    path = tmp_path / "case.toml"
    path.write_text(CASE, "utf-8")
    (tmp_path / "solver.py").write_text(PROGRAM)

    def write_log(*columns):
        np.savetxt(tmp_path / "log.csv", np.column_stack([TIMES, *columns]), delimiter=",", header="t,A,B", comments="")

    write_log(TIMES, TIMES)
    write_log(*(trace.model for trace in simulate(path, backend="galerkin", seed=1).sensors.values()))
    return path


def inputs(case):
    return [json.loads(line) for line in (case.parent / "runs.txt").read_text().splitlines()]


def change_program(case, change):
    (case.parent / "solver.py").write_text(PROGRAM.replace("# CHANGE", change))


def change_case(case, old, new):
    assert old in CASE
    case.write_text(CASE.replace(old, new), "utf-8")


def assert_same(found, right):
    """To a tenth of the band's width."""
    for part in ("value", "lower", "upper"):
        assert_allclose((getattr(found, part) - getattr(right, part)) / (right.upper - right.lower), 0, atol=0.1)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_history_comes_out_as_from_a_built_in_backend_in_few_runs(case, ranks):
    arguments = "run", case, "--allow-commands"
    done = heatinv(*arguments, ranks=2) if ranks > 1 else in_process(*arguments)
    assert done.returncode == 0, done.stderr
    result = Result.load(case.parent / "case-result")
    assert_same(result["q"], run(case, backend="galerkin")["q"])
    assert len(inputs(case)) <= 20
    assert any(name.endswith("solver.py") for name in result.inputs)
    assert not [warning for warning in result.warnings if "digits" in warning]


def test_a_property_and_an_uncertain_input_reach_the_program(case):
    change_case(case, "conductivity = 15, heat_capacity = 4e6", 'conductivity = { unknown = "k", guess = 10 }, MORE')
    text = case.read_text("utf-8").replace("MORE", "heat_capacity = { value = 4e6, relative_deviation = 0.02 }")
    case.write_text(text.replace('{ unknown = "q", of = ["t"], nominal = ', "").replace('5))" }', '5))"'), "utf-8")
    found = run(case, allow_commands=True)["k"]
    assert_same(found, run(case, backend="galerkin")["k"])
    assert found.lower < 15 < found.upper


def test_nothing_runs_without_leave_or_unasked(case):
    for command in ("run", "simulate", "check", "design"):
        assert_refused(in_process(command, case), "solver.external.command", "--allow-commands")
    with pytest.raises(InputError, match="allow_commands=True"):
        build_model(case)
    # Only `external` could take a parameter of the program's own.
    change_case(case, 'backend = "external"', "")
    case.write_text('parameter.cure.unit = ""\n' + case.read_text().replace("4e6", "4e6, parameters.cure = 0.5"))
    refusal = in_process("run", case, "--allow-commands")
    assert_refused(refusal, "No installed plugins can take this case")
    assert not (case.parent / "runs.txt").exists()
    assert in_process("simulate", case, "--allow-commands", "--backend", "external").returncode == 0
    assert inputs(case)[0]["region"]["wall"]["parameters"] == {"cure": 0.5}


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ("print('no licence'); sys.exit(7)", 3, "failed with exit status 7. It printed:\n  no licence"),
        ("os.kill(os.getpid(), 9)", 3, "ended by signal 9, and printed nothing"),
        ("sys.exit()", 2, "left no output.csv"),
        ("lines = []", 2, "output.csv is empty"),
        ("lines[0] = 't,A,b'", 2, "no column 'B' in its first row"),
        ("lines[0] = 't,A,A'", 2, "two columns 'A'"),
        ("lines.pop()", 2, "30 rows of numbers, but needs one for each of the 31"),
        ("lines[3] = '2.5,1,1'", 2, "t = 2.5 where 2 was asked for"),
        ("lines[3] = '2,1,5,1,5'", 2, "5 cells on line 4"),
        ("lines[3] = '2,****,1'", 2, "'****' on line 4"),
        ("lines[3] = '2,1,nan'", 3, "no finite number for 'A' at t = 2 s"),
        ("open('output.csv', 'wb').write(bytes([255, 0])); sys.exit()", 2, "not CSV text"),
    ],
)
def test_a_program_that_fails_is_explained(case, change, status, words):
    change_program(case, change)
    assert_refused(in_process("run", case, "--allow-commands"), words, status=status)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("external.command", "# ", "solver.external.command: is required"),
        ("command = [", 'command = ["python3 solver.py", ', "no program 'python3 solver.py'"),
        ("[solver]", "[solver]\nexternal.timeout = 0", "above zero"),
        ("[solver]", "[solver]\nexternal.box = [[0, 1]]", "no meaning with `layers`"),
        ("0.003", "0.3", "outside the body"),
    ],
)
def test_bad_options_are_refused(case, old, new, words):
    change_case(case, old, new)
    assert_refused(in_process("run", case, "--allow-commands"), words)


def test_a_program_that_hangs_is_ended(case):
    change_case(case, "[solver]", "[solver]\nexternal.timeout = 0.2")
    change_program(case, "import time; time.sleep(600)")
    assert_refused(in_process("run", case, "--allow-commands"), "outran its `timeout` of 0.2 s", status=3)


def test_a_program_that_rounds_draws_a_warning(case):
    change_program(case, "lines[1:] = [','.join('%g' % float(x) for x in line.split(',')) for line in lines[1:]]")
    assert "only a few digits" in " ".join(run(case, allow_commands=True).warnings)


def test_every_form_of_value_on_a_mesh_reaches_the_program(case):
    echo = "import shutil; shutil.copy('input.json', %r); open('output.csv', 'w').write('t,s1\\n0,1\\n2,1')"
    options = {"command": [sys.executable, "-S", "-c", echo % str(case.parent / "seen.json")]}
    steps = Basis((Axis("t", np.array([0.0, 1, 2]), 0),))
    problem = replace(
        load_case(case).problem,
        geometry=Geometry(mesh=Path("part.xyz"), scale=1e-3),
        region={"wall": Region(conductivity=1, heat_capacity=Table([[0, 1], [9, 2]], of="T"), source="x * t")},
        sensor=[Sensor(at=[0, 0])],
        data=Data([0, 2], {}),
    ).with_values(
        {
            FLUX: Unknown("q", of="t", basis=steps, guess="t"),
            CONDUCTIVITY: Unknown("k", of=["x", "y"], size=[6, 5], guess="exp(x + 2 * y)"),
            INITIAL: Unknown("T0", guess=30),
        }
    )
    with pytest.raises(InputError, match=r"external\.box: is required"):
        build_model(problem, backend="external", options={"external": options}, allow_commands=True)
    options["box"] = [[0, 1], [0, 0.5]]
    model = build_model(problem, backend="external", options={"external": options}, allow_commands=True)
    model.predict(model.parameters.guess)

    seen = json.loads((case.parent / "seen.json").read_text())
    wall = seen["region"]["wall"]
    assert seen["geometry"]["mesh"] == str(Path("part.xyz").absolute())
    assert seen["initial"] == {"temperature": 30}
    assert wall["heat_capacity"] == {"of": ["T"], "T": [0, 9], "value": [1, 2]}
    assert wall["source"] == {"expression": "x * t"}
    k = RegularGridInterpolator([wall["conductivity"][axis] for axis in "xy"], wall["conductivity"]["value"])
    assert k([0.3, 0.4]) == pytest.approx(np.exp(1.1), rel=0.005)
    q = seen["boundary"]["left"]["flux"]
    assert_allclose(np.interp([0, 0.99, 1.01, 2], q["t"], q["value"]), [0.5, 0.5, 1.5, 1.5])
