import io
import json
import re
import warnings
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

import heatinv as hi
from heatinv.report import draw_fit, draw_unknown, render, svg
from heatinv.report.choices import choice_rows
from heatinv.report.style import Ticks
from report.pages import figure_words, words

AWKWARD = ["<b>$\\x^$&", "温度🔥", "_حرارة"]


def test_the_saved_page_stands_alone_and_leaves_matplotlib_as_it_was(result, tmp_path):
    before = dict(matplotlib.rcParams.copy())
    replace(result, inputs={"log.csv": "ab12" * 16}, timings={"Assembling": 1.234}).save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert dict(matplotlib.rcParams.copy()) == before
    assert not re.search(r"<script|https?:|(href|src)=\"(?!#|data:)|url\((?!#)", page)
    for told in ("q(t) · Heat flux, boundary left", "122 readings from 2 sensors", "do not cover errors in the stated"):
        assert told in words(page)
    assert "gauge check none" in words(page)
    assert "Assembling 1.23 s" in words(page)
    assert f"Input files and their SHA-256 log.csv {'ab12' * 16}" in words(page)
    assert "Read this" not in page
    unknown, surface, fit, placement = figure_words(page)
    assert {"Surface temperature", "Heat into the body so far", "kJ/m²"} <= surface
    assert {"q (kW/m²)", "t (s)", "95 % band"} <= unknown
    assert {"near", "far"} <= fit & placement


def test_constants_warnings_and_choices(result, problem):
    bands = {"k": (15.0312, 14.91, 15.15), "C": (4.012e6, 3.9e6, 4.1e6)}
    unknowns = {
        name: replace(result["q"], name=name, axes={}, value=np.array(mid), lower=np.array(low), upper=np.array(high))
        for name, (mid, low, high) in bands.items()
    }
    changed = replace(
        result,
        unknowns=unknowns,
        correlations={"k": {"k": 1, "C": -0.987}, "C": {"k": -0.987, "C": 1}},
        warnings=("The log has a gap.",),
        tables={"lcurve": {"weight": np.ones(2)}},
        choices={"strategy": {"tried_weights": np.linspace(1, 5, 9000), "steps": [{"size": 0.5}] * 9000}},
    )
    page = render(changed, problem, None)
    told = words(page)
    assert "15.03 14.91 15.15" in told
    assert "k and C −0.987 hard to tell apart" in told
    assert page.index("The log has a gap.") < page.index("<table")
    assert "Strategy: tried weights 9,000 values from 1 to 5" in told
    assert "More numbers are in lcurve.csv" in told
    assert len(told) < 3000


def test_each_extreme_has_its_own_band_and_place(with_unknown, problem):
    value = np.array([-3180, 500, 149_712, 900, 800])
    lower, upper = value + np.array([[-12_000, -100, -2000, -100, -100], [12_000, 100, 9000, 100, 100]])
    found = with_unknown({"t": np.arange(5.0)}, value, lower, upper)
    assert "in kW/m²: highest 149.7 (+9.0/-2.0), lowest -3 ± 12; 95 % band typically ± 0.1" in repr(found)
    told = words(render(found, problem, None))
    assert "highest 149.7 (+9.0/−2.0) kW/m² at t = 2 s lowest −3 ± 12 kW/m² at t = 0 s" in told
    assert "noise is estimated from those same misses" in told


def test_any_plugins_choices_are_shown_in_its_own_words_and_lists_are_folded():
    backend = {"cold": {"nodes": 1129, "petsc": {"ksp_type": "preonly"}}}
    strategy = {"penalty": 2, "own_knob": True, "stages": {"first": {"size": 0.25}}}
    choices = {"backend": backend, "strategy": strategy, "basis_size": {"q": {"t": 33, "x": 15}, "k": {}}}
    main, details = choice_rows(choices, ["cold"])
    assert dict(main) == {
        "Backend, in cold: nodes": "1,129",
        "Strategy: penalty": "2",
        "Strategy: own knob": "yes",
        "Functions that make up q": "33 in t × 15 in x",
    }
    assert dict(details) == {"Backend, in cold: petsc": "ksp_type: preonly", "Strategy: stages": "first: (size: 0.25)"}


def peaked(with_unknown, arguments, half_width):
    """A result whose unknown is 1, but for 7,654 at the third point along each argument."""
    value = np.ones((5,) * len(arguments))
    value[(2,) * len(arguments)] = 7654
    return with_unknown({name: np.arange(5.0) for name in arguments}, value, value - half_width, value + half_width)


@pytest.mark.parametrize("arguments", ["", "t", "xt"])
def test_a_failed_fit_says_so_first_and_gives_no_answer(with_unknown, problem, arguments):
    good = peaked(with_unknown, arguments, 10)
    assert "failed" not in words(render(good, problem, None)).lower()
    failed = replace(good, converged=False, warnings=("The fit stalled.",))
    page = render(failed, problem, None)
    assert re.search("<title>FAILED FIT, NO ANSWER: Wall</title>", page)
    body = page.partition("<body>")[2]
    assert words(body).startswith("No answer: the fit failed The fit did not converge. This page shows the best state")
    assert "What may have gone wrong The fit stalled." in words(body)
    assert not re.search('class="answers"|95 %|Estimate|net heat', body)
    assert ("7.654" in words(body)) == (not arguments)
    drawn = figure_words(svg.inline(draw_unknown(failed, "q"), ""))[0]
    assert any("failed fit, no answer" in text for text in drawn)
    assert failed._repr_html_().startswith("<p><strong>No answer")


@pytest.mark.parametrize("arguments", ["", "t", "xt"])
@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e200])
def test_a_fit_that_ran_away_still_makes_a_page(with_unknown, problem, arguments, wild):
    failed = replace(peaked(with_unknown, arguments, np.nan), converged=False, tables={})
    failed["q"].value[(0,) * len(arguments)] = wild
    assert "No answer" in words(render(failed, problem, None))


@pytest.mark.parametrize("arguments", ["", "t", "xt", "xyt"])
def test_an_answer_without_a_band_says_so_in_every_file(with_unknown, tmp_path, arguments):
    found = peaked(with_unknown, arguments, np.nan)
    found.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(
        told in words(page) for told in ("7.654 kW/m²", "No band: the strategy gives none", "There are no bands")
    )
    assert "95 %" not in page
    assert not re.search(r"\bnan\b", words(page))
    figure = draw_unknown(found, "q")
    assert any(line.get_xydata().max() == 7654 for axes in figure.axes for line in axes.lines)
    assert any("no band" in text for text in figure_words(svg.inline(figure, ""))[0])
    assert "7654,,\n" in (tmp_path / "q.csv").read_text()
    assert json.loads((tmp_path / "result.json").read_text("utf-8"))["unknowns"]["q"]["band"] == "none"
    loaded = hi.Result.load(tmp_path)["q"]
    np.testing.assert_array_equal(loaded.value, found["q"].value)
    assert np.isnan([loaded.lower, loaded.upper]).all()


@pytest.mark.parametrize("times", [None, np.arange(5.0)], ids=["steady", "transient"])
def test_users_text_stays_text(with_sensors, problem, times):
    values = np.ones((3, 1 if times is None else 5))
    changed = replace(with_sensors(times, values, values, AWKWARD), title="<script>$a$ 🔥", warnings=("<i>&",))
    named = replace(problem, sensor=[replace(one, name=new) for one, new in zip(problem.sensor, AWKWARD, strict=True)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        page = render(changed, named, None)
        draw_fit(changed).savefig(io.BytesIO(), format="png", dpi=30)
    assert "<script" not in page
    assert all(text in words(page) for text in ("<script>$a$ 🔥", "<i>&", *AWKWARD))
    *_, fit, placement = figure_words(page)
    assert set(AWKWARD) <= fit & placement


@pytest.mark.parametrize(("count", "rows"), [(2000, 1), (2000, 200), (2, 1_000_000)])
def test_large_results_make_small_pages(with_sensors, with_unknown, problem, count, rows):
    times, measured = np.arange(float(rows)), np.random.default_rng(4).normal(0, 0.1, (count, rows))
    measured[-1] += 5
    large = with_sensors(times if rows > 1 else None, measured, 0 * measured)
    large = replace(large, unknowns=with_unknown({"t": times}, measured[0], measured[0] - 1, measured[0] + 1).unknowns)
    sensors = [hi.Sensor(name=f"s{index}", at=[0.01 * index / count]) for index in range(count)]
    page = render(large, replace(problem, sensor=sensors), None)
    # Only a long record brings plotly along.
    assert len(page.encode()) < (4_000_000 if rows > 1000 else 1_000_000)
    assert f" s{count - 1} " in words(page)


@pytest.mark.parametrize(("fill", "told"), [(np.nan, "No output point lies on"), (0.0, "highest 0 ± 0 W/m²")])
def test_a_blank_or_flat_map_still_makes_a_page(with_unknown, problem, fill, told):
    value = np.full((4, 1, 3), fill)
    axes = {"x": np.arange(4.0), "y": np.zeros(1), "t": np.arange(3.0)}
    assert told in words(render(with_unknown(axes, value, value, value), problem, None))


def test_ids_are_unique_and_text_is_text_whatever_the_users_settings(with_unknown, problem):
    settings = {"svg.hashsalt": "fixed", "svg.fonttype": "path", "svg.image_inline": False, "text.usetex": True}
    with matplotlib.rc_context(settings):
        page = render(peaked(with_unknown, "xt", 10), problem, None)
    ids = re.findall(r'\sid="([^"]*)"', page)
    assert len(ids) == len(set(ids))
    assert set() < set(re.findall(r'(?:href="|url\()#([\w-]+)', page)) <= set(ids)
    assert {"q (kW/m²)", "2"} <= figure_words(page)[0]
    assert 'href="data:image/png' in page
    assert page.count("<style") == 1


@pytest.mark.parametrize(
    ("ticks", "labels"),
    [
        ([-0.1, 1e-17, 0.1], ["−0.1", "0", "0.1"]),
        ([1000.001, 1000.002], ["1,000.001", "1,000.002"]),
        ([0, 5e5, 1e6], ["0", "5×10⁵", "10⁶"]),
        ([1e-9, 1e-3, 1e3], ["10⁻⁹", "0.001", "1,000"]),
        ([5e6, 1e7, 1.5e7], ["5×10⁶", "10⁷", "1.5×10⁷"]),
        ([1.7e9 + 10, 1.7e9 + 20], ["1,700,000,010", "1,700,000,020"]),
    ],
)
def test_each_tick_says_its_whole_number(ticks, labels):
    assert Ticks().format_ticks(ticks) == labels
