import numpy as np
import pytest

from heatinv.report import draw_unknown


def band_of(axes):
    return np.concatenate([path.vertices for path in axes.collections[0].get_paths()])[:, 1]


def test_a_curve_is_drawn_in_its_band_with_units(result):
    (axes,) = draw_unknown(result, "q").axes
    np.testing.assert_array_equal(axes.lines[0].get_xydata().T, [result.times, result["q"].value])
    assert set(band_of(axes)) == {*result["q"].lower, *result["q"].upper}
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("t (s)", "q (W/m²)")
    assert not any("leaves" in text.get_text() for text in axes.texts)


def test_a_constant_is_drawn_in_its_interval(with_unknown):
    (axes,) = draw_unknown(with_unknown({}, 5.0, 4.0, 7.0), "q").axes
    assert [list(line.get_xdata()) for line in axes.lines] == [[4, 7], [5]]


def test_a_very_wide_stretch_leaves_the_plot_and_says_so(with_unknown):
    x = np.linspace(20, 500, 101)
    value = 15 + x / 100
    upper = np.where(x > 450, 1e130, value + 0.2)
    (axes,) = draw_unknown(with_unknown({"T": x}, value, value - 0.2, upper, "conductivity", "W/(m·K)"), "q").axes
    assert np.ptp(value) > 0.4 * np.ptp(axes.get_ylim())
    (arrows,) = [line for line in axes.lines if line.get_marker() == "^"]
    assert arrows.get_xdata().min() > 450
    assert any("leaves the plot" in text.get_text() for text in axes.texts)
    assert axes.get_xlabel() == "T (°C)"


@pytest.mark.parametrize(("quantity", "scale"), [("htc", "log"), ("flux", "linear")])
def test_only_a_positive_property_gets_a_logarithmic_scale(with_unknown, quantity, scale):
    x = np.linspace(0, 1, 50)
    value = 10 ** (1 + 4 * x)
    (axes,) = draw_unknown(with_unknown({"x": x}, value, value / 2, value * 2, quantity), "q").axes
    assert axes.get_yscale() == scale


def test_two_arguments_give_maps_and_cuts_through_the_peak(with_unknown):
    x, t = np.linspace(0, 1, 11), np.linspace(0, 20, 21)
    value = np.exp(-((x[:, None] - 0.3) ** 2) / 0.02 - (t - 12) ** 2 / 8)
    value[-2:] = np.nan
    half = 0.01 + 0 * value + t / 1000
    figure = draw_unknown(with_unknown({"x": x, "t": t}, value, value - half, value + half), "q")
    estimate, _, doubt, _, along_t, along_x = figure.axes
    np.testing.assert_array_equal(estimate.collections[0].get_array().filled(np.nan), value)
    np.testing.assert_allclose(doubt.collections[0].get_array().filled(np.nan), half)
    assert (estimate.get_xlabel(), estimate.get_ylabel()) == ("t (s)", "x (m)")
    np.testing.assert_array_equal(along_t.lines[0].get_ydata(), value[3])
    np.testing.assert_array_equal(along_x.lines[0].get_ydata(), value[:, 12])
    assert along_x.get_legend().get_texts()[0].get_text() == "t = 12 s"
    assert all(np.isfinite(line.get_ydata()).all() for line in along_t.lines)


def test_an_arc_length_is_drawn_against_time(with_unknown):
    s, t = np.linspace(0, 1, 11), np.linspace(0, 20, 21)
    value = s[:, None] + t
    estimate = draw_unknown(with_unknown({"s": s, "t": t}, value, value - 1, value + 1), "q").axes[0]
    np.testing.assert_array_equal(estimate.collections[0].get_array(), value)
    assert (estimate.get_xlabel(), estimate.get_ylabel()) == ("t (s)", "s (m)")


def test_four_arguments_are_sliced_through_the_peak(with_unknown):
    axes = {name: np.arange(float(size)) for name, size in zip("tzxy", (6, 5, 4, 3), strict=True)}
    value = np.random.default_rng(1).random((6, 5, 4, 3))
    value[4, 1, 2, 0] = 9
    first = draw_unknown(with_unknown(axes, value, value - 1, value + 1), "q").axes[0]
    np.testing.assert_array_equal(first.collections[0].get_array(), value[4, 1].T)
    assert first.texts[0].get_text() == "q (W/m²) at z = 1 m, t = 4 s"


def test_a_spike_survives_in_a_long_map(with_unknown):
    value = np.zeros((5, 50_000))
    value[2, 31_234] = -7
    axes = {"x": np.arange(5.0), "t": np.arange(50_000.0)}
    drawn = draw_unknown(with_unknown(axes, value, value - 1, value + 1), "q").axes[0].collections[0].get_array()
    assert drawn.min() == -7
    assert drawn.size < 5000


def test_a_map_whose_rows_run_downwards_is_drawn_the_right_way_up(with_unknown):
    x, y = np.linspace(0, 1, 4), np.linspace(1, 0, 600)
    value = 0 * x[:, None] + y
    axes = draw_unknown(with_unknown({"x": x, "y": y}, value, value - 1, value + 1), "q").axes[0]
    (mesh,) = axes.collections
    np.testing.assert_allclose(mesh.get_array()[:, 0], mesh.get_coordinates()[1:, 0, 1], atol=0.01)
    assert axes.get_ylim() == (0, 1)
