"""Time zones, a log's own clock, and several logs in one case."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from case.cases import write_case
from heatinv import InputError, load_case
from heatinv.io.datafile import read_log


def table(cells, name="A", first=0):
    return f"Time,{name}\n" + "".join(f"{cell},{first + row}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M %Z"])
@pytest.mark.parametrize("minutes", [10, 60, 120])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", datetime(2024, 3, 30, 22)),
        ("Europe/Berlin", datetime(2024, 10, 26, 22)),
        ("Europe/Berlin", datetime(2024, 10, 26, 23)),
        ("Europe/Berlin", datetime(2024, 10, 27, 1, 20)),
        ("America/New_York", datetime(2023, 11, 5, 3)),
    ],
)
def test_a_zone_takes_out_summer_time(save, zone, start, minutes, form):
    moments = [(start.replace(tzinfo=UTC) + timedelta(minutes=minutes * row)) for row in range(40)]
    local = [moment.astimezone(ZoneInfo(zone)) for moment in moments]
    order = "ymd" if form.startswith("%Y") else "dmy"
    log = read_log(save(table(moment.strftime(form) for moment in local)), time_zone=zone, date_order=order)
    assert_array_equal(log.times, 60 * minutes * np.arange(40))
    assert log.clock.texts(log.times) == [moment.isoformat() for moment in local]
    assert log.warnings == []


@pytest.mark.parametrize(("day", "words"), [("2024-03-31", "clocks skip"), ("2024-10-27", "repeats, and the log does")])
def test_a_logger_that_ignores_summer_time_is_not_corrected(save, day, words):
    path = save(table(f"{day} {clock}" for clock in ("01:30", "02:00", "02:30", "03:00")))
    with pytest.raises(InputError, match=f"line 3: .*{words}.*fixed offset"):
        read_log(path, time_zone="Europe/Berlin")
    assert_array_equal(read_log(path, time_zone="+01:00").times, [0, 1800, 3600, 5400])


@pytest.mark.parametrize(
    ("cells", "last"),
    [
        (["2024-03-14 23:59:59.5", "2024-03-15 00:00:00.25"], "2024-03-15T00:00:00.250"),
        (["2024-03-14T09:00:00-05:00", "2024-03-14T09:00:01-05:00"], "2024-03-14T09:00:01-05:00"),
        (["1710408600", "1710408601"], "2024-03-14T09:30:01+00:00"),
        (["23:59:59", "00:00:01"], "00:00:01"),
        (["01/02/2024 09:00", "01/02/2024 09:01"], "09:01:00"),  # no date is guessed
    ],
)
def test_the_clock_shows_what_the_log_did(save, cells, last):
    log = read_log(save(table(cells)))
    assert log.clock.texts(log.times)[-1] == last


def case_with(tmp_path, save, first, second, keys="", column="Air"):
    logs = f'[[data]]\nfile = "a.csv"\n[[data]]\nfile = "b.csv"\n{keys}'
    path = write_case(tmp_path, '[data]\nfile = "log.csv"\ntime = "Time"', logs, '"Air"', f'"{column}"')
    save(first, "a.csv")
    save(second, "b.csv")
    return load_case(path)


SENSOR = table([f"2024-03-14T09:30:0{second}Z" for second in range(5)], "TC", 20)


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        (["2024-03-14T10:30:00.5+01:00", "2024-03-14T10:30:04+01:00"], ""),
        (["14.03.2024 10:30:00.5", "14.03.2024 10:30:04"], 'time_zone = "Europe/Berlin"'),
        (["1710408600.5", "1710408604"], ""),
        (["0", "3500"], 'time_unit = "ms"\ntime_offset = 0.5'),
        (["17:00:00", "17:00:03.5"], "time_offset = 0.5"),
    ],
)
def test_each_log_has_its_own_clock_rate_and_unit(tmp_path, save, cells, keys):
    case = case_with(tmp_path, save, SENSOR, table(cells, "Air (K)", 300), keys)
    data = case.problem.data
    assert_array_equal(data.times, [0, 0.5, 1, 2, 3, 4])
    assert_array_equal(data.columns["TC"], [20, np.nan, 21, 22, 23, 24])
    assert_allclose(data.columns["Air"], [np.nan, 26.85, np.nan, np.nan, np.nan, 27.85])
    files = case._origin.files
    assert files.warnings == ["b.csv: column 'Air' is in K, and was converted to degC."]
    assert files.clock.texts([0.5]) == ["2024-03-14T09:30:00.500+00:00"]
    assert files.logs[1]["columns"] == {"Air": {"heading": "Air (K)", "unit": "K", "read_as": "K"}}
    assert (files.logs[1]["from"], files.logs[1]["to"]) == (0.5, 4)
    assert [path.name for path in files.paths] == ["a.csv", "b.csv"]


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (table([0, 4], "Air"), r"data\[2\]: b.csv has no clock .* Set `time_offset`"),
        (table(["2024-03-14 09:30:00"], "Air"), "Set `time_zone` for both"),
        (table(["01/02/2024 09:30:00"], "Air"), "Set `date_order`"),
        (SENSOR.replace("TC", "Ai"), "no log has a column 'Air'. Did you mean 'Ai'"),
    ],
)
def test_logs_that_cannot_be_matched_are_refused(tmp_path, save, second, words):
    with pytest.raises(InputError, match=words):
        case_with(tmp_path, save, SENSOR, second)


def test_a_name_in_two_logs_needs_its_file(tmp_path, save):
    both = "t,TC,Air\n0,20,1\n1,21,2\n"
    with pytest.raises(InputError, match=r"Choose from: 'a.csv: Air', 'b.csv: Air'"):
        case_with(tmp_path, save, both, "t,Air\n0,3\n1,4\n")
    case = case_with(tmp_path, save, both, "t,Air\n0,3\n1,4\n", column="b.csv: Air")
    assert_array_equal(case.problem.data.columns["b.csv: Air"], [3, 4])


def test_logs_that_follow_each_other_are_one_record(tmp_path, save):
    first = "Time,TC,Air\n23:59:58,20,1\n23:59:59,21,2\n"
    data = case_with(tmp_path, save, first, "Time,Air,TC\n00:00:01,3,22\n").problem.data
    assert_array_equal([data.times, data.columns["TC"], data.columns["Air"]], [[0, 1, 3], [20, 21, 22], [1, 2, 3]])


def test_a_load_that_ends_early_is_named(tmp_path, save):
    case = case_with(tmp_path, save, table(range(9), "TC", 20), table([0, 1, 2], "Air"))
    assert "'Air' runs from 0 to 2 s, and the logs from 0 to 8 s" in case._origin.files.warnings[0]
