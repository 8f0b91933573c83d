"""Global sines in place of elements. They converge slowly across a jump in conductivity."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from heatinv.plugin import Problem
from heatinv_backends.galerkin.line import Line


class SineLine(Line):
    """The sines live on a grid fine enough to hold them to rounding, which also does their integrals."""

    def __init__(
        self,
        problem: Problem,
        edges: np.ndarray,
        layers: np.ndarray,
        degree: int,
        terms: int,
        conductivities: np.ndarray,
    ) -> None:
        """`conductivities` are those at the two faces."""
        super().__init__(problem, edges, layers, degree)
        self._terms, self._conductivities = terms, conductivities
        self._length = edges[-1] - edges[0]
        self._depth = (self.points[:, 0] - edges[0]) / self._length

    def trial_fields(self, held: np.ndarray) -> np.ndarray:
        phases = np.pi * np.outer(self._depth, np.arange(self._terms) + (int(held[0]) + int(held[-1])) / 2)
        return (np.sin(phases) if held[0] else np.cos(phases)) * ~held[:, None]

    def lift(
        self, held: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array]
    ) -> sparse.csr_array:
        """Sines are zero or flat at a face, so a polynomial carries its temperature or its flux."""
        lift = np.zeros(values.shape)
        for name, node, other, toward in (("left", 0, -1, 1 - self._depth), ("right", -1, 0, self._depth)):
            if held[node]:
                lift += (toward if held[other] else np.ones(len(toward)))[:, None] * values[[node]].toarray()
            elif name in fluxes:
                shape = (toward if held[other] else toward**2 / 2) * self._length / self._conductivities[node]
                lift += shape[:, None] * fluxes[name][[node]].toarray()
        return sparse.csr_array(lift)
