"""The case's values, known or unknown, at the nodes where they act."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from heatinv.plugin import ComputationError, Parameters, Quantity
from heatinv_backends.conduction.space import coordinates


class Window(NamedTuple):
    """The coefficients of one unknown that a stage of the Jacobian holds."""

    columns: slice  # among the stage's columns
    functions: slice  # among the unknown's basis functions


type Windows = Mapping[str, Window]


class Input:
    """A quantity a(x, t, T) at some of this rank's `nodes`. Each method takes the temperature at all nodes."""

    def __init__(self, quantity: Quantity, nodes: np.ndarray, points: np.ndarray, parameters: Parameters) -> None:
        self.quantity = quantity
        self.nodes = nodes
        self.depends_on_temperature = "T" in quantity.arguments
        self.varies = self.depends_on_temperature or "t" in quantity.arguments
        self._position = coordinates(points[nodes])
        self._node_count = len(points)
        self._parameters = parameters

    def values(self, coefficients: np.ndarray, time: float, temperature: np.ndarray) -> np.ndarray:
        """At its own nodes. A value out of range that a fit or Newton's method has led to is a ComputationError."""
        quantity = self.quantity
        where = self._where(time, temperature)
        if quantity.unknown:
            with np.errstate(over="ignore"):
                values = self._parameters.evaluate(quantity, coefficients, where)
            valid = np.isfinite(values)
        elif self.depends_on_temperature:
            values, _ = quantity.with_slope("T", **where)
            valid = quantity.allows(values)
        else:
            return quantity(**where)
        if not valid.all():
            first = np.argmin(valid)
            label = ".".join(map(str, quantity.key))
            raise ComputationError(f"{label} is {values[first]:g} at T = {where['T'][first]:g}")
        return values

    def by_temperature(self, coefficients: np.ndarray, time: float, temperature: np.ndarray) -> np.ndarray:
        """∂a/∂T at all nodes; zero at those that are not its own."""
        where = self._where(time, temperature)
        slopes = np.zeros(self._node_count)
        name = self.quantity.unknown
        if name is None:
            _, slopes[self.nodes] = self.quantity.with_slope("T", **where)
            return slopes
        basis = self._parameters.bases[name]
        own = coefficients[self._parameters.slices[name]]
        slopes[self.nodes] = basis.design(where, "T") @ own
        if basis.logarithmic:
            slopes[self.nodes] *= basis.values(own, where)
        return slopes

    def by_coefficients(
        self, coefficients: np.ndarray, time: float, temperature: np.ndarray, windows: Windows
    ) -> tuple[slice, np.ndarray]:
        """For an unknown: its columns in the stage, and ∂a/∂c as all nodes by those columns."""
        name = str(self.quantity.unknown)
        window = windows[name]
        own = coefficients[self._parameters.slices[name]]
        at_own_nodes = self._parameters.bases[name].slopes(own, self._where(time, temperature))[:, window.functions]
        slopes = np.zeros((self._node_count, at_own_nodes.shape[1]))
        slopes[self.nodes] = at_own_nodes.toarray()
        return window.columns, slopes

    def _where(self, time: float, temperature: np.ndarray) -> dict[str, np.ndarray]:
        return self._position | {"t": np.full(len(self.nodes), time), "T": temperature[self.nodes]}
