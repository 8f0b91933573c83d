"""A torch that moves along an insulated steel plate. The readings come from a cosine series, and not from a mesh."""

from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from heatinv import Problem, Recovered

CONDUCTIVITY, CAPACITY, INITIAL, NOISE, DURATION = 20.0, 4e6, 20.0, 0.05, 60.0
LENGTH, WIDTH = 0.1, 0.05
_MESHES = Path(__file__).parents[1] / "meshes"


def flux(t: np.ndarray | float, x: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
    across = 1 if y is None else np.exp(-(((y - 0.02) / 0.025) ** 2))
    return 2e5 * np.sin(np.pi * t / DURATION) ** 2 * np.exp(-(((x - 0.02 - 0.001 * t) / 0.025) ** 2)) * across


@dataclass(frozen=True)
class Torch:
    """The last coordinate is the height, and the face "top" is heated. `grid` counts the sensors along the others."""

    size: float  # of the cells
    grid: tuple[int, ...] = (10,)
    height: float = 0.02
    depth: float = 0.003  # of the sensors
    steps: int = 240

    @property
    def extent(self) -> tuple[float, ...]:
        return (LENGTH, WIDTH)[: len(self.grid)]

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, DURATION, self.steps + 1)

    @property
    def sensors(self) -> np.ndarray:
        lines = [
            (np.arange(count) + 0.5) / count * length for count, length in zip(self.grid, self.extent, strict=True)
        ]
        grids = np.meshgrid(*lines, [self.height - self.depth], indexing="ij")
        return np.column_stack([grid.ravel() for grid in grids])

    @property
    def mesh(self) -> tuple[Path, dict[str, float]]:
        """The .geo file, whose region is "plate", and its parameters."""
        sizes = dict(zip(("length", "width"), self.extent, strict=False)) | {"height": self.height, "size": self.size}
        return _MESHES / ("plate.geo" if len(self.grid) == 1 else "block.geo"), sizes

    @cached_property
    def exact(self) -> np.ndarray:
        """Times by sensors."""
        counts = (60,) if len(self.grid) == 1 else (30, 14)
        waves = [np.pi * np.arange(count) / length for count, length in zip(counts, self.extent, strict=True)]
        down = np.pi * np.arange(200) / self.height
        lines = [(np.arange(200) + 0.5) / 200 * length for length in self.extent]
        transforms = [
            np.cos(np.outer(k, line)) * np.where(k > 0, 2, 1)[:, None] / 200
            for k, line in zip(waves, lines, strict=True)
        ]
        rates = CONDUCTIVITY / CAPACITY * (reduce(np.add.outer, [k**2 for k in waves]).reshape(-1, 1) + down**2)
        step = DURATION / self.steps / 4
        exponents = np.maximum(rates * step, 1e-8)
        decay, kick = np.exp(-exponents), -np.expm1(-exponents) / exponents * step / CAPACITY / self.height
        kick *= np.where(down > 0, 2, 1)
        seen = reduce(np.kron, [np.cos(np.outer(np.unique(self.sensors[:, axis]), k)) for axis, k in enumerate(waves)])
        modes, readings, points = 0 * rates, [np.zeros(len(seen))], np.meshgrid(*lines, indexing="ij", sparse=True)
        for number in range(4 * self.steps):
            load = transforms[0] @ flux((number + 0.5) * step, *points)
            modes = decay * modes + kick * (load if len(lines) == 1 else load @ transforms[1].T).reshape(-1, 1)
            if number % 4 == 3:
                readings.append(seen @ (modes @ np.cos(down * self.depth)))
        return INITIAL + np.array(readings)

    @property
    def readings(self) -> np.ndarray:
        return self.exact + np.random.default_rng(0).normal(0, NOISE, self.exact.shape)

    def problem(self, readings: np.ndarray | None = None) -> "Problem":
        from heatinv import Boundary, Data, Geometry, Initial, Problem, Region, Sensor, Unknown

        names, (file, parameters) = [f"TC{number + 1}" for number in range(len(self.sensors))], self.mesh
        return Problem(
            geometry=Geometry(mesh=file, parameters=parameters),
            region={"plate": Region(conductivity=CONDUCTIVITY, heat_capacity=CAPACITY)},
            boundary={"top": Boundary(flux=Unknown("q", of=("t", *"xy"[: len(self.grid)])))},
            initial=Initial(INITIAL),
            sensor=tuple(
                Sensor(column=name, at=tuple(at)) for name, at in zip(names, self.sensors.tolist(), strict=True)
            ),
            data=Data(self.times, dict(zip(names, (self.readings if readings is None else readings).T, strict=True))),
        )


def error(values: np.ndarray, *axes: np.ndarray) -> float:
    """The relative L2 error of a flux on a grid of t, x and perhaps y, but for the end that no sensor has felt."""
    true, kept = flux(*np.meshgrid(*axes, indexing="ij")), axes[0] <= 0.95 * DURATION
    return float(np.linalg.norm((values - true)[kept]) / np.linalg.norm(true[kept]))


def accuracy(found: "Recovered") -> dict[str, float]:
    true = flux(*np.meshgrid(*found.axes.values(), indexing="ij"))
    covered = (found.lower <= true) & (true <= found.upper)
    return {"error": error(found.value, *found.axes.values()), "covered": float(covered.mean())}
