import pytest
from numpy.testing import assert_allclose, assert_array_equal

from heatinv.errors import InputError
from heatinv.io.datafile import read_log


def table(heading, cells):
    return f"{heading};A\n" + "".join(f"{cell};{row}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("heading", "cells", "options", "expected"),
    [
        ("t", ["-0.5", "2"], {}, [-0.5, 2]),
        ("Time (min)", ["1", "1,5"], {}, [60, 90]),
        ("time_ms", ["100", "300"], {}, [0.1, 0.3]),
        ("Zeit / h", ["0", "2"], {}, [0, 7200]),
        ("Elapsed minutes", ["0", "2"], {}, [0, 120]),
        ("Время, мин", ["0", "2"], {}, [0, 120]),
        ("t", ["0", "2"], {"time_unit": "min"}, [0, 120]),
        ("time", ["1710408600.1", "1710408600.3"], {}, [0, 0.2]),
        ("time", ["1710408600100", "1710408600350"], {}, [0, 0.25]),
        ("time", ["20240314235959", "20240315000001"], {}, [0, 2]),
        ("Date", ["45365.5", "45365.75"], {"time_unit": "d"}, [0, 21600]),
        ("", ["23:59:58", "23:59:59.5", "0:00:01"], {}, [0, 1.5, 3]),
        ("", ["23:00:00", "25:00:00"], {}, [0, 7200]),
        ("", ["11:59 AM", "12:00 PM", "1:00 PM"], {}, [0, 60, 3660]),
        ("", ["00:59.5", "01:00.0"], {}, [0, 0.5]),
        ("Time (hh:mm)", ["12:30", "12:31"], {}, [0, 60]),
        ("Time", ["12:30", "12:31"], {"time_unit": "min"}, [0, 1]),
        ("", ["2024-02-28T12:00:00Z", "2024-03-01T12:00:00Z"], {}, [0, 172800]),
        ("", ["2024-10-27T02:59:00+02:00", "2024-10-27T02:00:00+01:00"], {}, [0, 60]),
        ("", ["31.12.2023 23:59", "01.01.2024", "01.01.2024 00:01"], {}, [0, 60, 120]),
        ("", ["31-Mar-24 23:59:59", "1-Apr-24 00:00:00"], {}, [0, 1]),
        ("", ["Mar 31, 2024 11:59:59 PM", "Apr 1, 2024 12:00:01 AM"], {}, [0, 2]),
        ("", ["3/04/2023 13:46:59:479", "3/04/2023 13:47:00:463"], {}, [0, 0.984]),
        ("", ["01/02/24 23:00", "01/02/24 23:30", "01/03/24 00:00"], {}, [0, 1800, 3600]),
        ("", ["01/02/2024", "01/03/2024"], {"date_order": "dmy"}, [0, 29 * 86400]),
        ("", ["01/02/2024", "01/03/2024"], {"date_order": "mdy"}, [0, 86400]),
        ("Date;Time", ["14.03.2024;23:59:00", "15.03.2024;00:01:00"], {}, [0, 120]),
        ("Time;Date", ["09:00;2024-03-14", "09:00;2024-03-15"], {}, [0, 86400]),
        ("C;n;D", ["09:00;1;2024-03-14", "09:00;2;2024-03-15"], {"time": ["C", "D"]}, [0, 86400]),
        ("Date;Elapsed", ["2024-03-14;5", "2024-03-14;7"], {}, [5, 7]),
        ("RECORD;", ["1;09:00:00", "2;09:00:10"], {}, [0, 10]),
        ("T;t", ["20;5", "21;7"], {}, [5, 7]),
        ("t;other", ["0;5", "1;7"], {"time": "Other"}, [5, 7]),
    ],
)
def test_time_becomes_seconds(save, heading, cells, options, expected):
    assert_allclose(read_log(save(table(heading, cells)), **options).times, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("heading", "cells", "options", "message"),
    [
        ("t", ["0", "2", "1"], {}, "line 4: the time goes back by 1 s"),
        ("", ["10:00:00", "10:00:01", "09:59:00"], {}, "line 4: the time goes back"),
        ("", ["23:00:00", "23:00:01", "09:00:00"], {}, "line 4: the time goes back"),
        ("", ["01/02/2024", "01/03/2024"], {}, 'line 3.*`date_order` to "dmy" or "mdy"'),
        ("", ["13/02/2024", "30/02/2024"], {}, "line 3.*not a date"),
        ("", ["12:30", "12:31"], {}, "`time_unit`"),
        ("", ["12:30:00", "12:61:00"], {}, "line 3.*not a clock time"),
        ("", ["2024-03-31 01:59 CET", "2024-03-31 03:00 CEST"], {}, "line 3.*time zone"),
        ("Time (min)", ["0", "1"], {"time_unit": "s"}, "is in min, but `time_unit`"),
        ("Time (m)", ["0", "1"], {}, "`time_unit`"),
        ("Timestamp", ["45365.5", "45365.75"], {}, "`time_unit`"),
        ("Time", ["noon", "dusk"], {}, "`time`|no row of numbers"),
        ("Scan", ["1", "2"], {}, "no column holds times"),
        ("T (°C)", ["20", "21"], {}, "no column holds times"),
        ("t", ["5", "5"], {}, "same time"),
        ("t", ["0", "1"], {"time": "tt"}, "Did you mean 't'"),
        ("t", ["0", "1"], {"time_unit": "weeks"}, "`time_unit` cannot be"),
    ],
)
def test_doubtful_time_is_refused(save, heading, cells, options, message):
    with pytest.raises(InputError, match=message):
        read_log(save(table(heading, cells)), **options)


def test_first_of_repeated_times_is_kept(save):
    log = read_log(save(table("t", [0, 1, 1, 1, 2])))
    assert_array_equal([log.times, log.column("A").values], [[0, 1, 2], [0, 1, 4]])
    assert "repeated time, on lines 4, 5" in log.warnings[0]


@pytest.mark.parametrize(
    ("heading", "cells", "message"),
    [
        ("t", ["0", "", "2"], "1 row without a time, on line 3"),
        ("x", ["0", "1"], "took 'x' as the time"),
        ("", [f"2024-03-31 0{clock}" for clock in ("1:57", "1:58", "1:59", "3:00", "3:01")], "one hour on line 5"),
    ],
)
def test_time_warnings(save, heading, cells, message):
    (warning,) = read_log(save(table(heading, cells))).warnings
    assert message in warning


def test_channel_is_never_put_on_the_clock_of_another(save):
    path = save("Time,A,Time,B\n0,1,0,5\n1,2,3,6\n")
    assert read_log(path).names == ["A"]
    second = read_log(path, time="Time #2")
    assert (second.names, list(second.times)) == (["B"], [0, 3])


@pytest.mark.parametrize(
    ("last", "seconds"), [("09:00:02", 2), ("09:00:02.75", 2.75), ("9:00:02", 2), ("9:00:2.5", 2.5)]
)
def test_late_change_of_form_in_a_clean_file(save, last, seconds):
    assert_array_equal(read_log(save(f"t,A\n09:00:00,1.5\n09:00:01,2\n{last},3\n")).times, [0, 1, seconds])


def test_stopwatch_beside_a_date(save):
    assert_array_equal(read_log(save("Date,Time (mm:ss),A\n2024-03-14,00:59,1\n2024-03-14,01:01,2\n")).times, [0, 2])
