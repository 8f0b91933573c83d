"""Finite volumes in one dimension, stepped by scipy's BDF: a source of readings that shares nothing with heatinv."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

type Property = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of x and T


@dataclass(frozen=True, kw_only=True)
class Body:
    """Insulated at x = 0, with a temperature at each of `nodes`. A node that stands twice is a contact."""

    nodes: np.ndarray
    conductivity: Property
    capacity: Property
    flux: Callable[[float, float], float]  # into the last node, of the time and its temperature
    resistance: Callable[[float], float] = lambda t: np.inf
    stretch: Callable[[float], float] = lambda t: 1.0  # of a slab's nodes, as its face moves through resting material
    cylinder: bool = False
    tolerance: float = 1e-8  # of each step

    def temperatures(self, start: float, times: np.ndarray) -> np.ndarray:
        """Times by nodes, from a uniform temperature at time zero."""
        count = len(self.nodes)
        band = sparse.diags_array([1.0] * 5, offsets=range(-2, 3), shape=(count, count))
        solution = solve_ivp(
            self._rates,
            (0, times[-1]),
            np.full(count, start),
            "BDF",
            times,
            rtol=self.tolerance,
            atol=self.tolerance,
            jac_sparsity=band,
        )
        assert solution.success, solution.message
        return solution.y.T

    def _rates(self, t: float, temperature: np.ndarray) -> np.ndarray:
        x, power = self.nodes * self.stretch(t), int(self.cylinder)
        walls, gaps = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]]), np.diff(x)
        conductivity = self.conductivity(walls[1:-1], (temperature[:-1] + temperature[1:]) / 2)
        resistances = np.where(gaps > 0, gaps / conductivity, self.resistance(t))
        inward = np.concatenate([[0], np.diff(temperature) / resistances, [self.flux(t, temperature[-1])]])
        capacities = self.capacity((walls[:-1] + walls[1:]) / 2, temperature) * np.diff(walls ** (power + 1))
        rates = (power + 1) * np.diff(inward * walls**power) / capacities
        if speed := (self.stretch(t + 1e-6) - self.stretch(t - 1e-6)) / 2e-6:
            rates += speed * self.nodes * np.gradient(temperature, x, edge_order=2)
        return rates
