"""Records that the model does not fit exactly: misplaced sensors, noisy loads, no guesses."""

import numpy as np
import pytest

import heatinv as hi
from validation.first_run.cases import boiling
from validation.first_run.trial import trial

CONDUCTIVITY, CAPACITY, THICKNESS = 0.8, 1.5e6, 0.2
TIMES = np.arange(400) * 300.0


@pytest.mark.parametrize("family", ["conductivity", "contact", "flash"])
def test_a_random_test_converges_from_no_guess(family):
    outcome = trial(family, 3)
    assert not outcome.failure
    assert outcome.error < 0.1


def test_smooth_residuals_do_not_become_wiggles_of_a_boiling_curve():
    test = boiling(np.random.default_rng([0, 0]))
    result = hi.run(test.problem)
    found, truth = result["h"], test.truths["h"]
    judged = (found.axes["T"] > truth.low) & (found.axes["T"] < truth.high)
    variations = [np.abs(np.diff(np.log(own[judged]))).sum() for own in (found.value, truth.value(found.axes["T"]))]
    assert result.choices["strategy"]["correlated_readings"] > 3
    assert variations[0] < 1.15 * variations[1]


def test_an_answer_that_hangs_on_one_sensors_depth_says_so():
    problem = boiling(np.random.default_rng([1, 0])).problem
    verdict = hi.run(problem).findings["verdicts"]["h"]
    assert verdict["verdict"] == "use with care"
    depth = f"0.1 mm in the depth of '{problem.sensor[0].name}'"
    assert depth in verdict["note"]
    for deviation in (3e-4, 0):
        declared = hi.run(problem.with_values({("sensor", 0, "at_deviation"): deviation}))
        assert depth not in declared.findings["verdicts"]["h"].get("note", "")


def wall(seed, load_noise=0.1, roughness=0.0, **column):
    """The flux into a wall whose faces follow waves, from a sum of its modes. `roughness` is truly there."""
    random = np.random.default_rng(seed)
    inside = 20 + 2 * np.sin(2 * np.pi * TIMES / 43200) ** 2 + roughness * np.append(0, random.normal(size=399))
    rates = CONDUCTIVITY / CAPACITY * (np.pi * np.arange(1, 4000) / THICKNESS) ** 2
    modes, flux = np.zeros(len(rates)), [0.0]
    for slope, now in zip(np.diff(inside) / 300, inside[1:], strict=True):
        modes = modes * np.exp(-300 * rates) - slope * np.expm1(-300 * rates) / rates
        flux.append(CONDUCTIVITY / THICKNESS * (now - 20 + 2 * modes.sum()))
    columns = {"in": inside + random.normal(0, load_noise, 400), "q": flux + random.normal(0, 0.1, 400)}
    return hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("wall", THICKNESS)]),
        region={"wall": hi.Region(conductivity=hi.Unknown("k", guess=1), heat_capacity=hi.Unknown("C", guess=1e6))},
        boundary={"left": hi.Boundary(temperature=hi.Column("in", **column)), "right": hi.Boundary(temperature=20)},
        initial=hi.Initial(20),
        sensor=[hi.Sensor(column="q", on="left", quantity="flux", start=1)],
        data=hi.Data(TIMES, columns),
    )


@pytest.mark.parametrize("column", [{}, {"noise": 0.1}])
def test_noise_in_a_boundary_temperature_biases_nothing_and_counts_in_the_band(column):
    result = hi.run(wall(0, **column))
    for name, truth in (("k", CONDUCTIVITY), ("C", CAPACITY)):
        assert result[name].value == pytest.approx(truth, rel=0.06)
        assert result[name].lower < truth < result[name].upper
    assert "noise in measured loads" in [row["source"] for row in result.findings["contributions"]["C"]]


def test_a_noisy_column_that_is_called_exact_is_taken_as_it_stands():
    assert hi.run(wall(0, noise=0))["C"].value < 0.7 * CAPACITY


def test_a_load_that_is_truly_rough_is_not_smoothed():
    result = hi.run(wall(0, load_noise=0, roughness=0.1))
    assert result["C"].value == pytest.approx(CAPACITY, rel=0.01)
    assert result.sensors["q"].misfit < 0.15


def test_a_second_minimum_that_fits_as_well_is_named():
    """A poor conductor is warm inside from its own source, and a good one from its warm face."""
    problem = hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("bar", 1)]),
        region={"bar": hi.Region(conductivity=hi.Unknown("k"), source=8)},
        boundary={"left": hi.Boundary(temperature=10), "right": hi.Boundary(htc=1, ambient=-30)},
        sensor=[hi.Sensor(at=0.5, value=0.0, noise=0.01)],
    )

    def midway(k):
        slope = (8 + 4 / k - 40) / (k + 1)
        return 10 + slope / 2 - 1 / k

    level = midway(3.0)
    result = hi.run(problem.with_values({("sensor", 0, "value"): level}))
    (warning,) = [warning for warning in result.warnings if "Another minimum" in warning]
    other = float(warning.split("k = ")[1].split(". ")[0])
    assert [midway(other), midway(float(result["k"].value))] == pytest.approx([level, level], abs=0.02)
    assert max(other, result["k"].value) > 10 * min(other, result["k"].value)
