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
        self._terms = terms
        self._conductivities = conductivities
        self._length = edges[-1] - edges[0]
        self._depth = (self.points[:, 0] - edges[0]) / self._length

    def trial_fields(self, dirichlet: np.ndarray) -> np.ndarray:
        """Waves that are zero at a Dirichlet face and flat at any other. Each Dirichlet face adds a quarter wave."""
        half_waves = np.arange(self._terms) + np.count_nonzero(dirichlet[[0, -1]]) / 2
        phases = np.pi * np.outer(self._depth, half_waves)
        fields = np.sin(phases) if dirichlet[0] else np.cos(phases)
        fields[dirichlet] = 0
        return fields

    def lift(
        self, dirichlet: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array]
    ) -> sparse.csr_array:
        """The waves carry neither a face's temperature nor its flux, so a polynomial does, which spares the other."""
        lift = np.zeros(values.shape)
        for name, node, other in (("left", 0, -1), ("right", -1, 0)):
            nearness = self._depth if name == "right" else 1 - self._depth
            if dirichlet[node]:
                profile = nearness if dirichlet[other] else np.ones(len(nearness))
                lift += profile[:, None] * values[[node]].toarray()
            elif name in fluxes:
                unit_slope = nearness if dirichlet[other] else nearness**2 / 2
                profile = unit_slope * self._length / self._conductivities[node]
                lift += profile[:, None] * fluxes[name][[node]].toarray()
        return sparse.csr_array(lift)
