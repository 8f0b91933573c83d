import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from case.cases import WALL, write_case
from heatinv import InputError, Problem, load_case
from launch import assert_refused, in_process

K, Q = "conductivity = 15", 'flux = { unknown = "q", of = ["t"] }'
MISTAKES = [
    (K, "conductivty = 15", "line 11", "region.wall.conductivty", "Did you mean 'conductivity'"),
    (K, "", "line 10", "region.wall.conductivity", "add it"),
    (K, "conductivity = -15", "line 11", "positive"),
    (K, "conductivity = 15,5", "line 11", "decimal point"),
    (K, 'conductivity = "15,5"', "line 11", "with a point"),
    (K, "conductivity = 15 W/mK", "line 11", "need quotes"),
    (K, 'conductivity = "15 + x W/mK"', "line 11", "no units"),
    (K, 'conductivity = "15 W/m2K"', "line 11", "region.wall.conductivity", "wrong dimension", "W/(m·K)"),
    ("[0.002]", '["2 ms"]', "line 27", "sensor[1].at", "wrong dimension"),
    (K, "conductivity = true", "line 11", "number"),
    (K, "conductivity = nan", "line 11", "finite"),
    (K, "conductivity = 1" + "0" * 400, "line 11", "finite"),
    (K, "conductivity = 2024-01-01", "line 11", "number"),
    (K, "conductivity = [[15, 16]]", "line 11", "table ="),
    (K, 'conductivity = "15 + x^2"', "line 11", "**"),
    (K, 'conductivity = "9**9**9"', "line 11", "finite"),
    (K, 'conductivity = "15 + y"', "line 11", "one coordinate x"),
    (K, 'conductivity = "1 - 500*x"', "line 11", "positive", "at x ="),
    (K, 'conductivity = { table = [[0, 1], [0, 2]], of = ["x"] }', "line 11", "must rise"),
    (K, 'conductivity = { table = [[0, 1], [2]], of = ["x"] }', "line 11", "equal length"),
    (K, 'conductivity = { table = [[0, 1%s]], of = ["x"] }' % ("0" * 400), "line 11", "numbers only"),
    (K, "conductivity = { table = [[0, 1]] }", "line 11", "conductivity.of", "required"),
    (K, 'conductivity = { table = "k.csv", of = ["x"] }', "line 11", "k.csv", "no such file"),
    (K, f"{K}\n{K}", "line 12", "only once"),
    (Q, 'flux = { unknwon = "q" }', "line 16", "Did you mean 'unknown'"),
    (Q, 'flux = { unknown = "q", of = ["time"] }', "line 16", "Choose from: x, y, z, t, T"),
    (Q, 'flux = { unknown = "../q" }', "line 16", "letters"),
    (Q, 'flux = { unknown = "q", bounds = [5, 1] }', "line 16", "low below high"),
    (Q, "flux = 100", "nothing is unknown", "simulate"),
    ("[boundary.left]", "[boundary.Left]", "line 15", "Did you mean 'left'"),
    ("[region.wall]", "[region.wal]", "line 10", "Did you mean 'wall'"),
    ("[data]", "[Data]", "line 3", "Did you mean 'data'"),
    ('"log.csv"', '"lost.csv"', "line 4", "lost.csv", "Check its name"),
    ('"log.csv"', r'"C:\Users\log.csv"', "line 4", "Windows path"),
    ('"log.csv"', r'"data\new.csv"', "line 4", "Windows path"),
    ('"log.csv"', "“log.csv”", "line 4", "straight quotes"),
    ('"Time"', '"Tim"', "log.csv", "Did you mean 'Time'"),
    ('"Time"', "1", "line 5", "data.time"),
    ('"TC"', '"TC9"', "line 26", "sensor[1].column", "Did you mean 'TC'"),
    ("[[sensor]]", "[sensor]", "line 25", "double brackets"),
    ("[[sensor]]", "[sensor]\n[sensor]", "line 26", "double brackets"),
    ("[0.002]", "[2]", "line 27", "sensor[1].at"),
    ("[0.002]", "[0.002]\nnoise = 0", "line 28", "greater than 0"),
    ("[0.002]", "[0.002]\nstart = 100", "line 25", "0 to 29 s"),
    ("[0.002]", '[0.002]\n[[sensor]]\ncolumn = "Air"\nat = [0.01]\nuse = "no"', "line 31", "sensor[2].use", "'check'"),
    ("[initial]\ntemperature = 20", "", "line 3", "Add [initial]"),
    ('title = "Wall"', "format = 2", "line 1", "upgrade"),
    ('title = "Wall"', 'temperature_unit = "F"', "line 1", "'degC' or 'K'"),
    ('title = "Wall"', "title" + ".a" * 900 + " = 1", "line 1", "nested"),
    ('title = "Wall"', 'solver.backend = "galerkn"', "line 1", "Did you mean 'galerkin'"),
    ('title = "Wall"', "solver.degree = 3", "line 1", "[solver.ITS_NAME]"),
    ('title = "Wall"', "solver.galerkn.degree = 3", "line 1", "Did you mean 'galerkin'"),
    ('title = "Wall"', "solver.galerkin.degre = 3", "line 1", "Did you mean 'degree'"),
    ('title = "Wall"', "solver.galerkin.degree = 0", "line 1", "solver.galerkin.degree", "from 1 to"),
    ('title = "Wall"', "solver.galerkin.degree = 2.5", "line 1", "integer"),
    ('title = "Wall"', "solver.galerkin.degree = true", "line 1", "not true or false"),
    (WALL, "", "geometry", "add it"),
    (WALL, "Time,TC\n0,20\n", "line 1", "not valid TOML"),
]


@pytest.mark.parametrize("mistake", MISTAKES, ids=lambda mistake: ascii(mistake[1][:50]))
def test_a_mistake_is_named_with_its_place_and_remedy(mistake, tmp_path):
    case = write_case(tmp_path, *mistake[:2])
    assert_refused(in_process("run", case, "-o", tmp_path / "out"), case, *mistake[2:])
    assert not (tmp_path / "out").exists()


def test_what_is_not_a_case_file(tmp_path):
    (tmp_path / "book.xlsx").write_bytes(b"PK\x03\x04\x00\x00" + bytes(range(256)))
    for name, words in [("lost.toml", "Check its path"), (".", "is a folder"), ("book.xlsx", "binary")]:
        assert_refused(in_process("run", tmp_path / name, "-o", tmp_path / "out"), tmp_path / name, words)


def test_simulate_refuses_an_unknown(tmp_path):
    assert_refused(in_process("simulate", write_case(tmp_path)), "line 16", "`run`")


TOKENS = re.findall(r'"[^"]*"|[\w.]+|\s+|.', WALL)
SCALARS = st.sampled_from(
    ["0", "-1", "1e308", "1e-320", "inf", "nan", "true", "12:00:00", '""', '"x"', '"T"', '"t"', '"TC"', '"log.csv"']
)
KEYS = st.sampled_from(
    "table column unknown of file guess bounds size range points time at on value gain name mesh quantity start "  # noqa: SIM905
    "layers thickness solver format sensor data self sheet separator encoding time_unit temperature_unit".split()
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(KEYS, inner, max_size=3).map(lambda t: f"{{{', '.join(f'{k} = {t[k]}' for k in t)}}}")
    ),
    max_leaves=5,
)


@st.composite
def mutated(draw):
    if draw(st.integers(0, 3)) == 0:
        tokens = list(TOKENS)
        tokens[draw(st.integers(0, len(tokens) - 1))] = draw(SCALARS | KEYS | st.text(max_size=3))
        return "".join(tokens)
    lines = [line for line in WALL.split("\n") if line]
    for _ in range(draw(st.integers(1, 2))):
        index = draw(st.integers(0, len(lines) - 1))
        key, equals, _ = lines[index].partition(" = ")
        choices = ["", f"{lines[index]}\n{draw(KEYS)} = {draw(VALUES)}", *[f"{key} = {draw(VALUES)}"] * bool(equals)]
        lines[index] = draw(st.sampled_from(choices[::-1]))
    return "\n".join(lines)


def test_a_mutated_case_gives_a_problem_or_an_input_error(tmp_path):
    @settings(max_examples=200)
    @given(mutated())
    def check(text):
        try:
            assert isinstance(load_case(write_case(tmp_path, text=text)).problem, Problem)
        except InputError as error:
            assert "case.toml" in str(error)

    check()
