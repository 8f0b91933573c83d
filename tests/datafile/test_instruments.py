"""The layouts of solvers, terminals and instruments, and the keys that settle any other."""

import datetime
import io

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from heatinv import InputError
from heatinv.io.datafile import read_log
from launch import assert_refused, in_process


def rows(form):
    return "".join(form.format(row, 20.5 + row, 60 * row) + "\n" for row in range(4))


# Each with the name of the channel that reads 20.5, 21.5, ..., once a minute.
LAYOUTS = {
    "names that run together": (
        "% Model:   m.mph\n% Time (min)   Flux (W/m^2), Point: 4Temperature (K), Point: 8\n"
        + rows("{0}              1.5                   {1}"),
        "Temperature (K), Point: 8",
    ),
    "names with blanks": (
        "Run 7 today\nTime in s   Wall top   Wall back\n----- ---\n" + rows("{2} 1 {1}"),
        "Wall back",
    ),
    "wrapped names": (
        "\n        NT11 PI: A   NT11 PI: B\n   X       N: 5         N: 9\n\n" + rows("{2:4}.      1.           {1}"),
        "NT11 PI: B N: 9",
    ),
    "list of names": ('"file"\n"Time Step" "a etc.."\n("Time Step" "a" "flow-time")\n' + rows("{0} {1} {2}"), "a"),
    "units over some columns": ("Index      t      A\n       [min]   [°C]\n" + rows("{0:5} {0:6} {1:6}"), "A"),
    "names over all but the index": ("     t     A\n" + rows("{0} {2:4} {1:5}"), "A"),
    "clock before the date": ("Time,A\n" + rows("00:0{0}:00 14/Mar/2024,{1}"), "A"),
    "dashes": ("timestamp;A\n" + rows("2024-03-14-09-0{0}-00;{1}"), "A"),
    "underscores": ("timestamp;A\n" + rows("2024_03_14_09_0{0}_00;{1}"), "A"),
    "points": ("timestamp;A\n" + rows("14.03.2024 09.0{0}.00;{1}"), "A"),
    "ctime": ("Time,A\n" + rows("Thu Mar 14 09:0{0}:00 2024,{1}"), "A"),
    "comma within the time": ("date,time;A\n" + rows("14.03.24,00:0{0}:00;{1}"), "A"),
    "events above": ("When;Note\n" + rows("14.03.2024 08:0{0}:00;Door") + "\nTime;A\n" + rows("09:0{0}:00;{1}"), "A"),
    "settings beside": (
        "Record Length,4,,0,20.5\nSample Interval,60,,60,21.5\n,,,120,22.5\nSource,A,,180,23.5\n",
        "column 5",
    ),
    "serial monitor": ("09:29:59.000 -> A,B\n" + rows("09:3{0}:00.123 -> {1},7"), "A"),
    "terminal": (rows("[2024-03-14 09:3{0}:00] {1};7"), "column 2"),
    "blank after the time": (rows("03/14/2024 09:3{0}:00 {1}C, 20.00C"), "column 2"),
    "listed names": ("Nsig\t2\nSig1\tTime (min)\nSig2\tA\nFile\tC:\\a.001\nStartOfData\n" + rows("{0}\t{1}"), "A"),
    "listed names in comments": ("# Column 1: time (min)\n# Column 2: A\n" + rows("{0} {1}"), "A"),
    "one clock in two forms": ("Date/Time,Date/Time,A\n" + rows("2024-03-14 09:0{0}:00,45365.37{0},{1}"), "A"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_is_read(save, layout):
    text, name = LAYOUTS[layout]
    log = read_log(save(text))
    assert_array_equal(log.times, [0, 60, 120, 180])
    assert_array_equal(log.column(name).values, [20.5, 21.5, 22.5, 23.5])


BY_HAND = {
    "header_line": ("Time,A\nwhen,top\n" + rows("{2},{1}"), {"header_line": 1, "units": {"Time": "s"}}),
    "first_line": ("1,2\n3,4\n5,6\n7,8\n9,9\nTime,A\n" + rows("{2},{1}"), {"first_line": 7}),
    "a long preamble": ("words\n" * 1500 + "Time,A\n" + rows("{2},{1}"), {"header_line": 1501}),
    "numbers as names": ("0,101\n" + rows("{2},{1}"), {"header_line": 1, "names": ["t", "A"]}),
    "no header": (rows("{0},{1}"), {"header_line": 0, "names": ["t", "A"], "units": {"t": "min"}}),
    "names keep the old units": ("Zeit (min),F1\n" + rows("{0},{1}"), {"names": ["t", "A"]}),
    "names for a header that fits nothing": ("the time and a wall\n" + rows("{2} {1}"), {"names": ["t", "A"]}),
    "units overrule": ("Time (h),A\n" + rows("{0},{1}"), {"units": {"Time": "min"}}),
    "rate": ("A\n" + rows("{1}"), {"rate": 1 / 60}),
    "rate and a counter": ("Tick,A\n" + rows("{2},{1}"), {"rate": 1, "time": "Tick"}),
    "time_format": ("When,A\n" + rows("day 074 of 2024 at 9h0{0},{1}"), {"time_format": "day %j of %Y at %Hh%M"}),
    "time_format of digits": ("n,Time,A\n" + rows("10{0},000{0}00,{1}"), {"time_format": "%H%M%S"}),
    "time_format over cells": ("d,c,A\n" + rows("240314,090{0},{1}"), {"time_format": "%y%m%d %H%M"}),
}


@pytest.mark.parametrize("layout", BY_HAND)
def test_keys_settle_a_layout(save, layout):
    text, keys = BY_HAND[layout]
    log = read_log(save(text), **keys)
    assert_allclose(log.times, [0, 60, 120, 180], rtol=1e-14)
    assert_array_equal(log.column("A").values, [20.5, 21.5, 22.5, 23.5])
    assert log.warnings == []


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"header_line": 9}, "Correct `header_line`"),
        ({"first_line": 9}, "Correct `first_line`"),
        ({"header_line": 2, "first_line": 2}, "must come after"),
        ({"names": ["t"]}, "1 name, and the table 2 columns"),
        ({"units": {"B": "K"}}, "no column 'B'"),
        ({"rate": 0}, "rows per second"),
        ({"rate": 1, "time_unit": "s"}, "no effect"),
        ({"time_format": "%H:%Q"}, "fits `time_format`"),
        ({"time_zone": "Mars/Olympus"}, "`time_zone` cannot be"),
        ({"time_zone": "UTC"}, "needs times with dates"),
    ],
)
def test_a_wrong_key_is_refused(save, keys, words):
    with pytest.raises(InputError, match=words):
        read_log(save("t,A\n" + rows("{2},{1}")), **keys)


def test_the_command_takes_the_keys_and_says_what_it_understood(save):
    path = save("14/03/2024 09h30,68\n14/03/2024 09h31,70\n")
    keys = "--names", "When", "--names", "A", "--units", "A=degF", "--time-format", "%d/%m/%Y %Hh%M"
    run = in_process("read", path, *keys, "--time-zone", "Europe/Paris", "--clock")
    assert run.stdout == "t,clock,A [°F]\n0,2024-03-14T09:30:00+01:00,68\n60,2024-03-14T09:31:00+01:00,70\n"
    assert "column 'When', as timestamps in Europe/Paris; 2 rows from 0 to 60 s" in run.stderr
    assert in_process("read", save(run.stdout, "again.csv"), "--clock").stdout == run.stdout
    assert_refused(in_process("read", path, "--units", "degF"), "T1=degF")


def segment(starts, steps, samples, body, clock="09:30:00"):
    settings = {"Samples": samples, "Date": ["2024/03/14"] * 2, "Time": [clock] * 2, "X0": starts, "Delta_X": steps}
    header = "".join(f"{key}\t{one}\t{other}\t\n" for key, (one, other) in settings.items())
    return f"\t\nChannels\t2\t\t\n{header}***End_of_Header***\t\t\t\nX_Value\tA\tB\tComment\n{body}"


def read_lvm(save, *segments):
    log = read_log(save("LabVIEW Measurement\t\n***End_of_Header***\t\n" + "".join(segments), "log.lvm"))
    assert log.warnings == log.column("B").warnings == []
    values = {name: log.column(name).values for name in "AB"}
    return {name: dict(zip(log.times[own > 0], own[own > 0], strict=True)) for name, own in values.items()}


def test_each_labview_channel_has_its_own_rate(save):
    found = read_lvm(save, segment([0, 0], [0.1, 0.5], [3, 3], "0.0\t1\t4\n0.1\t2\t5\n0.2\t3\t6\n"))
    assert found == {"A": {0: 1, 0.1: 2, 0.2: 3}, "B": {0: 4, 0.5: 5, 1: 6}}


def test_a_slower_labview_channel_fills_part_of_each_packet(save):
    found = read_lvm(save, segment([0, 0], [0.5, 1], [2, 1], "\t1\t5\n\t2\t\n\t3\t6\n\t4\t\n"))
    assert found == {"A": {0: 1, 0.5: 2, 1: 3, 1.5: 4}, "B": {0: 5, 1: 6}}


@pytest.mark.parametrize(("start", "clock"), [(7, "09:30:00"), (0, "09:30:07")])
def test_each_labview_segment_has_its_own_start_and_step(save, start, clock):
    first = segment([0, 0], [1, 1], [2, 2], "\t1\t5\n\t2\t6\n")
    second = segment([start, start], [0.5, 0.5], [2, 2], "\t3\t7\n\t4\t8\n", clock)
    assert read_lvm(save, first, second)["A"] == {0: 1, 1: 2, 7: 3, 7.5: 4}


def test_labviews_unmeasured_step_is_named(save):
    (warning,) = read_log(save(segment([0, 0], [1, 1], [1, 1], "\t1\t5\n\t2\t6\n"))).warnings
    assert "Set `rate`" in warning


@pytest.mark.parametrize(
    ("first", "step", "form"),
    [
        (45365.4, 0.0025, "yyyy-mm-dd hh:mm:ss.000"),
        (45366 - 0.0007 / 86400, 0.0002, "yyyy-mm-dd hh:mm:ss.000"),
        (1 - 2 / 86400, 1, "hh:mm:ss"),
        (0, 40000, "[h]:mm:ss"),
        (0.4, 0.00025, "hh:mm:ss.000"),
    ],
)
def test_a_workbooks_times_are_as_stored(save, first, step, form):
    book = openpyxl.Workbook()
    book.active.append(["Time", "A"])
    for row in range(6):
        book.active.append([first + row * step / datetime.timedelta(days=1).total_seconds(), row])
        book.active.cell(row + 2, 1).number_format = form
    stream = io.BytesIO()
    book.save(stream)
    assert_allclose(read_log(save(stream.getvalue(), "log.xlsx")).times, step * np.arange(6), atol=1e-9)
