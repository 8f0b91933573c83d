"""The rules for the weight, the bands that follow, and the robust loss."""

import numpy as np
import pytest

import heatinv as hi
from inversion.slab import NOISE, PEAK, covered, error, noisy, slab


def run(problem, **options):
    return hi.run(problem, options={"influence": options})


@pytest.fixture(scope="module")
def problem():
    return slab(noisy(0.003), noise=NOISE)


def weight(result):
    return result.choices["strategy"]["weight"]["q"]["time"]


@pytest.mark.parametrize("rule", ["likelihood", "discrepancy", "gcv", "l-curve"])
def test_each_rule_beats_far_too_much_and_far_too_little_smoothing(problem, rule):
    chosen = run(problem, penalty=2, weight=rule)
    assert error(chosen["q"]) < 0.03 * PEAK
    for factor in (1e-6, 1e4):
        assert error(run(problem, weight=weight(chosen) * factor)["q"]) > 1.5 * error(chosen["q"])


def test_the_discrepancy_rule_misses_by_the_noise(problem):
    assert run(problem, weight="discrepancy").sensors["x3"].misfit == pytest.approx(NOISE, rel=0.01)


def test_gcv_is_at_the_least_of_its_score(problem):
    def score(result):
        return result.sensors["x3"].misfit / (61 - result.choices["strategy"]["effective_parameters"])

    chosen = run(problem, weight="gcv")
    assert all(score(run(problem, weight=weight(chosen) * factor)) > score(chosen) for factor in (1 / 3, 3))


def test_a_reported_weight_gives_the_same_answer_again(problem):
    chosen = run(problem, penalty=2)
    np.testing.assert_allclose(run(problem, weight=weight(chosen))["q"].value, chosen["q"].value, atol=0.01)


def test_over_many_seeds_the_band_covers_the_truth_and_the_noise_is_found():
    results = [run(slab(noisy(0.003, seed=seed))) for seed in range(30)]
    assert np.mean([covered(result["q"]) for result in results]) >= 0.9
    assert np.mean([result.sensors["x3"].noise for result in results]) == pytest.approx(NOISE, rel=0.15)
    # A band that covers by being wide would be of no use.
    half = np.mean([(result["q"].upper - result["q"].lower) / 2 for result in results])
    assert half < 5 * np.mean([error(result["q"]) for result in results])
    assert not any(result.warnings for result in results)


@pytest.mark.parametrize("stated", [None, NOISE])
def test_the_robust_loss_sets_spikes_aside(stated):
    times = np.linspace(0, 60, 181)
    clean = noisy(0.003, times=times)
    spiked = clean[0.003] + np.bincount([30, 77, 78, 140], [3, -1, -1, 40], len(times))
    sound, plain, robust = (
        run(slab({0.003: readings}, times=times, noise=stated), loss=loss)
        for readings, loss in ((clean[0.003], "squares"), (spiked, "squares"), (spiked, "robust"))
    )
    assert error(plain["q"]) > 5 * error(sound["q"])
    assert error(robust["q"]) < 1.2 * error(sound["q"])
    assert robust.choices["strategy"]["set_aside"] == 4
    assert not robust.warnings


def test_the_robust_loss_leaves_a_sound_record_alone(problem):
    np.testing.assert_allclose(run(problem, loss="robust")["q"].value, run(problem)["q"].value, atol=1e-3 * PEAK)


def test_damped_steps_refuse_the_robust_loss(problem):
    with pytest.raises(hi.InputError, match=r"solver\.tikhonov\.loss"):
        hi.run(problem, strategy="tikhonov", options={"tikhonov": {"loss": "robust", "step": "damped"}})
