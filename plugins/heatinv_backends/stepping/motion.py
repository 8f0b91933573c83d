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
    power: int  # the area at x goes as x^power

    @classmethod
    def of(cls, problem: Problem) -> "Motion | None":
        if "moving face" not in problem.features:
            return None
        layers = problem.geometry.layers
        anchor, face = interfaces(problem)[-2:]
        power, _ = curvature(problem)
        thickness = problem.quantities["geometry", "layers", len(layers) - 1, "thickness"]
        return cls(thickness, layers[-1].name, anchor, face - anchor, power)

    def stretch(self, times: np.ndarray) -> np.ndarray:
        """The layer's thickness over its first one, as a column."""
        return self.thickness(t=times[:, None]) / self.first

    def positions(self, times: np.ndarray, x: np.ndarray) -> np.ndarray:
        return x + self._depths(x) * (self.stretch(times) - 1)

    def origins(self, times: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Where the nodes that are at `x` were at the start; the face itself for a place that it has passed."""
        return np.minimum(x + self._depths(x) * (1 / self.stretch(times) - 1), self.anchor + self.first)

    def velocities(self, times: np.ndarray, x: np.ndarray) -> np.ndarray:
        # A step ends on a table's break, and belongs to the row before it.
        _, rate = self.thickness.with_slope("t", t=np.nextafter(times, -np.inf)[:, None])
        return self._depths(x) * rate / self.first

    def areas(self, times: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The area at each node, relative to its first one."""
        at_centre = x == 0
        radii = self.positions(times, x) / np.where(at_centre, 1, x)
        limit_at_centre = self.stretch(times) if self.anchor == 0 else 1
        return np.where(at_centre, limit_at_centre, radii) ** self.power

    def face_areas(self, times: np.ndarray) -> np.ndarray:
        """The moving face's area at each time, relative to its first one."""
        return self.areas(times, np.array([self.anchor + self.first]))[:, 0]

    def _depths(self, x: np.ndarray) -> np.ndarray:
        """Into the last layer."""
        return np.maximum(x - self.anchor, 0)
