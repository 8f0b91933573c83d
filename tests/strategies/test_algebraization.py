"""algebraization's candidates, failures and refusals."""

import numpy as np
import pytest

from heatinv import Boundary, ComputationError, InputError, Sensor, Unknown, run
from heatinv_strategies.algebraization.exponents import variable_projection
from strategies.support import FLUX, HTC, C, K, covered, measured, wall
from validation.graded.layer import C_GENTLE, C_HIGH, C_STEEP, K_FALLING

SEVEN = 0.1 * np.arange(1, 8)
ONE = Sensor(column="a", at=0.002)


def algebraization(problem, backend=None, **options):
    return run(problem, backend=backend, strategy="algebraization", options={"algebraization": options})


def graded(law, times=SEVEN, noise=0, bounds=(0.1, 10)):
    unknown = Unknown("law", of="x", basis="polynomial", guess=1, bounds=bounds)
    return law.problem(unknown, times, law.noisy(times, noise, 0))


def test_lists_its_candidates_with_the_answer_first():
    result = algebraization(graded(C_GENTLE))
    table, choices = result.tables["law.candidates"], result.choices["strategy"]
    assert choices["exponents"] == "prony"
    assert choices["rates"] == pytest.approx(C_GENTLE.modes[0][:3], rel=0.02)
    assert choices["candidates"] == len(table["misfit"]) > 1
    assert table["misfit"][0] == np.nanmin(table["misfit"])
    assert np.array_equal(np.isfinite(table["misfit"]), table["admissible"] == 1)
    assert [table[f"law({x})"][0] for x in (0, 0.35, 0.7)] == pytest.approx(result["law"].value[::50])


def test_the_band_shows_the_bias_of_pronys_rates():
    found = algebraization(graded(C_STEEP))["law"]
    truth = C_STEEP.truth(found.axes["x"])
    assert np.abs(found.value / truth - 1).max() > 0.02
    assert covered(found, truth) > 0.9


@pytest.mark.parametrize(("key", "truth"), [(C, 3.6e6), (HTC, 600)])
def test_a_constant_from_the_whole_record(key, truth):
    result = algebraization(
        measured(wall(ONE), 0, backend="analytic").with_values({key: Unknown("p", guess=3 * truth)})
    )
    assert result.choices["strategy"]["exponents"] == "projection"
    assert result["p"].value == pytest.approx(truth, rel=1e-4)


def test_skips_modes_that_are_not_in_the_record():
    """An insulated body's first mode does not decay, and its second has a node in the middle."""
    problem = wall(Sensor(column="a", at=0.01), boundary={"left": Boundary(flux=0)})
    problem = measured(problem.with_values({("initial", "temperature"): "20 + 1e5*x**2"}), 0, backend="analytic")
    assert algebraization(problem.with_values({K: Unknown("k", guess=5)}))["k"].value == pytest.approx(15, rel=1e-3)


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (graded(K_FALLING, noise=0.01), {}, "not all real"),
        (graded(K_FALLING, bounds=(0.5, 1.1)), {}, "no root within the bounds"),
        (graded(C_HIGH), {}, "more than the `tolerance` of 25%"),
        (graded(C_STEEP), {"tolerance": 0.01}, "more than the `tolerance` of 1%"),
    ],
)
def test_says_why_it_failed(problem, options, reason):
    with pytest.raises(ComputationError, match=f"algebraization failed: .*{reason}"):
        algebraization(problem, **options)


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (wall(ONE).with_values({K: Unknown("k", of="x")}), {}, "polynomial"),
        (wall(ONE).with_values({K: Unknown("k"), C: Unknown("C")}), {}, "one unknown property"),
        (wall().with_values({K: Unknown("k")}), {}, "one fitted sensor"),
        (wall(ONE).with_values({K: Unknown("k"), FLUX: "100*t"}), {}, "varies in time"),
        (graded(K_FALLING, SEVEN[:6]), {}, "need 7 readings"),
        (graded(K_FALLING, SEVEN**2), {"exponents": "prony"}, "evenly spaced"),
        (graded(K_FALLING), {"tolerance": 0}, "positive"),
        (graded(K_FALLING), {"backend": "fenicsx"}, "pencil"),
    ],
)
def test_refusals(problem, options, reason):
    with pytest.raises(InputError, match=reason):
        algebraization(problem, **options)


def test_projection_leaves_out_terms_that_only_fit_a_drift():
    times, rates = np.linspace(0.1, 6, 296), np.array([3.3, 26, 75, 150])
    values = 1 - np.exp(-np.outer(times, rates)) @ (2 / rates) + 1e-7 * np.exp(-7 * times)
    found = variable_projection(times, values, np.ones(len(times)), 3, np.pi**2 * (np.arange(10) + 0.5) ** 2)
    assert found == pytest.approx(rates[:3], rel=0.02)
