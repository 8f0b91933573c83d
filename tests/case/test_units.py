"""Numbers with units. The right values are worked out by hand from the units' definitions."""

import dataclasses
import pickle
import tomllib

import jsonschema
import numpy as np
import pint
import pytest
from numpy.testing import assert_allclose

import heatinv as hi
from case.cases import AIR, STEADY, write_case
from heatinv.problem.dimensions import holds_units
from heatinv.problem.parts import Data
from heatinv.workflows.schema import case_schema
from launch import python

BTU = 1055.056  # J
FOOT = 0.3048  # m


@pytest.fixture(scope="module")
def q():
    registry = pint.UnitRegistry(system="cgs")
    registry.define("hand = 4 inch")
    return registry.Quantity


def wall(**changes):
    tables = {
        "geometry": {"layers": [{"name": "wall", "thickness": 0.01}]},
        "region": {"wall": {"conductivity": 15, "heat_capacity": 4e6}},
        "initial": {"temperature": 20},
        "time": {"end": 10, "step": 1},
    }
    return hi.Problem(**tables | changes)


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        *[("conductivity", f"15 {unit}", 15) for unit in ("W/mK", "W/(m K)", "W/m/K", "W/m·K", "W/m-K", "W/(m*°C)")],
        *[("conductivity", f"15 {unit}", 15) for unit in ("W m-1 K-1", "W·m⁻¹·K⁻¹", "W/m.K", "W/m°C", "W/(m deg C)")],
        ("conductivity", "0.15W/cmK", 15),
        ("conductivity", "1 Btu/h ft degF", BTU / 3600 / FOOT * 1.8),
        ("conductivity", "1 Btu/(hr·ft·°F)", BTU / 3600 / FOOT * 1.8),
        ("conductivity", "15 mW/(mm K)", 15),
        ("heat_capacity", "4 MJ/m³K", 4e6),
        ("heat_capacity", "4\xa0J/(cm^3 K)", 4e6),
        ("source", "−1.5e-3 W/mm**3", -1.5e6),
        ("source", "2 (kW/m3)", 2e3),
        ("power", ".5 kW", 500),
    ],
)
def test_the_spellings_of_engineers(key, text, expected):
    assert getattr(hi.Region(**{"conductivity": 1, key: text}), key) == pytest.approx(expected, rel=1e-6)


EVERY_KEY = """
temperature_unit = "K"
data = { file = "log.csv", time = "Time", time_offset = "0.5 min", temperature_unit = "degC" }
geometry = { layers = [{ name = "wall", thickness = "10 mm" }], shape = "cylinder", inner_radius = "1 in" }
initial = { temperature = { value = "68 degF", deviation = "0.9 degF" }, time = "31000 ms" }
parameter = { perfusion = { unit = "1/s" }, blood_temperature = {} }

[define]
wait = "2 min"
warm = "50 °C"
rise = "9 delta_degF"
r = { unknown = "r", guess = "5 mm", bounds = ["1 mm", "1 cm"] }

[region.wall]
conductivity = { table = [["32 °F", "0.1 W/(cm K)"], ["100 °C", "20 W/mK"]], of = ["T"], relative_deviation = "5 %" }
density = "7.9 g/cm3"
specific_heat = "0.5 kJ/(kg K)"
latent_heat = "250 kJ/kg"
melting = ["1400 C", "1723.15 K"]
parameters = { perfusion = "6 1/min", blood_temperature = "37 degC" }

[boundary.left]
flux = "r * rise * (t < wait)"
htc = { unknown = "h", of = ["T", "t"], range = [["0 °C", "212 °F"], [0, "1 h"]], means.a.t = ["1 min", 90] }
ambient = "warm"
emissivity = "90 %"
surroundings = { unknown = "Ts", guess = "20 degC", bounds = [280, "30 degC"], nominal = "77 degF" }

[boundary.right]
temperature = { column = "Air", noise = "0.18 degF" }
surface_resistance = "100 mm2K/W"

[[sensor]]
column = "TC"
at = "27.4 mm"
at_deviation = ["100 µm"]
noise = "50 mK"
relative_noise = "1 %"
offset = { unknown = "o", guess = "1.8 degF" }
time_constant = "200 ms"
start = "0.55 min"
end = "0.015 h"
"""


def test_every_key_of_a_case_file_takes_its_unit(tmp_path):
    problem = hi.load_case(write_case(tmp_path, text=EVERY_KEY)).problem
    region, left, right, sensor = problem.region["wall"], *problem.boundary.values(), problem.sensor[0]
    assert not holds_units(problem)
    assert (problem.geometry.layers[0].thickness, problem.geometry.inner_radius) == (0.01, 0.0254)
    assert (problem.data.times[0], problem.start) == (30, 31)
    assert (problem.initial.temperature.value, problem.initial.temperature.deviation) == (293.15, 0.5)
    assert [problem.define[name] for name in ("wait", "warm", "rise")] == [120, 323.15, 5]
    assert (problem.unknowns["r"].guess, problem.unknowns["r"].bounds) == (0.005, (0.001, 0.01))
    assert region.conductivity.value.rows.tolist() == [[273.15, 10], [373.15, 20]]
    assert region.conductivity.relative_deviation == 0.05
    assert (region.density, region.specific_heat, region.latent_heat) == (7900, 500, 2.5e5)
    assert region.melting == (1673.15, 1723.15)
    assert region.parameters == {"perfusion": 0.1, "blood_temperature": 310.15}
    assert (left.htc.range, left.htc.means) == (((273.15, 373.15), (0, 3600)), {"a": {"t": (60, 90)}})
    far = left.surroundings
    assert (left.emissivity, far.guess, far.bounds, far.nominal) == (0.9, 293.15, (280, 303.15), 298.15)
    assert (right.temperature.noise, right.surface_resistance) == (0.1, 1e-4)
    assert (sensor.at, sensor.at_deviation, sensor.noise, sensor.relative_noise) == ((0.0274,), (1e-4,), 0.05, 0.01)
    assert (sensor.offset.guess, sensor.time_constant, sensor.start, sensor.end) == (1, 0.2, 33, 54)
    jsonschema.validate(tomllib.loads(EVERY_KEY), case_schema())


def test_the_other_bodies_and_times():
    assert hi.Geometry(box=["60 mm", 0.02, "1 ft"]).box == (0.06, 0.02, FOOT)
    assert vars(hi.Geometry(cylinder={"radius": "5 mm", "length": "6 cm"}).cylinder) == {
        "radius": 0.005,
        "length": 0.06,
    }
    assert hi.Geometry(mesh="part.msh", scale="1 mm").scale == 1e-3
    region = hi.Region(conductivity=["1 W/cmK", 2], cylindrical={"through": ["1 mm", 0]})
    assert (region.conductivity, region.cylindrical.through) == ((100, 2), (1e-3, 0))
    assert hi.Region(conductivity=1, heat_capacity=1, velocity="6 m/min").velocity == (0.1,)
    pose = {"at": [0, 0, "30 cm"], "towards": ["1 mm", 0, 0], "up": [0, 1, 0], "focal_length": 500}
    camera = hi.Camera(frames=np.zeros((2, 2, 2)), on="top", pose=pose, rate="0.2 kHz", quiet_until="5 ms", end="1 min")
    assert (camera.pose.at, camera.pose.towards) == ((0, 0, 0.3), (0.001, 0, 0))
    assert (camera.rate, camera.quiet_until, camera.end) == (200, 0.005, 60)
    assert hi.Initial("periodic", period="1 d").period == 86400
    assert vars(hi.Time(end="2 min", step="10 ms")) == {"end": 120, "step": 0.01}


def test_quantities_of_any_registry(q):
    problem = wall(
        geometry=hi.Geometry(layers=[hi.Layer("wall", q(1, "hand"))]),
        region={
            "wall": hi.Region(
                conductivity=hi.Table(list(zip(q([32, 212], "degF"), q([1, 2], "W/cm/K"), strict=True)), of="T"),
                heat_capacity=hi.Unknown("C", bounds=q([1, np.inf], "J/cm**3/K")),
            )
        },
        initial=hi.Initial(q(68, "degF")),
        sensor=[hi.Sensor(at=q([2], "mm"), noise=q(0.18, "degF")), hi.Sensor(at=q(3, "mm"), noise=q(1, "delta_degC"))],
    )
    assert problem.geometry.layers[0].thickness == 0.1016
    assert problem.region["wall"].conductivity.rows.tolist() == [[0, 100], [100, 200]]
    assert problem.unknowns["C"].bounds == (1e6, np.inf)
    assert problem.initial.temperature == 20
    assert [(sensor.at, sensor.noise) for sensor in problem.sensor] == [((0.002,), 0.1), ((0.003,), 1)]
    assert hi.Region(conductivity=q([1, 2], "W/cm/K")).conductivity == (100, 200)


@pytest.mark.parametrize(("unit", "expected"), [("degC", 20), ("K", 293.15)])
def test_a_part_keeps_a_temperatures_unit_until_a_problem_takes_it(unit, expected):
    boundary = pickle.loads(pickle.dumps(dataclasses.replace(hi.Boundary(htc=1, ambient="68 degF"), htc=2)))
    problem = wall(boundary={"left": boundary}, temperature_unit=unit)
    assert problem.boundary["left"].ambient == expected
    assert problem.with_values({("initial", "temperature"): "293.15 K"}).initial.temperature == expected


def test_the_noise_of_a_simulation_may_have_a_unit():
    problem = wall(sensor=[{"at": 0}])
    assert hi.simulate(problem, noise="0.9 degF").sensors["s1"].noise == pytest.approx(0.5)


def test_a_steady_reading_takes_the_unit_of_its_quantity():
    sensors = [
        {"at": 0, "value": "68 degF"},
        {"on": "left", "quantity": "flux", "value": "2 kW/m2", "noise": "1 W/cm2"},
    ]
    problem = wall(initial=None, time=None, sensor=sensors)
    assert problem.readings.values.tolist() == [[20, 2000]]
    assert problem.sensor[1].noise == 1e4


@pytest.mark.parametrize(("text", "expected"), [("10/s", 5), ("10 /s", 5), ("3 -m", 0), ("1e1*m", 30), ("2 and m", 1)])
def test_an_expression_keeps_its_meaning(text, expected):
    problem = wall(define={"s": 2, "m": 3}, boundary={"left": {"flux": text}})
    assert problem.quantities["boundary", "left", "flux"]() == expected


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"geometry": {"layers": [{"name": "wall", "thickness": "10 ms"}]}}, r"layers\[1\].thickness: '10 ms'.*to m$"),
        ({"initial": {"temperature": "5 delta_degC"}}, "initial.temperature: .*not a temperature"),
        ({"initial": {"temperature": "20 deg"}}, "initial.temperature: .*not a temperature"),
        ({"initial": {"temperature": "-5 K"}}, "initial.temperature: .*absolute zero"),
        ({"time": {"end": "10 mm", "step": 1}}, "time.end: .*wrong dimension"),
        ({"time": {"end": 10, "step": "-1 s"}}, "time.step: .*greater than 0"),
        ({"time": {"end": "10 sekunden", "step": 1}}, "time.end: .*no known unit"),
        ({"time": {"end": "1 min 30 s", "step": 1}}, "time.end: .*no known unit"),
        ({"time": {"end": "2 1/2 min", "step": 1}}, "time.end: .*no known unit"),
        ({"time": {"end": "1 s**9**9**9", "step": 1}}, "time.end: .*no known unit"),
        ({"time": {"end": "1e308 h", "step": 1}}, "time.end: .*finite"),
        ({"boundary": {"left": {"flux": {"unknown": "q", "guess": "1 kW"}}}}, "left.flux.guess: .*wrong dimension"),
        ({"boundary": {"left": {"flux": {"unknown": "q", "bounds": ["1 kW/m2", 5]}}}}, "flux.bounds: .*low below"),
        ({"boundary": {"left": {"flux": {"table": [["1 min", 0], [2, 1]], "of": "t"}}}}, "table: .*some rows only"),
        ({"boundary": {"left": {"flux": {"table": [["1 mm", 0]], "of": "t"}}}}, "left.flux: '1 mm'.*wrong dimension"),
        ({"sensor": [{"at": 0, "noise": "1 W/m2"}]}, r"sensor\[1\].noise: .*wrong dimension"),
        ({"sensor": [{"at": 0, "gain": 0.04, "noise": "0.1 K"}]}, r"sensor\[1\].noise: .*instrument's own unit"),
        ({"sensor": [{"at": 0, "gain": "41 uV/K"}]}, r"sensor\[1\].gain: .*plain number"),
        ({"sensor": [{"at": 0, "gain": "3 dB"}]}, r"sensor\[1\].gain: .*no known unit"),
        ({"define": {"a": "5 K"}}, "define.a: .*temperature or a difference"),
        ({"define": {"a": "2 t"}}, r"define.a: .*2\*t"),
        ({"define": {"h": 10, "a": "2 h"}}, "define.a: .*a unit and a name"),
        ({"define": {"a": "2 kW"}, "boundary": {"left": {"flux": "a"}}}, "left.flux: .*'a'.*wrong dimension"),
    ],
)
def test_a_wrong_unit_names_its_key(changes, words):
    with pytest.raises(hi.InputError, match=words):
        wall(**changes)


def test_columns_are_converted_for_what_they_stand_for():
    columns = {"T": [32, 212], "sd": [1.8, 1.8], "q": [1, 2], "U": [4, 5], "in": [273.15, 283.15], "idle": [1, 1]}
    units = {"T": "degF", "q": "kW/m2", "U": "mV", "in": "K", "idle": "degF"}
    problem = wall(
        time=None,
        data=Data([0, 1], columns, units=units),
        define={"inlet": hi.Column("in")},
        boundary={"left": {"flux": hi.Uncertain(hi.Column("q"), deviation="1 kW/m2")}},
        sensor=[{"at": 0, "column": "T", "noise_column": "sd"}, {"at": 0, "column": "U", "gain": 0.04}],
    )
    for again in (problem, dataclasses.replace(problem, title="Converted once")):
        assert_allclose(
            list(again.data.columns.values()), [[0, 100], [1, 1], [1e3, 2e3], [4, 5], [0, 10], [1, 1]], atol=1e-9
        )
        assert again.data.units == {"idle": "degF"}
    with pytest.raises(hi.InputError, match=r"sensor\[1\].column: the column 'U', in mV, is not a temperature"):
        wall(time=None, data=Data([0, 1], columns, units=units), sensor=[{"at": 0, "column": "U"}])


def test_a_constant_with_a_unit_leaves_a_defined_column_a_temperature(tmp_path):
    changes = 'time = "Time"', 'time = "Time"\ntemperature_unit = "K"', '{ column = "Air" }', '"air + rise"'
    define = '[define]\nair = { column = "Air" }\nrise = "9 delta_degF"\n[data]'
    problem = hi.load_case(write_case(tmp_path, *changes, "[data]", define)).problem
    assert problem.quantities["boundary", "right", "ambient"](t=0.0) == pytest.approx(AIR[0] - 273.15 + 5)


def test_a_run_without_units_imports_no_library_for_them(tmp_path):
    script = "import sys, heatinv; heatinv.simulate(sys.argv[1]); print({'pint', 'pandas', 'xarray'} & {*sys.modules})"
    assert python("-c", script, write_case(tmp_path, text=STEADY)).stdout.strip() == "set()"
