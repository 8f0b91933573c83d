import io
from dataclasses import replace

import numpy as np
import pytest

from heatinv.analysis.prefixes import Scale, scale_for
from heatinv.analysis.record import Derived
from heatinv.analysis.summary import figure_texts
from heatinv.report import draw_unknown
from heatinv.report.style import use_engineering_units
from heatinv.report.svg import inline
from heatinv.report.ticks import use_moving_ticks
from heatinv.report.words import amount, typeset
from report.pages import figure_words


@pytest.mark.parametrize(
    ("value", "unit", "told"),
    [
        (2.99e6, "W/m²", "2.99 MW/m²"),
        (-608e3, "J/m", "−608 kJ/m"),
        (1.06e-3, "s", "1.06 ms"),
        (86400, "s", "24 h"),
        (0.002, "m", "2 mm"),
        (25e-6, "m", "25 µm"),
        (1.4e-4, "m²·K/W", "140 mm²·K/W"),
        (3860, "W/(m²·K)", "3,860 W/(m²·K)"),
        (1200, "°C", "1,200 °C"),
        (1200, "K", "1,200 K"),
        (0.004, "1/s", "0.004 1/s"),
        (0, "W", "0 W"),
        (np.inf, "W", "∞ W"),
    ],
)
def test_a_value_is_written_as_an_engineer_would(value, unit, told):
    assert amount(value, unit) == told


def test_a_short_record_that_begins_late_stays_in_seconds():
    assert scale_for([50_000, 50_060], "s").unit == "s"


@pytest.mark.parametrize(
    ("numbers", "told"),
    [
        ((2990, 2960, 3020), "2.990 ± 0.030"),
        ((-18, -2218, 2182), "0.0 ± 2.2"),
        ((99_910, 99_390, 101_510), "99.9 (+1.6/−0.5)"),
        ((5000, 5000, 5300), "5.00 (+0.30/−0.00)"),
        ((5000, 4000, np.inf), "5 (+∞/−1)"),
        ((2e-6, 1.9e-6, 2.1e-6), "2×10⁻⁹ ± 10⁻¹⁰"),
        ((7654, np.nan, np.nan), "7.654 "),
    ],
)
def test_a_value_and_its_interval_end_at_one_digit(numbers, told):
    assert typeset(" ".join(figure_texts(Derived(*numbers, "W", {}), Scale(1e3, "kW")))) == told


def test_the_summary_gives_a_constant_in_its_engineering_unit(with_unknown):
    found = with_unknown({}, 1.06e-3, 1.01e-3, 1.11e-3, "time_constant", "s")
    assert "q = 1.060 ms; 95 % band 1.010 to 1.110" in repr(replace(found, sensors={}))


def test_each_tick_on_the_page_stands_at_its_value_and_a_programs_figure_stays_in_si(with_unknown):
    t = np.linspace(0, 172_800, 50)
    found = with_unknown({"t": t}, 20 * t, 20 * t - 1, 20 * t + 1)
    figure = draw_unknown(found, "q")
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("t (s)", "q (W/m²)")
    assert {"t (h)", "q (MW/m²)", "40"} <= figure_words(inline(draw_unknown(found, "q"), ""))[0]
    use_engineering_units(figure)
    for labels, along, factor in ((axes.get_xticklabels(), 0, 3600), (axes.get_yticklabels(), 1, 1e6)):
        told = [factor * float(label.get_text().replace("−", "-")) for label in labels]
        assert told == pytest.approx([label.get_position()[along] for label in labels])


def test_the_quicker_ticks_draw_what_matplotlibs_own_do(with_unknown):
    x, t = np.linspace(0, 1, 5), np.linspace(0, 20, 5)
    value = 10 ** (4 * x[:, None] + t / 100)
    figure = draw_unknown(with_unknown({"x": x, "t": t}, value, value / 2, value * 2, "htc"), "q")
    own, quick = io.BytesIO(), io.BytesIO()
    figure.savefig(own, format="raw", dpi=40)
    use_moving_ticks(figure)
    figure.savefig(quick, format="raw", dpi=40)
    assert own.getvalue() == quick.getvalue()
