import re

import numpy as np
import pytest

from case.cases import AIR, READINGS, STEADY, WALL, write_case
from heatinv import InputError, load_case, simulate

RIGHT = ("boundary", "right", "ambient")


def warnings_of(case):
    return " ".join(case._origin.files.warnings)


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("7", [7, 7, 7]),
        ('"7"', [7, 7, 7]),
        ('"max(t, 2)**2 / 2"', [2, 3.125, 800]),
        ('{ column = "Air" }', [20, 20.25, 22.9]),
        ('{ table = [[1, 10], [4, 40]], of = ["t"] }', [10, 25, 40]),
        ('{ table = [[4, 40], [1, 10]], of = "t" }', [10, 25, 40]),
        ('{ table = "air.csv", of = ["t"] }', [10, 25, 40]),
    ],
)
def test_each_form_of_value(form, expected, tmp_path):
    (tmp_path / "air.csv").write_text("t,air\n1,10\n4,40\n")
    problem = load_case(write_case(tmp_path, '{ column = "Air" }', form)).problem
    assert problem.quantities[RIGHT](t=np.array([0, 2.5, 40])) == pytest.approx(expected)


def test_a_name_used_twice_is_one_unknown(tmp_path):
    changes = "htc = 10", 'htc = 10\nflux = { unknown = "q", of = ["t"], size = [9], bounds = [0, inf] }'
    (q,) = load_case(write_case(tmp_path, *changes)).problem.unknowns.values()
    assert (q.of, q.size, q.bounds) == (("t",), (9,), (0, np.inf))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_case_saved_on_windows(encoding, end, tmp_path):
    (tmp_path / "data").mkdir()
    write_case(tmp_path / "data")
    text = WALL.replace("Wall", "Düse, 20 °C").replace('"log.csv"', r"'data\log.csv'").replace("\n", end)
    (case := tmp_path / "case.toml").write_bytes(text.encode(encoding))
    problem = load_case(case).problem
    assert problem.title == "Düse, 20 °C"
    assert problem.data.columns["TC"] == pytest.approx(READINGS)
    case.write_bytes(text.replace("density", "densty").encode(encoding))
    with pytest.raises(InputError, match="line 12"):
        load_case(case)


@pytest.mark.parametrize(
    ("header", "stated", "unit", "convert"),
    [
        ("Time,TC (K),Air (K)", "", "degC", lambda v: v - 273.15),
        ("Time,TC (°F),Air (°F)", "", "degC", lambda v: (v - 32) / 1.8),
        ("Time,TC (°C),Air (°C)", "", "K", lambda v: v + 273.15),
        ("Time,TC,Air", 'temperature_unit = "degF"', "K", lambda v: (v - 32) / 1.8 + 273.15),
        ("Time,TC,Air", "", "K", lambda v: v),
    ],
)
def test_temperatures_take_the_unit_of_the_case(header, stated, unit, convert, tmp_path):
    changes = 'title = "Wall"', f'temperature_unit = "{unit}"', "[data]", f"[data]\n{stated}"
    case = load_case(write_case(tmp_path, *changes, header=header))
    assert case.problem.data.columns["TC"] == pytest.approx(convert(READINGS))
    assert case.problem.data.columns["Air"] == pytest.approx(convert(AIR))
    assert ("converted" in warnings_of(case)) == ("(" in header)


def test_a_stated_unit_leaves_other_quantities_alone(tmp_path):
    changes = "[data]", '[data]\ntemperature_unit = "K"', '{ column = "Air" }', "20"
    problem = load_case(write_case(tmp_path, *changes, "htc = 10", 'htc = { column = "Air" }')).problem
    assert problem.data.columns["Air"] == pytest.approx(AIR)


def test_units_that_contradict_each_other_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"in K, but \[data\] says degF"):
        load_case(write_case(tmp_path, "[data]", '[data]\ntemperature_unit = "degF"', header="Time,TC (K),Air"))
    with pytest.raises(InputError, match="and for something else"):
        load_case(write_case(tmp_path, "htc = 10", 'htc = { column = "Air" }', header="Time,TC,Air (°F)"))


@pytest.mark.parametrize(
    ("heading", "of", "expected"),
    [
        ("Time (min)", "t", [60, 120]),
        ("t,k\nh", "t", [3600, 7200]),
        ("t_ms", "t", [1e-3, 2e-3]),
        ("t [s]", "t", [1, 2]),
        ("x [mm]", "x", [1e-3, 2e-3]),
        ("depth_in", "x", [0.0254, 0.0508]),
        ("T (K)", "T", [-272.15, -271.15]),
    ],
)
def test_the_argument_of_a_table_is_converted(heading, of, expected, tmp_path):
    (tmp_path / "k.csv").write_text(f"{heading},W/(m K)\n1,10\n2,40\n")
    case = load_case(write_case(tmp_path, "conductivity = 15", f'conductivity = {{ table = "k.csv", of = ["{of}"] }}'))
    assert case.problem.region["wall"].conductivity.rows == pytest.approx(np.column_stack([expected, [10, 40]]))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("t,q (kW/m2)\n0,1\n1,2\n", "another unit"),
        ("t,q [W/cm²]\n0,1\n1,2\n", "another unit"),
        ("t,q\ns,kW/m2\n0,1\n1,2\n", "another unit"),
        ("row,t,q\n0,0,1\n1,5,2\n", "'t' as the argument and 'q' as the value"),
        ("t,q,p\n0,0,1\n1,5,2\n", "first two columns"),
        ("Temperature,q\n0,1\n1,2\n", "Check `of`"),
        ("t,q (W/m2)\n0,1\n1,2\n", None),
    ],
)
def test_a_doubtful_table_is_pointed_out(table, words, tmp_path):
    (tmp_path / "q.csv").write_text(table, "utf-8")
    case = load_case(write_case(tmp_path, "htc = 10", 'htc = 10\nflux = { table = "q.csv", of = ["t"] }'))
    assert words in warnings_of(case) if words else not warnings_of(case)


@pytest.mark.parametrize("header", ["Conductivity (W/m/K),Temperature (°C)", "k,T", "k,Wall\nW/m/K,°C", "k,Temperatur"])
def test_the_headings_of_a_table_say_which_column_is_the_argument(header, tmp_path):
    (tmp_path / "k.csv").write_text(f"{header}\n15,20\n19,400\n", "utf-8")
    case = load_case(write_case(tmp_path, "conductivity = 15", 'conductivity = { table = "k.csv", of = ["T"] }'))
    assert case.problem.region["wall"].conductivity.rows.tolist() == [[20, 15], [400, 19]]
    assert not warnings_of(case)


def test_a_column_in_kilowatts_is_pointed_out(tmp_path):
    changes = 'htc = 10\nambient = { column = "Air" }', 'flux = { column = "q" }'
    assert "another unit" in warnings_of(load_case(write_case(tmp_path, *changes, header="Time,TC,q (kW/m2)")))


@pytest.mark.parametrize("header", ["x (mm),value (K)", "X,Value\nmm,K"])
def test_a_file_of_sensors(header, tmp_path):
    (tmp_path / "points.csv").write_text(f"{header}\n2,300\n4,\n6,290\n")
    case = write_case(tmp_path, "at = [0]", 'file = "points.csv"\n[[sensor]]\nat = [0]', text=STEADY)
    traces = simulate(case).sensors
    assert [traces[name].model[0] for name in ("s1", "s2", "s3")] == pytest.approx([28, 24, 30])
    assert traces["s2"].measured[0] == pytest.approx(16.85)


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ("x,value\n0,20\n5,21\n", r"line 9: sensor\[1\].*points.csv, line 3"),
        ("x,value\n0,20\n,21\n0.01,22\n", "line 3: a number is missing"),
        ("x,z,value\n0,0,20\n", "no column 'y'"),
        ("x,y(m),value\n0,0,20\n", "one coordinate"),
        ("x,value\n0,-9.9e37\n", "no reading"),
    ],
)
def test_a_bad_file_of_sensors(points, words, tmp_path):
    (tmp_path / "points.csv").write_text(points)
    with pytest.raises(InputError, match=words):
        simulate(write_case(tmp_path, "at = [0]", 'file = "points.csv"', text=STEADY))


def test_a_case_copied_with_its_code_fence_is_told_so(tmp_path):
    (tmp_path / "case.toml").write_text('```toml\ntitle = "Wall"\n```\n')
    with pytest.raises(InputError, match=r"line 1.*Delete the lines of ```"):
        load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("changes", "lines"),
    [
        ((), "3 missing readings in 30 rows, on lines 4, 27, 28. A jump to -127"),
        (("at = [0.002]", 'at = [0.002]\nend = "24 s"'), "1 missing reading in 30 rows, on line 4.$"),
        (("at = [0.002]", "at = [0.002]\nstart = 3\nend = 25"), "1 missing reading in 30 rows, on line 27.$"),
        (("at = [0.002]", "at = [0.002]\nend = 24", "temperature = 20", "temperature = 20\ntime = 3"), None),
        (("at = [0.002]", "at = [0.002]\nend = 1", '"Air"', '"TC"'), "3 missing readings"),
    ],
)
def test_missing_readings_are_warned_of_only_where_they_count(changes, lines, tmp_path):
    path = write_case(tmp_path, *changes)
    rows = (tmp_path / "log.csv").read_text().splitlines()
    for time, cell in {2: "", 25: "OPEN", 26: "-127"}.items():
        rows[time + 1] = f"{time},{cell},21"
    (tmp_path / "log.csv").write_text("\n".join(rows))
    warnings = set(load_case(path)._origin.files.warnings)
    assert [bool(re.search(lines, warning)) for warning in warnings] == ([True] if lines else [])
