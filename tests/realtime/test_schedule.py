"""Gains that are kept for each length of step, against those of the full recursion."""

from dataclasses import replace

import numpy as np

from heatinv import Data, Sensor, prepare
from heatinv_strategies.sequential import schedule
from heatinv_strategies.sequential.gains import Gains
from realtime import slab

ROWS = 900
FLUX = 1e3


def steadily_heated(depth, steps):
    """Long after the flux began, the profile is a parabola that rises steadily."""
    times = np.append(0, np.cumsum(0.25 * steps))
    depths = {"near": depth, "far": 0.008}
    places = 1 - np.array(list(depths.values())) / slab.THICKNESS
    readings = 20 + FLUX * times[:, None] / 4e4 + 0.5 * (places**2 / 2 - 1 / 6)
    readings += np.random.default_rng(1).normal(0, slab.NOISE, readings.shape)
    sensors = [Sensor(column=name, at=at) for name, at in depths.items()]
    return replace(slab.problem(), data=Data(times, dict(zip(depths, readings.T, strict=True))), sensor=sensors)


def last_half(case):
    return slab.bands(slab.streamed(prepare(case), case))[:, ROWS // 2 : -10, 0]


def test_uneven_steps_and_lost_rows_need_few_updates_of_the_covariance(monkeypatch):
    random = np.random.default_rng(0)
    case = steadily_heated(0.0002, random.uniform(0.7, 1.3, ROWS) * np.where(random.random(ROWS) < 0.02, 2, 1))
    updates = []
    correct = Gains._correct
    monkeypatch.setattr(Gains, "_correct", lambda *arguments: updates.append(correct(*arguments)))
    value, _, upper = last_half(case)
    assert len(updates) < 0.7 * ROWS
    monkeypatch.setattr(schedule, "_STEADY_MEMORIES", np.inf)
    exact, _, exact_upper = last_half(case)
    half_width = exact_upper - exact
    assert np.mean(np.abs(value - exact) / half_width) < 0.1
    assert abs(np.median((upper - value) / half_width) - 1) < 0.05


def test_a_filter_that_is_unstable_under_kept_gains_does_no_harm():
    """At this depth the last burst filter would grow by nearly half in each row."""
    value, lower, upper = last_half(steadily_heated(0.002, np.random.default_rng(0).uniform(0.971, 1.029, ROWS)))
    assert np.abs(value - FLUX).mean() < 30
    assert np.mean((lower < FLUX) & (upper > FLUX)) > 0.9
