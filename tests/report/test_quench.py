"""A thin plate that cools by Newton's law: T = 60 + 740 exp(−t / 10 s), with h = 400 W/(m²·K) on 4 kJ/(m²·K)."""

from dataclasses import replace

import numpy as np
import pytest

import heatinv as hi
from heatinv.analysis.record import Derived
from heatinv.report import render
from heatinv.report.cooling import draw_quench
from heatinv.report.quench import quench_of
from report.pages import figure_words, words

TIMES = np.linspace(0, 30, 301)
SURFACE = 60 + 740 * np.exp(-TIMES / 10)
FLUX = 400 * (SURFACE - 60)


@pytest.fixture
def quenched(with_unknown, problem):
    def build(argument, quantity):
        line = TIMES if argument == "t" else SURFACE[::-1]
        value = np.full(301, 400.0) if quantity == "htc" else -FLUX
        found = with_unknown(
            {argument: line}, value, value - 0.1 * np.abs(value), value + 0.1 * np.abs(value), quantity
        )
        surface = {"t": TIMES, "temperature": SURFACE, "heat_rate": -FLUX, "heat": 4000 * (SURFACE - 800)}
        boundary = hi.Boundary(**{quantity: hi.Unknown("q", of=[argument])}, ambient=60)
        found = replace(found, times=TIMES, sensors={}, tables={"q.surface": surface})
        return found, replace(problem, boundary={"left": boundary})

    return build


@pytest.mark.parametrize("has_case", [True, False])
@pytest.mark.parametrize(("argument", "quantity"), [("T", "htc"), ("t", "htc"), ("t", "flux")])
def test_any_form_of_unknown_gives_the_same_curves(quenched, argument, quantity, has_case):
    found, problem = quenched(argument, quantity)
    quench = quench_of(found, "q", problem if has_case else None)
    (boiling,) = quench.boiling
    flux = 400 * (boiling.temperatures - 60)
    np.testing.assert_allclose(boiling.flux, [flux, 0.9 * flux, 1.1 * flux], rtol=1e-6)
    np.testing.assert_allclose(quench.coolings[0].rates, (SURFACE - 60) / 10, rtol=0.01)


def test_the_page_marks_the_points_of_a_boiling_curve(quenched):
    found, problem = quenched("T", "htc")
    derived = {
        "q.critical_flux": Derived(176e3, 170e3, 180e3, "W/m²", {"T": 500}),
        "q.critical_temperature": Derived(500, 480, 510, "°C", {}),
        "q.leidenfrost_temperature": Derived(700, 690, 720, "°C", {}),
    }
    found = replace(found, derived=derived)
    boiling = draw_quench(found, quench_of(found, "q", problem)).axes[0]
    marks = [line.get_xydata() for line in boiling.lines[1:]]
    np.testing.assert_allclose(np.concatenate(marks).T, [[480, 510, 500, 690, 720, 700], [176e3] * 3 + [256e3] * 3])
    page = render(found, problem, None)
    assert {"critical flux, 176 kW/m² at 500 °C", "Leidenfrost point at 700 °C"} <= figure_words(page)[1]
    assert "The greatest cooling rate is 73.6 K/s at 800 °C for the surface" in words(page)
    assert "has taken out of the body is 2.81 MJ" in words(page)


def test_a_heated_wall_is_no_quench(result, problem):
    assert quench_of(result, "q", problem) is None


def test_no_ambient_is_made_up_for_a_bath_that_warmed(quenched):
    found, _ = quenched("T", "htc")
    found.tables["q.surface"]["heat_rate"] = -400 * (SURFACE - 60 - 200 * np.sin(TIMES / 10))
    assert quench_of(found, "q").boiling == []


def test_a_coefficient_of_place_and_temperature_gives_a_curve_at_each_of_three_places(with_unknown, result, problem):
    x = np.linspace(0, 0.01, 11)
    htc = np.outer(400 + 1e4 * x, np.ones(301))
    found = with_unknown({"x": x, "T": SURFACE[::-1]}, htc, htc - 1, htc + 1, "htc")
    sensors = {"near": replace(result.sensors["near"], measured=SURFACE, model=SURFACE)}
    found = replace(found, times=TIMES, sensors=sensors, tables={})
    cooled = replace(problem, boundary={"left": hi.Boundary(htc=hi.Unknown("q", of=["T"]), ambient=60)})
    quench = quench_of(found, "q", cooled)
    assert [(own.name, round(own.flux.value[-1] / 740)) for own in quench.boiling] == [
        ("x = 1 mm", 410),
        ("x = 5 mm", 450),
        ("x = 9 mm", 490),
    ]
    assert len(draw_quench(found, quench).axes) == 3
