"""A backend: finite volumes in one uniform layer, stepped by an L-stable implicit method of second order."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import solveh_banded

from heatinv.plugin import Context, InputError, Jacobian, Parameters, Problem

type Key = tuple[str | int, ...]  # of a value in the case, such as ("boundary", "left", "flux")

GAMMA = 1 - np.sqrt(0.5)  # makes Alexander's two-stage method L-stable and of second order
PENALTY = 1e12  # times the largest conductance: ties a face to its given temperature, to about twelve digits
ON_FACE = 1e-9  # relative: a sensor this far beyond the right face is on it, but for rounding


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
    """Solves M dT/dt + K T = Σ weights × load for the temperatures T of the nodes.

    The readings are linear in the loads. So T has a column for the known loads and one for each coefficient, and one
    march gives both the readings and their derivatives.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self.choices = vars(options)
        self._problem = problem
        length = self._known("geometry", "layers", 0, "thickness")
        self._x = problem.geometry.inner_radius + np.linspace(0, length, options.cells + 1)
        box = np.array([self._x[[0, -1]], [0, 0], [0, 0]])
        self.parameters = Parameters(problem, lambda quantity: box)
        self._assemble()
        self._responses = self._march(options.steps)  # times by sensors by columns

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._responses @ np.append(1, coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return Jacobian.dense(self._responses[:, :, 1:])

    def _assemble(self) -> None:
        """Make the diagonal of M, the two bands of K, and the weights with which each load heats the nodes."""
        problem = self._problem
        x = self._x
        region = ("region", problem.geometry.layers[0].name)
        power = ("slab", "cylinder", "sphere").index(problem.geometry.shape)  # areas grow as x**power
        walls = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        volumes = np.diff(walls ** (power + 1)) / (power + 1)
        conductances = self._known(*region, "conductivity") * walls[1:-1] ** power / np.diff(x)
        capacity = self._known(*region, "heat_capacity")
        if not capacity:
            capacity = self._known(*region, "density") * self._known(*region, "specific_heat")
        self._mass = capacity * volumes

        heating: dict[Key, np.ndarray] = {(*region, "source"): volumes}
        # Each of these is a conductance from the nodes to a given temperature.
        exchanges: dict[Key, np.ndarray] = {(*region, "ambient"): self._known(*region, "loss") * volumes}
        for face, position in (("left", x[0]), ("right", x[-1])):
            on_face = np.where(x == position, 1.0, 0.0)
            areas = on_face * x**power
            heating["boundary", face, "flux"] = areas  # positive into the body on both faces
            exchanges["boundary", face, "ambient"] = self._known("boundary", face, "htc") * areas
            if ("boundary", face, "temperature") in problem.quantities:
                exchanges["boundary", face, "temperature"] = PENALTY * conductances.max() * on_face
        self._weights = {key: weights for key, weights in (heating | exchanges).items() if key in problem.quantities}

        to_left = np.append(0, conductances)
        to_right = np.append(conductances, 0)
        self._bands = np.array([-to_left, to_left + to_right + sum(exchanges.values())])

    def _march(self, steps: int) -> np.ndarray:
        problem = self._problem
        probes = np.array([self._probe(index) for index in range(len(problem.sensor))])
        offsets = np.array([self._columns(("sensor", index, "offset"), 0)[0] for index in range(len(probes))])
        state = self._columns(("initial", "temperature"), problem.start)
        rows = []
        for before, after in pairwise([problem.start, *problem.readings.times]):
            for begin, end in pairwise(np.linspace(before, after, steps + 1)):
                length = GAMMA * (end - begin)
                stage = self._implicit_euler(state, begin + length, length)
                extrapolated = state + (1 - GAMMA) / GAMMA * (stage - state)
                state = self._implicit_euler(extrapolated, end, length)
            rows.append(probes @ state + offsets)
        return np.array(rows)

    def _implicit_euler(self, state: np.ndarray, time: float, length: float) -> np.ndarray:
        """The T for which (M + length K) T = M state + length × the heat that the loads give at `time`."""
        heat = sum(weights[:, None] * self._columns(key, time) for key, weights in self._weights.items())
        bands = length * self._bands
        bands[1] += self._mass
        return solveh_banded(bands, self._mass[:, None] * state + length * heat)

    def _probe(self, index: int) -> np.ndarray:
        """The weights of the nodes in a sensor's reading: linear interpolation, times its gain."""
        x = self._x
        sensor = self._problem.sensor[index]
        faces = {"left": x[0], "right": x[-1]}
        position = sensor.at[0] if sensor.at else faces[str(sensor.on)]
        if not x[0] <= position <= x[-1] * (1 + ON_FACE):
            raise InputError(f"is outside the body, {x[0]:g} to {x[-1]:g} m", ("sensor", index, "at"))
        cells_away = np.abs(x - position) / (x[1] - x[0])
        return self._known("sensor", index, "gain") * np.maximum(0, 1 - cells_away)

    def _known(self, *key: str | int) -> float:
        """A constant of the case; zero if it is not given."""
        quantity = self._problem.quantities.get(key)
        return float(quantity()) if quantity else 0.0

    def _columns(self, key: Key, time: float) -> np.ndarray:
        """A load at the nodes: in column 0 if it is known, or else as the functions of which it is the sum."""
        quantity = self._problem.quantities[key]
        points = {"x": self._x, "t": np.full(len(self._x), time)}
        known = np.zeros(len(self._x))
        functions = np.zeros((len(self._x), self.parameters.size))
        if quantity.unknown:
            basis = self.parameters.bases[quantity.unknown]
            functions[:, self.parameters.slices[quantity.unknown]] = basis.design(points).toarray()
        else:
            known = quantity(**points)
        return np.column_stack([known, functions])
