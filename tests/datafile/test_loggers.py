"""The same readings in each logger's layout, and files as a case names them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from case.cases import write_case
from heatinv import InputError, load_case
from heatinv.io.datafile import read_log

EXPORTS = {
    "LabVIEW": (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\nDate\t2024/03/14\nTime\t09:30:00,25\n"
        "***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t3\t3\t\nY_Unit_Label\tDeg C\tVolts\t\n"
        "X0\t0,0E+0\t0,0E+0\t\nDelta_X\t6,0E+1\t6,0E+1\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tWall\tSupply\tComment\n\t20,5\t12,1\n\tNaN\t12,2\n\t22,25\t12,1\n",
        "cp1252",
    ),
    "Campbell": (
        '"TOA5","Rig","CR1000","17","CR1000.Std.32","CPU:rig.CR1","123","Minute"\n"TIMESTAMP","RECORD","Wall","Batt"\n'
        '"TS","RN","Deg C","Volts"\n"","","Avg","Min"\n"2024-03-14 23:59:00",0,20.5,12.1\n'
        '"2024-03-15 00:00:00",1,"NAN",12.2\n"2024-03-15 00:01:00",2,22.25,12.1\n',
        "ascii",
    ),
    "HOBO": (
        '"Plot Title: Rig"\n"#","Date Time, GMT+01:00","Wall, °C (LGR S/N: 17, SEN S/N: 17)","Stopped (LGR S/N: 17)"\n'
        "1,03/14/24 11:59:00 AM,20.5,\n2,03/14/24 12:00:00 PM,,\n3,03/14/24 12:01:00 PM,22.25,Logged\n",
        "utf-8-sig",
    ),
    "BenchLink": (
        "Name:,Rig\nAcquisition Date:,14/03/2024 09:30:00\nTotal Channels:,2\nChannel,Name,Function,Range,Gain,Test\n"
        "101,Wall,Temp (Type K),None,1,Off\n102,Air,Temp (Type K),None,1,Off\n"
        "Scan,Time,Wall (C),Alarm 101,Air (C),Alarm 102\n1,14/03/2024 09:30:00:125,20.5,0,19.5,0\n"
        "2,14/03/2024 09:31:00:125,-9.9E+37,0,19.6,0\n3,14/03/2024 09:32:00:125,22.25,0,19.5,0\n",
        "utf-16",
    ),
    "PicoLog": (
        '"","Wall (°C)","Supply (V)"\n"00:00:00","20.5","12.1"\n"00:01:00","","12.2"\n"00:02:00","22.25","12.1"\n',
        "utf-8",
    ),
}


@pytest.mark.parametrize("logger", EXPORTS)
def test_every_logger_gives_the_same_readings(save, logger):
    text, encoding = EXPORTS[logger]
    log = read_log(save(text.replace("\n", "\r\n").encode(encoding)))
    channel = log.column("wall")
    assert_array_equal(log.times, [0, 60, 120])
    assert_array_equal(channel.values, [20.5, np.nan, 22.25])
    assert (channel.unit, log.warnings) == ("degC", [])
    assert "1 missing reading" in channel.warnings[0]


@pytest.mark.parametrize(("mark", "value"), [(",", 1.234), (".", 1234)])
def test_decimal_settles_a_table_and_a_file_of_sensors(save, mark, value, tmp_path):
    save("x\tvalue\n0\t1,234\n1\t987\n", "k.tsv")
    table, sensors = (
        'conductivity = { table = "k.tsv", of = ["x"]@ }',
        '[[sensor]]\nfile = "k.tsv"\nquantity = "conductivity"',
    )

    def case(key):
        changes = "conductivity = 15", table.replace("@", f", {key}" if key else "")
        return write_case(tmp_path, *changes, "[[sensor]]", f"{sensors}\n{key}\n[[sensor]]")

    with pytest.raises(InputError, match="Set `decimal`"):
        load_case(case(""))
    problem = load_case(case(f'decimal = "{mark}"')).problem
    assert problem.region["wall"].conductivity.rows[0, 1] == problem.sensor[0].value == value


def test_a_column_with_a_deviation_is_still_a_temperature(tmp_path):
    changes = '{ column = "Air" }', '{ column = "Air", deviation = 0.5 }'
    problem = load_case(write_case(tmp_path, *changes, header="Time,TC,Air (°F)")).problem
    assert problem.data.columns["Air"][0] == pytest.approx((20 - 32) / 1.8)
