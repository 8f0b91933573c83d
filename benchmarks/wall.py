"""A steel wall under a heater that is switched on and off, logged unevenly. The readings come from its exact modes."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from heatinv import Problem

THICKNESS, DEPTH, CONDUCTIVITY, CAPACITY, HTC, AMBIENT, NOISE = 0.01, 0.004, 15.0, 3.9e6, 15.0, 20.0, 0.01
_PERIOD, _RAMP = 900.0, 8.0
_SWITCHES = ((100.0, 2000.0), (330.0, -2500.0), (700.0, 500.0))  # when in each period, and by how much


def flux(t: np.ndarray) -> np.ndarray:
    switched = sum(jump * np.clip((t % _PERIOD - when) / _RAMP, 0, 1) for when, jump in _SWITCHES)
    return switched * (1 + 0.2 * np.sin(t / 130))


def error(values: np.ndarray, times: np.ndarray) -> float:
    """The relative L2 error, but for the end that the sensor has not felt."""
    kept = times < times[-1] - 5
    return float(np.linalg.norm((values - flux(times))[kept]) / np.linalg.norm(flux(times)[kept]))


@dataclass(frozen=True)
class Wall:
    rows: int

    @cached_property
    def times(self) -> np.ndarray:
        """About a second apart, with a few rows lost."""
        random = np.random.default_rng(0)
        gaps = random.uniform(0.9, 1.2, self.rows - 1) * np.where(random.random(self.rows - 1) < 0.01, 3, 1)
        return np.append(0, np.cumsum(gaps))

    @cached_property
    def readings(self) -> np.ndarray:
        from scipy.interpolate import CubicSpline
        from scipy.signal import lfilter

        biot, turns = HTC * THICKNESS / CONDUCTIVITY, np.pi * np.arange(200)
        roots = turns + np.sqrt(biot)
        for _ in range(50):
            roots = (roots + turns + np.arctan(biot / roots)) / 2
        fine, step = np.linspace(0, self.times[-1], 20 * self.rows, retstep=True)
        rates = CONDUCTIVITY / CAPACITY * (roots / THICKNESS) ** 2
        norms = CAPACITY * THICKNESS / 2 * (1 + np.sinc(2 * roots / np.pi))
        gains, load = np.cos(roots * DEPTH / THICKNESS) / norms / rates, flux(np.maximum(fine - step / 2, 0))
        rise = sum(
            lfilter([gain * (1 - decay)], [1, -decay], load)
            for gain, decay in zip(gains, np.exp(-rates * step), strict=True)
        )
        return AMBIENT + CubicSpline(fine, rise)(self.times) + np.random.default_rng(1).normal(0, NOISE, self.rows)

    def problem(self, functions: int | None = None, readings: np.ndarray | None = None) -> "Problem":
        from heatinv import Boundary, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Unknown

        unknown = Unknown("q", of=("t",), size=(functions,) if functions else None)
        return Problem(
            geometry=Geometry(layers=(Layer("wall", THICKNESS),)),
            region={"wall": Region(conductivity=CONDUCTIVITY, heat_capacity=CAPACITY)},
            boundary={"left": Boundary(flux=unknown), "right": Boundary(htc=HTC, ambient=AMBIENT)},
            initial=Initial(AMBIENT),
            sensor=(Sensor(column="TC", at=(DEPTH,)),),
            data=Data(self.times, {"TC": self.readings if readings is None else readings}),
        )
