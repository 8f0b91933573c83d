"""A steel bar that is quenched at one end, with h(r,T). The readings come from explicit finite volumes in numpy."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from heatinv import Problem, Recovered

RADIUS = 0.0125
LENGTH = 0.1
DURATION = 60.0
INITIAL = 850.0
WATER = 20.0
AIR_HTC = 10.0
EMISSIVITY = 0.8
NOISE = 0.5
SENSORS = ((0.0, 0.0015), (0.005, 0.0015), (0.01, 0.0015), (0.0, 0.005), (0.01, 0.005), (0.0, 0.015))
# Each property is a + b T.
CONDUCTIVITY = (15.0, 0.0125)
CAPACITY = (4.08e6, 1020.0)
_STEFAN_BOLTZMANN = 5.670374419e-8
_JUDGED = (150.0, 700.0)  # the temperatures that the face passes slowly enough to be seen
_EXPLICIT_STEPS = 30_000


def htc(radius: Any, temperature: Any, exp: Any = np.exp) -> Any:
    """A boiling curve that weakens towards the rim. With UFL's `exp`, it takes UFL's expressions."""
    curve = 2800 + 13_000 * exp(-(((temperature - 260) / 210) ** 2))
    return curve * (1 - 0.4 * (radius / RADIUS) ** 2)


def side_loss(temperature: Any) -> Any:
    radiated = EMISSIVITY * _STEFAN_BOLTZMANN * ((temperature + 273.15) ** 4 - (WATER + 273.15) ** 4)
    return AIR_HTC * (temperature - WATER) + radiated


def explicit_march(rows: int) -> np.ndarray:
    """Times by sensors, from 30,000 steps on 26 × 79 nodes, of which some are at the sensors."""
    radii = np.linspace(0, RADIUS, 26)
    heights = np.concatenate([np.arange(20) * 0.00025, 0.005 + np.arange(20) * 0.0005, np.geomspace(0.015, LENGTH, 39)])
    rims = np.concatenate([[0], (radii[:-1] + radii[1:]) / 2, [RADIUS]])
    rings = np.diff(rims**2)[:, None] / 2
    slices = np.diff(np.concatenate([[0], (heights[:-1] + heights[1:]) / 2, [LENGTH]]))
    radial = (rims[1:-1] / np.diff(radii))[:, None] * slices
    axial = rings / np.diff(heights)
    step_per_volume = DURATION / _EXPLICIT_STEPS / (rings * slices)
    places = tuple(
        np.abs(line[:, None] - at).argmin(axis=0)
        for line, at in zip((radii, heights), np.transpose(SENSORS), strict=True)
    )
    temperature = np.full((len(radii), len(heights)), INITIAL)
    readings = [temperature[places]]
    for number in range(1, _EXPLICIT_STEPS + 1):
        potential = temperature * (CONDUCTIVITY[0] + CONDUCTIVITY[1] / 2 * temperature)
        gain = np.zeros(temperature.shape)
        inward = radial * np.diff(potential, axis=0)
        gain[:-1] += inward
        gain[1:] -= inward
        downward = axial * np.diff(potential, axis=1)
        gain[:, :-1] += downward
        gain[:, 1:] -= downward
        gain[:, 0] -= rings[:, 0] * htc(radii, temperature[:, 0]) * (temperature[:, 0] - WATER)
        gain[-1] -= RADIUS * slices * side_loss(temperature[-1])
        temperature += step_per_volume * gain / (CAPACITY[0] + CAPACITY[1] * temperature)
        if number % (_EXPLICIT_STEPS // rows) == 0:
            readings.append(temperature[places])
    return np.array(readings)


@dataclass(frozen=True)
class Quench:
    size: float  # of the cells at the quenched end
    growth: float  # of their size, with the distance from it
    steps: int = 300

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, DURATION, self.steps + 1)

    @property
    def mesh(self) -> tuple[Path, dict[str, float]]:
        return Path(__file__).with_name("bar.geo"), {"size": self.size, "growth": self.growth}

    @property
    def readings(self) -> np.ndarray:
        exact = explicit_march(self.steps)
        return exact + np.random.default_rng(0).normal(0, NOISE, exact.shape)

    def problem(self, readings: np.ndarray) -> "Problem":
        from heatinv import Boundary, Data, Geometry, Initial, Problem, Region, Sensor, Unknown

        names = [f"TC{number + 1}" for number in range(len(SENSORS))]
        file, parameters = self.mesh
        steel = Region(conductivity="{} + {} * T".format(*CONDUCTIVITY), heat_capacity="{} + {} * T".format(*CAPACITY))
        return Problem(
            geometry=Geometry(mesh=file, parameters=parameters, axisymmetric=True),
            region={"bar": steel},
            boundary={
                "end": Boundary(htc=Unknown("h", of=("x", "T")), ambient=WATER),
                "side": Boundary(htc=AIR_HTC, ambient=WATER, emissivity=EMISSIVITY),
            },
            initial=Initial(INITIAL),
            sensor=tuple(Sensor(column=name, at=at) for name, at in zip(names, SENSORS, strict=True)),
            data=Data(self.times, dict(zip(names, readings.T, strict=True))),
        )


def accuracy(found: "Recovered") -> dict[str, float]:
    """The relative L2 error of h, and the share of it that its band covers."""
    radii, temperatures = np.meshgrid(*found.axes.values(), indexing="ij")
    true = htc(radii, temperatures)
    judged = (_JUDGED[0] <= temperatures) & (temperatures <= _JUDGED[1])
    covered = (found.lower <= true) & (true <= found.upper)
    error = np.linalg.norm((found.value - true)[judged]) / np.linalg.norm(true[judged])
    return {"error": float(error), "covered": float(covered[judged].mean())}
