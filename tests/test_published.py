"""Every row of `python -m validation` that has a limit, with fewer repeats; and the readings behind the rows."""

import math

import numpy as np
import pytest

from validation import SECTIONS, plate, strip, transient
from validation.graded import layer
from validation.rows import Row, table

# Odd, for the medians. The rod's and the strip's rows are clean, and the plate's runs are cheap.
REPEATS = {"graded": 3, "rod": 1, "strip": 1, "plate": 15}


@pytest.mark.parametrize(
    ("row", "repeats"),
    [
        pytest.param(
            row,
            REPEATS.get(section, 3),
            id=f"{row.method}: {row.case}",
        )
        for section, rows in SECTIONS.items()
        for row in rows
        if row.limit is not None
    ],
)
def test_within_its_limit(row, repeats):
    reached = row.measure(repeats)
    # The median of so few seeds can fall in a heavy tail; more of them settle it.
    if reached > row.limit and repeats > 1:
        reached = row.measure(3 * repeats)
    assert reached <= row.limit


def test_the_readings_match_values_computed_elsewhere():
    assert layer.STEP.surface([0.1, 0.5, 2]) == pytest.approx([0.38188, 1.01600, 1.64044], abs=6e-6)
    assert layer.K_SINE.modes[0][:3] == pytest.approx([3.81765, 27.5229, 84.0627], rel=3e-6)
    assert layer.C_FALLING.modes[0][:3] == pytest.approx([3.15096, 32.9841, 94.2120], rel=3e-6)
    assert plate.exact_eigenvalues(5)[[0, 4]] == pytest.approx([3.404290543, 167.633133513], abs=1e-9)
    assert plate.exact_readings() == pytest.approx([79.72435, 73.66302, 69.67252, 66.68031], abs=1e-4)
    for case, expected in (("A", [811.010, 450.354, 27.760]), ("B", [587.559, 170.177, 254.680])):
        assert strip.temperatures(strip.FLUXES[case])[[0, 34, 69]] == pytest.approx(expected, abs=6e-4)
    layers, receding = transient.layer_readings()[[49, 99]].ravel(), transient.receding_readings()[[49, 99]].ravel()
    assert layers == pytest.approx([1.5873, 1.7858, 2.5971, 3.7314, 2.9659, 3.0936, 3.6123, 4.8003], abs=1e-4)
    assert receding == pytest.approx([2.2260, 2.3197, 2.5216, 3.0822, 3.1644, 3.2447], abs=1e-4)


@pytest.mark.parametrize(
    ("eigenfunctions", "printed"), [("series", [3.4042784, 17.5939278]), ("orthogonal-series", [3.4042905, 17.6892978])]
)
def test_ten_terms_give_the_published_digits(eigenfunctions, printed):
    assert plate.eigenvalues(eigenfunctions, 10)[:2] == pytest.approx(printed, abs=1e-7)


@pytest.mark.parametrize("terms", [10, 20, 30])
def test_no_spurious_root_is_kept(terms):
    found = plate.eigenvalues("orthogonal-series", terms)
    assert found == pytest.approx(plate.exact_eigenvalues(len(found)), rel=0.1)


@pytest.mark.parametrize(
    ("reached", "ending", "expected"),
    [
        (1.234, "1.23 % | meets published |", True),
        (2.5, "2.5 % | **misses published** |", True),
        (4, "4 % | **over the limit** |", False),
        (math.inf, "no answer | **over the limit** |", False),
        (np.nan, "nan % | **over the limit** |", False),
    ],
)
def test_the_table_owns_up_to_misses(reached, ending, expected):
    *_, last = table([Row("method", "case", 2, 3, lambda _: reached)], 1)
    assert last == (f"| method | case | 2 % | 3 % | {ending}", expected)
