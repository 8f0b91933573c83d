import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from heatinv.analysis.strides import strided
from heatinv.report import render
from heatinv.report.films import draw_film, pictures_of
from heatinv.report.interactive.payload import MOST_BYTES, Payload, View
from report.pages import figure_words, words


def test_a_film_shows_its_clearest_frame_the_right_way_up(film):
    measured, model, _, residual, _, pixel, misfits = draw_film(pictures_of(film)).axes
    shown = [axes.collections[0].get_array().filled(np.nan) for axes in (measured, model, residual)]
    frame = film.measured[10, ::-1], film.model[10, ::-1]
    np.testing.assert_array_equal(shown, [*frame, frame[0] - frame[1]])
    assert measured.get_ylim() == (0, 0.03)
    assert pixel.get_legend().get_texts()[0].get_text() == "y = 10 mm, x = 20 mm"
    np.testing.assert_allclose(misfits.lines[0].get_ydata(), 0.1, rtol=0.1)


@pytest.mark.parametrize("kind", ["line", "angled", "still"])
def test_other_kinds_of_film(film, kind):
    changes = {
        "line": {"axes": {"x": film.axes["x"]}, "measured": film.measured[:, 20], "model": film.model[:, 20]},
        "angled": {"axes": {"row": np.arange(31), "column": np.arange(41)}, "noise": np.nan},
        "still": {"times": film.times[:1], "measured": film.measured[10:11], "model": film.model[10:11]},
    }
    axes = draw_film(pictures_of(replace(film, **changes[kind]))).axes[1]
    assert axes.collections[0].get_array().max() == pytest.approx(70)
    assert axes.get_xlabel() == {"line": "t (s)", "angled": "column", "still": "x (m)"}[kind]
    assert axes.yaxis_inverted() == (kind == "angled")


def test_a_camera_without_sensors_and_a_map_too_large_to_copy(with_unknown, problem, film):
    axes = {"x": np.linspace(0, 0.064, 640), "y": np.linspace(0, 0.051, 512), "t": np.linspace(0, 4, 1000)}
    along_x = np.sin(axes["x"] / 0.064 * np.pi).astype(np.float32)[:, None, None]
    value, lower, upper = (np.broadcast_to(3e6 * along_x + shift, (640, 512, 1000)) for shift in (0, -1e4, 1e4))
    found = replace(with_unknown(axes, value, lower, upper), sensors={}, tables={}, cameras={"IR": film})
    tracemalloc.start()
    try:
        summary = repr(found)
        page = render(found, problem, None)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < value.size / 2  # bytes; a mere mask of the map would take twice as many
    assert len(page) < 8_000_000
    assert "q(x, y, t) in MW/m²: highest 3.000 ± 0.010" in summary and "of a sample" in summary
    assert "IR: misfit 0.11 K rms, noise 0.1 K; 41 × 31 pixels, 21 readings left out" in summary
    assert "Fitted to the frames of 1 camera" in words(page)
    assert "41 × 31 0.11 K 0.1 K 1.10 21 readings (dead)" in words(page)
    assert {"Measured (°C)", "Model (°C)", "Residual (K)", "x (mm)"} <= figure_words(page)[1]
    assert found.plot().axes[0].texts[0].get_text() == "Measured (°C)"


@pytest.mark.parametrize("shape", [(640, 512, 1000), (24, 3_000_000), (3, 3), (1, 5000, 5000)])
def test_strides_keep_short_axes_and_fill_their_room(shape):
    kept = np.broadcast_to(0, shape)[strided(shape, 100_000)]
    assert min(np.prod(shape), 50_000) <= kept.size <= 100_000
    assert all(count == size for count, size in zip(kept.shape, shape, strict=True) if size < 40)


def test_a_page_takes_no_views_beyond_its_room():
    payload = Payload()
    views = [View([{"y": np.full(MOST_BYTES // 20, float(number))}], {}) for number in range(3)]
    assert [payload.add(view) for view in views] == [0, 1, None]
