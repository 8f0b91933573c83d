"""Warnings and limits that guard against a wrong number, or against running out of memory."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import heatinv as hi
from case.test_units import wall
from heatinv_backends.linear import physics
from heatinv_backends.models import layered


def steady(region, faces, places=(0.005,), unit="K"):
    return wall(
        initial=None,
        time=None,
        temperature_unit=unit,
        region={"wall": region},
        boundary={name: {"temperature": value} for name, value in faces.items()},
        sensor=[{"at": at} for at in places],
    )


@pytest.mark.parametrize(
    ("unit", "more", "warns"), [("K", {}, True), ("K", {"ambient": 0}, False), ("degC", {}, False)]
)
def test_a_loss_towards_absolute_zero_is_warned_of(unit, more, warns):
    result = hi.simulate(steady({"conductivity": 200, "loss": 8000, **more}, {"left": 350}, unit=unit))
    assert ["towards 0 K" in warning for warning in result.warnings] == [True] * warns


def test_a_coarser_grids_warning_does_not_outlive_it():
    """The first grid overshoots the cold end of the table. The truth is from Kirchhoff's transform."""
    rows = np.array([[4, 0.25], [10, 0.9], [20, 2.2], [40, 4.7], [80, 8], [150, 11], [300, 15]])
    problem = steady({"conductivity": hi.Table(rows, of="T")}, {"left": 300, "right": 4}, (0.005, 0.009))
    result = hi.simulate(problem)
    temperatures = np.linspace(4, 300, 29_601)
    integral = cumulative_trapezoid(np.interp(temperatures, *rows.T), temperatures, initial=0)
    truth = np.interp(np.array([0.5, 0.1]) * integral[-1], integral, temperatures)
    assert [trace.model[0] for trace in result.sensors.values()] == pytest.approx(truth, abs=0.01)
    assert result.warnings == ()


def test_a_1d_grid_too_large_to_check_says_so(monkeypatch):
    monkeypatch.setattr(layered, "_MOST_NODES", 1)
    result = hi.simulate(steady({"conductivity": "1 + T/100"}, {"left": 300, "right": 400}))
    assert any("1D grid of over 1 nodes was not checked" in warning for warning in result.warnings)


def test_sensitivities_beyond_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr(physics, "_LARGEST_STAGES", 100)
    problem = wall(
        time=None,
        data=hi.Data(np.arange(10), {"TC": 20 + np.arange(10)}),
        boundary={"left": {"flux": hi.Unknown("q", of="t")}},
        sensor=[{"column": "TC", "at": 0.002}],
    )
    with pytest.raises(hi.InputError, match="the sensitivities would take about"):
        hi.run(problem)
