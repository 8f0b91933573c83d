import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from case.cases import write_case
from heatinv import load_case
from heatinv.errors import InputError
from heatinv.io.datafile import read_log, spreadsheet_text
from heatinv.io.datafile.codes import LiveCodes

NOISE = np.random.default_rng(1).normal(size=3000)
RAMP = np.linspace(0, 1, 3000)


def channel(save, cells):
    return read_log(save("t,A\n" + "".join(f"{row},{cell}\n" for row, cell in enumerate(cells)))).column("A")


@pytest.mark.parametrize("marker", ["", "NAN", '"NAN"', "n/a", "#DIV/0!", "-9.9E+37", "inf", "OPEN", "---", "-9999"])
@pytest.mark.parametrize("row", [0, 1])
def test_missing_readings(save, marker, row):
    found = channel(save, [20] * row + [marker, 21])
    assert_array_equal(found.values, [20] * row + [np.nan, 21])
    assert f"1 missing reading in {row + 2} rows, on line {row + 2}." in found.warnings[0]


def test_code_among_like_readings_is_a_reading(save):
    assert_array_equal(channel(save, [-990, -999, -1010]).values, [-990, -999, -1010])


def test_a_case_warns_of_excursions_in_a_load_but_not_in_a_sensor(save, tmp_path):
    case = write_case(tmp_path)
    readings = 20 + 0.01 * NOISE[:30]
    readings[12] = 50
    save("Time,TC,Air\n" + "".join(f"{row},{value},{value}\n" for row, value in enumerate(readings)))
    (warning,) = load_case(case)._origin.files.warnings
    assert "'Air' jumps away and straight back on line 14" in warning


def test_flat_channel(save):
    assert "flat: 20 from line 2 to line 11" in channel(save, [20] * 10).warnings[0]


@pytest.mark.parametrize("base", [20 + 50 * RAMP + 0.05 * NOISE, np.full(3000, 20.0)])
def test_excursions_are_named_and_kept(save, base):
    values = base.copy()
    values[[100, 104, 2000]] += [30, 30, -15]
    found = channel(save, values)
    assert "straight back on lines 102, 106, 2002." in found.warnings[0]
    assert_array_equal(found.values, values)


@pytest.mark.parametrize(
    "values",
    [
        NOISE,
        100 * (RAMP > 0.5) + 0.01 * NOISE,
        np.round((20 + 0.04 * NOISE) / 0.25) * 0.25,
        np.where(RAMP > 0.5, 100 * np.exp(-1500 * np.abs(RAMP - 0.5)), 0) + 0.01 * NOISE,
        NOISE * np.where(RAMP > 0.8, 1, 0.001),
        20 + 0.01 * NOISE + np.bincount(range(100, 106), [25, 6, 5, 4, 3, 2], 3000),
    ],
    ids=["noise", "step", "quantised", "flash", "growing noise", "burst with a tail"],
)
def test_sound_data_is_quiet(save, values):
    assert channel(save, values).warnings == []


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        *((name, "degC") for name in ("T (°C)", "T/℃", "TC1_5mm_C", "Temp, °C (S/N: 1)", "T degC", "Core [Deg C]")),
        *((name, "K") for name in ("T [K]", "T_K", "Temperature in K", "wall / K", "Probe kelvin")),
        *((name, "degF") for name in ("T°F", "temp_f", "T (Â°F)")),
        *((name, None) for name in ("Sensor C", "TC_K", "Temp (Type K)", "k (W/m/K)", "h W/m2/K", "rate °C/s", "C")),
    ],
)
def test_unit_in_name(save, heading, unit):
    assert read_log(save(f"t;{heading}\n0;1\n")).column(heading).unit == unit


@pytest.mark.parametrize(
    "text",
    ["t,A\nmin,K\n1,300\n", "Y_Unit_Label,K\nStep,1\nt,A\n60,300\n", "t,A\n60,300 K\n", "t,A\nmin,K\n,top\n1,300\n"],
)
def test_unit_elsewhere(save, text):
    log = read_log(save(text))
    assert (log.times[0], log.column("A").unit, log.column("A").values[0]) == (60, "K", 300)


@pytest.mark.parametrize(
    ("name", "value"),
    [("a", 1), ("A", 2), ("DE\u0301BUT", 3), ("temp", 4), ("Temp [degC]", 4), ("P #2", 6), ("a (K)", None)],
)
def test_finding_columns(save, name, value):
    log = read_log(save("t,a,A,Début,Temp (°C),P,P\n0,1,2,3,4,5,6\n"))
    if value is None:
        with pytest.raises(InputError, match="several columns"):
            log.column(name)
    else:
        assert log.column(name).values[0] == value


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("P", "'P #1', 'P #2'"),
        ("Tmp", "Did you mean"),
        ("Temp (K)", "no column"),
        ("T", "no column"),
        ("Note", "no readings"),
    ],
)
def test_column_that_is_not_there(save, name, message):
    with pytest.raises(InputError, match=message):
        read_log(save("t,Temp (°C),P,P,Note\n0,4,5,6,ok\n")).column(name)


def test_faults_of_unused_columns_do_not_matter(save):
    log = read_log(save("t,A,B\n0,1,2\n1,2,oops\n2,3,4\n"))
    assert log.warnings == log.column("A").warnings == []


def test_csv_output(save):
    stream = io.StringIO()
    read_log(save("Time (ms);=SUM(A1);a,b;Note\n100;20,5;NAN;x\n300;-1e-7;3;y\n")).to_csv(stream)
    assert stream.getvalue() == 't,\'=SUM(A1),"a,b"\n0.1,20.5,\n0.3,-1e-07,3\n'


@pytest.mark.parametrize("name", ["=1", "+1", "-1", "@a", " =1", "\ta"])
def test_formulas_stay_text(name):
    assert (spreadsheet_text(name), spreadsheet_text("T" + name)) == ("'" + name, "T" + name)


@pytest.mark.parametrize(
    ("values", "is_sensor", "codes"),
    [
        ([20.5, -127, -127, 21, 1023.75, 22, -9999], True, [1, 2, 4, 6]),
        ([85, 20.5, 85, 20.6, 85, 85, 85, 85, 85], True, [0, 2, 4, 5, 6]),
        ([-20, -60, -90, -127, -150], True, []),
        ([80.5, 83, 85, 86], True, []),
        ([85, 0, 85, 0, 85], False, []),
        ([-127, 20, -127], False, [0, 2]),
        ([9000, 9999, np.nan, 9999], False, []),
    ],
)
def test_a_streams_codes_are_told_from_its_past(values, is_sensor, codes):
    channel = LiveCodes(is_sensor=is_sensor)
    assert [row for row, value in enumerate(values) if channel.is_code(float(value))] == codes
