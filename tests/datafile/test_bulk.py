"""The quick reader against Python's float() and against the reader that takes one row at a time."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from heatinv.errors import InputError
from heatinv.io.datafile import bulk, delimited, read_log


@pytest.mark.parametrize("mark", ".,")
def test_decimals_are_right_to_the_last_bit(save, monkeypatch, mark):
    monkeypatch.delattr(delimited, "gather")
    rng = np.random.default_rng(0)
    cells = ["0.5", "9" * 16, "-0", "1e-3", "NAN", " 2", "1." + "3" * 20]
    for count in rng.integers(1, 19, 4000):
        digits = "".join(map(str, rng.integers(0, 10, count)))
        place = rng.integers(0, count + 1)
        cells.append(rng.choice(["", "-"]) + digits[:place] + rng.choice([".", ".", ""]) + digits[place:])
    text = "t;A\n" + "".join(f"{row};{cell}\n" for row, cell in enumerate(cells))
    assert_array_equal(read_log(save(text.replace(".", mark))).column("A").values, [float(cell) for cell in cells])


@pytest.mark.parametrize("cell", ["1.2.3", "-.", "1-2", "--1", "1_0", "1,5", "1;2", "1:2", "0x10"])
def test_what_is_no_decimal_is_refused_by_its_line(save, cell):
    text = "t;A\n" + "".join(f"{row};2.5\n" for row in range(200)) + f"200;{cell}\n"
    with pytest.raises(InputError, match="line 202"):
        read_log(save(text)).column("A")


def understood(path):
    try:
        log = read_log(path)
    except InputError as error:
        return str(error)
    found = [log.times.tolist(), log.warnings]
    for name in log.names:
        try:
            channel = log.column(name)
            found += [name, str(channel.values.tolist()), channel.warnings]
        except InputError as error:
            found.append(str(error))
    return found


NUMBERS = st.sampled_from(["20.5", "-3.25", "7", "0.125", "1234567.8125", "2.5e1"])
CELLS = st.one_of(NUMBERS, NUMBERS, st.sampled_from(["", "", " ", "NAN", "OPEN", "---", '"NAN"', "-9.9E+37", "hot"]))
OTHER_LINES = st.sampled_from(["", ";;", "# note", "valve opened", "3rd run", "Mean;20.5;1", "Time;A;B", ";4.5"])


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(
    rows=st.lists(st.lists(CELLS, min_size=1, max_size=2) | st.lists(CELLS, max_size=3) | OTHER_LINES, max_size=6),
    time=st.sampled_from(["{}.5", "2024-03-14T09:30:{:02}", "14.03.2024 09:30:{:02}.5"]),
    marks=st.sampled_from([",.", ";,", "\t."]),
    end=st.sampled_from(["", "\n", "\n\n"]),
    block=st.sampled_from([1, 40, 1000]),
)
def test_a_ragged_file_reads_the_same_both_ways(save, monkeypatch, rows, time, marks, end, block):
    rows = [["20.5", "1.5"], ["21.5", "2.5"], *rows]
    lines = [row if isinstance(row, str) else ";".join(["@", *row]) for row in ["Time;A;B", *rows]]
    lines = [line.replace(".", marks[1]).replace(";", marks[0]) for line in lines]
    times = [time.format(second) for second in range(len(lines))]
    times = [when.replace(".", marks[1]) if len(when) < 9 else when for when in times]
    path = save("\n".join(line.replace("@", when) for line, when in zip(lines, times, strict=True)) + end)
    with monkeypatch.context() as patch:
        patch.setattr(bulk, "BLOCK", block)
        quick = understood(path)
        patch.setattr(delimited, "read_bulk", lambda *_: None)
        assert quick == understood(path)


def test_gaps_and_notes_do_not_need_the_slow_reader(save, monkeypatch):
    monkeypatch.delattr(delimited, "gather")
    log = read_log(save("t,A,B,\n0,,1.5,\n\n1,2.5\nvalve opened\n# note\n2,OPEN,3.5,\n3,4.5,5.5,\n4,6"))
    assert_array_equal(log.times, [0, 1, 2, 3])
    assert_array_equal(log.column("A").values, [np.nan, 2.5, np.nan, 4.5])
    assert "lines 2, 7" in log.column("A").warnings[0]
    assert "line 9" in log.warnings[0] and "line 5" in log.warnings[1]
