"""A deep body under steps of flux. Its readings come from the closed form for each step."""

import numpy as np
from scipy.special import erfc

import heatinv as hi

CONDUCTIVITY, CAPACITY, NOISE = 50.0, 2e6, 0.05
TIMES = np.linspace(0, 0.4, 401)
BASE = 2e5


def rise(steps, depth, times=TIMES):
    """`steps` holds each change of the flux under its time."""
    total = np.zeros(len(times))
    for start, change in steps.items():
        spread = 2 * np.sqrt(CONDUCTIVITY / CAPACITY * np.maximum(times - start, 1e-30))
        far = depth / spread
        total += change / CONDUCTIVITY * spread * (np.exp(-(far**2)) / np.sqrt(np.pi) - far * erfc(far))
    return total


def with_bursts(*bursts):
    """The base flux, and for each burst its time and height. It lasts one reading, around that time."""
    steps = {0.0: BASE}
    for time, height in bursts:
        steps |= {time - 0.0005: height, time + 0.0005: -height}
    return steps


def tile(steps, depth=0.0, seed=0, faults=0.0, conductivity=CONDUCTIVITY):
    readings = 20 + rise(steps, depth) + np.random.default_rng(seed).normal(0, NOISE, len(TIMES)) + faults
    return hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("tile", 0.03)]),
        region={"tile": hi.Region(conductivity=conductivity, heat_capacity=CAPACITY)},
        boundary={"left": hi.Boundary(flux=hi.Unknown("q", of="t"))},
        initial=hi.Initial(20),
        sensor=[hi.Sensor(column="T", at=depth)],
        data=hi.Data(TIMES, {"T": readings}),
    )
