"""The integrals of a region that have a direction: orthotropic conduction, and heat carried by moving material.

Moving material is stabilised by the streamline-upwind Petrov–Galerkin method (SUPG). Every term of its region is
tested with  w + τ velocity·∇w,  so that the exact temperature still solves the equations.
"""

from collections.abc import Callable
from math import prod

import numpy as np

from heatinv.plugin import InputError, Parameters, Problem, Quantity
from heatinv_backends.conduction.elements import Bilinear, Operator, Tabulated, value
from heatinv_backends.conduction.formulas import at_guess
from heatinv_backends.conduction.space import Site, Space

CAPACITY_FACTORS = ("heat_capacity", "density", "specific_heat")
# From points to a unit vector at each.
type Direction = Callable[[np.ndarray], np.ndarray]


def entries_of(problem: Problem, region: str, key: str) -> list[Quantity]:
    """Those of a region's list, such as its velocity; none if it has no such list."""
    keys = [("region", region, key, index) for index in range(3)]
    return [problem.quantities[own] for own in keys if own in problem.quantities]


def capacity_factors(problem: Problem, region: str) -> tuple[Quantity, ...]:
    keys = [("region", region, kind) for kind in CAPACITY_FACTORS]
    return tuple(problem.quantities[key] for key in keys if key in problem.quantities)


class Directions:
    """Of one region. `test` is what its terms are tested with."""

    def __init__(self, problem: Problem, space: Space, name: str, parameters: Parameters) -> None:
        self._problem = problem
        self._name = name
        self._site = space.region(name)
        self._points = space.points
        self._dimension = space.points.shape[1]
        (self._elements,) = self._site.elements()
        for key in ("conductivity", "velocity"):
            count = len(entries_of(problem, name, key))
            if count not in (0, self._dimension):
                message = f"has {count} entries, but the mesh is {self._dimension}D; give one for each coordinate"
                raise InputError(message, ("region", name, key))
        self._axes = self._principal_axes()
        self.moves = bool(entries_of(problem, name, "velocity"))
        if self.moves:
            with space.ranks.together():
                self._upwind = self._upwind_shifts(parameters)

    def test(self, table: Tabulated, elements: np.ndarray) -> np.ndarray:
        return table.values + self._upwind_test(table, elements) if self.moves else table.values

    def volume(self) -> Site:
        """For the terms that have no derivative."""
        return self._integral(self.test, value) if self.moves else self._site

    def conduction(self, axis: int) -> Site:
        """∫ a (d·∇u)(d·∇w),  where d is the direction of one of the conductivities."""

        def along(table: Tabulated, elements: np.ndarray) -> np.ndarray:
            return np.einsum("pnd,pd->pn", table.gradients, self._axes[axis](table.points))

        return self._integral(along, along)

    def advection(self, axis: int) -> Site:
        """∫ a test(w) ∂u/∂x,  along one coordinate."""
        return self._integral(self.test, lambda table, _: table.gradients[:, :, axis])

    def upwind_conduction(self, axis: int | None) -> Site:
        """−∫ (τ velocity·∇w) div(d d·∇u)  for one direction d, or with the Laplacian for all."""
        geometry = self._problem.geometry
        curvature = 1 if geometry.axisymmetric else ["slab", "cylinder", "sphere"].index(geometry.shape)
        axes = self._axes if axis is None else [self._axes[axis]]

        def spreading(table: Tabulated, elements: np.ndarray) -> np.ndarray:
            total = np.zeros(table.values.shape)
            for direction in axes:
                d = direction(table.points)
                total += np.einsum("pnde,pd,pe->pn", table.hessians, d, d)
                if curvature:
                    total += np.einsum("pnd,pd->pn", table.gradients, d * curvature * d[:, :1] / table.points[:, :1])
            return -total

        return self._integral(self._upwind_test, spreading, derivatives=2)

    def _integral(self, test: Operator, trial: Operator, derivatives: int = 1) -> Site:
        return Bilinear(self._elements, self._site.nodes, len(self._points), test, trial, derivatives)

    def _upwind_test(self, table: Tabulated, elements: np.ndarray) -> np.ndarray:
        return np.einsum("pnd,pd->pn", table.gradients, self._upwind[elements])

    def _upwind_shifts(self, parameters: Parameters) -> np.ndarray:
        """τ velocity in each element, for a length h along the flow, a degree p and a diffusivity α:

            τ = min(h / (2 p |velocity|),  h² / (max(12, 3 p⁴) α)).

        It is fixed at the guess, so that the readings are smooth in the unknowns.
        """
        problem = self._problem
        corners = self._points[self._elements.indices]
        centres = corners.mean(axis=1)

        def guessed(quantity: Quantity) -> np.ndarray:
            return at_guess(quantity, problem, parameters, centres)

        velocity = np.column_stack([guessed(own) for own in entries_of(problem, self._name, "velocity")])
        speed = np.linalg.norm(velocity, axis=1)
        heading = velocity / np.where(speed > 0, speed, 1)[:, None]
        length = np.ptp(np.einsum("end,ed->en", corners, heading), axis=1)
        conductivities = entries_of(problem, self._name, "conductivity")
        conductivities = conductivities or [problem.quantities["region", self._name, "conductivity"]]
        capacity = prod(guessed(own) for own in capacity_factors(problem, self._name))
        diffusivity = np.max([guessed(own) for own in conductivities], axis=0) / capacity
        degree = self._elements.degree
        diffusive = speed * length**2 / (max(12, 3 * degree**4) * diffusivity)
        return np.minimum(length / (2 * degree), diffusive)[:, None] * heading

    def _principal_axes(self) -> list[Direction]:
        region = self._problem.region[self._name]
        if region.cylindrical is None:
            # The nearest axes that are exactly at right angles.
            stated = np.array(region.axes or np.eye(self._dimension))
            left, _, right = np.linalg.svd(stated / np.linalg.norm(stated, axis=1, keepdims=True))
            return [_fixed(axis) for axis in left @ right]
        if self._problem.geometry.axisymmetric:
            message = "has no meaning in a body of revolution, whose x is the radius already; remove it"
            raise InputError(message, ("region", self._name, "cylindrical"))
        dimension = self._dimension
        along = np.array(region.cylindrical.along) / np.linalg.norm(region.cylindrical.along)

        def outward(points: np.ndarray) -> np.ndarray:
            offsets = np.pad(points - region.cylindrical.through, ((0, 0), (0, 3 - dimension)))
            offsets -= np.outer(offsets @ along, along)
            distances = np.linalg.norm(offsets, axis=1, keepdims=True)
            return offsets / np.where(distances > 0, distances, 1)

        axes: list[Direction] = [
            lambda points: outward(points)[:, :dimension],
            lambda points: np.cross(along, outward(points))[:, :dimension],
            _fixed(along),
        ]
        return axes[:dimension]


def _fixed(axis: np.ndarray) -> Direction:
    return lambda points: np.broadcast_to(axis, points.shape)
