"""Readers of other formats, installed as a stranger's package would be."""

import re
import sys
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import heatinv as hi
from heatinv.io.datafile import read_log, read_table
from heatinv.io.readers import FileColumn, installed_readers

MANUAL = (Path(__file__).parents[2] / "docs" / "data-files.md").read_text(encoding="utf-8")
NPZ_READER = re.search(r"```python\n(.*?)```", MANUAL, re.S)[1]
READER = "class Reader:\n    protocol = 1\n    summary = 'A rig'\n    def read(self, path):\n        {}\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    packages = []

    def install(source, suffix="rig", package="rig_reader", target="Reader"):
        site = tmp_path / f"site-{package}"
        metadata = site / f"{package}-1.2.dist-info"
        metadata.mkdir(parents=True)
        (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (metadata / "entry_points.txt").write_text(f"[heatinv.readers]\n{suffix} = {package}:{target}\n")
        (site / f"{package}.py").write_text(source)
        monkeypatch.syspath_prepend(site)
        packages.append(package)

    yield install
    for package in packages:
        sys.modules.pop(package, None)


@pytest.fixture
def returning(install, save):
    """A file for which the installed reader returns the given object."""
    install(READER.format("return RETURNED"))

    def returning(columns):
        __import__("rig_reader").RETURNED = columns
        return save(b"\x00\x01", "test.RIG")

    return returning


def test_the_manuals_reader_feeds_a_case(install, tmp_path):
    install(NPZ_READER, "npz", target="NpzReader")
    np.savez(tmp_path / "log.npz", t=[0, 500, 500, 1000, 1500], TC=[293.15, 294.15, 0, -9999, 296.15])
    (tmp_path / "case.toml").write_text(
        'geometry.layers = [{name = "wall", thickness = 0.01}]\n'
        "region.wall = {conductivity = 15, heat_capacity = 4e6}\n"
        'boundary.left.flux = {unknown = "q"}\ninitial.temperature = 20\ndata.file = "log.npz"\n'
        '[[sensor]]\nat = [0.001]\ncolumn = "TC"\n'
    )
    case = hi.load_case(tmp_path / "case.toml")
    assert_array_equal(case.problem.data.times, [0, 0.5, 1, 1.5])
    assert_allclose(case.problem.data.columns["TC"], [20, 21, np.nan, 23])
    warnings = " ".join(case._origin.files.warnings)
    assert all(told in warnings for told in ("repeated time, on line 3", "1 missing reading", "converted to degC"))


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        ([0, 60, 120], "min"),
        (np.array([0, 1, 2], "timedelta64[h]"), "h"),
        (np.array(["2024-03-14T23", "2024-03-15T00", "2024-03-15T01"], "datetime64[h]"), ""),
        (np.array(["2024-03-14T09:00:00.25"], "datetime64[ns]") + np.array([0, 1, 2], "timedelta64[h]"), ""),
        (
            [
                datetime(2024, 3, 31, hour, tzinfo=timezone(timedelta(hours=ahead)))
                for hour, ahead in ((0, 1), (1, 1), (3, 2))
            ],
            "",
        ),
        ([timedelta(hours=hours) for hours in range(3)], ""),
        (np.array([b"09:00:00", b"10:00:00", b"11:00:00"]), ""),
        (1_700_000_000_000 + 3_600_000 * np.arange(3), "ms"),
    ],
)
def test_every_form_of_time_becomes_seconds(returning, times, unit):
    log = read_log(returning([FileColumn("A", [1, 2, 3]), FileColumn("Time", times, unit)]))
    assert_array_equal(log.times, [0, 3600, 7200])
    assert log.names == ["A"]


@pytest.mark.parametrize(
    "values",
    [
        np.ma.masked_equal([20, 0, 22], 0),
        np.array([20, -999.9, 22], np.float32),
        [20.0, None, np.float64(22)],
        ["20", "OPEN", "22"],
        [20, np.inf, 22],
    ],
)
def test_every_form_of_gap_is_a_missing_reading(returning, values):
    channel = read_log(returning([FileColumn("t", [0, 1, 2]), FileColumn("A", values, "°F")])).column("A")
    assert_array_equal(channel.values, [20, np.nan, 22])
    assert channel.unit == "degF"
    assert "on line 2" in channel.warnings[0]


def test_a_table_without_time_is_read_too(returning):
    sheet = read_table(returning([FileColumn("x", [1, 2], "mm"), FileColumn("value", [5, 6])]))
    assert sheet.heading("x") == "x [mm]"
    assert_array_equal(sheet.column_at(1).values, [5, 6])


@pytest.mark.parametrize(
    ("returned", "told"),
    [
        ({"t": [0, 1]}, r"\(rig_reader 1.2\) returned something other than a list of FileColumn"),
        ([FileColumn("t", [0, 1]), FileColumn("A", [1])], "2 rows of 't' but 1 of 'A'"),
        ([FileColumn("t", [[0, 1]])], r"shape \(1, 2\)"),
        ([FileColumn("t", [[0, 1], [2]])], "make no array"),
        ([FileColumn("t", [1j])], "type complex128"),
        ([FileColumn("t", [0], None)], "name or unit is not text"),
        ([], "holds no readings"),
        ([FileColumn("t", [1, 0]), FileColumn("A", [1, 2])], "line 2: the time goes back"),
        ([FileColumn("t", [0, 1], "fortnights"), FileColumn("A", [1, 2])], "is in 'fortnights'"),
    ],
)
def test_what_a_reader_returns_is_checked(returning, returned, told):
    with pytest.raises(hi.InputError, match=told):
        read_log(returning(returned))


@pytest.mark.parametrize(
    ("source", "told"),
    [
        ("import not_installed", r"\(rig_reader 1.2\) cannot be used: loading rig_reader:Reader raised ModuleNotFound"),
        ("raise SystemExit(1)", "raised SystemExit"),
        ("class Reader: protocol = 99", "targets protocol version 99"),
        ("class Reader: protocol = 1", "lacks a `summary`"),
        ("class Reader: protocol = 1; summary = ''", "lacks a method `read`"),
        (READER.format("1 / 0"), r"\(rig_reader 1.2\) raised ZeroDivisionError"),
        (READER.format("raise __import__('heatinv').InputError('it is locked')"), "test.rig: it is locked$"),
    ],
)
def test_a_broken_reader_is_named_and_harms_no_other_format(install, save, source, told):
    install(source)
    assert read_log(save("t,A\n0,1\n", "log.dat")).names == ["A"]
    assert "rig_reader" not in sys.modules
    with pytest.raises(hi.InputError, match=told):
        read_log(save("", "test.rig"))


def test_two_readers_of_one_suffix_are_both_named(install, save):
    install(READER.format("return None"), "rig", "one_reader")
    install(READER.format("return None"), "RIG", "other_reader")
    with pytest.raises(hi.InputError, match=r"\(one_reader 1.2, other_reader 1.2\).*more than one reader claims"):
        read_log(save("t,A\n0,1\n", "test.rig"))


def test_a_reader_may_decline_and_what_it_prints_is_no_output(install, save, capsys):
    install(READER.format("print('not mine')"), "dat")
    assert read_log(save("t;A\n0;1\n", "log.dat"), separator=";").names == ["A"]
    assert capsys.readouterr() == ("", "not mine\n")


def test_the_longest_suffix_wins_and_csv_is_never_given_away(install, save):
    for suffix, package in (("gz", "short_reader"), ("csv.gz", "long_reader"), ("csv", "greedy_reader")):
        install(READER.format("raise ValueError(__name__)"), suffix, package)
    with pytest.raises(hi.InputError, match="ValueError: long_reader"):
        read_log(save("", "log.csv.gz"))
    assert read_log(save("t,A\n0,1\n")).names == ["A"]
    readers = installed_readers()
    assert "short_reader" not in sys.modules
    assert (readers["gz"].source, readers["gz"].summary, readers["gz"].fault) == ("short_reader 1.2", "A rig", None)
    assert readers["csv"].fault == "heatinv reads .csv files itself"


def test_a_key_that_would_have_no_effect_is_refused(returning):
    with pytest.raises(hi.InputError, match="no use for `sheet`"):
        read_log(returning([FileColumn("t", [0, 1]), FileColumn("A", [1, 2])]), sheet="Run 2")
