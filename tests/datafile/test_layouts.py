"""The same readings, however the file is laid out."""

import pytest
from numpy.testing import assert_array_equal

from heatinv.errors import InputError
from heatinv.io.datafile import read_log, read_table

ROWS = "0,20.5,30\n1,21.25,31.5\n2,-3,1250.5\n"
PLAIN = "t,A,B\n" + ROWS
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")

LAYOUTS = {
    "plain": PLAIN,
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": "# t  A (V)  B\n" + ROWS.replace(",", "   "),
    "decimal commas": EUROPEAN,
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": '"' + EUROPEAN.rstrip().replace(";", '","').replace("\n", '"\n"') + '"\n',
    "thousands": EUROPEAN.replace("1250", "1.250"),
    "spaced thousands": EUROPEAN.replace("1250", "1\u202f250"),
    "typographic minus": PLAIN.replace("-", "−"),
    "full width": PLAIN.replace("20.5", "２０．５"),
    "separator hint": "sep=;\n" + EUROPEAN,
    "titles": "Run 7,,\nOperator,Kim,\n\n" + PLAIN,
    "date above": "2024-03-14,09:30\n" + PLAIN,
    "settings above": "Samples,Rate\n3,1\n" + PLAIN,
    "channel table above": "Channel,Kind,Range,Test\n" + "101,Temp,Auto,Off\n" * 5 + PLAIN,
    "unit rows": "t,A,B\n[s],[V],[V]\n,Avg,Avg\n" + ROWS,
    "depth row": "t,A,B\ndepth,0.005,0.01\n" + ROWS,
    "commented header": "# made by, a script\n# t,A,B\n" + ROWS,
    "comments and gaps": "t,A,B\n# a, b, c\n0,20.5,30\n\n,,\n# paused 1,2,3\n1,21.25,31.5\npaused\n2,-3,1250.5\n\n",
    "trailing separators": "t,A,B\n" + ROWS.replace("\n", ",\n"),
    "footer": PLAIN + "Mean,12.9,437.3\nEnd of data\n",
    "repeated header": "t,A,B\n0,20.5,30\nSamples,2,2\nt,A,B\n1,21.25,31.5\n2,-3,1250.5\n",
    "two-line name": 't,"A\n(V)",B\n' + ROWS,
    "stray quote": 't,A,B,Note\n0,20.5,30,"6 in\n1,21.25,31.5,ok\n2,-3,1250.5,7"\n',
    "label first": "Phase,t,A,B\nheat,0,20.5,30\nheat,1,21.25,31.5\ncool,2,-3,1250.5\n",
    "counter first": "Scan,Time,A,B\n1,0,20.5,30\n2,1,21.25,31.5\n3,2,-3,1250.5\n",
    "cut off": PLAIN + "3,2",
    "padded": PLAIN + "\x1a\0\0",
    "waveform": "X0\t0\t0\nDelta_X\t1,0E+0\t1,0E+0\nX_Value\tA\tB\tComment\n\t20,5\t30\n\t21,25\t31,5\n\t-3\t1250,5\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_gives_the_same_readings(save, layout):
    log = read_log(save(LAYOUTS[layout]))
    assert_array_equal(log.times, [0, 1, 2])
    assert_array_equal(log.column("A").values, [20.5, 21.25, -3])
    assert_array_equal(log.column("B").values, [30, 31.5, 1250.5])


@pytest.mark.parametrize(("layout", "line"), [("footer", 5), ("cut off", 5), ("depth row", 2), ("repeated header", 4)])
def test_skipped_rows_are_reported(save, layout, line):
    assert str(line) in " ".join(read_log(save(LAYOUTS[layout])).warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,A\n0,20,5\n1,21,5\n", "line 2: '5' lies beyond.*decimal commas"),
        ("t A B\n0 1 2\n1   3\n2 4 5\n", "line 3: the row has 2 cells"),
        (PLAIN + "t,B,A\n3,1,2\n", "line 5: a table with other columns"),
        ("t\tA\n0\t1,234\n1\t1,250\n", "line 2.*`decimal`"),
        ("t;A\n0;998\n1;1.002\n", "line 3.*`decimal`"),
        ("t;A\n0;20,5\n1;20.125\n", "line 3.*`decimal`"),
        ("t;A\n0;20,5\n1;20.5\n", "line 3.*another decimal mark"),
        ("t,A\n0,1\n1,1_0\n2,3\n", "line 3: '1_0'"),
        ("t,A\n0,1\n1,about 2\n2,3\n", "line 3: 'about 2' in column 'A' is not a number"),
        ("t,A\n0,1 K\n1,2 °C\n", "line 3.*another unit"),
        ("t,A\n0,1\nlater,2\n2,3\n", "line 3: 'later'"),
    ],
)
def test_doubt_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_log(save(text)).column("A")


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234)])
def test_decimal_settles_it(save, decimal, value):
    assert read_log(save("t\tA\n0\t1,234\n1\t1,250\n"), decimal=decimal).column("A").values[0] == value


def test_separator_overrides_detection(save):
    path = save("0,5;1\n1,5;2\n")
    assert_array_equal(read_log(path).times, [0.5, 1.5])
    with pytest.raises(InputError, match="no column of numbers"):
        read_log(path, separator=",")


def test_line_numbers_hold_in_a_long_file(save):
    rows = [f"{row},{row % 7}.5" for row in range(20_000)]
    rows[19_000] = "19000,NaN"
    assert "line 19002." in read_log(save("t,A\n" + "\n".join(rows))).column("A").warnings[0]
    rows[5] += "\n"
    assert "line 19003." in read_log(save("t,A\n" + "\n".join(rows))).column("A").warnings[0]


def test_points_with_labels(save):
    sheet = read_table(save("Points\nName,X,Value (K)\na,0.1,300\n\nb,0.1,310\n"))
    assert (sheet.names, sheet.lines) == (["X", "Value (K)"], [3, 5])
    assert_array_equal(sheet.column("value").values, [300, 310])
    assert sheet.column("value").unit == "K"


@pytest.mark.parametrize("header", ["", "T;k\n", "T;k\n°C;W/(m K)\n"])
def test_property_table(save, header):
    sheet = read_table(save(header + "0;65,3\n50;62,8\n"))
    assert_array_equal([sheet.column_at(0).values, sheet.column_at(1).values], [[0, 50], [65.3, 62.8]])
    with pytest.raises(InputError, match="2 columns and needs 3"):
        sheet.column_at(2)


def test_a_spoilt_table_column_does_not_shift_the_others(save):
    with pytest.raises(InputError, match="line 2: '65 W/mK'"):
        read_table(save("T,k,error\n0,65 W/mK,1\n50,62 W/mK,1\n")).column_at(1)
