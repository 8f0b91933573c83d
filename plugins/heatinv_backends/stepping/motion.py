"""A right face that moves by a known law. The last layer's nodes stretch along, while its material stays at rest."""

from dataclasses import dataclass

import numpy as np

from heatinv.plugin import Problem, Quantity
from heatinv_backends.conduction.layers import curvature, interfaces


@dataclass(frozen=True, eq=False)
class Motion:
    """Positions given to its methods are those at the start; results are times by positions."""

    thickness: Quantity
    layer: str
    anchor: float  # the face that stays
    first: float  # the thickness at the start
    power: int

    @classmethod
    def of(cls, problem: Problem) -> "Motion | None":
        if "moving face" not in problem.features:
            return None
        layers, faces = problem.geometry.layers, interfaces(problem)
        thickness = problem.quantities["geometry", "layers", len(layers) - 1, "thickness"]
        return cls(thickness, layers[-1].name, faces[-2], faces[-1] - faces[-2], curvature(problem)[0])

    def stretch(self, times: np.ndarray) -> np.ndarray:
        return self.thickness(t=times[:, None]) / self.first

    def positions(self, times: np.ndarray, x: np.ndarray) -> np.ndarray:
        return x + np.maximum(x - self.anchor, 0) * (self.stretch(times) - 1)

    def origins(self, times: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Where the nodes that are at `x` were at the start; the face itself for a place that it has passed."""
        return np.minimum(x + np.maximum(x - self.anchor, 0) * (1 / self.stretch(times) - 1), self.anchor + self.first)

    def velocities(self, times: np.ndarray, x: np.ndarray) -> np.ndarray:
        # A step ends on a table's break, and belongs to the row before it.
        rate = self.thickness.with_slope("t", t=np.nextafter(times, -np.inf)[:, None])[1]
        return np.maximum(x - self.anchor, 0) * rate / self.first

    def areas(self, times: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The area at each node, relative to its first one."""
        centre = x == 0
        return (
            np.where(centre, self.stretch(times) if self.anchor == 0 else 1, self.positions(times, x) / (x + centre))
            ** self.power
        )
