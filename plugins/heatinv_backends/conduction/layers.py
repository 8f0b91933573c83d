"""The 1D grid of a layered body: fine at the faces, where a change at the surface stays within one reading."""

from dataclasses import dataclass, replace

import numpy as np

from heatinv.plugin import InputError, Parameters, Problem, Quantity
from heatinv_backends.timescales import time_scales

_GROWTH = 3.0  # from one element to the next
_MOST_KINKS = 64


def curvature(problem: Problem) -> tuple[int, float]:
    """The area at x is factor × x^power: per m² of a slab, per metre of a cylinder, or of a whole sphere."""
    return {"slab": (0, 1.0), "cylinder": (1, 2 * np.pi), "sphere": (2, 4 * np.pi)}[problem.geometry.shape]


def interfaces(
    problem: Problem, parameters: Parameters | None = None, coefficients: np.ndarray | None = None
) -> np.ndarray:
    """The positions of all faces at the start. Without coefficients, an unknown thickness is at its guess."""
    thicknesses = []
    for index in range(len(problem.geometry.layers)):
        quantity = problem.quantities["geometry", "layers", index, "thickness"]
        if parameters is not None and coefficients is not None:
            thicknesses.append(parameters.evaluate(quantity, coefficients, {"t": np.array([problem.start])})[0])
        elif quantity.unknown is None:
            thicknesses.append(quantity(t=problem.start))
        elif isinstance(guess := problem.unknowns[quantity.unknown].guess, float):
            thicknesses.append(np.array(guess))
        else:
            thicknesses.append(np.array(_likely_thickness(problem, index, float(np.sum(thicknesses)))))
    return problem.geometry.inner_radius + np.cumsum([0.0, *map(float, thicknesses)])


def _likely_thickness(problem: Problem, index: int, before: float) -> float:
    """One that heat crosses a few times in the record, and that holds the sensors."""
    where = {"x": problem.geometry.inner_radius + before, "t": problem.start, "T": problem.typical_temperature}
    material = {
        key[2]: float(quantity.with_slope("T", **where)[0]) if not quantity.unknown else np.nan
        for key, quantity in problem.quantities.items()
        if key[:2] == ("region", problem.geometry.layers[index].name)
    }
    capacity = np.prod([material.get(kind, 1.0) for kind in ("heat_capacity", "density", "specific_heat")])
    squared = material["conductivity"] / capacity * (problem.readings.times[-1] - problem.start) / 3
    deepest = max((sensor.at[0] for sensor in problem.sensor if sensor.at), default=0.0) - where["x"]
    return float(max(np.sqrt(squared) if 0 < squared < np.inf else 0.01, 1.5 * deepest))


def refuse_outside(problem: Problem, faces: np.ndarray) -> None:
    slack = 1e-9 * faces[-1]
    for index, sensor in enumerate(problem.sensor):
        if sensor.at is None or faces[0] - slack <= (x := sensor.at[0]) <= faces[-1] + slack:
            continue
        hint = "Positions are in metres" + (
            ", and this looks like millimetres" * bool(faces[0] <= x / 1e3 <= faces[-1])
        )
        if any(quantity.unknown and quantity.kind == "thickness" for quantity in problem.quantities.values()):
            hint = 'With an unknown thickness, put a sensor on the right face with on = "right"'
        raise InputError(
            f"x = {x:g} is {max(faces[0] - x, x - faces[-1]):.3g} m outside the body, which runs from "
            f"{faces[0]:g} to {faces[-1]:g} m. {hint}",
            ("sensor", index, "at"),
        )


def layer_parameters(problem: Problem) -> Parameters:
    faces, names = interfaces(problem), [layer.name for layer in problem.geometry.layers]

    def extent(quantity: Quantity) -> np.ndarray:
        box = np.zeros((3, 2))
        if quantity.kind == "thickness":
            box[0] = faces[int(quantity.key[2]) :][:2]
            return box
        box[0] = faces[names.index(str(quantity.key[1])) :][:2] if quantity.key[0] == "region" else faces[[0, -1]]
        return box

    return Parameters(problem, extent)


@dataclass(frozen=True, eq=False)
class Grid:
    """Each layer's element edges, as fractions of its thickness."""

    fractions: tuple[np.ndarray, ...]

    @classmethod
    def uniform(cls, problem: Problem, elements: int) -> "Grid":
        return cls(tuple(np.linspace(0, 1, elements + 1) for _ in problem.geometry.layers))

    @classmethod
    def graded(cls, problem: Problem, parameters: Parameters, coefficients: np.ndarray) -> "Grid":
        faces, fractions = interfaces(problem, parameters, coefficients), []
        for layer, left, right in zip(problem.geometry.layers, faces, faces[1:], strict=False):
            edges = np.array([0, 0.5, 1])
            if problem.transient:
                depth = np.sqrt(
                    _diffusivity(problem, parameters, coefficients, layer.name, left, right) * time_scales(problem)[0]
                )
                levels = np.clip(np.ceil(np.log((right - left) / 2 / (1.5 * depth)) / np.log(_GROWTH)), 0, 12)
                near = 0.5 / _GROWTH ** np.arange(1, levels + 1)
                centre = left == 0 and problem.geometry.shape != "slab"
                edges = np.concatenate([edges, [] if centre else near, 1 - near])
            if 0 < left < right / _GROWTH:
                # Around a thin bore the field bends on the scale of the radius.
                radii = np.geomspace(left, right, int(np.log(right / left) / np.log(_GROWTH)) + 2)[1:-1]
                edges = np.append(edges, (radii - left) / (right - left) if curvature(problem)[0] else [])
            bends = (kinks(problem, parameters, layer.name) - left) / (right - left)
            bends = np.unique(bends[(bends > 1e-6) & (bends < 1 - 1e-6)].round(12))
            if 0 < len(bends) <= _MOST_KINKS:
                # A graded edge gives way to a kink beside it.
                crowded = np.abs(edges[:, None] - bends).min(axis=1) < 0.3 * np.minimum(
                    np.minimum(edges, 1 - edges), 1 / len(bends)
                )
                edges = np.append(edges[~crowded], bends)
            fractions.append(np.unique(edges.round(12)))
        return cls(tuple(fractions))

    @property
    def elements(self) -> int:
        return sum(len(edges) - 1 for edges in self.fractions)

    def halved(self, times: int) -> "Grid":
        pieces = 2**times
        return replace(
            self,
            fractions=tuple(
                np.interp(np.arange((len(edges) - 1) * pieces + 1) / pieces, np.arange(len(edges)), edges)
                for edges in self.fractions
            ),
        )

    def edges(self, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All the edges for layers between `faces`, and each element's layer."""
        starts = [
            left + (right - left) * own[:-1] for own, left, right in zip(self.fractions, faces, faces[1:], strict=False)
        ]
        return np.concatenate([*starts, faces[-1:]]), np.repeat(np.arange(len(starts)), list(map(len, starts)))


def _diffusivity(
    problem: Problem, parameters: Parameters, coefficients: np.ndarray, name: str, left: float, right: float
) -> float:
    where = {
        "x": np.linspace(left, right, 5),
        "t": np.full(5, problem.start),
        "T": np.full(5, problem.typical_temperature),
    }
    if not (initial := problem.quantities["initial", "temperature"]).unknown:
        where["T"] = initial(x=where["x"])
    diffusivity = np.ones(5)
    for kind, power in (("conductivity", 1), ("heat_capacity", -1), ("density", -1), ("specific_heat", -1)):
        if quantity := problem.quantities.get(("region", name, kind)):
            diffusivity = diffusivity * parameters.evaluate(quantity, coefficients, where) ** power
    return float(diffusivity.min())


def kinks(problem: Problem, parameters: Parameters, name: str) -> np.ndarray:
    """Where a table or a spline that acts in the layer is not smooth."""
    found = [np.zeros(0)]
    for key, quantity in problem.quantities.items():
        if "x" in quantity.arguments and (key[:2] == ("region", name) or key[0] == "initial"):
            if quantity.unknown:
                found += [axis.breaks for axis in parameters.bases[quantity.unknown].axes if axis.argument == "x"]
            elif (rows := getattr(quantity.value, "rows", None)) is not None:
                found.append(rows[:, 0])
    return np.concatenate(found)
