"""A newcomer's slips."""

import pytest

import heatinv as hi
from case.cases import write_case
from heatinv.problem.experiments import Experiments
from launch import assert_refused, in_process

MILLIMETRES = ("thickness = 0.01", "thickness = 10", "[0.002]", "[2]")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (("= 7900", "= 7.9"), "g/cm³"),
        (("= 500", '= "0.47 + 2e-4*T"'), "kJ/(kg·K)"),
        (("= 500", "= { value = 0.5, relative_deviation = 0.1 }"), "kJ/(kg·K)"),
        # d² ρ c / k = 4 × 7900 × 500 / 15
        (MILLIMETRES, "1,053,333 s from the face 'left'"),
        ((*MILLIMETRES, "[2]", "[0]", "htc = 10", 'htc = { unknown = "h" }'), "26,333,333 s from the face 'right'"),
    ],
)
def test_a_number_in_another_unit_is_warned_of(changes, words, tmp_path):
    (warning,) = hi.check(write_case(tmp_path, *changes), timing=False).warnings
    assert words in warning


@pytest.mark.parametrize(
    "changes",
    [
        ("= 15", "= 1", "= 7900", "= 1", "= 500", "= 1", "thickness = 0.01", "thickness = 1"),  # dimensionless
        ("= 15", "= 0.18", "= 7900", "= 0.09", "= 500", "= 14300"),  # hydrogen
        ("title", 'temperature_unit = "K"\ntitle', "= 500", "= 7.7"),  # a metal at 20 K
        ("thickness = 0.01", "thickness = 10"),  # a thick body, with the sensor near its face
        ("= 15", '= { unknown = "k" }', "= 7900", '= "7900 + x"'),
    ],
)
def test_an_unusual_but_sound_case_is_not(changes, tmp_path):
    assert hi.check(write_case(tmp_path, *changes), timing=False).warnings == ()


def test_a_data_file_in_place_of_a_case_leads_to_the_command_new(tmp_path):
    write_case(tmp_path)
    assert_refused(in_process("run", tmp_path / "log.csv"), "heatinv new case.toml --data")


@pytest.mark.parametrize(
    ("key", "words"),
    [
        (("region", "wal", "density"), "Did you mean 'wall'"),
        (("region", "wall", "densty"), "Did you mean 'density'"),
        (("regions", "wall", "density"), "Did you mean 'region'"),
        (("region", "wall", "density", "value"), "nowhere at 'value'"),
        (("sensor", 1, "noise"), "Choose from: 0"),
        (("sensor", -1, "noise"), "Choose from: 0"),
        ("region.wall.density", "tuple"),
    ],
)
def test_a_wrong_key_for_another_value_is_refused(key, words, tmp_path):
    problem = hi.load_case(write_case(tmp_path)).problem
    with pytest.raises(hi.InputError, match=words):
        problem.with_values({key: 1.0})
    with pytest.raises(hi.InputError, match="one of first"):
        Experiments({"first": problem}).with_values({key: 1.0})


def test_a_result_names_its_unknowns_when_asked_for_another(tmp_path):
    result = hi.run(write_case(tmp_path))
    with pytest.raises(KeyError, match="Did you mean 'q'"):
        result["Q"]
    with pytest.raises(TypeError, match="not iterable"):
        list(result)
