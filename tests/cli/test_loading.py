"""A Result in Python: loaded from its folder, as tables and as figures."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import heatinv
from case.cases import STEADY, contents, write_case
from heatinv import InputError, Recovered, Result
from heatinv.io.output.record import plain

STORED = Path(__file__).parent / "format1" / "result"


@pytest.fixture
def stored():
    return Result.load(STORED)


def assert_same(loaded, result):
    for field in dataclasses.fields(Result):
        found, expected = getattr(loaded, field.name), getattr(result, field.name)
        if field.name in ("unknowns", "sensors"):
            assert list(found) == list(expected)
            assert_equal(*([vars(item) for item in items.values()] for items in (found, expected)))
        elif field.name in ("choices", "findings"):
            assert found == plain(expected)
        elif not field.name.startswith("_"):
            assert_equal(found, expected)


def test_a_run_loads_back_to_the_last_bit(tmp_path):
    result = heatinv.run(write_case(tmp_path, "at = [0.002]", "at = [0.002]\nstart = 3"))
    result.save(tmp_path / "out")
    assert_same(Result.load(tmp_path / "out"), result)


def test_a_simulation_and_a_map_with_holes_load_back(tmp_path):
    value, axes = np.array([[np.nan, np.nan], [1 / 3, 2.0]]), {"y": np.array([0.0, 0.1]), "x": np.array([1.0, 2.0])}
    holed = Recovered(name="q", quantity="flux", unit="W/m²", axes=axes, value=value, lower=value - 1, upper=value + 1)
    result = dataclasses.replace(
        heatinv.simulate(write_case(tmp_path, text=STEADY)),
        unknowns={"q": holed},
        tables={"q.more": {"../a b": np.arange(3), "file": np.ones(3)}},
        findings={"lag": [0.5, "TC"]},
    )
    result.save(tmp_path / "out")
    loaded = Result.load(tmp_path / "out")
    assert_same(loaded, result)
    assert_equal(loaded.to_table("q.more"), result.tables["q.more"])
    assert loaded.to_table()["name"].tolist() == ["s1"]
    assert loaded.to_table()["value"] == pytest.approx([30])


def test_a_result_of_format_1(stored):
    assert (stored.title, stored.strategy, list(stored.sensors)) == ("Slab", "tikhonov", ["TC1", "TC2"])
    assert stored["k"].lower < 15 < stored["k"].upper
    assert_allclose(stored["q"].value, 5e4, rtol=0.01)
    assert_array_equal(stored.times, np.arange(0, 21, 2))


@pytest.mark.parametrize("name", ["q", "k", None])
def test_a_table_has_the_columns_of_its_file(stored, name):
    expected = np.genfromtxt(STORED / f"{name or 'fit'}.csv", delimiter=",", names=True, ndmin=1)
    table = stored.to_table(name)
    assert tuple(table) == expected.dtype.names
    for column, values in table.items():
        assert_allclose(values, expected[column], rtol=1e-14)


def test_a_loaded_result_saves_again_with_its_report(tmp_path):
    heatinv.run(write_case(tmp_path)).save(tmp_path / "first")
    Result.load(tmp_path / "first").save(tmp_path / "second")
    first, second = contents(tmp_path / "first"), contents(tmp_path / "second")
    assert first == second
    assert b"<svg" in second["report.html"]


def test_figures_show_the_numbers_and_the_notebook_keeps_text_as_text(stored):
    assert any(np.array_equal(line.get_ydata(), stored["q"].value) for line in stored.plot("q").axes[0].lines)
    fit = stored.plot()
    assert any(np.array_equal(line.get_ydata(), stored.sensors["TC2"].model) for line in fit.axes[0].lines)
    assert fit._repr_png_().startswith(b"\x89PNG")
    page = dataclasses.replace(stored, title="<b>Slab")._repr_html_()
    assert "&lt;b&gt;Slab" in page
    assert page.count("<svg") == 2
    for convert in (stored.plot, stored.to_table):
        with pytest.raises(InputError, match="Did you mean 'q'"):
            convert("Q")


def edited(**changes):
    return lambda data: json.dumps(json.loads(data) | changes).encode()


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("result.json", None, "result.json: No such file"),
        ("result.json", lambda data: data[:200], "result.json is damaged"),
        ("result.json", lambda data: b"[]", "no whole result"),
        ("result.json", edited(format=3), "format 3.*upgrade"),
        ("result.json", edited(program="other"), "another program's"),
        ("result.json", edited(sensors={}), "no whole result"),
        ("result.npz", None, "result.npz: No such file"),
        ("result.npz", lambda data: data[:-1], "result.npz has changed"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused(name, damage, words, tmp_path):
    path = shutil.copytree(STORED, tmp_path / "copy") / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(InputError, match=words):
        Result.load(path.parent)
