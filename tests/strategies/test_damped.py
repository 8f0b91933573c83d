"""tikhonov's damped step."""

import numpy as np
import pytest

from heatinv import ComputationError, InputError, Sensor, Unknown, run
from strategies.support import HTC, NOISE, K, assert_recovers, covered, measured, wall
from validation.rod import rod


def damped(problem, **options):
    return run(problem, strategy="tikhonov", options={"tikhonov": {"step": "damped", **options}})


def logged(stated):
    return measured(
        wall(Sensor(column="a", at=0.002, noise=stated), Sensor(column="b", at=0.018, noise=stated)), seed=3
    )


def test_stops_on_a_record_in_which_some_residuals_always_exceed_the_limit():
    result = damped(logged(NOISE).with_values({K: Unknown("k", guess=150), HTC: Unknown("h", guess=60)}))
    assert max(np.abs(trace.measured - trace.model).max() for trace in result.sensors.values()) > 2.5 * NOISE
    assert result.choices["strategy"]["step"] == "damped"
    assert_recovers(result["k"], 15, 0.01)
    assert_recovers(result["h"], 600, 0.01)


def test_the_band_allows_for_stopping_early():
    found = damped(rod(17, 0, noise=0.01))["k"]
    assert covered(found, 2 + np.sin(found.axes["x"])) > 0.9


def test_starts_on_the_line_through_the_samples():
    result = damped(rod(3, 5, noise=1))
    assert result.choices["strategy"]["iterations"] < 25
    assert result["k"].value[::25] == pytest.approx(2 + np.sin(np.arange(5)), rel=1e-3)


def test_keeps_within_bounds():
    problem = rod(17, 0, noise=0.01)
    bounded = Unknown("k", of="x", guess=2, bounds=(1.4, 2.9))
    value = damped(problem.with_values({("region", "rod", "conductivity"): bounded}))["k"].value
    assert 1.4 <= value.min() < value.max() <= 2.9
    assert damped(problem)["k"].value.max() > 2.9


def test_fails_if_the_stated_noise_is_out_of_reach():
    with pytest.raises(ComputationError, match="down to the noise"):
        damped(logged(NOISE / 10).with_values({K: Unknown("k", guess=15)}))


def test_needs_the_noise():
    with pytest.raises(InputError, match="needs its `noise`"):
        damped(logged(None).with_values({K: Unknown("k")}))


def test_refuses_a_weight():
    with pytest.raises(InputError, match="has no effect"):
        damped(rod(9, 3), weight="gcv")
