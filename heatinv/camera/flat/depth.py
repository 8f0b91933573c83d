"""A plate's thickness in cubic spectral elements. On Gauss–Lobatto nodes their masses are lumped."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from heatinv.camera.flat.plate import Plate, Slab

_NODES = np.array([0, (1 - 5**-0.5) / 2, (1 + 5**-0.5) / 2, 1])
_WEIGHTS = np.array([1, 5, 5, 1]) / 12
_LAGRANGE = np.linalg.inv(np.vander(_NODES, increasing=True))  # the powers' coefficients, by nodes
_SLOPES = np.vander(_NODES, 3, increasing=True) @ (np.arange(1, 4)[:, None] * _LAGRANGE[1:])
_STIFFNESS = _SLOPES.T @ (_WEIGHTS[:, None] * _SLOPES)

# These keep the response within about 0.1 % of the exact one; the tests hold that.
_FIRST_SIZE = 0.7  # at the heated face, over the depth that heat reaches in one frame
_FIRST_SIZE_OF_WAVES = 1.5  # the same, over the depth of the shortest cosine
_GROWTH = 0.9  # of the size with the distance
_COARSER_BEHIND = 3.0  # times the first size, at a far face that has conditions
_LARGEST_IF_SEEN_BEHIND = 0.3  # of the layer's thickness, since all of the way through then counts
_SAMPLES = 2000  # of the sizes across a layer


@dataclass(frozen=True, eq=False)
class Stratum:
    """One layer's part of the column."""

    slab: Slab
    nodes: slice
    edges: np.ndarray  # of its elements, as depths
    weights: np.ndarray  # each node's share of the thickness, in m
    stiffness: np.ndarray  # for a conductivity of one


@dataclass(frozen=True)
class Properties:
    """Of one layer, where they are taken as constant."""

    through: float
    along: float
    capacity: float

    @classmethod
    def at(cls, slab: Slab, temperature: float) -> "Properties":
        capacity = slab.capacity(np.array(temperature))
        return cls(float(slab.through(T=temperature)), float(slab.along(T=temperature)), float(capacity))


class Column:
    """The nodes from the heated face, which is the first, to the far one. A contact has a node on each side."""

    def __init__(self, plate: Plate, temperature: float, step: float, largest_squared_wavenumber: float) -> None:
        self.strata: list[Stratum] = []
        depths: list[float] = [0.0]
        for slab in plate.slabs:
            own = Properties.at(slab, temperature)
            of_frame = _FIRST_SIZE * np.sqrt(own.through / own.capacity * step)
            of_wave = _FIRST_SIZE_OF_WAVES * np.sqrt(own.through / own.along / largest_squared_wavenumber)
            edges = depths[-1] + _edges(plate, slab, min(of_frame, of_wave))
            if slab.contact is not None:
                depths.append(depths[-1])
            first = len(depths) - 1
            count = 3 * (len(edges) - 1) + 1
            weights = np.zeros(count)
            stiffness = np.zeros((count, count))
            for element, (top, bottom) in enumerate(pairwise(edges)):
                nodes = slice(3 * element, 3 * element + 4)
                weights[nodes] += (bottom - top) * _WEIGHTS
                stiffness[nodes, nodes] += _STIFFNESS / (bottom - top)
                depths += list(top + (bottom - top) * _NODES[1:])
            self.strata.append(Stratum(slab, slice(first, first + count), edges, weights, stiffness))
        self.depths = np.array(depths)

    def matrices(self, properties: list[Properties], ends: tuple[float, float]) -> tuple[np.ndarray, ...]:
        """M, K and A in M T' + (K + κ² A) T = loads. M and A are diagonals, and `ends` the faces' conductances."""
        size = len(self.depths)
        capacity = np.zeros(size)
        conductance = np.zeros((size, size))
        lateral = np.zeros(size)
        for stratum, own in zip(self.strata, properties, strict=True):
            nodes = stratum.nodes
            capacity[nodes] += own.capacity * stratum.weights
            lateral[nodes] += own.along * stratum.weights
            conductance[nodes, nodes] += own.through * stratum.stiffness + np.diag(stratum.slab.loss * stratum.weights)
            if stratum.slab.contact is not None:
                pair = slice(nodes.start - 1, nodes.start + 1)
                conductance[pair, pair] += stratum.slab.contact * np.array([[1, -1], [-1, 1]])
        conductance[0, 0] += ends[0]
        conductance[-1, -1] += ends[1]
        return capacity, conductance, lateral

    def weights_at(self, depth: float) -> np.ndarray:
        """On the nodes, for the temperature at a depth."""
        stratum = next((own for own in self.strata if depth <= own.edges[-1]), self.strata[-1])
        element = int(np.clip(np.searchsorted(stratum.edges, depth) - 1, 0, len(stratum.edges) - 2))
        top, bottom = stratum.edges[element : element + 2]
        first = stratum.nodes.start + 3 * element
        weights = np.zeros(len(self.depths))
        weights[first : first + 4] = ((depth - top) / (bottom - top)) ** np.arange(4) @ _LAGRANGE
        return weights


def _edges(plate: Plate, slab: Slab, first_size: float) -> np.ndarray:
    """At equal steps of ∫ dz / size(z)."""
    z = slab.thickness * (1 - np.cos(np.linspace(0, np.pi, _SAMPLES))) / 2
    sizes = first_size + _GROWTH * z
    if slab is plate.slabs[-1] and not plate.far.is_insulated:
        sizes = np.minimum(sizes, _COARSER_BEHIND * first_size + _GROWTH * (slab.thickness - z))
    if not plate.sees_heated or plate.behind_jump is not None:
        sizes = np.minimum(sizes, max(first_size, _LARGEST_IF_SEEN_BEHIND * slab.thickness))
    elements = np.append(0, np.cumsum(2 * np.diff(z) / (sizes[1:] + sizes[:-1])))
    return np.interp(np.linspace(0, elements[-1], int(np.ceil(elements[-1])) + 1), elements, z)
