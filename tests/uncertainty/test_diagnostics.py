"""Each diagnostic on a case made for it. That a sound case draws none is tested over many seeds with the weights."""

from dataclasses import replace

import numpy as np
import pytest

import heatinv as hi
from inversion.slab import NOISE, TIMES, noisy, slab

DEPTHS = 0.002, 0.004, 0.006, 0.009


def told(result, words):
    return [warning for warning in result.warnings if words in warning]


@pytest.mark.parametrize("stated", [None, NOISE])
def test_sound_sensors_draw_no_warning(stated):
    assert not any(hi.run(slab(noisy(*DEPTHS, seed=seed), noise=stated)).warnings for seed in range(5))


def test_a_wrong_conductivity_leaves_a_pattern_larger_than_the_noise():
    result = hi.run(slab(noisy(0.002, 0.009, k=18), noise=NOISE))
    assert told(result, "follow a pattern")
    assert told(result, "times their stated noise")


@pytest.mark.parametrize(("place", "warned"), [(0.002, False), (0.004, True)])
def test_a_missed_check_sensor_shows_a_wrong_position(place, warned):
    problem = slab(noisy(0.002, 0.009))
    sensors = [replace(problem.sensor[0], at=place), replace(problem.sensor[1], use="check")]
    assert bool(told(hi.run(replace(problem, sensor=sensors)), "misses the check sensor 'x9'")) == warned


def test_understated_noise_is_no_pattern():
    result = hi.run(slab(noisy(*DEPTHS), noise=NOISE / 2))
    assert len(result.warnings) == len(told(result, "times their stated noise")) == 1


@pytest.mark.parametrize("odd", DEPTHS)
def test_the_one_sensor_that_is_off_is_named(odd):
    columns = noisy(*DEPTHS)
    columns[odd] = 20 + 1.03 * (columns[odd] - 20)
    (warning,) = told(hi.run(slab(columns)), "disagrees")
    assert warning.startswith(f"'x{odd * 1000:g}'")


def test_one_steady_reading_that_is_off_is_named():
    places = np.linspace(0, 0.09, 12)
    values = 10 + 500 * (0.1 - places) + np.random.default_rng(0).normal(0, 0.1, 12) + (np.arange(12) == 4)
    problem = hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("bar", 0.1)]),
        region={"bar": hi.Region(conductivity=20)},
        boundary={"left": hi.Boundary(flux=hi.Unknown("q")), "right": hi.Boundary(temperature=10)},
        sensor=[hi.Sensor(at=x, value=value, noise=0.1) for x, value in zip(places, values, strict=True)],
    )
    assert told(hi.run(problem), "'s5' disagrees")


def test_a_spike_is_found_with_its_time():
    columns = noisy(*DEPTHS)
    columns[0.006][33] += 0.5
    result = hi.run(slab(columns))
    assert told(result, "spikes (1), the largest in 'x6' at 33 s")


def test_a_gap_in_the_record_is_undetermined():
    """The rear sensor has readings after the gap and so tells the heat that came, but not when."""
    times = np.linspace(0, 400, 201)
    columns = noisy(0.002, times=times)
    columns[0.002][(times > 150) & (times < 300)] = np.nan
    problem = slab(columns | {0.005: None}, times=times, q=hi.Unknown("q", of=["t"], points=[201]))
    result = hi.run(problem.with_values({("sensor", 1, "use"): "check"}))
    assert told(result, "do not determine 'q' for t")
    ((first, last),) = result.findings["undetermined"]["q"]["t"]
    assert 150 <= first < 175
    assert 275 < last <= 300


def test_a_depth_that_no_heat_reaches_is_undetermined_whatever_the_band():
    times = np.linspace(0, 2, 41)
    unknown = hi.Unknown("k", of=["x"], guess=12, size=[12])
    problem = slab({0.0: None, 0.001: None}, times=times, conductivity=15, q="1e5")
    columns = {
        x: trace.model for x, trace in zip((0, 0.001), hi.simulate(problem, noise=0.01).sensors.values(), strict=True)
    }
    result = hi.run(slab(columns, times=times, conductivity=unknown, q="1e5"))
    ((first, last),) = result.findings["undetermined"]["k"]["x"]
    assert 0.004 < first < 0.008
    assert last == 0.01
    assert told(result, "do not determine 'k' for x")


def test_the_time_resolution_is_the_width_that_a_pulse_comes_out_with():
    times = np.linspace(0, 60, 241)
    result = hi.run(slab(noisy(0.006, times=times), times=times, noise=NOISE), options={"influence": {"penalty": 2}})
    pulse = hi.Table([[29.9, 0], [30, 1e5], [30.1, 0]], of=["t"])
    readings = hi.simulate(slab({0.006: None}, times=times, q=pulse)).sensors["x6"].model
    weight = result.choices["strategy"]["weight"]
    smeared = hi.run(slab({0.006: readings}, times=times, noise=NOISE), options={"influence": {"weight": weight}})["q"]
    width = np.sum(smeared.value > smeared.value.max() / 2) * 0.25
    assert result.findings["time_resolution"]["q"] == pytest.approx(width, abs=0.4)


def test_a_weight_at_the_edge_of_its_search():
    problem = slab(noisy(0.009, times=TIMES / 5), times=TIMES / 5, noise=1e-5, q=hi.Unknown("q", of="t", size=[33]))
    assert told(
        hi.run(problem, options={"galerkin": {"elements": 2}, "influence": {"penalty": 2}}), "edge of its search"
    )


def test_a_grid_too_coarse_for_the_noise():
    assert told(hi.run(slab(noisy(*DEPTHS)), options={"galerkin": {"elements": 1, "degree": 1}}), "too coarse")
