"""The 1D grid of a layered body: fine at the faces, where a change at the surface stays within one reading."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from heatinv.plugin import Parameters, Problem
from heatinv_backends.conduction.directions import capacity_factors, entries_of
from heatinv_backends.conduction.layers.geometry import interfaces, kinks
from heatinv_backends.conduction.starts import start_of
from heatinv_backends.timescales import time_scales

# These set only the first grid. Its error is then measured, and it is halved until that is small.
_GROWTH = 3.0  # from one element to the next; high-order elements bear this much
_FIRST_ELEMENT = 1.5  # its length at a face, over the depth that heat reaches within one reading
_MOST_LEVELS = 12  # of grading towards a face; more would make the matrices ill-conditioned
_MOST_KINKS = 64  # in a layer; with more, an edge on each costs more than it gains
_CROWDED = 0.3  # a graded edge gives way to a kink that is nearer than this share of the elements there
_AT_A_FACE = 1e-6  # a kink within this share of the thickness from a face would leave a sliver
_DIGITS = 12  # edges that agree to so many decimals of the thickness are one
_SAMPLES = 5  # of a layer's diffusivity


@dataclass(frozen=True, eq=False)
class Grid:
    """Each layer's element edges, as fractions of its thickness."""

    fractions: tuple[np.ndarray, ...]

    @classmethod
    def uniform(cls, problem: Problem, elements: int) -> "Grid":
        return cls(tuple(np.linspace(0, 1, elements + 1) for _ in problem.geometry.layers))

    @classmethod
    def graded(cls, problem: Problem, parameters: Parameters, coefficients: np.ndarray) -> "Grid":
        """Two elements in each layer, and more towards its faces, around a thin bore and at the kinks of tables."""
        faces = interfaces(problem, parameters, coefficients)
        is_curved = problem.geometry.shape != "slab"
        fractions = []
        for layer, (left, right) in zip(problem.geometry.layers, pairwise(faces), strict=True):
            edges = np.array([0, 0.5, 1])
            depth = _thinnest_layer(problem, parameters, coefficients, layer.name, left, right)
            near = _towards_a_face(right - left, depth)
            edges = np.append(edges, 1 - near)
            is_centre = is_curved and left == 0
            if not is_centre:
                edges = np.append(edges, near)
            if is_curved and 0 < left < right / _GROWTH:
                edges = np.append(edges, _around_a_bore(left, right))
            edges = _with_kinks(edges, (kinks(problem, parameters, layer.name) - left) / (right - left))
            fractions.append(np.unique(edges.round(_DIGITS)))
        return cls(tuple(fractions))

    @property
    def elements(self) -> int:
        return sum(len(edges) - 1 for edges in self.fractions)

    def halved(self, times: int) -> "Grid":
        pieces = 2**times
        fractions = []
        for edges in self.fractions:
            places = np.arange((len(edges) - 1) * pieces + 1) / pieces
            fractions.append(np.interp(places, np.arange(len(edges)), edges))
        return Grid(tuple(fractions))

    def halved_where(self, chosen: np.ndarray) -> "Grid":
        """`chosen` is a mask of all the elements."""
        masks = np.split(chosen, np.cumsum([len(edges) - 1 for edges in self.fractions[:-1]]))
        middles = [((edges[:-1] + edges[1:]) / 2)[mask] for edges, mask in zip(self.fractions, masks, strict=True)]
        return Grid(tuple(map(np.union1d, self.fractions, middles)))

    def edges(self, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All the edges for layers between `faces`, and each element's layer."""
        starts = [
            left + (right - left) * fractions[:-1]
            for fractions, (left, right) in zip(self.fractions, pairwise(faces), strict=True)
        ]
        layers = np.repeat(np.arange(len(starts)), [len(own) for own in starts])
        return np.concatenate([*starts, faces[-1:]]), layers


def _towards_a_face(thickness: float, depth: float) -> np.ndarray:
    """Fractions that shrink geometrically from the middle of a layer, down to about `depth`."""
    ratio = thickness / 2 / (_FIRST_ELEMENT * depth)
    levels = np.clip(np.ceil(np.log(ratio) / np.log(_GROWTH)), 0, _MOST_LEVELS)
    return 0.5 / _GROWTH ** np.arange(1, levels + 1)


def _around_a_bore(left: float, right: float) -> np.ndarray:
    """There the field bends on the scale of the radius."""
    count = int(np.log(right / left) / np.log(_GROWTH))
    radii = np.geomspace(left, right, count + 2)[1:-1]
    return (radii - left) / (right - left)


def _with_kinks(edges: np.ndarray, places: np.ndarray) -> np.ndarray:
    inside = (places > _AT_A_FACE) & (places < 1 - _AT_A_FACE)
    places = np.unique(places[inside].round(_DIGITS))
    if not 0 < len(places) <= _MOST_KINKS:
        return edges
    to_kink = np.abs(edges[:, None] - places).min(axis=1)
    to_face = np.minimum(edges, 1 - edges)
    crowded = to_kink < _CROWDED * np.minimum(to_face, 1 / len(places))
    return np.append(edges[~crowded], places)


def _thinnest_layer(
    problem: Problem, parameters: Parameters, coefficients: np.ndarray, name: str, left: float, right: float
) -> float:
    """The least depth over which the temperature changes at a face: √(α × the shortest time), or α / |velocity|."""
    velocities = entries_of(problem, name, "velocity")
    if problem.region[name].is_lumped or not (problem.transient or velocities):
        return right - left
    x = np.linspace(left, right, _SAMPLES)
    initial = start_of(problem, name)
    is_known = initial is not None and not initial.unknowns
    temperature = initial(x=x) if initial and is_known else np.full(_SAMPLES, problem.typical_temperature)
    where = {"x": x, "t": np.full(_SAMPLES, problem.start), "T": temperature}
    diffusivity = parameters.evaluate(problem.quantities["region", name, "conductivity"], coefficients, where)
    for factor in capacity_factors(problem, name):
        diffusivity = diffusivity / parameters.evaluate(factor, coefficients, where)
    shortest_time, _ = time_scales(problem)
    depth = np.sqrt(diffusivity.min() * shortest_time) if problem.transient else right - left
    speed = max((np.abs(parameters.evaluate(own, coefficients, where)).max() for own in velocities), default=0)
    return float(min(depth, diffusivity.min() / speed) if speed else depth)
