from dataclasses import replace

import numpy as np
import pytest

import heatinv
from benchmarks import torch
from heatinv import Boundary, Data, Initial, InputError, Region, Unknown
from realtime import slab
from realtime.slab import TIMES, error, history, problem, pulses

METHODS = pytest.mark.parametrize("method", ["kalman", "beck"])


def run(case, **options):
    return heatinv.run(case, strategy="sequential", options={"sequential": options})


def covered(found, truth):
    return np.mean((found.lower <= truth) & (truth <= found.upper))


@pytest.mark.parametrize(("method", "limit"), [("kalman", 0.015), ("beck", 0.04)])
@pytest.mark.parametrize("stated", [None, slab.NOISE])
def test_recovers_pulses_with_bands_that_cover_them(method, limit, stated):
    shares = []
    for seed in range(4):
        case = problem(seed=seed)
        result = run(replace(case, sensor=[replace(s, noise=stated) for s in case.sensor]), method=method)
        q = result["q"]
        assert error(q.value, pulses(TIMES)) < limit
        assert np.median(q.upper - q.lower) / 2 < 1500
        assert result.sensors["near"].noise == pytest.approx(slab.NOISE, rel=0.15)
        shares.append(covered(q, pulses(TIMES)))
    assert np.mean(shares) > 0.9


@METHODS
def test_an_estimate_ignores_what_lies_beyond_its_look_ahead(method):
    case = problem()
    later = {name: column + 5 * (TIMES > 30) for name, column in case.data.columns.items()}
    one, other = (run(own, method=method, lookahead=2)["q"] for own in (case, replace(case, data=Data(TIMES, later))))
    for part in ("value", "lower", "upper"):
        # Not to the last bit, since `run` fits the grid to the whole record.
        np.testing.assert_allclose(getattr(one, part)[TIMES <= 28], getattr(other, part)[TIMES <= 28], atol=1)
    assert abs(one.value - other.value)[TIMES == 28.25] > 100


@METHODS
def test_the_band_is_wide_until_the_noise_can_be_told(method):
    q = run(problem(TIMES[:12]), method=method, lookahead=0.5 if method == "beck" else 0)["q"]
    assert q.upper[0] - q.lower[0] > 1e5
    assert covered(q, pulses(TIMES[:12])) > 0.8


def test_the_look_ahead_follows_the_depth():
    times = np.linspace(0, 10, 201)
    case = problem(times)
    ahead = [
        run(replace(case, sensor=[sensor])).choices["strategy"]["lookahead"]
        for sensor in (case.sensor[0], replace(case.sensor[0], at=0.004))
    ]
    assert ahead == pytest.approx([2 * depth**2 / 5e-6 for depth in (0.002, 0.004)], rel=0.15)


def cooling(t, temperature):
    return -2e4 * np.sin(np.pi * t / 60) ** 2


@METHODS
def test_two_fluxes_on_uneven_steps_with_gaps(method):
    times = np.cumsum(np.random.default_rng(1).uniform(0.1, 0.39, 235))
    case = problem(
        times,
        truth=history(right=cooling),
        boundary={"left": Boundary(flux=Unknown("q", of="t")), "right": Boundary(flux=Unknown("p", of="t"))},
    )
    gappy = case.data.columns | {"far": np.where(np.arange(len(times)) % 9 == 4, np.nan, case.data.columns["far"])}
    result = run(replace(case, data=Data(times, gappy)), method=method)
    for name, truth in (("q", pulses(times)), ("p", cooling(times, 0))):
        assert error(result[name].value, truth) < (0.04 if method == "kalman" else 0.07)
        assert covered(result[name], truth) > 0.85


def test_constants_beside_the_flux():
    case = problem(initial=Initial(Unknown("T0", guess=25), time=0))
    shifted = case.data.columns | {"far": case.data.columns["far"] + 0.7}
    result = run(
        replace(
            case, data=Data(TIMES, shifted), sensor=[case.sensor[0], replace(case.sensor[1], offset=Unknown("shift"))]
        )
    )
    for name, truth in (("T0", 20), ("shift", 0.7)):
        assert result[name].lower - 0.005 < truth < result[name].upper + 0.005
        assert result[name].upper - result[name].lower < 0.1
    assert error(result["q"].value, pulses(TIMES)) < 0.02


@pytest.mark.parametrize(("method", "limit"), [("kalman", 0.02), ("beck", 0.07)])
def test_a_conductivity_that_depends_on_temperature(method, limit):
    times = TIMES[:120:2]
    case = problem(times, truth=history(slope=1.0))
    result = run(
        replace(case, region={"wall": Region(conductivity="20 + (T - 20)", heat_capacity=slab.CAPACITY)}), method=method
    )
    assert error(result["q"].value[:-4], pulses(times[:-4])) < limit
    assert result.sensors["far"].misfit < 6 * slab.NOISE < run(case).sensors["far"].misfit


@pytest.mark.parametrize(("method", "limit"), [("kalman", 0.02), ("beck", 0.04)])
def test_a_flux_that_moves_along_a_plate(method, limit):
    found = torch.accuracy(run(torch.Torch(0.003, steps=80).problem(), method=method)["q"])
    assert found["error"] < limit
    assert found["covered"] > 0.85


def test_nearly_exact_readings_and_a_step():
    def switched(t):
        return 4e4 * (1 + np.tanh((t - 20) / 0.05)) / 2

    q = run(problem(noise=1e-3, truth=history(switched)))["q"]
    away = np.abs(TIMES - 20) > 1
    assert np.abs(q.value - switched(TIMES))[away & (TIMES < 58)].max() < 800


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (
            lambda case: replace(case, sensor=[replace(case.sensor[0], noise=0.1), case.sensor[1]]),
            {},
            r"sensor\[2\].*needs `noise`",
        ),
        (lambda case: replace(case, initial=Initial(Unknown("T0"), time=0)), {"method": "beck"}, "only by the kalman"),
        (lambda case: case, {"lookahead": -1}, "lookahead: cannot be negative"),
    ],
)
def test_refusals(change, options, words):
    with pytest.raises(InputError, match=words):
        run(change(problem()), **options)


def test_beck_without_a_look_ahead_says_that_it_is_unstable():
    case = problem()
    with pytest.raises(heatinv.ComputationError, match="Raise `lookahead`"):
        run(replace(case, sensor=case.sensor[:1]), method="beck", lookahead=0)


@pytest.mark.parametrize("method", ["kalman", "beck"])
def test_a_loggers_last_digit_is_learnt_from_the_past_alone(method):
    exact = problem(noise=0.005).data.columns
    coarse = {name: np.round(column, 1) for name, column in exact.items()}
    finer_later = {name: np.where(TIMES > 40, exact[name], coarse[name]) for name in exact}
    one, other = (run(problem(columns=own), method=method)["q"] for own in (coarse, finer_later))
    assert (one.upper == other.upper)[TIMES < 35].all()
    assert error(one.value, pulses(TIMES)) < 0.06
