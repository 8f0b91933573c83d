"""The initial temperature: uniform, by the cubic fit, and as a profile."""

import dataclasses

import numpy as np
import pytest

from heatinv import Column, Data, InputError, Sensor, Unknown, run
from strategies.support import FLUX, START, TIMES, covered, measured, wall
from validation.plate import plate

ONE = Sensor(column="a", at=0.002)


def retrospective(problem, backend=None, **options):
    return run(problem, backend=backend, strategy="retrospective", options={"retrospective": options})


@pytest.mark.parametrize("backend", ["analytic", "galerkin", "fenicsx"])
def test_the_cubic_fit_has_its_known_bias_and_a_band_that_holds_it(backend):
    result = retrospective(plate(Unknown("T0")), backend, method="cubic")
    assert result.choices["strategy"]["method"] == "cubic"
    assert abs(result["T0"].value - 100) == pytest.approx(0.026, abs=0.002)
    assert covered(result["T0"], 100) == 1
    assert result["T0"].upper - result["T0"].lower < 0.2


def test_the_cubic_fit_takes_many_readings_a_window_and_a_logged_load():
    truth = wall(dataclasses.replace(ONE, start=20, end=70)).with_values({FLUX: "100*max(t, 2)", START: 55})
    columns = {**measured(truth).data.columns, "q": 100 * TIMES}
    problem = dataclasses.replace(truth, data=Data(TIMES, columns)).with_values({FLUX: Column("q")})
    found = retrospective(problem.with_values({START: Unknown("T0")}), method="cubic")["T0"]
    assert found.value == pytest.approx(55, abs=0.06)


@pytest.mark.parametrize("backend", ["analytic", "galerkin", "fenicsx"])
def test_a_profile_with_its_band(backend):
    sensors = [Sensor(column=f"T{number}", at=x) for number, x in enumerate((0.001, 0.007, 0.013, 0.019))]
    problem = measured(wall(*sensors).with_values({START: "40 + 15*sin(200*x)"}))
    found = retrospective(problem.with_values({START: Unknown("T0", of="x")}), backend)["T0"]
    truth = 40 + 15 * np.sin(200 * found.axes["x"])
    assert found.value == pytest.approx(truth, abs=2)
    assert covered(found, truth) > 0.85
    assert np.median(found.upper - found.lower) < 7


@pytest.mark.parametrize(
    "problem",
    [
        wall().with_values({START: Unknown("T0")}),
        wall(ONE).with_values({START: Unknown("T0", of="x")}),
        wall(dataclasses.replace(ONE, end=6)).with_values({START: Unknown("T0")}),
    ],
)
def test_the_cubic_fit_refuses_what_it_cannot_take(problem):
    with pytest.raises(InputError, match="one constant unknown, one sensor and four or more readings"):
        retrospective(problem, method="cubic")


def test_needs_an_unknown_initial_temperature():
    with pytest.raises(InputError, match=r"under \[initial\]; use influence"):
        retrospective(wall().with_values({FLUX: Unknown("q")}))
