"""Intervals, correlations, and what is said of an unknown that the readings do not determine."""

import numpy as np
import pytest
from scipy.stats import t as student

from heatinv import Boundary, Sensor, Unknown, run, simulate
from strategies.support import FLUX, HTC, NOISE, C, K, covered, measured, wall, with_noise
from validation.graded import fredholm, layer
from validation.rod import rod

TRUTHS = {K: 15.0, HTC: 600.0, FLUX: 2e4}
UNKNOWNS = {key: Unknown(key[-1], guess=truth) for key, truth in TRUTHS.items()}


def test_intervals_cover_the_truth_19_times_in_20():
    exact = measured(wall(), noise=0).with_values(UNKNOWNS)
    results = [run(with_noise(exact, NOISE, seed), backend="galerkin") for seed in range(30)]
    for key, truth in TRUTHS.items():
        found = [result[key[-1]] for result in results]
        assert np.mean([covered(one, truth) for one in found]) >= 0.85
        # Counting cannot catch a band that is too wide, but the scatter can.
        scores = [3.92 * (one.value - truth) / (one.upper - one.lower) for one in found]
        assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize("backend", ["analytic", "galerkin", "fenicsx"])
def test_intervals_and_correlations_match_a_jacobian_by_differences(backend):
    problem = measured(wall())
    result = run(problem.with_values(UNKNOWNS), backend=backend)
    best = {key: float(result[key[-1]].value) for key in TRUTHS}

    def readings(key, factor):
        traces = simulate(problem.with_values(best | {key: best[key] * factor}), backend="analytic").sensors
        return np.concatenate([trace.model for trace in traces.values()])

    jacobian = np.column_stack([(readings(key, 1.0001) - readings(key, 0.9999)) / (2e-4 * best[key]) for key in best])
    residual = np.concatenate(list(problem.data.columns.values())) - readings(K, 1)
    freedom = len(residual) - 3
    covariance = residual @ residual / freedom * np.linalg.inv(jacobian.T @ jacobian)
    deviations, names = np.sqrt(np.diag(covariance)), [key[-1] for key in best]
    halves = [(result[name].upper - result[name].lower) / 2 for name in names]
    assert halves == pytest.approx(student.ppf(0.975, freedom) * deviations, rel=0.02)
    correlations = np.array([[result.correlations[one][other] for other in names] for one in names])
    assert correlations == pytest.approx(covariance / np.outer(deviations, deviations), abs=2e-3)


@pytest.mark.parametrize("backend", ["analytic", "galerkin"])
def test_held_faces_give_only_the_ratio_of_conductivity_to_capacity(backend):
    faces = {"left": Boundary(temperature=60), "right": Boundary(temperature=20)}
    problem = measured(wall(Sensor(column="a", at=0.008), boundary=faces))
    result = run(problem.with_values({K: Unknown("k", guess=40), C: Unknown("C", guess=2e6)}), backend=backend)
    assert any("do not determine 'k' and 'C'" in warning for warning in result.warnings)
    assert result["k"].value / result["C"].value == pytest.approx(15 / 3.6e6, rel=0.01)
    assert result["k"].upper / result["k"].lower > 1000
    assert result.correlations["k"]["C"] > 0.999


def test_the_band_of_a_capacity_opens_toward_a_held_face():
    found = fredholm.recover(layer.C_STEEP, 1, {})["law"]
    widths = np.log(found.upper / found.lower)
    assert widths[0] > 5 * widths.min()
    assert covered(found, layer.C_STEEP.truth(found.axes["x"])) == 1


def test_one_reading_for_a_whole_profile():
    result = run(rod(1, 0))
    assert any("not determine" in warning and "'k'" in warning for warning in result.warnings)
    assert covered(result["k"], 2 + np.sin(result["k"].axes["x"])) == 1
    assert np.max(result["k"].upper / result["k"].lower) > 1000
