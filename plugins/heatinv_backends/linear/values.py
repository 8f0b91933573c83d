"""Quantities at the nodes, once the unknowns have values."""

from dataclasses import dataclass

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

    def __call__(self, quantity: Quantity, nodes: np.ndarray) -> np.ndarray:
        return self.parameters.evaluate(quantity, self.coefficients, coordinates(self.points[nodes]))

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

    def slopes(self, factor: Quantity, name: str, nodes: np.ndarray) -> sparse.csr_array:
        """A factor's derivatives by an unknown's coefficients: all nodes by coefficients, zero off `nodes`."""
        slopes = self.parameters.slopes(factor, name, self.coefficients, coordinates(self.points[nodes])).tocoo()
        return sparse.csr_array((slopes.data, (nodes[slopes.row], slopes.col)), (len(self.points), slopes.shape[1]))
