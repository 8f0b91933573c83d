"""Quantities at the nodes, once the unknowns have values."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from heatinv.plugin import Parameters, Quantity
from heatinv_backends.conduction.heat_balance import Term
from heatinv_backends.conduction.space import coordinates


@dataclass(frozen=True, eq=False)
class Values:
    parameters: Parameters
    coefficients: np.ndarray
    points: np.ndarray
    # Each unknown's basis functions at a site's nodes. The Values at other coefficients may share it.
    designs: dict[tuple[str, bytes], sparse.csr_array] = field(default_factory=dict)

    def __call__(self, quantity: Quantity, nodes: np.ndarray) -> np.ndarray:
        name = quantity.unknown
        if name is None:
            return self.parameters.evaluate(quantity, self.coefficients, coordinates(self.points[nodes]))
        total = self._design(name, nodes) @ self.coefficients[self.parameters.slices[name]]
        return np.exp(total) if self.parameters.bases[name].logarithmic else total

    def of_term(self, term: Term, by: Quantity | None = None) -> np.ndarray:
        """A term's coefficient, Π factor^power, at all nodes; or its derivative `by` one of the factors."""
        nodes = term.site.nodes
        nodal = np.zeros(len(self.points))
        nodal[nodes] = 1
        for factor in term.factors:
            values = self(factor, nodes)
            if factor is by:
                nodal[nodes] *= term.power * values ** (term.power - 1)
            else:
                nodal[nodes] *= values**term.power
        return nodal

    def slopes(self, term: Term, factor: Quantity, name: str) -> sparse.csr_array:
        """The derivatives of a term's coefficient, through one factor, by an unknown: all nodes by coefficients."""
        nodes = term.site.nodes
        by_slopes = self.of_term(term, by=factor)[nodes]
        if factor.unknown:
            slopes = self._design(name, nodes)
            if self.parameters.bases[name].logarithmic:
                by_slopes *= self(factor, nodes)
        else:
            slopes = self.parameters.slopes(factor, name, self.coefficients, coordinates(self.points[nodes]))
        spread = sparse.csr_array((by_slopes, (nodes, np.arange(len(nodes)))), (len(self.points), len(nodes)))
        return spread @ slopes

    def _design(self, name: str, nodes: np.ndarray) -> sparse.csr_array:
        key = (name, nodes.tobytes())
        if key not in self.designs:
            self.designs[key] = self.parameters.bases[name].design(coordinates(self.points[nodes]))
        return self.designs[key]
