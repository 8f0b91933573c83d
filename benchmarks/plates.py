"""Two more plates: the torch on a nonlinear material, and a steady one with patches of other conductivity."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.interpolate import RectBivariateSpline
from scipy.sparse.linalg import spsolve

from benchmarks.torch import CAPACITY, CONDUCTIVITY, INITIAL, LENGTH, Torch

if TYPE_CHECKING:
    from heatinv import Problem

GROWTH = 0.01  # of the nonlinear material's properties, per kelvin
INFLOW, STEADY_NOISE = 2e4, 0.02


class NonlinearTorch(Torch):
    """Conductivity and capacity grow alike, so Kirchhoff's transform gives the readings. No contender is told that."""

    @cached_property
    def exact(self) -> np.ndarray:
        return INITIAL + (np.sqrt(1 + 2 * GROWTH * (super().exact - INITIAL)) - 1) / GROWTH

    def problem(self, readings: np.ndarray | None = None) -> "Problem":
        from heatinv import Region

        factor = f"(1 + {GROWTH} * (T - {INITIAL}))"
        material = Region(conductivity=f"{CONDUCTIVITY} * {factor}", heat_capacity=f"{CAPACITY} * {factor}")
        return replace(super().problem(readings), region={"plate": material})


def conductivity(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    def patch(at_x: float, at_y: float, radius: float) -> np.ndarray:
        return np.exp(-((x - at_x) ** 2 + (y - at_y) ** 2) / radius**2)

    return CONDUCTIVITY * np.exp(0.6 * patch(0.035, 0.065, 0.018) - 0.7 * patch(0.065, 0.035, 0.014))


def conductivity_error(values: np.ndarray, *axes: np.ndarray) -> float:
    """The relative L2 error on a grid of x and y."""
    true = conductivity(*np.meshgrid(*axes, indexing="ij"))
    return float(np.linalg.norm(values - true) / np.linalg.norm(true))


@dataclass(frozen=True)
class Patchy:
    """A square, held on the left and heated on the right. The readings come from fine finite volumes."""

    size: float  # of the cells
    functions: int = 32  # along each side
    grid: int = 20  # sensors along each side
    volumes: int = 300

    @property
    def mesh(self) -> tuple[Path, dict[str, float]]:
        return Torch(self.size, height=LENGTH).mesh

    @property
    def sensors(self) -> np.ndarray:
        line = (np.arange(self.grid) + 0.5) / self.grid * LENGTH
        return np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)

    @cached_property
    def readings(self) -> np.ndarray:
        count, width = self.volumes, LENGTH / self.volumes
        centres, same = (np.arange(count) + 0.5) * width, sparse.eye_array(count)
        # Across each cell's lower face; the held one is half a cell away.
        jump = same - sparse.eye_array(count, k=-1)
        along_x, along_y = (
            conductivity(centres[:, None] - width / 2, centres),
            conductivity(centres[:, None], centres - width / 2),
        )
        along_x[0] *= 2
        along_y[:, 0] = 0
        matrix = sum(
            jumps.T @ sparse.diags_array(faces.ravel()) @ jumps
            for jumps, faces in ((sparse.kron(jump, same), along_x), (sparse.kron(same, jump), along_y))
        )
        load = np.zeros((count, count))
        load[-1] = INFLOW * width
        rise = spsolve(sparse.csc_array(matrix), load.ravel(), "MMD_AT_PLUS_A").reshape(count, count)
        exact = INITIAL + RectBivariateSpline(centres, centres, rise).ev(*self.sensors.T)
        return exact + np.random.default_rng(0).normal(0, STEADY_NOISE, len(exact))

    def problem(self) -> "Problem":
        from heatinv import Boundary, Geometry, Problem, Region, Sensor, Unknown

        file, parameters = self.mesh
        unknown = Unknown("k", of=("x", "y"), size=(self.functions, self.functions), guess=CONDUCTIVITY)
        return Problem(
            geometry=Geometry(mesh=file, parameters=parameters),
            region={"plate": Region(conductivity=unknown)},
            boundary={"left": Boundary(temperature=INITIAL), "right": Boundary(flux=INFLOW)},
            sensor=tuple(
                Sensor(value=value, at=tuple(at))
                for value, at in zip(self.readings.tolist(), self.sensors.tolist(), strict=True)
            ),
        )
