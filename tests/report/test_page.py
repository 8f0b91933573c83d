import html
import io
import re
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import heatinv as hi
from heatinv.report import draw_fit, draw_unknown, render, svg
from heatinv.report.choices import choice_rows
from heatinv.report.style import Ticks

AWKWARD = ["<b>$\\x^$&", "温度🔥", "_حرارة"]


def words(page):
    return " ".join(html.unescape(re.sub(r"<style.*?</style>|<svg.*?</svg>|<[^>]*>", " ", page, flags=re.S)).split())


def figure_words(page):
    """Parsing also shows that each figure is well formed."""
    figures = [one.replace("xlink:", "") for one in re.findall(r"<svg.*?</svg>", page, flags=re.S)]
    return [{text.text for text in ElementTree.fromstring(one).iter("text")} for one in figures]


def test_the_saved_page_stands_alone_and_leaves_matplotlib_as_it_was(result, tmp_path):
    before = dict(matplotlib.rcParams.copy())
    replace(result, inputs={"log.csv": "ab12" * 16}, timings={"Assembling": 1.234}).save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert dict(matplotlib.rcParams.copy()) == before
    assert not re.search(r"<script|https?:|(href|src)=\"(?!#|data:)|url\((?!#)", page)
    for told in ("q(t) · Heat flux, boundary left", "122 readings from 2 sensors", "do not cover errors in the stated"):
        assert told in words(page)
    assert "gauge check mean over left none" in words(page)
    assert "Assembling 1.23 s" in words(page)
    assert f"Input files and their SHA-256 log.csv {'ab12' * 16}" in words(page)
    assert "Read this" not in page
    unknown, surface, fit, placement = figure_words(page)
    assert {"Surface temperature", "Heat into the body so far", "J/m²"} <= surface
    assert {"q (W/m²)", "t (s)", "95 % band"} <= unknown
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
        converged=False,
        tables={"lcurve": {"weight": np.ones(2)}},
        choices={"strategy": {"tried_weights": np.linspace(1, 5, 9000), "steps": [{"size": 0.5}] * 9000}},
    )
    page = render(changed, problem, None)
    told = words(page)
    assert "15.03 14.91 15.15" in told
    assert "k and C −0.987 hard to tell apart" in told
    assert page.index("did not converge") < page.index("The log has a gap.") < page.index("<table")
    assert "strategy: tried weights 9,000 values from 1 to 5" in told
    assert "More numbers are in lcurve.csv" in told
    assert len(told) < 2500


def test_each_extreme_has_its_own_band_and_place(with_unknown, problem):
    value = np.array([-3180, 500, 149_712, 900, 800])
    lower, upper = value + np.array([[-12_000, -100, -2000, -100, -100], [12_000, 100, 9000, 100, 100]])
    found = with_unknown({"t": np.arange(5.0)}, value, lower, upper)
    assert "W/m²: highest 149,700 (+9,000/-2,000), lowest -3,180 ± 12,000; 95 % band typically ± 100" in repr(found)
    told = words(render(found, problem, None))
    assert "highest 149,700 (+9,000/−2,000) W/m² at t = 2 s lowest −3,180 ± 12,000 W/m² at t = 0 s" in told
    assert "noise is estimated from those same misses" in told


def test_choices_are_put_plainly_and_details_are_folded():
    backend = {"cold": {"nodes": 1129, "petsc": {"ksp_type": "preonly"}}}
    strategy = {"penalty": 2, "iterations": 1, "own_knob": 3}
    main, details = choice_rows({"backend": backend, "strategy": strategy, "basis_size": {"q": {"t": 33, "x": 15}}})
    assert dict(main) == {
        "Nodes of the model, in cold": "1,129",
        "Smoothing acts on": "the curvature",
        "Functions that make up q": "33 in t × 15 in x",
    }
    assert dict(details) == {
        "Options of the linear solver, PETSc, in cold": "ksp_type: preonly",
        "Iterations of the last refit alone": "1",
        "strategy: own knob": "3",
    }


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
    assert len(page.encode()) < 1_000_000
    assert f" s{count - 1} " in words(page)


@pytest.mark.parametrize(("fill", "told"), [(np.nan, "No output point lies on"), (0.0, "highest 0 ± 0 W/m²")])
def test_a_blank_or_flat_map_still_makes_a_page(with_unknown, problem, fill, told):
    value = np.full((4, 1, 3), fill)
    axes = {"x": np.arange(4.0), "y": np.zeros(1), "t": np.arange(3.0)}
    assert told in words(render(with_unknown(axes, value, value, value), problem, None))


@pytest.mark.parametrize("arguments", ["t", "xt"])
def test_axes_come_out_as_matplotlib_would_draw_them(with_unknown, monkeypatch, arguments):
    value = np.geomspace(1e-3, 1e4, 7 ** len(arguments)).reshape((7,) * len(arguments))
    found = with_unknown({name: np.linspace(0, 0.3, 7) for name in arguments}, value, value / 2, 2 * value, "htc")
    quick = svg.inline(draw_unknown(found, "q"), "")
    monkeypatch.setattr(svg, "_numbered_axes", lambda _: [])
    usual = svg.inline(draw_unknown(found, "q"), "")
    names = r'(id="|#)\w+'
    assert re.sub(names, "", quick).splitlines() == re.sub(names, "", usual).splitlines()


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
