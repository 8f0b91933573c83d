"""Each main warning names its cause, and following its advice ends it and gives a band that holds."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import heatinv as hi
from inversion.slab import NOISE, covered, noisy, slab
from validation.coverage import cases, noises, plate
from validation.coverage.plate import Truth


def plate_under(logger, truth=plate.AS_STATED, seed=0):
    log = partial(logger, np.random.default_rng(seed))
    return cases.slab(log, hi.Unknown("q", of="t"), plate.CONDUCTIVITY, truth)


def only_warning(problem, **options):
    (warning,) = hi.run(problem, **options).warnings
    return warning


def assert_mended(problem, **options):
    result = hi.run(problem, **options)
    assert not result.warnings
    assert covered(result["q"]) > 0.85


CONDUCTIVITY = ("region", "plate", "conductivity")
MISTAKES = {
    "place": (
        Truth(misplacement=3e-4),
        r"'TC0' lying at an x that is (\S+) mm greater.*`at_deviation`",
        0.3,
        {("sensor", 0, "at_deviation"): 3e-4, ("sensor", 1, "at_deviation"): 3e-4},
    ),
    "lag": (
        Truth(lag=0.5),
        r"a lag of (\S+) s in 'TC0'.*`time_constant`, which may be unknown",
        0.5,
        {("sensor", 0, "time_constant"): hi.Unknown("lag")},
    ),
    "property": (
        Truth(conductivity=1.1),
        r"region.plate.conductivity being (\S+) % higher.*`relative_deviation`",
        10,
        {CONDUCTIVITY: hi.Uncertain(plate.CONDUCTIVITY, relative_deviation=0.1)},
    ),
    "loss": (
        Truth(loss=100),
        r"a loss of (\S+) W/\(m²·K\) through the right face.*`htc`, which may be unknown",
        100,
        {("boundary", "right"): hi.Boundary(htc=hi.Unknown("h"), ambient=plate.START)},
    ),
    "start": (
        Truth(start_error=0.3),
        r"reads 20(\S+) at the start.*Correct \[initial\]",
        0.3,
        {("initial", "temperature"): plate.START + 0.3},
    ),
}


@pytest.mark.parametrize(("truth", "words", "size", "advice"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_in_the_case_is_named_with_its_size(truth, words, size, advice):
    problem = plate_under(noises.quiet, truth)
    problem = replace(problem, boundary={**problem.boundary, "right": hi.Boundary()})
    assert float(re.search(words, only_warning(problem))[1]) == pytest.approx(size, rel=0.15)
    mended = hi.run(problem.with_values(advice))
    assert not mended.warnings
    q = mended["q"]
    true = plate.flux(q.axes["t"])
    assert np.mean((q.lower <= true) & (true <= q.upper)) > 0.85


def test_the_verdict_gives_the_cause_and_what_it_does_to_the_answer():
    result = hi.run(plate_under(noises.quiet, Truth(lag=0.5)))
    true = plate.flux(result["q"].axes["t"])
    stated = re.search(r"a lag of .* put q off by (\S+) %", result.findings["verdicts"]["q"]["reason"])[1]
    error = np.linalg.norm(result["q"].value - true) / np.linalg.norm(true)
    assert float(stated) == pytest.approx(100 * error, rel=0.25)


@pytest.mark.parametrize("logger", [noises.filtered, noises.drifting])
def test_noise_that_the_band_allows_for_is_blamed_on_nothing(logger):
    assert not any(hi.run(plate_under(logger, seed=seed)).warnings for seed in range(3))


def test_an_offset_that_is_made_unknown():
    columns = noisy(0.002, 0.006)
    columns[0.006] += 0.1
    problem = slab(columns)
    assert re.search(r"'x6' reading 0.(1|09\d) too high.*`offset`", only_warning(problem))
    assert_mended(problem.with_values({("sensor", 1, "offset"): hi.Unknown("offset")}))


def test_understated_noise_that_is_left_out():
    columns = noisy(0.002, 0.006)
    assert "leave `noise` out" in only_warning(slab(columns, noise=NOISE / 2))
    assert_mended(slab(columns))


def test_an_odd_sensor_that_is_made_a_check():
    columns = noisy(0.002, 0.004, 0.006, 0.009)
    columns[0.004] = 20 + 1.03 * (columns[0.004] - 20)
    problem = slab(columns)
    assert re.match(r"'x4' disagrees.*use = \"check\"", hi.run(problem).warnings[0])
    assert_mended(problem.with_values({("sensor", 1, "use"): "check"}))


def test_a_misplaced_sensor_among_four_gets_one_warning():
    columns = noisy(0.0023, 0.004, 0.006, 0.009)
    problem = slab({0.002: columns.pop(0.0023), **columns})
    assert re.match(r"'x2' disagrees.*'x2' lying at an x that is 0.3\d? mm greater", only_warning(problem))
    assert_mended(problem.with_values({("sensor", 0, "at"): [0.0023]}))


def test_spikes_that_are_removed():
    columns = noisy(0.002, 0.006)
    columns[0.006][33] += 0.5
    squares = {"influence": {"loss": "squares"}}
    assert "Remove them" in hi.run(slab(columns), options=squares).warnings[0]
    columns[0.006][33] = np.nan
    assert_mended(slab(columns), options=squares)


def test_a_size_that_is_raised():
    problem = plate_under(noises.quiet)

    def warnings(size):
        return hi.run(
            problem.with_values({("boundary", "left", "flux"): hi.Unknown("q", of="t", size=[size])})
        ).warnings

    assert any("raise its `size`" in warning for warning in warnings(20))
    assert not warnings(160)


def test_a_weight_that_is_left_out():
    problem = slab(noisy(0.002), noise=NOISE)
    assert "Leave `weight` out" in hi.run(problem, options={"influence": {"weight": 0}}).warnings[0]
    assert_mended(problem)


def test_the_drift_of_a_sequential_estimate_is_explained_by_the_default_strategy():
    problem = plate_under(noises.quiet, Truth(misplacement=3e-4))
    assert "fit the whole record with the default strategy" in only_warning(problem, strategy="sequential")
    assert "'TC0' lying" in only_warning(problem)
