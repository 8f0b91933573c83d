"""`heatinv prepare` and `heatinv stream`."""

import datetime
import hashlib
import io
import subprocess
import sys
import zoneinfo

import numpy as np
import pytest

import launch
from heatinv import InputError, Prepared, load_case, prepare
from launch import assert_refused, in_process
from realtime import slab
from realtime.slab import TIMES, error, problem, pulses

LINES = slab.lines(problem())


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wall")
    (folder / "log.csv").write_text("\n".join(LINES))
    (folder / "case.toml").write_text(slab.CASE)
    assert in_process("prepare", folder / "case.toml").returncode == 0
    return folder / "case.prepared"


@pytest.fixture
def stream(prepared, monkeypatch):
    def fed(lines, end="\n", encoding="utf-8"):
        raw = io.BytesIO(end.join(lines).encode(encoding, errors="surrogateescape"))
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(raw), newline="\n"))
        return in_process("stream", prepared)

    return fed


def table(run):
    assert run.returncode == 0, run.stderr
    assert run.stdout.startswith("t,q,q_lower,q_upper\n")
    return np.loadtxt(io.StringIO(run.stdout), delimiter=",", skiprows=1)


def test_the_file_names_what_it_was_made_from(prepared):
    hashes = {
        name: hashlib.sha256(prepared.with_name(name).read_bytes()).hexdigest() for name in ("case.toml", "log.csv")
    }
    assert Prepared.load(prepared).inputs == hashes


def test_doubts_about_the_case_are_kept_and_the_gaps_of_its_log_are_not(tmp_path):
    rows = [f"{line},0" for line in LINES[1:]]
    rows[10] = "2.5,,20,0"
    rows[20] = ",20,20,0"
    rows[30] = rows[29]
    (tmp_path / "log.csv").write_text("\n".join(["t,near (K),far,heater (kW/m2)", *rows]))
    case = slab.CASE.replace('"near"', '"near (K)"').replace("temperature = 20", "temperature = -253.15")
    (tmp_path / "case.toml").write_text(case + '[boundary.right]\nflux = { column = "heater (kW/m2)" }\n')
    read = "\n".join(load_case(tmp_path / "case.toml")._origin.files.warnings)
    assert all(words in read for words in ("missing reading", "without a time", "repeated time"))

    run = in_process("prepare", tmp_path / "case.toml")
    doubtful, converted = Prepared.load(tmp_path / "case.prepared").warnings
    assert "is in K, and was converted" in converted
    assert "names another unit" in doubtful
    assert run.stderr == f"Warning: {doubtful}\nWarning: {converted}\n"


def test_estimates_come_while_the_input_is_open_without_fenicsx_or_mpi(prepared):
    script = "import sys; sys.modules.update(dict.fromkeys(['dolfinx', 'mpi4py', 'petsc4py', 'gmsh'])); "
    script += "from heatinv.cli import main; main()"
    with launch.started(
        "timeout", 100, sys.executable, "-c", script, "stream", prepared, stdin=subprocess.PIPE
    ) as process:
        print(*LINES[:21], sep="\n", file=process.stdin, flush=True)
        assert [process.stdout.readline().split(",")[0] for _ in range(4)] == ["t", "0", "0.25", "0.5"]
        process.stdin.close()
        assert len(process.stdout.readlines()) == 17
        assert (process.wait(), process.stderr.read()) == (0, "")


def test_malformed_lines_are_skipped_with_their_numbers(stream):
    bad = [
        "10.1,abc,3",
        "10.1,25",
        "\x00\udcff\udcfe",
        "3,20,20",
        "10,25,25",
        "10.1,1,2,3,4",
        "99999,25,25",
        "nan,1,1",
        '"',
    ]
    run = stream([*LINES[:42], *bad, "", LINES[0], *LINES[42:]])
    assert (table(run) == table(stream(LINES))).all()
    assert sorted(int(line.split()[3].strip(":")) for line in run.stderr.splitlines()) == list(range(43, 43 + len(bad)))


def test_missing_readings_and_a_pause(stream):
    lines = LINES.copy()
    for row, cell in zip(range(50, 90, 10), ("", "NAN", "-9999", "+OVER"), strict=True):
        lines[row] = f"{lines[row].rpartition(',')[0]},{cell}"
    del lines[200:224]
    run = stream(lines)
    found = table(run)
    assert len(found) == len(lines) - 1
    assert error(found[:, 1], pulses(found[:, 0])) < 0.02
    assert run.stderr == "Warning: 'far' has no reading at t = 12.25 s.\n"


def _rows(time, value, separator=","):
    near, far = problem().data.columns.values()
    return [
        separator.join([time(t), value(b), value(a)])
        for t, a, b in zip(TIMES.tolist(), near.tolist(), far.tolist(), strict=True)
    ]


def _stamp(t):
    return str(np.datetime64("2024-03-14T23:59:30") + np.timedelta64(int(t * 1000), "ms"))


@pytest.mark.parametrize(
    "lines",
    [
        ["\ufeffLogger 7", "TIME;FAR;Near", *_rows(*[lambda v: repr(v).replace(".", ",")] * 2, ";")],
        ["time (ms),far (°F),near (°F)", *_rows(lambda t: repr(1000 * t), lambda v: repr(1.8 * v + 32))],
        ["time\tfar\tnear", "min\tK\tK", *_rows(lambda t: repr(t / 60), lambda v: repr(v + 273.15), "\t")],
        ['"stamp","far","near"\r', *_rows(_stamp, lambda v: f'"{v!r}"')],
        ["date,clock,far,near", *_rows(lambda t: _stamp(t).replace("T", ","), repr)],
        ["time,far,near", *_rows(lambda t: _stamp(t)[11:], repr)],
        ["time,far,near", *_rows(lambda t: repr(1.7e9 + t), repr)],
    ],
    ids=["semicolons", "units in headings", "row of units", "timestamps", "date and clock", "midnight", "unix"],
)
def test_other_layouts_give_the_same(stream, lines):
    run = stream(lines)
    np.testing.assert_allclose(table(run), table(stream(LINES)), atol=0.01)
    assert "Skipped" not in run.stderr


def test_timestamps_without_marks_are_not_taken_for_seconds(stream):
    packed = _rows(lambda t: "".join(filter(str.isdigit, _stamp(round(4 * t))[:19])), repr)
    plain = _rows(lambda t: repr(round(4 * t)), repr)
    found, right = (table(stream(["time,far,near", *rows[:100]])) for rows in (packed, plain))
    np.testing.assert_allclose(found, right, atol=0.01)


def test_a_thousands_mark_is_not_taken_for_a_decimal_one(stream):
    run = stream(["t;near;far", "0;20.5;20.5", "0.25;1,234;20.5", "0.5;20.5;20.5"])
    assert table(run)[:, 0].tolist() == [0, 0.5]
    assert "line 3: '1,234' may have a thousands mark" in run.stderr


@pytest.mark.parametrize(("end", "encoding"), [("\r", "utf-8"), ("\r\n", "utf-16")])
def test_other_line_ends_and_encodings_give_the_same(stream, end, encoding):
    wide = [LINES[0], LINES[1].replace("0", "０"), *LINES[2:30]]
    assert (table(stream(wide, end, encoding)) == table(stream(LINES[:30]))).all()


def test_another_pace_than_prepared_is_warned_of(stream):
    run = stream(["t,far,near", *_rows(lambda t: repr(1000 * t), repr)[:30]])
    assert len(table(run)) == 30
    assert "every 250 s, but the file was prepared for 0.25 s" in run.stderr


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["t,near,fra", *LINES[1:]], "no column 'far'"),
        (LINES[1:], "no header"),
        ([], "no header"),
        (LINES[:1], "no row"),
    ],
)
def test_a_stream_that_cannot_be_used(stream, lines, words):
    assert_refused(stream(lines), "standard input", words)


def test_a_file_that_is_something_else(prepared):
    assert_refused(in_process("stream", prepared.with_name("log.csv")), "log.csv", "no prepared file")
    assert_refused(
        in_process("prepare", prepared.with_name("case.toml"), "-o", prepared.with_name("log.csv")), "left alone"
    )


def test_a_sensors_fault_code_is_a_missing_reading(stream):
    def with_cells(*cells):
        lines = list(LINES)
        for row, cell in zip((1, 100, 101), cells, strict=True):
            time, _, far = lines[row].split(",")
            lines[row] = f"{time},{cell},{far}"
        return stream(lines)

    run = with_cells("85", "-127", "-127")
    assert run.stdout == with_cells("", "", "").stdout
    assert run.stderr.count("'near' gave -127") == 1


def in_berlin(start, form):
    """From `start` in UTC. The clocks change 30 s later."""
    zone = zoneinfo.ZoneInfo("Europe/Berlin")
    first = datetime.datetime.fromisoformat(f"{start} 00:59:30Z")
    return lambda time: (first + datetime.timedelta(seconds=time)).astimezone(zone).strftime(form)


@pytest.mark.parametrize(
    ("keys", "heading", "cell", "offset"),
    [
        ('time_offset = "1 min"', "t", repr, 60),
        ('rate = "4 Hz"', "Frame", lambda time: round(4 * time + 7), 0),
        ("rate = 4", "other", lambda time: 1, 0),
        ('time_format = "%Hh%Mm%S.%fs"', "When", in_berlin("2024-01-01", "%Hh%Mm%S.%fs"), 0),
        ('time_zone = "Europe/Berlin"', "When", in_berlin("2024-03-31", "%Y-%m-%d %H:%M:%S.%f"), 0),
        ('time_zone = "Europe/Berlin"', "When", in_berlin("2024-10-27", "%Y-%m-%d %H:%M:%S.%f"), 0),
    ],
)
def test_a_stream_follows_the_keys_for_time(keys, heading, cell, offset, stream, tmp_path, monkeypatch):
    expected = table(stream(LINES))
    rows = (f"{cell(time)},{line.partition(',')[2]}" for time, line in zip(TIMES.tolist(), LINES[1:], strict=True))
    log = "\n".join([f"{heading},near,far", *rows])
    (tmp_path / "log.csv").write_text(log)
    (tmp_path / "case.toml").write_text(slab.CASE.replace("[data]", f"[data]\n{keys}"))
    prepare(tmp_path / "case.toml").save(tmp_path / "case.prepared")
    monkeypatch.setattr(sys, "stdin", io.StringIO(log))
    found = table(in_process("stream", tmp_path / "case.prepared"))
    np.testing.assert_allclose(found, np.add(expected, [offset, 0, 0, 0]), atol=1e-3)


def test_a_python_function_that_no_file_can_hold_is_not_prepared():
    with pytest.raises(InputError, match=r"boundary.right.flux: is the Python function"):
        prepare(problem(boundary={**problem().boundary, "right": {"flux": lambda t: round(t)}}))
