"""A material parameter that only a stranger's backend knows."""

import json
import pickle

import numpy as np
import pytest

from case.cases import write_case
from cli.strangers import adding
from heatinv import (
    Boundary,
    Geometry,
    InputError,
    Layer,
    Problem,
    Region,
    Result,
    Sensor,
    Uncertain,
    Unknown,
    load_case,
    run,
    simulate,
)
from heatinv.problem.experiments import Experiments
from launch import assert_refused, in_process

# The steady Pennes equation under a fixed surface temperature, in closed form.
PENNES = """
import numpy as np
from heatinv.plugin import Jacobian, Parameters

class Model:
    choices = {}

    def __init__(self, problem):
        self.problem = problem
        self.parameters = Parameters(problem, lambda _: np.array([[0, 1.0], [0, 0], [0, 0]]))

    def predict(self, coefficients):
        def value(*key):
            return self.parameters.evaluate(self.problem.quantities[key], coefficients, {}).item()

        core = value("region", "tissue", "parameters", "arterial_temperature")
        rate = 4e6 * value("region", "tissue", "parameters", "perfusion") / value("region", "tissue", "conductivity")
        depths = np.array([[sensor.at[0] for sensor in self.problem.sensor]])
        return core + (value("boundary", "left", "temperature") - core) * np.exp(-np.sqrt(rate) * depths)

    def jacobian(self, coefficients):
        steps = 1e-7 * np.eye(len(coefficients))
        slopes = [(self.predict(coefficients + step) - self.predict(coefficients - step)) / 2e-7 for step in steps]
        return Jacobian.dense(np.stack(slopes, axis=2))

@dataclasses.dataclass
class Options:
    pass

class Plugin:
    protocol, summary, options, offers = 1, "Pennes", Options, {"jacobian"}
    handles = {"layers", "steady", "temperature sensors", "unknown loads", "unknown properties",
               "parameter perfusion", "parameter arterial_temperature"}

    def build(self, problem, options, context):
        return Model(problem)
"""
DEPTHS = np.linspace(0.002, 0.02, 10)
TRUTH = 37 - 12 * np.exp(-np.sqrt(4e6 * 2e-3 / 0.5) * DEPTHS)
READINGS = TRUTH + np.random.default_rng(0).normal(0, 0.01, len(DEPTHS))
PERFUSION = ("region", "tissue", "parameters", "perfusion")
DECLARED = '[parameter.perfusion]\nunit = "1/s"\nsign = "non-negative"\n[boundary.left]'


@pytest.fixture
def add(tmp_path, monkeypatch):
    yield from adding(tmp_path, monkeypatch)


def tissue(perfusion, arterial=37, conductivity=0.5, **declared):
    values = {"perfusion": perfusion, "arterial_temperature": arterial}
    return Problem(
        geometry=Geometry(layers=[Layer("tissue", 1.0)]),
        parameter={"perfusion": {"unit": "1/s", "sign": "non-negative"} | declared, "arterial_temperature": {}},
        region={"tissue": Region(conductivity=conductivity, parameters=values)},
        boundary={"left": Boundary(temperature=25)},
        sensor=[Sensor(at=x, value=value, noise=0.01) for x, value in zip(DEPTHS, READINGS, strict=True)],
    )


@pytest.mark.parametrize("sign", ["any", "positive", "non-negative"])
def test_unknown_parameters_are_recovered_with_their_bands_and_units(sign, add, tmp_path):
    add("stranger", PENNES)
    result = run(tissue(Unknown("w", guess=5e-4), Unknown("core"), sign=sign))
    result.save(tmp_path / "out")
    for found in (result, Result.load(tmp_path / "out")):
        assert (found["w"].quantity, found["w"].unit, found["core"].unit) == ("perfusion", "1/s", "°C")
        assert 1.95e-3 < found["w"].lower < 2e-3 < found["w"].upper < 2.05e-3
        assert 36.9 < found["core"].lower < 37 < found["core"].upper < 37.1
    assert json.loads((tmp_path / "out" / "result.json").read_text("utf-8"))["backend"] == "stranger"
    assert "1/s" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_known_parameter_reaches_the_backend(add):
    add("stranger", PENNES)
    found = [trace.model.item() for trace in simulate(tissue(2e-3)).sensors.values()]
    assert found == pytest.approx(TRUTH)


def test_an_uncertain_parameter_widens_the_band_by_its_share(add):
    add("stranger", PENNES)
    # Only the ratio of the two shows in the readings.
    found = run(tissue(Uncertain(2e-3, relative_deviation=0.05), conductivity=Unknown("k")))["k"]
    assert np.log(found.upper / found.lower) / 2 == pytest.approx(1.96 * 0.05, rel=0.05)


@pytest.mark.parametrize("backend", [None, "analytic", "galerkin", "fenicsx"])
def test_a_backend_that_does_not_declare_it_refuses(backend):
    with pytest.raises(InputError, match=r"does not handle parameter arterial_temperature or parameter perfusion"):
        simulate(tissue(2e-3), backend=backend)


@pytest.mark.parametrize(
    ("value", "expected", "feature"),
    [
        ("2e-3", 2e-3, "parameter perfusion"),
        ('"1e-4 * T"', 4e-3, "temperature dependence"),
        ('{ table = [[0, 0], [0.01, 2]], of = ["x"] }', 1, "graded properties"),
        ('{ column = "Air" }', 21, "time-dependent properties"),
        ("{ value = 3, deviation = 0.1 }", 3, "uncertain inputs"),
    ],
)
def test_it_takes_any_form_of_value(value, expected, feature, tmp_path):
    path = write_case(tmp_path, "[boundary.left]", f"parameters.perfusion = {value}\n{DECLARED}")
    problem = pickle.loads(pickle.dumps(load_case(path).problem))
    quantity = pickle.loads(pickle.dumps(problem.quantities["region", "wall", "parameters", "perfusion"]))
    assert quantity(x=0.005, t=10, T=40) == pytest.approx(expected)
    assert problem.unit("perfusion") == "1/s"
    assert feature in problem.features
    assert not problem.is_linear


def test_a_temperatures_column_is_converted(tmp_path):
    given = 'parameters.blood_temperature = { column = "Air" }\n[parameter.blood_temperature]\n[boundary.left]'
    problem = load_case(write_case(tmp_path, "[boundary.left]", given, header="Time,TC,Air (°F)")).problem
    assert problem.quantities["region", "wall", "parameters", "blood_temperature"](t=0) == pytest.approx(-12 / 1.8)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (f"perfusion = 1\n{DECLARED}", ["line 15", "region.wall.perfusion", "not a known key"]),
        (f"parameters.perfusoin = 1\n{DECLARED}", ["line 15", "not declared", "Did you mean 'perfusion'"]),
        (f"parameters.perfusion = -1\n{DECLARED}", ["line 15", "non-negative"]),
        (f'parameters.perfusion = {{ unknown = "w" }}\n{DECLARED}', ["line 15", "needs a `guess`"]),
        (f'parameters.perfusion = {{ unknown = "q", guess = 1 }}\n{DECLARED}', ["already a perfusion"]),
        (DECLARED, ["line 15", "no region gives it a value"]),
        ("parameters.loss = 1\n[parameter.loss]\n[boundary.left]", ["line 16", "knows already"]),
        ('parameters.a = 1\n[parameter.a]\nunits = "m"\n[boundary.left]', ["line 17", "Did you mean 'unit'"]),
        ('parameters.a_temperature = 1\n[parameter.a_temperature]\nunit = "K"\n[boundary.left]', ["remove `unit`"]),
    ],
)
def test_a_mistake_is_named(given, words, tmp_path):
    assert_refused(in_process("check", write_case(tmp_path, "[boundary.left]", given)), *words)


def test_experiments_share_a_parameter_and_must_agree_on_it(add):
    add("stranger", PENNES)
    one = tissue(Unknown("w", guess=5e-4))
    assert run(Experiments({"a": one, "b": one}))["w"].value == pytest.approx(2e-3, rel=0.01)
    with pytest.raises(InputError, match="another `unit` or `sign`"):
        Experiments({"a": one, "b": tissue(1.0, unit="1/min")})


def test_a_variation_keeps_the_kind():
    varied = tissue(2e-3).with_values({PERFUSION: 3e-3})
    assert varied.quantities[PERFUSION]() == 3e-3
    with pytest.raises(InputError, match="non-negative"):
        varied.with_values({PERFUSION: -1})
