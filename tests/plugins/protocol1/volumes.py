"""A backend: finite volumes in one uniform layer, stepped by an L-stable implicit method of second order."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import solveh_banded

from heatinv.plugin import Context, InputError, Jacobian, Parameters, Problem

GAMMA = 1 - np.sqrt(0.5)


@dataclass(frozen=True)
class Options:
    """The keys of [solver.volumes]. heatinv checks their names and types."""

    cells: int = 100
    steps: int = 4  # between readings

    def __post_init__(self) -> None:
        if min(self.cells, self.steps) < 1:
            raise InputError("`cells` and `steps` should be 1 or more")


class Volumes:
    protocol = 1
    summary = "finite volumes in one uniform layer, on a fixed grid whose error it does not check"
    handles = frozenset({"layers", "transient", "temperature sensors", "unknown loads"})  # heatinv refuses the rest
    offers = frozenset({"jacobian"})
    options = Options

    def build(self, problem: Problem, options: Options, context: Context) -> "VolumeModel":
        with context.progress("Marching"):
            return VolumeModel(problem, options)


class VolumeModel:
    """The readings are linear in the loads. So column 0 carries the known ones, and each coefficient has its own."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.choices, self._given, layer = vars(options), problem.quantities, problem.geometry.layers[0].name
        length = self._known("geometry", "layers", 0, "thickness")
        self._x = x = problem.geometry.inner_radius + np.linspace(0, length, options.cells + 1)
        self.parameters = Parameters(problem, lambda _: np.array([x[[0, -1]], [0, 0], [0, 0]]))
        material = {key[2]: self._known(*key) for key, q in self._given.items() if key[0] == "region" and not q.is_load}
        power = ("slab", "cylinder", "sphere").index(problem.geometry.shape)
        walls = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        volumes = np.diff(walls ** (power + 1)) / (power + 1)
        mass = volumes * (material.get("heat_capacity") or material["density"] * material["specific_heat"])
        links = material["conductivity"] * walls[1:-1] ** power / np.diff(x)
        # Each load heats the nodes in proportion to its weights, and each of `pulls` draws them to a temperature.
        loads = {("region", layer, "source"): volumes}
        pulls = {("region", layer, "ambient"): volumes * material.get("loss", 0)}
        for face, node in (("left", x[0]), ("right", x[-1])):
            loads["boundary", face, "flux"] = area = (x == node) * x**power  # positive into the body on both faces
            pulls["boundary", face, "ambient"] = area * self._known("boundary", face, "htc")
            if ("boundary", face, "temperature") in self._given:
                pulls["boundary", face, "temperature"] = (x == node) * 1e12 * links.max()
        bands = np.array([np.append(0, -links), np.convolve(links, [1, 1]) + sum(pulls.values())])
        weights = {key: weight for key, weight in (loads | pulls).items() if key in self._given}

        def implicit(state: np.ndarray, t: float, step: float) -> np.ndarray:
            heat = sum(weight[:, None] * self._columns(key, t) for key, weight in weights.items())
            return solveh_banded(step * bands + np.outer([0, 1], mass), mass[:, None] * state + step * heat)

        probes = np.zeros((len(problem.sensor), len(x)))
        for index, sensor in enumerate(problem.sensor):
            at = sensor.at[0] if sensor.at else x[0 if sensor.on == "left" else -1]
            if not x[0] <= at <= x[-1] * (1 + 1e-9):
                raise InputError(f"is outside the body, {x[0]:g} to {x[-1]:g} m", ("sensor", index, "at"))
            probes[index] = self._known("sensor", index, "gain") * np.maximum(0, 1 - abs(x - at) / (x[1] - x[0]))
        state, rows = self._columns(("initial", "temperature"), problem.start), []
        for before, after in pairwise([problem.start, *problem.readings.times]):
            for t, end in pairwise(np.linspace(before, after, options.steps + 1)):
                stage = implicit(state, t + GAMMA * (end - t), GAMMA * (end - t))
                state = implicit(state + (1 / GAMMA - 1) * (stage - state), end, GAMMA * (end - t))
            rows.append(probes @ state)
        self._responses = np.array(rows) + [self._columns(("sensor", i, "offset"), 0)[0] for i in range(len(probes))]

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._responses @ np.append(1, coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return Jacobian.dense(self._responses[:, :, 1:])

    def _known(self, *key: str | int) -> float:
        return float(self._given[key]()) if key in self._given else 0.0

    def _columns(self, key: tuple[str | int, ...], t: float) -> np.ndarray:
        """A load at the nodes: its known value, then the functions of which an unknown one is the sum."""
        columns, points = np.zeros((len(self._x), 1 + self.parameters.size)), {"x": self._x, "t": 0 * self._x + t}
        if name := self._given[key].unknown:
            columns[:, 1:][:, self.parameters.slices[name]] = self.parameters.bases[name].design(points).toarray()
        else:
            columns[:, 0] = self._given[key](**points)
        return columns
