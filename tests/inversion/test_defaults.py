"""The automatic choices and the warnings, on records that are rounded, filtered, short or sudden."""

from dataclasses import replace

import numpy as np
import pytest

import heatinv as hi
from inversion.slab import NOISE, PEAK, covered, error, noisy, slab, temperature
from realtime import slab as volumes

DENSE = np.linspace(0, 60, 601)


def told(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(("strategy", "limit"), [("influence", 0.1), ("sequential", 0.2)])
def test_the_steps_of_a_coarse_logger_are_not_taken_for_heat(strategy, limit):
    result = hi.run(slab({0.0005: temperature(0.0005, DENSE).round()}, times=DENSE), strategy=strategy)
    assert result.sensors["x0.5"].misfit == pytest.approx(12**-0.5, rel=0.2)
    # Rounding errors of a slow signal are correlated, which a filter's noise describes only roughly.
    assert result.sensors["x0.5"].noise == pytest.approx(12**-0.5, rel=0.35)
    assert not any("spikes" in warning for warning in result.warnings)
    assert error(result.unknowns["q"]) < limit * PEAK


def test_few_readings_do_not_pass_for_exact_ones():
    times = np.linspace(4, 60, 12)
    results = [hi.run(slab(noisy(0.001, seed=seed, times=times), times=times)) for seed in range(5)]
    assert np.mean([covered(result["q"]) for result in results]) > 0.9
    for result in results:
        found = result.unknowns["q"]
        assert result.sensors["x1"].noise > NOISE / 3
        assert np.median(found.upper - found.lower) < 0.2 * PEAK


@pytest.mark.parametrize("averaged", [1, 5])
def test_a_logger_that_averages_is_found_out_though_the_fit_follows_its_noise(averaged):
    white = np.random.default_rng(0).normal(0, NOISE, len(DENSE) + averaged - 1)
    readings = temperature(0.001, DENSE) + np.convolve(white, np.ones(averaged) / averaged, "valid")
    result = hi.run(slab({0.001: readings}, times=DENSE))
    assert ("noise_correlation" in result.choices["strategy"]) == (averaged > 1)
    assert covered(result["q"]) > 0.85
    even = hi.run(slab({0.001: readings}, times=DENSE), options={"influence": {"penalty": 2}})
    assert told(even, "follow a pattern") == (averaged > 1)


def switched(t):
    return 1e5 * (20 < t < 40)


@pytest.mark.parametrize("noise", [volumes.NOISE, 0])
def test_a_switched_flux_comes_out_sharp_and_does_not_ring(noise):
    problem = volumes.problem(volumes.TIMES[::2], noise=noise, truth=volumes.history(switched))
    result = hi.run(replace(problem, sensor=[hi.Sensor(column="near", at=0.002, noise=noise or 1e-4)]))
    found, away = result["q"], ~np.isin(result.times, [20, 40])
    assert found.value[away] == pytest.approx([switched(t) for t in result.times[away]], abs=5e3)
    assert not result.warnings


def test_a_basis_set_by_hand_is_warned_of_only_if_the_answer_turns_sharply():
    for flux, sharp in ((switched, True), (volumes.pulses, False)):
        coarse = {"left": hi.Boundary(flux=hi.Unknown("q", of="t", size=[33 if sharp else 55]))}
        problem = volumes.problem(volumes.TIMES[::2], noise=0, truth=volumes.history(flux), boundary=coarse)
        near = replace(problem, sensor=[hi.Sensor(column="near", at=0.002, noise=1e-4)])
        assert told(hi.run(near), "finer detail of 'q' in t") == sharp


def test_the_drift_of_a_sequential_estimate_is_not_blamed_on_the_model():
    problem = volumes.problem(truth=volumes.history(switched))
    for sensors in (problem.sensor[:1], problem.sensor):
        stated = [replace(sensor, noise=volumes.NOISE) for sensor in sensors]
        result = hi.run(replace(problem, sensor=stated), strategy="sequential")
        assert not told(result, "missing from the model")
        assert not told(result, "times their stated noise")


def peaked(temperature):
    return 200 + 1500 * np.exp(-(((temperature - 60) / 3) ** 2))


def test_a_narrow_peak_in_temperature_is_resolved():
    truth = volumes.history(lambda t: 1.2e5, lambda t, face: peaked(face) * (0 - face))
    cooled = hi.Boundary(htc=hi.Unknown("h", of="T"), ambient=0)
    faces = {"left": hi.Boundary(flux=1.2e5), "right": cooled}
    result = hi.run(volumes.problem(truth=truth, noise=0.005, boundary=faces))
    found = result.unknowns["h"]
    assert volumes.error(found.value, peaked(found.axes["T"])) < 0.04


def test_a_load_that_rests_beyond_its_range_still_counts_as_determined():
    def pulse(t):
        return 5e4 * np.sin(np.pi * np.clip((t - 15) / 30, 0, 1)) ** 2

    faces = {"left": hi.Boundary(flux=hi.Unknown("q", of="t", range=[[15, 45]]))}
    result = hi.run(volumes.problem(truth=volumes.history(pulse), boundary=faces))
    assert volumes.error(result.unknowns["q"].value, pulse(volumes.TIMES)) < 0.01
    assert not told(result, "do not determine")
