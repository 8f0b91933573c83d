"""The joined polynomials, and the choice among counts from arrays alone."""

import numpy as np
import pytest

from heatinv import InputError, Unknown
from heatinv.plugin import Context, Path, build_model
from heatinv_strategies.regional import Options, Regional
from heatinv_strategies.regional.joining import Line
from heatinv_strategies.regional.plan import plan
from heatinv_strategies.regional.steady import fit_steady
from launch import python
from validation import strip

EDGES = np.array([1.0, 1.5, 3.0, 3.75, 5.0])


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(("joining", "degree"), [("c1", 2), ("c1", 4), ("blend", 0), ("blend", 3)])
@pytest.mark.parametrize("regions", [1, 2, 4])
def test_values_and_slopes_are_continuous(closed, joining, degree, regions):
    line, step = Line(EDGES[: regions + 1], closed, degree, joining), 1e-6
    for joint in line.edges[1 : None if closed else -1]:
        before, at, after = line.values(joint + step * np.array([-1, 0, 1]))
        assert (after - at) / step == pytest.approx((at - before) / step, abs=1e-3)
    points = np.linspace(*line.edges[[0, -1]], 200)
    values, polynomial = line.values(points), points ** (0 if closed else degree)
    assert values.shape[1] == line.size
    # Round an even number of regions, blended parabolas of alternating sign cancel.
    assert np.linalg.matrix_rank(values) == line.size - (closed and (joining, degree, regions) == ("blend", 3, 4))
    assert values @ np.linalg.lstsq(values, polynomial)[0] == pytest.approx(polynomial)


def test_a_loop_has_one_arc_length_where_it_closes():
    square = Path(np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], float))
    points = {"x": np.array([1e-15, 0, 1.2, 0.1]), "y": np.array([0, 1e-15, 0.5, 0.25])}
    assert square.nearest(points) == pytest.approx([0, 0, 1.5, 3.75])


@pytest.fixture(scope="module")
def offline():
    """The strip's responses and reductions, and the carrier's shapes at 71 points."""
    problem, given = strip.strip(strip.FLUXES["A"]), (Options(), Context())
    basis = Regional().bases(problem, build_model(problem), *given)["q"]
    problem = problem.with_values({("boundary", "top", "flux"): Unknown("q", of=("x",), basis=basis)})
    model = build_model(problem, options={"fenicsx": {"degree": 4}})
    responses = model.jacobian(np.zeros(basis.size)).apply(np.eye(basis.size))[0]
    return {"q": responses}, plan(problem, model, *given).reductions(), basis.design({"x": X})


X = np.linspace(0, 7, 71)


def symmetric(x):
    return 500 + 400 * np.exp(-((x - 3.5) ** 2) / 0.5)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("flux", [strip.FLUXES["A"], symmetric])
def test_bands_hold_the_truth_with_readings_missing(offline, flux, stated):
    responses, reductions, shapes = offline
    random, held, errors, halves, levels = np.random.default_rng(0), [], [], [], []
    for _ in range(40):
        rises = strip.temperatures(flux) + random.normal(0, 0.5, 70)
        rises[random.choice(70, 5)] = np.nan
        fit = fit_steady(responses, rises, np.full(70, 0.5 if stated else np.nan), reductions, 1e-3)
        errors.append(np.abs(shapes @ fit.coefficients - flux(X)))
        halves.append(1.96 * np.linalg.norm(shapes @ fit.root, axis=1))
        held.append(errors[-1] <= halves[-1])
        levels.append(fit.noise[0])
    assert np.mean(held) > 0.9
    assert np.mean(errors) < 3
    assert np.mean(halves) < 5 * np.mean(errors)
    assert np.mean(levels) == pytest.approx(0.5, rel=0.1)


def test_noise_lowers_the_count_and_so_does_a_wide_tolerance(offline):
    responses, reductions, _ = offline

    def stop(noise, tolerance):
        rises = strip.temperatures(strip.FLUXES["A"]) + np.random.default_rng(0).normal(0, noise, 70)
        choice = fit_steady(responses, rises, np.full(70, noise), reductions, tolerance).choice
        return choice.index, choice.reason

    loud, quiet, agreed = stop(5, 0), stop(0.01, 0), stop(0.01, 0.01)
    assert (loud[1], quiet[1], agreed[1]) == ("noise", "noise", "agreement")
    assert max(loud[0], agreed[0]) < quiet[0]


def test_an_agreement_by_symmetry_does_not_stop_it():
    """The odd powers add nothing to an even function."""
    x = np.linspace(-1, 1, 30)
    powers = [{"q": np.vander(x, count)} for count in range(1, 8)]
    fit = fit_steady({"q": np.eye(30)}, 1 + x**4, np.full(30, 1e-6), powers, 1e-3)
    assert fit.coefficients == pytest.approx(1 + x**4)


def test_unlike_sensors_get_their_own_noise():
    levels, kinds = np.repeat([0.1, 100], 200), ["temperature"] * 200 + ["flux"] * 200
    rises = 3 + np.random.default_rng(0).normal(0, levels)
    fit = fit_steady({"q": np.ones((400, 1))}, rises, np.full(400, np.nan), [{"q": np.eye(1)}], 0, kinds)
    assert fit.noise == pytest.approx(levels, rel=0.15)
    assert np.linalg.norm(fit.root) == pytest.approx(0.1 / np.sqrt(200), rel=0.15)


def test_too_few_readings_are_refused(offline):
    responses, reductions, _ = offline
    with pytest.raises(InputError, match=r"3 readings are too few.*`noise`"):
        fit_steady(responses, np.where(np.arange(70) % 30, np.nan, 1), np.full(70, np.nan), reductions, 0)


def test_the_online_part_loads_neither_fenicsx_nor_mpi():
    done = python("-c", "import sys, heatinv_strategies.regional.steady; print(*sys.modules)")
    assert {"numpy", "dolfinx", "mpi4py"} & set(done.stdout.split()) == {"numpy"}
