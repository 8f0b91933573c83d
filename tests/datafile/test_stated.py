"""Whatever looks like a unit, a rate or a part of the time is used, or else named."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from case.cases import write_case
from heatinv import InputError, load_case
from heatinv.io.datafile import read_log

ROWS = "0,68.5,70.5\n5,71.5,72.5\n10,74.5,75.5\n"
PLAIN = "Time,A,B\n" + ROWS


def with_last_cell(cell, rows=ROWS):
    return rows.replace("\n", f",{cell}\n")


IN_FAHRENHEIT = {
    "setting": "Unit:,°F\n" + PLAIN,
    "setting saved by a spreadsheet": "Unit:,°F,\nOperator:,Kim,\n" + PLAIN,
    "setting in one cell": "Temperature units = Fahrenheit\n" + PLAIN,
    "setting in a comment": "# TempUnit: F\n" + PLAIN,
    "setting among others": "Serial:,17,Einheit:,°F\n" + PLAIN,
    "setting under the names": "Time,A,B\nUnit:,degF\n" + ROWS,
    "setting between blanks": "Unit: deg F\n" + PLAIN.replace(",", " "),
    "setting for each": "A unit: F\nB unit: F\n" + PLAIN,
    "row above": "s,F,F\n" + PLAIN,
    "row further above": "s,F,F\nID,TC,TC\n" + PLAIN,
    "row above, in a comment": "# s,°F,°F\n" + PLAIN,
    "row above, with its own name": "Units,s,°F,°F\n" + PLAIN,
    "row under, beside trailing separators": "Time,A,B\ns,°F,°F\n" + with_last_cell(""),
    "column": "Time,A,B,Unit\n" + with_last_cell("F"),
    "column without a name": "Time,A,B,\n" + with_last_cell("°F"),
    "column after each": "Time,A,A unit,B,B unit\n0,68.5,F,70.5,F\n5,71.5,F,72.5,F\n10,74.5,F,75.5,F\n",
    "column before each": "Time,Unit,A,Unit,B\n0,F,68.5,F,70.5\n5,F,71.5,F,72.5\n10,F,74.5,F,75.5\n",
    "cells": "Time,A,B\n" + ROWS.replace(".5", ".5F"),
    **{f"sign {sign}": f"Time,A ({sign}F),B [{sign}F]\n" + ROWS for sign in ("ﾟ", "゜", "⁰", "ß", "░", "В°", "'", "^o")},
}


@pytest.mark.parametrize("layout", IN_FAHRENHEIT)
def test_a_unit_reaches_every_channel_and_the_output_of_read(save, layout):
    log = read_log(save(IN_FAHRENHEIT[layout]))
    stream = io.StringIO()
    log.to_csv(stream)
    for one in (log, read_log(save(stream.getvalue(), "again.csv"))):
        assert_array_equal(one.times, [0, 5, 10])
        assert_array_equal([one.column("A").values[0], one.column("B").values[0]], [68.5, 70.5])
        assert [one.column("A").unit, one.column("B").unit, *one.warnings] == ["degF", "degF"]


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("Unit: °F\nTime,A (K),B\n" + ROWS, ["K", "degF"]),
        ("B unit: °F\n" + PLAIN, [None, "degF"]),
        ("Y_Unit_Label,°F,\n" + PLAIN, ["degF", None]),
        ("Time,A,B,Status\n" + with_last_cell("OK"), [None, None]),
        ("Time,A,B,Type\n" + with_last_cell("K"), [None, None]),
        ("Type,K,K\n" + PLAIN, [None, None]),
        ("A: K\n" + PLAIN, [None, None]),
    ],
)
def test_a_unit_reaches_no_further_than_it_is_meant_to(save, text, units):
    log = read_log(save(text))
    assert [log.column(name).unit for name in "AB"] == units


@pytest.mark.parametrize(
    "text",
    [
        "Time,A,Unit\n0,20,°C\n1,21,C\n2,70,°F\n",
        "Unit: °C\nTime,A\n0,20\n# Unit: °F\n2,70\n",
        "Time,A\ns,°C\n0,20\ns,°F\n2,70\n",
        "Time,A (°C)\n0,20\n1,21\nTime,A (°F)\n2,70\n",
    ],
)
def test_a_change_of_unit_is_refused(save, text):
    with pytest.raises(InputError, match=r"line 4: .* changes the unit of column 'A"):
        read_log(save(text)).column("A")


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("All readings are in degrees F\nTime,TC,Air", "line 1 names degF"),
        ("Unit: K\nUnit: °F\nTime,TC,Air", "line 1 names K"),
        ("Time,TC (mV),Air", "the file says 'mV'"),
        ("Time,TC (°R),Air", "the file says '°R'"),
        ("Time,TC,Air\ns,0.1 °C,°C", "the file says '0.1 °C'"),
        ("Time,TC (K),Air\ns,°C,°C", "though the file also says K"),
        ("The time is in minutes\nTime,TC,Air", "line 1 names the unit min"),
        ("Sample interval: 200 ms\nTime,TC,Air", "line 1 gives 0.2 s between rows"),
        ("Made at 20 °C, heated at 5 K/min for a time of 10 min\nTime,TC (top),Air", None),
    ],
)
def test_what_is_not_used_is_named(tmp_path, header, words):
    warnings = " ".join(load_case(write_case(tmp_path, header=header))._origin.files.warnings)
    assert words in warnings if words else not warnings


TIMED = {
    "unit in a setting": ("Time units = Milliseconds\nTime,A\n0,1\n500,2\n", [0, 0.5]),
    "unit of the x axis": ("X_Unit_Label,min\nTime,A\n0,1\n2,2\n", [0, 120]),
    "unit above": ("min,C\nTime,A\n0,1\n2,2\n", [0, 120]),
    "unit column": ("Time,Unit,A\n0,h,1\n2,h,2\n", [0, 7200]),
    "step counter first": ("Time Step,Time (s),A\n0,0,1\n1,5,2\n", [0, 5]),
    "step size first": ("Timestep,Delta time,A,flow-time\n0,5,1,0\n1,5,2,5\n", [0, 5]),
    "Russian": ("Время, с;A\n0;1\n5;2\n", [0, 5]),
    "Russian, in a row": ("Время;A\nс;°С\n0;1\n5;2\n", [0, 5]),
    "Turkish": ("A;Zaman (dk)\n1;0\n2;5\n", [0, 300]),
    "Hungarian": ("A;Idő [s]\n1;0\n2;5\n", [0, 5]),
    "rate and frames": ("Frame rate: 25 Hz\nFrame,A\n1,1\n2,2\n4,3\n", [0, 0.04, 0.12]),
    "interval alone": ("Sampling interval (ms),250\nA,B\n20.5,1\n21.5,2\n", [0, 0.25]),
    "interval as a clock": ("Interval,00:01:00\nNo.,A\n1,20\n2,21\n", [0, 60]),
    "oscilloscope": ("X,A,Start,Increment,\nSequence,Volt,-1e-3,5e-6,\n0,0.1,\n1,0.2,\n", [-1e-3, -0.995e-3]),
    "milliseconds": ("Time,ms,A\n09:30:00,800,1\n09:30:01,0,2\n09:30:01,200,3\n", [0, 0.2, 0.4]),
    "milliseconds first": ("ms,A,Time\n800,1,09:30:00\n0,2,09:30:01\n", [0, 0.2]),
    "nanoseconds": ("sec,nsec,A\n1710408600,750000000,1\n1710408601,250000000,2\n", [0, 0.5]),
    "calendar": ("Year,Month,Day,Hour,Minute,A\n2024,2,28,23,30,1\n2024,3,1,0,0,2\n", [0, 88200]),
    "calendar and clock": ("Tag;Monat;Jahr;Zeit;A\n28;2;2023;23:30:00;1\n1;3;2023;00:00:00;2\n", [0, 1800]),
    "clock in parts": ("hh,mm,ss,A\n23,59,58.5,1\n0,0,1,2\n", [0, 2.5]),
    "date far from its clock": ("Date,A,Time\n2024-03-14,1,09:00:00\n2024-03-16,2,09:00:01\n", [0, 172801]),
    "dotted clock": ("Data,Ora,A\n14/03/2024,09.30.00,1\n14/03/2024,09.31.00,2\n", [0, 60]),
    "Czech noon": ("Date,Time,A\n2024-03-14,11:00:00 dop.,1\n2024-03-14,01:00:00 odp.,2\n", [0, 7200]),
    "Chinese noon": ("时间,A\n2024/3/14 上午 11:00:00,1\n2024/3/14 下午 1:00:00,2\n", [0, 7200]),
    "noon before a comma": ("Time,A\n11:00:00 AM,1.5\n01:00:00 PM,2.5\n", [0, 7200]),
    "a second clock that agrees": ("Time,Minutes,A\n09:00:00,0,1\n09:30:00,30,2\n", [0, 1800]),
}


@pytest.mark.parametrize("layout", TIMED)
def test_every_part_of_the_time_is_used(save, layout):
    text, times = TIMED[layout]
    log = read_log(save(text))
    assert_allclose(log.times, times, rtol=1e-12)
    assert "A" in log.names
    assert log.warnings == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Frame,A\n0,20\n1,21\n", "Set `rate`"),
        ("Time Step,A\n0,20\n1,21\n", "Set `rate`"),
        ("X,A\nSequence,Volt\n0,20\n1,21\n", "Set `rate`"),
        ("Interval,5\nSample,A\n0,20\n1,21\n", "The rate in line 1"),
        ("Date,Time,A\n2024-03-14,10:00:00 ch,1\n2024-03-15,11:00:00 sa,2\n", "line 2: '10:00:00 ch'.*`time_format`"),
        ("Time,A\n93058,1\n93059,2\n93100,3\n93101,4\n", "clock times without colons"),
        ("Час,A\n0,1\n1,2\n", "`time_unit`"),
    ],
)
def test_what_cannot_be_seconds_is_refused(save, text, words):
    with pytest.raises(InputError, match=words):
        read_log(save(text))


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("Time,Timestamp,A\n0,09:00:00,1\n1,09:01:00,2\n", {}, "'Timestamp' looks like a time too, but spans 60 s"),
        ("Time,A,t_ms\n09:00:00,1,0\n09:00:00,2,500\n09:00:01,3,0\n", {}, "'t_ms' looks like a finer time"),
        ("Time,ms,A\n09:00:00,0,1\n09:00:00,500,2\n09:00:01,999,3\n", {}, "'ms' looks like a finer time"),
        ("Rate: 2 Hz\nTime,A\n09:00:00,1\n09:00:00,2\n09:00:01,3\n09:00:01,4\n", {}, "Set `rate` to use every row"),
        ("Time/ticks,A\n0,1\n1,2\n", {}, "'ticks' is no known unit"),
        ("Scan,A\n0,1\n1,2\n", {"time": "Scan"}, "looks like a counter"),
        ("Time (s),A\n0,1\n5,2\n", {"rate": 10}, "'Time (s)' looks like a time too"),
        ("A\n1\n\n2\n", {"rate": 10}, "line 3 holds no reading"),
    ],
)
def test_a_time_that_is_not_used_is_named(save, text, keys, words):
    assert words in " ".join(read_log(save(text), **keys).warnings)


def test_a_unit_below_the_readings_is_named(save):
    assert read_log(save(PLAIN + "# all in °F\n")).column("A").mentions == ((5, "degF"),)


@pytest.mark.parametrize(("layout", "unit"), [("unit in a setting", "ms"), ("Turkish", None), ("Czech noon", None)])
def test_a_log_tells_a_unit_of_time_that_its_header_would_not(save, layout, unit):
    assert read_log(save(TIMED[layout][0])).time_unit_apart == unit


def readings(save, values):
    return read_log(save("t,A\n" + "".join(f"{row},{value}\n" for row, value in enumerate(values)))).column("A")


@pytest.mark.parametrize("code", [-127, 85, 3276.7, -327.68, 1023.75])
@pytest.mark.parametrize("rows", [[0], [4, 5], [8, 9]])
def test_a_sensors_fault_code_is_missing(save, code, rows):
    values = 20 + np.arange(10) / 16
    values[rows] = code
    channel = readings(save, values)
    assert np.flatnonzero(np.isnan(channel.values)).tolist() == rows
    assert f" {rows[0] + 2}" in channel.warnings[0] and f"jump to {code}" in channel.warnings[0]


@pytest.mark.parametrize(
    "values", [np.arange(23, -200, -25), [0, 0, 0, 85, 85, 0, 0, 0], [20.3, 20.4, 20.3, 85, 40.3, 38, 37]]
)
def test_the_same_number_may_be_a_reading(save, values):
    assert_array_equal(readings(save, values).values, values)
