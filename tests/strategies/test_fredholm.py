"""fredholm's kernels, its start and its refusals."""

import numpy as np
import pytest
from scipy.integrate import simpson

from heatinv import InputError, Unknown, run
from validation.graded.layer import K_COSINE, K_FALLING, Law

TIMES = 0.05 * np.arange(1, 21)


def fredholm(law, unknown, noise=0, backend=None, **options):
    problem = law.problem(unknown, TIMES, law.noisy(TIMES, noise, 0), noise or 1e-6)
    return run(problem, backend=backend, strategy="fredholm", options={"fredholm": options})


def kernel_at(result, time):
    table = result.tables["law.kernel"]
    rows = np.isclose(table["t"], time)
    return table["x"][rows], table["W_kernel"][rows]


def uniform_kernel(letter, x, time):
    """-∫ W_x(s) W_xt(t - s) ds for k and -∫ W_t(s) W_t(t - s) ds for c, as inverses of -p W_x² and -p² W².

    In a uniform layer W(x, p) = sinh(√p x) / (p √p cosh √p). Talbot's contour inverts it.
    """
    angles = np.pi * (np.arange(-16, 16) + 0.5) / 16
    p = 32 / time * (0.5017 * angles / np.tan(0.6407 * angles) - 0.6122 + 0.2645j * angles)
    slope = 32 / time * 0.5017 * (1 / np.tan(0.6407 * angles) - 0.6407 * angles / np.sin(0.6407 * angles) ** 2)
    root = np.sqrt(p)
    shape = (np.cosh if letter == "k" else np.sinh)(np.outer(x, root)) / np.cosh(root)
    return (-(shape**2) / p @ (np.exp(p * time) * (slope + 32 / time * 0.2645j)) / 32j).real


@pytest.mark.parametrize(("letter", "backend"), [("k", "galerkin"), ("c", "galerkin"), ("k", "fenicsx")])
def test_kernels_match_their_formulas(letter, backend):
    result = fredholm(Law(letter, "1", np.ones_like), Unknown("law", of="x", guess=1), backend=backend)
    for time in (0.1, 0.5):
        x, kernel = kernel_at(result, time)
        expected = uniform_kernel(letter, x, time)
        assert kernel == pytest.approx(expected, abs=2e-3 * np.abs(expected).max())


@pytest.mark.parametrize("basis", [{}, {"basis": "polynomial", "size": 6}])
def test_the_kernel_of_a_graded_conductivity(basis):
    x, kernel = kernel_at(fredholm(K_COSINE, Unknown("law", of="x", guess="cos(x)", **basis)), 0.5)
    assert np.interp([0.02, 0.1, 0.65], x, kernel) == pytest.approx([-0.16, -0.17, -0.83], abs=0.01)
    # It predicts what a small change of the law does to the reading.
    changed = Law("k", "", lambda x: np.cos(x) + 1e-4 * x**2)
    change = changed.surface([0.5]) - K_COSINE.surface([0.5])
    assert simpson(kernel * 1e-4 * x**2, x=x) == pytest.approx(change[0], rel=2e-3)


def test_the_kernel_of_a_capacity_vanishes_toward_the_held_face():
    problem = K_COSINE.problem("cos(x)", TIMES, K_COSINE.surface(TIMES), 1e-6)
    problem = problem.with_values({("region", "graded", "heat_capacity"): Unknown("law", of="x", guess=1)})
    x, kernel = kernel_at(run(problem, strategy="fredholm"), 0.5)
    assert np.interp([0.02, 0.1, 0.65], x, kernel) == pytest.approx([-0.0003, -0.008, -0.42], rel=0.15)


def test_starts_from_algebraization():
    unknown = Unknown("law", of="x", guess=0.3)
    started, plain = fredholm(K_FALLING, unknown, start="algebraization"), fredholm(K_FALLING, unknown)
    assert started.choices["strategy"]["start"] == "algebraization"
    assert started.choices["strategy"]["iterations"] < plain.choices["strategy"]["iterations"]
    assert started["law"].value == pytest.approx(K_FALLING.truth(started["law"].axes["x"]), rel=0.01)


def test_falls_back_on_the_guess_where_algebraization_fails():
    result = fredholm(K_FALLING, Unknown("law", of="x", guess=1), noise=0.01, start="algebraization")
    assert result.choices["strategy"]["start"] == "guess"
    assert any("started from the guess, because algebraization failed" in warning for warning in result.warnings)


def test_that_start_needs_a_pencil():
    with pytest.raises(InputError, match="pencil"):
        fredholm(K_FALLING, Unknown("law", of="x", guess=1), backend="fenicsx", start="algebraization")


def test_that_start_is_blamed_for_a_case_that_algebraization_cannot_take():
    problem = K_FALLING.problem(Unknown("law", of="x", guess=1), TIMES, K_FALLING.surface(TIMES))
    problem = problem.with_values({("boundary", "right", "flux"): Unknown("q")})
    with pytest.raises(InputError, match="one unknown property") as refusal:
        run(problem, strategy="fredholm", options={"fredholm": {"start": "algebraization"}})
    assert refusal.value.key == ("solver", "fredholm", "start")


def test_refuses_a_constant():
    with pytest.raises(InputError, match="function of position; use tikhonov"):
        fredholm(K_FALLING, Unknown("law"))
