"""The limits of docs/limits.md. Each size here would exhaust the memory, or take hours, if it were not refused."""

import os

import pytest

from case.cases import STEADY, write_case
from cli.square import ON_A_MESH, SQUARE
from launch import assert_refused, in_process

Q, K = 'of = ["t"] }', "conductivity = 15"
TIMED = '[data]\nfile = "log.csv"\ntime = "Time"', "[time]\nend = 1e7\nstep = 1", '{ column = "Air" }', "20"
UNLOGGED = *TIMED, 'column = "TC"\n', ""


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ((K, 'conductivity = "1' + "+x" * 5000 + '"'), "10000 characters"),
        ((K, 'conductivity = "' + "-" * 201 + 'x"'), "200 deep"),
        ((Q, 'of = ["t"], size = [60000000] }'), "size"),
        ((K, 'conductivity = { unknown = "k", of = ["x"], size = [5001] }'), "5,000"),
        (
            (K, 'conductivity = { unknown = "k", of = ["x", "t"], size = [4, 4], points = [900000, 900000] }'),
            "200,000,000",
        ),
        ((*UNLOGGED, "step = 1", "step = 1e-9"), "20,000,000 rows"),
        ((*UNLOGGED, "[[sensor]]", "[[sensor]]\nat = [0]\n" * 5000 + "[[sensor]]"), "500,000,000 readings"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_too_large_a_problem(changes, words, tmp_path):
    assert_refused(in_process("run", write_case(tmp_path, *changes)), words)


@pytest.mark.parametrize(("name", "words"), [("case.toml", "50 MB"), ("log.csv", "1024 MiB"), ("one.inp", "8 GiB")])
def test_too_large_a_file(name, words, tmp_path):
    case = write_case(tmp_path, *ON_A_MESH)
    (tmp_path / "one.inp").touch()
    os.truncate(tmp_path / name, 1 << 38)  # a hole, which takes no space
    assert_refused(in_process("run", case), words)
    (tmp_path / name).unlink()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (("[0]", "[2, 5]"), ("outside", "millimetres")),
        (("[0]", "[0, 0]", "boundary.left", "boundary.lft"), ("lft", "left", "right")),
        (("[0]", "[0, 0]"), ("'cover' has no material",)),
    ],
)
def test_a_case_that_does_not_fit_its_mesh(changes, words, tmp_path):
    cover = "*NODE\n5, 0.01, 0.02\n6, 0, 0.02\n*ELEMENT, TYPE=DC2D4, ELSET=cover\n2, 4, 3, 5, 6\n"
    (tmp_path / "one.inp").write_text(SQUARE + cover * ("cover" in words[0]))
    assert_refused(in_process("simulate", write_case(tmp_path, *ON_A_MESH, *changes, text=STEADY)), *words)
