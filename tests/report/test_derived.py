from dataclasses import replace

import numpy as np
import pytest

import heatinv as hi
from heatinv.report import render
from heatinv.report.derived import derived_figures, draw_contributions


def test_a_cooled_face_shows_its_htc_against_time_and_temperature(problem):
    result = hi.run(problem.with_values({("boundary", "left", "ambient"): 500}))
    ((names, figure),) = derived_figures(result, "q")
    table, (temperature, heat, by_time, by_temperature) = result.tables["q.surface"], figure.axes
    assert names == ["q.surface"]
    np.testing.assert_array_equal(temperature.lines[0].get_ydata(), table["temperature"])
    assert heat.lines[0].get_ydata()[-1] == pytest.approx(2e5 * (1 - np.cos(3)), rel=0.01)
    np.testing.assert_array_equal(by_time.lines[0].get_xydata().T, [table["t"], table["htc"]])
    np.testing.assert_array_equal(by_temperature.lines[0].get_xydata().T, [table["temperature"], table["htc"]])


def test_a_face_of_a_mesh_shows_a_map(result):
    t, x = np.repeat([0.0, 1, 2], 2), np.tile([0, 0.1], 3)
    whole = {key: column for key, column in result.tables["q.surface"].items() if "htc" not in key}
    tables = {"q.surface": whole, "q.local": {"t": t, "x": x, "temperature": t + 100 * x}}
    ((_, figure),) = derived_figures(replace(result, tables=tables), "q")
    np.testing.assert_array_equal(figure.axes[2].collections[0].get_array(), [[0, 1, 2], [10, 11, 12]])


def test_the_sources_of_a_band_are_ranked_and_add_up_to_it(problem):
    doubted = problem.with_values(
        {("region", "wall", "heat_capacity"): hi.Uncertain(4e6, relative_deviation=0.1, name="<steel>")}
    )
    result = hi.run(doubted)
    page = render(result, doubted, None).partition("What makes the bands wide")[2]
    assert 0 < page.index("&lt;steel&gt;") < page.index("noise and smoothing")
    total, *parts = (line.get_ydata() for line in draw_contributions(result, "q").axes[0].lines)
    np.testing.assert_allclose([total, np.hypot(*parts)], [(result["q"].upper - result["q"].lower) / 2] * 2)
