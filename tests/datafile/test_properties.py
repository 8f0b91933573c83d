import contextlib
import csv
import datetime
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from datafile.trials import TRIALS
from heatinv.errors import InputError
from heatinv.io.datafile import read_log, read_table
from heatinv.io.datafile.codes import SENSOR_CODES

quick = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


@quick
@given(
    rows=st.lists(st.tuples(st.floats(-800, 800), st.none() | st.floats(-800, 800)), min_size=1, max_size=8),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    form=st.sampled_from([".1f", ".2f", ".6f", ".5E"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Run 7"]], [["Date", "2024-03-14"], []]]),
)
def test_any_dialect_gives_the_same_readings(save, rows, separator, decimal, form, end, encoding, quoting, title):
    cells = [["" if value is None else format(value, form) for value in row] for row in rows]
    # A jump to one of these is rightly taken for a sensor's fault.
    assume(not {float(cell) for row in cells for cell in row if cell} & {*SENSOR_CODES, 85})
    body = [[time, *(cell.replace(".", decimal) for cell in row)] for time, row in enumerate(cells)]
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator=end, quoting=quoting)
    writer.writerows([*title, ["Time", "A", "B"], ["s", "°C", "K"], *body])
    log = read_log(save(stream.getvalue().encode(encoding)))
    assert_array_equal(log.times, range(len(rows)))
    assert_array_equal(log.column("A").values, [float(row[0]) for row in cells])
    assert log.column("A").unit == "degC"
    if any(row[1] for row in cells):
        assert_array_equal(log.column("B").values, [float(row[1] or "nan") for row in cells])


@quick
@given(
    start=st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2060, 1, 1)),
    step=st.sampled_from([1, 600, 7200, 86400, 31 * 86400]),
    count=st.integers(2, 20),
    form=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%y.%m.%d", "%d %b %Y"]),
    clock=st.sampled_from([" %H:%M:%S", ",%H:%M:%S.%f", " %I:%M:%S %p"]),
)
def test_dates_are_right_or_ask_for_their_order(save, start, step, count, form, clock):
    stamps = [(start + datetime.timedelta(seconds=step * row)).strftime(form + clock) for row in range(count)]
    path = save(("Date," * ("," in clock)) + "Time,A\n" + "".join(f"{stamp},1\n" for stamp in stamps))
    try:
        log = read_log(path)
    except InputError as error:
        assert "`date_order`" in str(error)
        log = read_log(path, date_order=form[1::3].lower().replace("b", "m"))
    assert_array_equal(log.times, step * np.arange(count))


PIECES = [*'01,;\t \n\n".-:#e', "t", "A", "1.5", "NaN", "12:00:00", "1/2/2024", "(min)", "°C", "1e999", "Delta_X"]


@quick
@given(st.binary(max_size=40) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_rubbish_is_read_or_refused_plainly(save, content):
    path = save(content)
    with contextlib.suppress(InputError):
        read_table(path).column_at(0)
    with contextlib.suppress(InputError):
        log = read_log(path)
        assert np.isfinite(log.times).all() and (np.diff(log.times) > 0).all()
        assert all(len(log.column(name).values) == len(log.times) for name in log.names)


@pytest.mark.parametrize(
    ("name", "fewest"), [("made_logs", 280), ("damaged_logs", 50), ("expressions", 3), ("units", 3)]
)
def test_any_input_gives_the_right_numbers_or_a_refusal(name, fewest, tmp_path):
    accepted = [TRIALS[name](seed, tmp_path / "log.csv") for seed in range(300)]
    assert sum(accepted) >= fewest


def test_a_blank_line_above_an_aligned_header_is_no_crash(tmp_path):
    """The trial raises unless its input is read or refused. This seed gives such a file."""
    TRIALS["damaged_logs"](6007238, tmp_path / "log.csv")
