"""Bands under drift and under noise that the sensors share, and noise that the log states."""

from dataclasses import replace

import numpy as np
import pytest

import heatinv as hi
from heatinv.analysis.slow_noise import COMMON, DRIFT
from inversion.slab import FORMULA, NOISE, covered, error, noisy, slab, temperature

TIMES = np.linspace(0, 60, 301)
DEPTHS = (0.002, 0.004, 0.006, 0.008)


def sources(result, name):
    return {row["source"] for row in result.findings.get("contributions", {}).get(name, [])}


def conductivity(columns):
    return hi.run(slab(columns, times=TIMES, q=FORMULA, conductivity=hi.Unknown("k", guess=10), at_deviation=0))


def test_a_constants_interval_holds_under_drift():
    found = []
    for seed in range(12):
        walks = np.cumsum(np.random.default_rng([1, seed]).normal(0, NOISE / 10, (2, len(TIMES))), axis=1)
        white = noisy(0.002, 0.008, seed=seed, times=TIMES)
        found.append(conductivity({x: own + walk for (x, own), walk in zip(white.items(), walks, strict=True)}))
    assert sum(DRIFT in sources(result, "k") for result in found) >= 10
    assert sum(result["k"].lower < 15 < result["k"].upper for result in found) >= 10


def test_a_constants_band_under_drift_is_that_of_a_random_walks_mean():
    """An offset is the mean of the readings' errors. That of a walk has a third of the variance of its end."""
    variances = []
    for seed in range(8):
        walk = np.cumsum(np.random.default_rng([2, seed]).normal(0, NOISE / 12, len(TIMES)))
        columns = {0.002: noisy(0.002, seed=seed, times=TIMES)[0.002] + walk}
        found = hi.run(slab(columns, times=TIMES, q=FORMULA, offset=hi.Unknown("offset")))["offset"]
        variances.append(((found.upper - found.lower) / 2 / 1.96) ** 2)
    assert np.sqrt(np.mean(variances)) == pytest.approx(NOISE / 12 * np.sqrt(len(TIMES) / 3), rel=0.35)


def test_shared_noise_does_not_average_out_over_the_sensors():
    def run(columns):
        return hi.run(slab(columns, times=TIMES, q=FORMULA, offset=hi.Unknown("offset")))

    own = run(noisy(*DEPTHS, times=TIMES))
    noise = np.random.default_rng(0).normal(0, NOISE, len(TIMES))
    slight = noisy(*DEPTHS, times=TIMES, noise=NOISE / 10)
    shared = run({x: column + noise for x, column in slight.items()})
    assert not sources(own, "offset")
    assert COMMON in sources(shared, "offset")
    # The mean of one series, where the sensors' own noise gives that of four.
    half_width = (shared["offset"].upper - shared["offset"].lower) / 2
    assert half_width == pytest.approx(1.96 * NOISE / np.sqrt(len(TIMES)), rel=0.3)


def with_noise_column(deviations, stated):
    readings = temperature(0.002, TIMES) + np.random.default_rng(0).normal(0, deviations)
    problem = slab({0.002: readings}, times=TIMES)
    data = hi.Data(TIMES, {**problem.data.columns, "sigma": stated})
    return problem, replace(problem, data=data, sensor=[replace(problem.sensor[0], noise_column="sigma")])


def test_a_column_of_noise_weighs_each_reading():
    deviations = np.where(np.arange(len(TIMES)) % 3, 1.0, NOISE)
    plain, weighed = (hi.run(problem) for problem in with_noise_column(deviations, deviations))
    assert error(weighed["q"]) < error(plain["q"]) / 3
    assert covered(weighed["q"]) > 0.9
    assert not weighed.warnings


@pytest.mark.parametrize("bad", [0, -1, np.nan])
def test_every_reading_needs_its_noise(bad):
    with pytest.raises(hi.InputError, match=r"noise_column.*t = 30 s"):
        hi.run(with_noise_column(np.full(len(TIMES), NOISE), np.where(TIMES == 30, bad, NOISE))[1])


@pytest.mark.parametrize("heading", ["sigma", "sigma (°F)"])
def test_a_noise_in_fahrenheit_is_scaled_and_not_shifted(heading, tmp_path):
    rows = "".join(f"{t},{68 + t},0.9\n" for t in range(5))
    (tmp_path / "log.csv").write_text(f"t (s),TC (°F),{heading}\n{rows}", "utf-8")
    (tmp_path / "case.toml").write_text(
        'geometry.layers = [{ name = "wall", thickness = 0.01 }]\n'
        "region.wall = { conductivity = 15, heat_capacity = 4e6 }\n"
        'initial.temperature = 20\ndata.file = "log.csv"\n'
        'boundary.left.flux = { unknown = "q", of = ["t"] }\n'
        'sensor = [{ column = "TC", at = [0.002], noise_column = "sigma" }]\n'
    )
    assert hi.load_case(tmp_path / "case.toml").problem.readings.noise == pytest.approx(0.5)
