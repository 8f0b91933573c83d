"""What a result and a prepared file keep of how their logs were read."""

import json

import numpy as np
import pytest

import heatinv as hi
from inversion.slab import TIMES, noisy

CASE = """
geometry.layers = [{ name = "wall", thickness = 0.01 }]
region.wall = { conductivity = 15, heat_capacity = 4e6 }
initial.temperature = 20
boundary.left.flux = { unknown = "q", of = ["t"] }
sensor = [{ column = "TC", at = [0.002] }]
"""


def case_with(folder, data, text=CASE):
    rows = (
        f"2024-03-01 10:{int(t) // 60:02}:{int(t) % 60:02},{1.8 * reading + 32:.3f},0.04\n"
        for t, reading in zip(TIMES, noisy(0.002)[0.002], strict=True)
    )
    (folder / "log.csv").write_text("When,TC (°F),sigma\n" + "".join(rows), "utf-8")
    (folder / "case.toml").write_text(f"{text}data = {data}\n", "utf-8")
    return folder / "case.toml"


def test_a_result_shows_the_time_column_the_units_and_the_clock(tmp_path):
    hi.run(case_with(tmp_path, '{ file = "log.csv" }')).save(tmp_path / "out")
    (log,) = json.loads((tmp_path / "out" / "result.json").read_text("utf-8"))["findings"]["logs"]
    assert "When" in log["time"]
    assert log["columns"]["TC"]["read_as"] == "degF"
    assert "read as degF" in (tmp_path / "out" / "report.html").read_text("utf-8")
    clock = (tmp_path / "out" / "fit.clock.csv").read_text("utf-8").splitlines()
    assert clock[0] == "t,clock"
    assert clock[-1].replace("T", " ") == "60,2024-03-01 10:01:00"
    assert len(np.loadtxt(tmp_path / "out" / "fit.csv", delimiter=",", skiprows=1)) == len(clock) - 1


@pytest.mark.parametrize(
    ("data", "text", "words"),
    [
        ('[{ file = "log.csv" }]', CASE, "one log"),
        ('{ file = "log.csv", names = ["When", "TC", "sigma"] }', CASE, "names.*does not apply to a stream"),
        ('{ file = "log.csv" }', CASE.replace('"TC",', '"TC", noise_column = "sigma",'), "noise_column.*stream"),
    ],
)
def test_prepare_refuses_what_a_stream_would_pass_over(data, text, words, tmp_path):
    with pytest.raises(hi.InputError, match=words):
        hi.prepare(case_with(tmp_path, data, text))


def test_prepare_refuses_milliseconds_that_a_stream_would_drop(tmp_path):
    case = case_with(tmp_path, '{ file = "log.csv" }')
    rows = "".join(f"10:00:{row // 4:02},{250 * (row % 4)},{20 + row**2 / 1000}\n" for row in range(60))
    (tmp_path / "log.csv").write_text(f"Time,ms,TC\n{rows}", "utf-8")
    with pytest.raises(hi.InputError, match="spread over several columns"):
        hi.prepare(case)
