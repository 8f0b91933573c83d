import copy
import dataclasses
import pickle

import numpy as np
import pytest

import heatinv as hi
from case.cases import READINGS, write_case
from heatinv.problem.record import build_options


@pytest.fixture
def problem(tmp_path):
    return hi.load_case(write_case(tmp_path, "htc = 10", 'htc = { table = [[0, 1], [1, 2]], of = ["x"] }')).problem


@pytest.mark.parametrize("clone", [lambda p: p, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p, 4))])
def test_a_problem_and_its_copies_cannot_change(problem, clone):
    problem = clone(problem)
    assert problem.readings.values[:, 0] == pytest.approx(READINGS)
    assert problem.unknowns["q"].of == ("t",)
    for record, name in [(problem, "title"), (problem.sensor[0], "at"), (problem.region["wall"], "density")]:
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(record, name, 1)
    for mapping in (problem.region, problem.boundary, problem.contact, problem.data.columns, problem.unknowns):
        with pytest.raises(TypeError, match="cannot change"):
            mapping["other"] = None
    table = problem.boundary["right"].htc.rows
    for array in (problem.data.times, problem.data.columns["TC"], problem.readings.values, table):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_replace_checks_again(problem):
    assert dataclasses.replace(problem, initial=hi.Initial(20, time=10)).readings.times[0] == 10
    with pytest.raises(hi.InputError, match="steady"):
        dataclasses.replace(problem, initial=None)


def test_arrays_are_copied_and_masks_are_gaps():
    times = np.arange(3.0)
    data = hi.Data(times, {"T": np.ma.array([1, 2, 3], mask=[0, 1, 0])})
    times[0] = -1
    assert data.times[0] == 0
    assert np.isnan(data.columns["T"]).tolist() == [False, True, False]


def test_numpy_values_are_taken():
    sensor = hi.Sensor(at=np.array([1, 2]), noise=np.float32(0.5), gain=np.int64(2))
    assert (sensor.at, sensor.noise, sensor.gain) == ((1, 2), 0.5, 2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hi.Region(15), "by name: conductivity"),
        (lambda: hi.Region(k=15), "k: is not a known key"),
        (lambda: hi.Region(conductivity=object()), "number or an expression"),
        (lambda: hi.Boundary(flux=np.ones(5)), "use a column"),
        (lambda: hi.Layer("wall"), "thickness: is required"),
        (lambda: hi.Sensor(at={0.2, 0.1}), "no order"),
        (lambda: hi.Unknown("q", of={"x", "t"}), "no order"),
        (lambda: hi.Sensor(at=[np.True_]), "true or false"),
        (lambda: hi.Data([0, 1], {"T": [1, 2, 3]}), "2 times"),
        (lambda: hi.Table([[0, True]], of="t"), "true or false"),
        (lambda: hi.Data([1, 0], {}), "should rise"),
        (lambda: hi.Data([0, 1], {"T": np.array([1j, 2])}), "complex"),
        (lambda: hi.Data([0, 1], {"T": np.ones(2) > 0}), "true or false"),
        (lambda: hi.Data(np.array([0, 1], "m8[ms]"), {}), "seconds"),
        (lambda: hi.Data(list(np.array([0, 1], "M8[ms]")), {}), "seconds"),
        (lambda: hi.load_case("a\0b"), "name of a file"),
    ],
)
def test_a_careless_call_is_explained(make, words):
    with pytest.raises(hi.InputError, match=words):
        make()


@dataclasses.dataclass
class Options:
    steps: "int" = 3
    weights: list[float] = dataclasses.field(default_factory=list)
    mode: int | str = "auto"

    def __post_init__(self):
        if self.steps < 0:
            raise ValueError("steps cannot be negative")


def test_a_plugin_gets_its_own_class_of_options():
    assert build_options(Options, {"weights": [1]}, ()) == Options(3, [1.0])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"step": 1}, "solver.mine.step: .*Did you mean 'steps'"),
        ({"steps": -1}, "solver.mine: steps cannot be negative"),
        ({"weights": [1, True]}, r"solver.mine.weights\[2\]: .*true or false"),
        ({"mode": []}, "solver.mine.mode: .*integer or .*string"),
    ],
)
def test_bad_options_are_explained(table, words):
    with pytest.raises(hi.InputError, match=words):
        build_options(Options, table, ("solver", "mine"))
