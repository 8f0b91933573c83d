"""Bursts and switch-ons on a slab of unit thickness and properties, whose readings come from the series solution."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import binary_dilation

import heatinv
from heatinv import Boundary, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Unknown
from realtime.slab import bands, streamed

ROWS = np.arange(400)
TIMES = 1e-3 * ROWS
NOISE = 1e-3
BACKGROUND = np.minimum(ROWS / 30, 1) * (1 + 0.3 * np.sin(ROWS / 60))
PEAKS = {120: 100.0, 200: 5.0, 280: 30.0}
SEEDS = pytest.mark.parametrize("seed", range(3))


def bursts(width=0.1):
    """One reading long by default."""
    return BACKGROUND + sum(height * np.exp(-(((ROWS - row) / width) ** 2)) for row, height in PEAKS.items())


@cache
def ramp_response(depth):
    n = np.pi * np.arange(1, 2000)[:, None]
    series = ((1 - np.exp(-(n**2) * TIMES)) * np.cos(n * depth) / n**4).sum(axis=0)
    return TIMES**2 / 2 + TIMES * (1 / 3 - depth + depth**2 / 2) - 2 * series


def readings(flux, depth, seed, averaged=1):
    """Under a flux that is linear between the rows, with noise that the logger has `averaged` over so many rows."""
    kinks = np.diff(np.r_[0, flux, flux[-1]], 2) / TIMES[1]
    white = np.random.default_rng(seed).normal(0, NOISE, len(ROWS) + averaged - 1)
    noise = np.convolve(white, np.ones(averaged) / np.sqrt(averaged), "valid")
    return np.convolve(kinks, ramp_response(depth))[: len(ROWS)] + noise


def slab(values, depth=0.0, noise=None):
    return Problem(
        data=Data(TIMES, {"TC": values}),
        geometry=Geometry(layers=[Layer("wall", 1.0)]),
        region={"wall": Region(conductivity=1, heat_capacity=1)},
        boundary={"left": Boundary(flux=Unknown("q", of="t"))},
        initial=Initial(0),
        sensor=[Sensor(column="TC", at=depth, noise=noise)],
    )


@cache
def prepared(depth=0.0, noise=None):
    """From a log without any burst."""
    return heatinv.prepare(slab(readings(BACKGROUND, depth, seed=9), depth, noise))


def stream(values, depth=0.0, noise=None):
    heard = []
    found = bands(streamed(prepared(depth, noise), slab(values), heard.append))[:, :, 0]
    assert not heard
    return found


def quiet_error(found, flux, events, margin):
    quiet = ~binary_dilation(np.isin(ROWS, list(events)), iterations=margin) & (ROWS > 50) & (ROWS < 370)
    return np.sqrt(np.mean((found - flux)[quiet] ** 2))


@SEEDS
@pytest.mark.parametrize("stated", [None, NOISE])
def test_bursts_of_one_reading_keep_their_height_and_the_rest_stays_smooth(seed, stated):
    flux = bursts()
    value, lower, upper = stream(readings(flux, 0.0, seed), noise=stated)
    assert value[list(PEAKS)] == pytest.approx(flux[list(PEAKS)], abs=0.25)
    assert np.abs(value - flux).max() < 0.25
    # To follow every reading would give an error of 0.05.
    assert quiet_error(value, flux, PEAKS, 12) < 0.01
    assert np.mean((lower <= flux) & (flux <= upper)) > 0.88


@SEEDS
def test_a_switch_on_is_sharp(seed):
    flux = BACKGROUND + 10 * (ROWS >= 150) - 7 * (ROWS >= 260)
    value = stream(readings(flux, 0.0, seed))[0]
    assert np.abs(value - flux).max() < 0.25
    assert quiet_error(value, flux, (150, 260), 12) < 0.01


@SEEDS
@pytest.mark.parametrize(("first", "period"), [(3, 25), (60, 10)])
def test_early_or_frequent_bursts_do_not_pass_for_noise(seed, first, period):
    flux = BACKGROUND + 30 * np.isin(ROWS, ROWS[first::period])
    value = stream(readings(flux, 0.0, seed))[0]
    assert np.abs(value - flux)[50:].max() < 0.25


@SEEDS
def test_noise_that_begins_after_a_flat_start_does_not_pass_for_bursts(seed):
    online = prepared().stream()
    values = np.append(np.zeros(100), np.random.default_rng(seed).normal(0, NOISE, 1400))
    for row, value in enumerate(values):
        online.update(1e-3 * row, [value])
    assert online._estimator.noise_factor > NOISE / 2


@SEEDS
def test_bursts_survive_a_logger_that_averages_its_noise(seed):
    flux = bursts()
    value = stream(readings(flux, 0.0, seed, averaged=3))[0]
    assert np.abs(value - flux).max() < 0.25
    assert quiet_error(value, flux, PEAKS, 12) < 0.025


@SEEDS
@pytest.mark.parametrize(("true_depth", "height", "quiet"), [(0.1, 0.04, 0.02), (0.105, 0.1, 0.06)])
def test_a_buried_sensor_gives_a_smooth_answer_between_bursts_even_if_misplaced(seed, true_depth, height, quiet):
    flux = bursts(width=3)
    value = stream(readings(flux, true_depth, seed), depth=0.1)[0]
    assert value[[120, 280]] == pytest.approx(flux[[120, 280]], rel=height)
    assert quiet_error(value, flux, PEAKS, 35) < quiet


def test_a_burst_is_neither_noise_nor_a_spike():
    flux = bursts()
    result = heatinv.run(slab(readings(flux, 0.0, seed=0)), strategy="sequential")
    assert np.abs(result["q"].value - flux).max() < 0.25
    assert result.sensors["TC"].noise == pytest.approx(NOISE, rel=0.25)
    assert not any("spike" in warning for warning in result.warnings)


@pytest.mark.parametrize("depth", [0.0, 0.1])
def test_a_spike_is_used_and_warned_of_once(depth):
    values = readings(BACKGROUND, depth, seed=0) + 0.3 * (ROWS == 200)
    result = heatinv.run(slab(values, depth), strategy="sequential")
    assert sum("spikes" in warning and "at 0.2 s" in warning for warning in result.warnings) == 1
    # A filter that took it for a burst and magnified it would be thousands off at the buried sensor.
    assert 0.5 < np.abs(result["q"].value - BACKGROUND).max() < 15


def test_louder_noise_is_not_followed_as_bursts_behind_a_wall():
    values = readings(BACKGROUND, 0.1, seed=0) + np.random.default_rng(1).normal(0, 10 * NOISE, 400) * (ROWS > 200)
    assert quiet_error(stream(values, depth=0.1)[0], BACKGROUND, [0], 1) < 0.1


def test_a_constant_keeps_an_honest_band_through_bursts():
    flux = bursts()
    columns = {"TC": readings(flux, 0.0, seed=0), "deep": readings(flux, 0.1, seed=1) + 0.05}
    case = slab(columns["TC"])
    sensors = [*case.sensor, Sensor(column="deep", at=0.1, offset=Unknown("shift"))]
    result = heatinv.run(replace(case, data=Data(TIMES, columns), sensor=sensors), strategy="sequential")
    shift = result["shift"]
    assert abs(shift.value - 0.05) < shift.upper - shift.lower < NOISE
    assert np.abs(result["q"].value - flux).max() < 0.25


def test_a_burst_changes_no_estimate_before_its_look_ahead():
    calm, bursting = (stream(readings(flux, 0.0, seed=0)) for flux in (BACKGROUND, bursts()))
    np.testing.assert_allclose(calm[:, :116], bursting[:, :116], atol=1e-6)
    assert abs(calm[0, 120] - bursting[0, 120]) > 99


def test_bursts_leave_the_gains_settled():
    """To compute them again would make the updates after a burst many times slower."""
    online = prepared().stream()
    values = np.append(np.random.default_rng(1).normal(0, NOISE, 1000), readings(bursts(), 0.0, seed=0))
    settled = []
    for row, value in enumerate(values):
        online.update(1e-3 * row, [value])
        settled.append(online._estimator._gains.settled)
    assert all(settled[1000:])
