import json
import re
import tomllib

import jsonschema
import pytest

from case.cases import WALL, write_case
from heatinv import load_case
from heatinv.io.starters import template_names, write_starter
from launch import ROOT, assert_refused, in_process


def validator():
    schema = json.loads(in_process("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


@pytest.fixture(scope="module")
def schema():
    return validator()


def test_every_example_is_valid(schema):
    paths = list((ROOT / "examples").rglob("*.toml"))
    assert paths
    for path in paths:
        schema.validate(tomllib.loads(path.read_text("utf-8")))


@pytest.mark.parametrize("name", template_names())
def test_every_starter_is_valid_once_filled_in(name, schema, tmp_path):
    write_case(tmp_path)
    write_starter(path := tmp_path / "new.toml", name, tmp_path / "log.csv")
    text = re.sub(r"\b(mesh|column) = \?", r'\1 = "name"', path.read_text("utf-8"))
    schema.validate(tomllib.loads(text.replace("?", "1")))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("title", "format = 1\ntitle"),
        ("at = [0.002]", "at = 0.002\nnoise = 0.1\nat_deviation = 1e-4"),
        ('of = ["t"]', 'of = "t", size = 8, bounds = [0, inf], guess = "t", basis = "spline", range = [[0, 20]]'),
        ("= 15", '= { table = [[0, 15], [100, 16]], of = ["T"] }'),
        ("= 15", "= { value = 15, relative_deviation = 0.05 }"),
        ('column = "Air"', 'column = "Air", deviation = 0.5'),
        ('{ column = "Air" }', '{ table = "log.csv", of = ["t"], decimal = "." }'),
        ("[data]", '[solver]\nstrategy = "tikhonov"\ntikhonov = { weight = { q = 2 }, penalty = [1, 0, 1] }\n[data]'),
        ("[data]", '[solver.fenicsx]\npetsc = { pc_type = "gamg", ksp_rtol = 1e-9 }\n[data]'),
        (WALL, 'title = "Both"\n[experiment]\nfirst = "wall.toml"\nsecond = "wall.toml"'),
    ],
)
def test_what_heatinv_reads_is_valid(old, new, schema, tmp_path):
    (tmp_path / "wall.toml").write_text(WALL)
    load_case(path := write_case(tmp_path, old, new))
    schema.validate(tomllib.loads(path.read_text()))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("title", "format = 2\ntitle"),
        ("title", "titel"),
        ("density", "densty"),
        ("conductivity = 15", ""),
        ("= 15", "= true"),
        ("= 15", "= [[15, 16]]"),
        ("= 15", "= { table = [[0, 15], [100, 16]] }"),
        ("= 15", '= { table = [[0, 15, 1]], of = ["T"] }'),
        ('of = ["t"]', 'of = ["time"]'),
        ('of = ["t"]', 'of = ["t"], size = [0]'),
        ('of = ["t"]', 'of = ["t"], basis = "fourier"'),
        ('of = ["t"]', 'off = ["t"]'),
        ("[[sensor]]", "[sensor]"),
        ("[0.002]", "[0, 0, 0, 0]"),
        ("[0.002]", "[0.002]\nnoise = 0"),
        ('file = "log.csv"', ""),
        ('[geometry]\nlayers = [{ name = "wall", thickness = 0.01 }]', ""),
        ("[data]", '[solver]\nbackend = "galerkn"\n[data]'),
        ("[data]", "[solver.galerkin]\ndegre = 2\n[data]"),
        ("[data]", "[solver.galerkin]\ndegree = 2.5\n[data]"),
    ],
)
def test_what_heatinv_refuses_is_not_valid(old, new, schema, tmp_path):
    assert_refused(in_process("run", path := write_case(tmp_path, old, new)))
    assert not schema.is_valid(tomllib.loads(path.read_text()))


def test_an_installed_plugin_brings_its_options(template):
    case, with_template = tomllib.loads(WALL), validator()
    assert with_template.is_valid(case | {"solver": {"backend": "volumes", "volumes": {"cells": 9}}})
    assert not with_template.is_valid(case | {"solver": {"volumes": {"cells": "many"}}})
