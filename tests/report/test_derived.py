from dataclasses import replace

import numpy as np
import pytest

import heatinv as hi
from heatinv.report import render
from heatinv.report.derived import draw_contributions, faces


def test_a_cooled_face_shows_its_htc_against_time_and_temperature(problem):
    result = hi.run(problem.with_values({("boundary", "left", "ambient"): 500}))
    ((names, figure, _),) = faces(result, "q", problem, None)
    table, (temperature, heat, by_time, by_temperature) = result.tables["q.surface"], figure.axes
    assert names == ["q.surface"]
    np.testing.assert_array_equal(temperature.lines[0].get_ydata(), table["temperature"])
    assert heat.lines[0].get_ydata()[-1] == pytest.approx(2e5 * (1 - np.cos(3)), rel=0.01)
    np.testing.assert_array_equal(by_time.lines[0].get_xydata().T, [table["t"], table["htc"]])
    np.testing.assert_array_equal(by_temperature.lines[0].get_xydata().T, [table["temperature"], table["htc"]])


def test_a_face_of_a_mesh_shows_a_map(result, problem):
    t, x = np.repeat([0.0, 1, 2], 2), np.tile([0, 0.1], 3)
    whole = {key: column for key, column in result.tables["q.surface"].items() if "htc" not in key}
    tables = {"q.surface": whole, "q.local": {"t": t, "x": x, "temperature": t + 100 * x}}
    ((_, figure, _),) = faces(replace(result, tables=tables), "q", problem, None)
    np.testing.assert_array_equal(figure.axes[2].collections[0].get_array(), [[0, 1, 2], [10, 11, 12]])


@pytest.mark.parametrize(
    ("shape", "told"),
    [
        ("slab", "1 kW per m² of the face"),
        ("cylinder", "628 W per metre of length"),  # 2π r q
        ("sphere", "126 W over the whole face"),  # 4π r² q
    ],
)
def test_a_steady_heat_rate_is_given_in_the_unit_of_its_shape(shape, told):
    drop = {"slab": 0.1, "cylinder": 0.1 * np.log(2), "sphere": 0.05}[shape] * 1000 / 10
    problem = hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("wall", 0.1)], shape=shape, inner_radius=0.1 * (shape != "slab")),
        region={"wall": hi.Region(conductivity=10)},
        boundary={"left": hi.Boundary(flux=hi.Unknown("q")), "right": hi.Boundary(temperature=20)},
        sensor=[hi.Sensor(name="face", on="left", value=20 + drop, noise=1e-3)],
    )
    (face,) = faces(hi.run(problem), "q", problem, None)
    assert told in face.words


@pytest.mark.parametrize(
    ("dimension", "axisymmetric", "unit"), [(1, False, "J/m²"), (2, False, "J/m"), (2, True, "J"), (3, False, "J")]
)
def test_the_heat_of_a_mesh_is_per_what_it_leaves_out(result, problem, dimension, axisymmetric, unit):
    meshed = replace(problem, geometry=hi.Geometry(mesh="body.msh", axisymmetric=axisymmetric))
    (face,) = faces(result, "q", meshed, {"left": np.zeros((1, dimension, dimension))})
    assert face.figure.axes[1].get_ylabel() == unit


def test_the_sources_of_a_band_are_ranked_and_add_up_to_it(problem):
    doubted = problem.with_values(
        {("region", "wall", "heat_capacity"): hi.Uncertain(4e6, relative_deviation=0.1, name="<steel>")}
    )
    result = hi.run(doubted)
    page = render(result, doubted, None).partition("What makes the bands wide")[2]
    assert 0 < page.index("&lt;steel&gt;") < page.index("noise and smoothing")
    total, *parts = (line.get_ydata() for line in draw_contributions(result, "q").axes[0].lines)
    np.testing.assert_allclose([total, np.hypot(*parts)], [(result["q"].upper - result["q"].lower) / 2] * 2)
