"""Encodings, workbooks, and files that cannot be read."""

import datetime
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
from numpy.testing import assert_array_equal

from heatinv.errors import InputError
from heatinv.io.datafile import decode_text, read_log
from heatinv.io.datafile.text import MAX_BYTES


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "Température °C") for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("cp1252", "Außenfühler °C"),
        ("cp1251", "Температура поверхности образца °C"),
        ("gb18030", "温度 °C"),
    ],
)
def test_encodings_are_detected(save, encoding, name):
    log = read_log(save(f"t,{name}\n0,20.5\n1,21\n".encode(encoding)))
    assert (log.names, log.column(name).unit) == ([name], "degC")


def test_stated_encoding():
    assert decode_text("Teplota čidla".encode("cp852"), Path("a"), "cp852") == "Teplota čidla"
    with pytest.raises(InputError, match="line 2: this is not utf-8"):
        decode_text(b"a\n\xb0", Path("a"), "utf-8")
    with pytest.raises(InputError, match="`encoding` cannot be"):
        decode_text(b"a", Path("a"), "ansi-ish")


def test_stray_byte_leaves_utf8_names_alone():
    assert decode_text("°C\n".encode() + b"caf\xe9", Path("a")).startswith("°C\n")
    assert decode_text(b"caf\xe9\n" + "Fühler (°C)".encode(), Path("a")).endswith("Fühler (°C)")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (b"t,A\n", "no row of numbers"),
        (b"t\n1\n2\n", "no column of numbers"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04 broken", "not a readable workbook"),
        (b"\xd0\xcf\x11\xe0 broken", "not a readable workbook"),
        pytest.param(b"1," * 600_000, "million characters", id="one long line"),
    ],
)
def test_unreadable_content(save, content, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read_log(save(content))


def test_unreadable_paths(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(MAX_BYTES + 1)
    for name, message in (("none.csv", "no such file"), (".", "folder"), ("huge.csv", "limit of 1024 MiB")):
        with pytest.raises(InputError, match=message):
            read_log(tmp_path / name)
    (tmp_path / "huge.csv").unlink()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "times",
    [
        [0, 30, 60.0],
        [datetime.datetime(2024, 3, 14, 23, 59, 30) + datetime.timedelta(seconds=30 * n) for n in range(3)],
        [datetime.time(23, 59, 30), datetime.time(0), datetime.time(0, 0, 30)],
        [datetime.timedelta(seconds=86370 + 30 * n) for n in range(3)],
    ],
)
def test_workbook(tmp_path, times):
    rows = [[], [None, "Run 7"], [None, "Time", "T (K)"], *zip([None] * 3, times, [300, None, 301.125], strict=True)]
    log = read_log(workbook(tmp_path / "log.xlsx", data=rows))
    assert_array_equal([log.times, log.column("T").values], [[0, 30, 60], [300, float("nan"), 301.125]])
    assert "line 5." in log.column("T").warnings[0]


def test_choice_of_sheet(tmp_path):
    path = workbook(tmp_path / "log.xlsx", short=[["t", "A"], [0, 1]], long=[["t", "B"], [0, 1], [1, 2]])
    assert read_log(path).names == ["B"]
    assert "`sheet`" in read_log(path).warnings[0]
    assert read_log(path, sheet="Short").names == ["A"]
    with pytest.raises(InputError, match="Did you mean 'long'"):
        read_log(path, sheet="lung")


def test_far_off_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="exceeds the limit"):
        read_log(tmp_path / "log.xlsx")


def test_clean_file_needs_no_heavy_imports(save):
    script = (
        "import sys, pathlib, heatinv.io.datafile as d; d.read_log(pathlib.Path(sys.argv[1])).column('A');"
        "print([m for m in ('pandas', 'charset_normalizer', 'python_calamine') if m in sys.modules])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, save("t,A\n0,1\n")], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "[]"
