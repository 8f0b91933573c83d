from dataclasses import replace

import numpy as np
import pytest

import heatinv as hi
from heatinv.problem.experiments import Experiments
from heatinv.report.assumptions import assumptions
from launch import in_process
from report.pages import words


@pytest.fixture(scope="module")
def stored(result):
    """Without the case that was run, so that the table is of the problem which a test gives."""
    return hi.Result(**{key: value for key, value in vars(result).items() if key[0] != "_"})


def told(rows):
    return {(row.item, row.quantity): " ".join(filter(None, [row.value.formula, *row.value[::2]])) for row in rows}


def test_each_form_of_value_is_told_with_its_unit_and_deviation(stored, problem):
    near, far, gauge = problem.sensor
    ambient = {"air": np.linspace(18, 22, 61)}
    stated = replace(
        problem,
        geometry=hi.Geometry(layers=[hi.Layer("wall", 0.01), hi.Layer("coat", 5e-5)]),
        region={
            "wall": hi.Region(conductivity="14 + 0.015*T", heat_capacity=hi.Uncertain(4e6, relative_deviation=0.03)),
            "coat": hi.Region(conductivity=hi.Table([[0, 2], [500, 1]], of=["T"]), density=900, specific_heat=800),
        },
        contact={"bond": hi.Contact(between=["wall", "coat"], resistance=hi.Uncertain(1e-4, deviation=2e-5))},
        boundary={**problem.boundary, "right": hi.Boundary(htc=8, ambient=hi.Column("air", noise=0.2))},
        initial=hi.Initial(hi.Uncertain(20, deviation=0.5)),
        data=hi.Data(problem.data.times, {**problem.data.columns, **ambient}),
        sensor=[replace(near, at_deviation=2e-4, noise=0.05, time_constant=0.3), replace(far, end=50), gauge],
    )
    found = assumptions(stored, stated)
    assert told(found.rows[""]) == {
        ("body", "shape"): "slab; heat flows only through its thickness",
        ("wall", "thickness"): "10 mm",
        ("coat", "thickness"): "50 µm",
        ("wall", "conductivity"): "14 + 0.015*T W/(m·K)",
        ("wall", "heat capacity"): "4 MJ/(m³·K) 3 %",
        ("coat", "conductivity"): "1 to 2 W/(m·K), by a table of temperature with 2 rows",
        ("coat", "density"): "900 kg/m³",
        ("coat", "specific heat"): "800 J/(kg·K)",
        ("bond", "between"): "wall and coat",
        ("bond", "contact resistance"): "100 mm²·K/W 20 mm²·K/W",
        ("left", "heat flux"): "estimated, as q(t)",
        ("right", "heat transfer coefficient"): "8 W/(m²·K)",
        ("right", "ambient temperature"): "18 to 22 °C, as logged in “air” 0.2 K in each reading",
        ("body", "temperature"): "20 °C 0.5 K",
        ("near", "lag"): "300 ms",
    }
    first, second, third = found.instruments
    assert first == ("near", "2 mm", "0.2 mm", "0.05 K", "fitted")
    assert second.noise.endswith("K, estimated") and second.use == "fitted until 50 s"
    assert third == ("gauge", "heat flux: mean over left", "", "–", "check only")


def test_a_later_experiment_lists_only_what_differs(stored, problem):
    cooled = replace(problem, boundary={**problem.boundary, "right": hi.Boundary(temperature=20)})
    found = assumptions(stored, Experiments({"a": problem, "b": cooled}))
    assert told(found.rows["a"])["right", ""] == "insulated"
    assert told(found.rows["b"]) == {("right", "temperature"): "20 °C"}
    assert told(found.dropped["b"]) == {("right", ""): "insulated"}


def test_a_saved_page_and_a_comparison_have_what_the_case_stated(problem, result, tmp_path):
    stated = replace(
        problem,
        region={"wall": hi.Region(conductivity=hi.Uncertain(15, deviation=0.4), heat_capacity=4e6)},
        test={"number": "B-7", "author": "Lab <2>", "date": "2026-03-04", "notes": "Second run."},
    )
    hi.run(stated).save(tmp_path / "a")
    page = words((tmp_path / "a" / "report.html").read_text("utf-8"))
    assert "Test B-7 Author Lab <2> Date 2026-03-04 Second run." in page
    assert "conductivity 15 W/(m·K) 0.4 W/(m·K)" in page
    result.save(tmp_path / "b")
    in_process("compare", tmp_path / "a", tmp_path / "b", "-o", tmp_path / "both.html")
    assert "a Wall B-7, Lab <2>, 2026-03-04 galerkin" in words((tmp_path / "both.html").read_text("utf-8"))
