"""A steel slab in a furnace, through its peak of heat capacity. The readings come from fine finite volumes."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from heatinv import Problem

THICKNESS, DEPTH, INITIAL, NOISE, STEP = 0.016, 0.004, 20.0, 0.02, 0.2
_BACK_HTC, _INTERVALS = 40.0, 80
CONDUCTIVITY = np.array([(0, 60.0), (400, 45.0), (800, 28.0), (900, 27.0), (1200, 30.0)])
CAPACITY = np.array([(0, 3.6e6), (400, 4.7e6), (670, 6.5e6), (725, 8.5e6), (780, 6.5e6), (920, 5.1e6), (1200, 5.0e6)])


def flux(t: np.ndarray | float) -> np.ndarray:
    """The burner cycles."""
    return -3.5e4 * np.expm1(-t / 15) * (1 + 0.15 * np.sin(2 * np.pi * t / 70))


def error(values: np.ndarray, times: np.ndarray) -> float:
    """The relative L2 error, but for the end that the sensor has not felt."""
    kept = times < times[-1] - 2
    return float(np.linalg.norm((values - flux(times))[kept]) / np.linalg.norm(flux(times)[kept]))


@dataclass(frozen=True)
class Slab:
    """The first `rows` of one record. The back face's noisy temperature serves as its boundary condition."""

    rows: int

    @property
    def times(self) -> np.ndarray:
        return STEP * np.arange(self.rows)

    @cached_property
    def readings(self) -> np.ndarray:
        """Times by the sensor and the back face."""
        from scipy.integrate import odeint

        width = THICKNESS / _INTERVALS
        volumes = width * np.pad(np.ones(_INTERVALS - 1), 1, constant_values=0.5)

        def warming(nodes: np.ndarray, t: float) -> np.ndarray:
            inner = -np.interp((nodes[1:] + nodes[:-1]) / 2, *CONDUCTIVITY.T) * np.diff(nodes) / width
            flows = np.concatenate([[flux(t)], inner, [_BACK_HTC * (nodes[-1] - INITIAL)]])
            return -np.diff(flows) / volumes / np.interp(nodes, *CAPACITY.T)

        fields = odeint(warming, np.full(_INTERVALS + 1, INITIAL), self.times, ml=1, mu=1, rtol=1e-8, atol=1e-6)
        return fields[:, [round(DEPTH / width), -1]] + np.random.default_rng(0).normal(0, NOISE, (self.rows, 2))

    def problem(self, functions: int | None = None) -> "Problem":
        from heatinv import Boundary, Column, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Table, Unknown

        steel = Region(conductivity=Table(CONDUCTIVITY, of=("T",)), heat_capacity=Table(CAPACITY, of=("T",)))
        unknown = Unknown("q", of=("t",), size=(functions,) if functions else None)
        return Problem(
            geometry=Geometry(layers=(Layer("steel", THICKNESS),)),
            region={"steel": steel},
            boundary={"left": Boundary(flux=unknown), "right": Boundary(temperature=Column("back"))},
            initial=Initial(INITIAL),
            sensor=(Sensor(column="TC", at=(DEPTH,)),),
            data=Data(self.times, dict(zip(("TC", "back"), self.readings.T, strict=True))),
        )
