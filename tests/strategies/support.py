"""A steel wall heated on the left and cooled on the right, in which any value can be made unknown."""

import dataclasses

import numpy as np

from heatinv import Boundary, Data, Geometry, Initial, Layer, Problem, Region, Sensor, simulate

K, C = ("region", "wall", "conductivity"), ("region", "wall", "heat_capacity")
FLUX, HTC, START = ("boundary", "left", "flux"), ("boundary", "right", "htc"), ("initial", "temperature")
TIMES = np.linspace(2, 80, 40)
NOISE = 0.05


def wall(*sensors, **changes):
    sensors = sensors or (Sensor(column="a", at=0.002), Sensor(column="b", at=0.018))
    problem = Problem(
        geometry=Geometry(layers=[Layer("wall", 0.02)]),
        region={"wall": Region(conductivity=15, heat_capacity=3.6e6)},
        boundary={"left": Boundary(flux=2e4), "right": Boundary(htc=600, ambient=20)},
        initial=Initial(20, time=0),
        sensor=sensors,
        data=Data(TIMES, {sensor.column: 0 * TIMES for sensor in sensors if sensor.column}),
    )
    return dataclasses.replace(problem, **changes)


def measured(truth, noise=NOISE, seed=0, backend=None):
    """The problem with its own simulated readings."""
    traces = simulate(truth, backend=backend).sensors
    columns = {name: traces[name].model for name in truth.data.columns}
    return with_noise(dataclasses.replace(truth, data=Data(truth.data.times, columns)), noise, seed)


def with_noise(problem, noise, seed):
    random, times = np.random.default_rng(seed), problem.data.times
    columns = {name: column + random.normal(0, noise, len(times)) for name, column in problem.data.columns.items()}
    return dataclasses.replace(problem, data=Data(times, columns))


def covered(found, truth, widen=1.0):
    """The share of points at which the band, stretched by `widen`, holds the truth."""
    low, high = (found.value + widen * (edge - found.value) for edge in (found.lower, found.upper))
    return np.mean((low <= truth) & (truth <= high))


def assert_recovers(found, truth, within):
    """Close to the truth, and with a band that says so: it is narrow, and the truth is within four deviations."""
    assert np.max(np.abs(found.value / truth - 1)) < within
    assert np.max((found.upper - found.lower) / np.abs(truth)) < 6 * within
    assert covered(found, truth, widen=2) == 1
