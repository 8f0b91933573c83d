"""What a Model may offer besides its readings and their Jacobian.

Everywhere, `coefficients` has the shape (parameters.size,), and "times" are `problem.readings.times`. An unknown's
spatial functions are those of its `basis.space`; one that does not depend on position has a single one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from heatinv.model.jacobian import Jacobian
from heatinv.model.protocols import Model
from heatinv.problem.quantity import Quantity

type Bearable = Callable[[np.ndarray], np.ndarray]  # from readings, the error that each sensor may have


@runtime_checkable
class Refinable(Protocol):
    """A Model that can tell its own discretisation error. After each fit, heatinv asks it for a finer one."""

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Model | None:
        """A finer model, or None if this one's error is small beside each sensor's noise.

        A model that is too coarse and cannot be refined warns, and returns None.

        Args:
            coefficients: Those of the last fit, at which the error is to be judged.
            noise: Each sensor's standard deviation in its own unit, shape (sensors,); NaN where it is not known.
        """


@runtime_checkable
class Adaptive(Protocol):
    """A Refinable Model that follows a nonlinear fit, so that the early iterations run on a cheaper one."""

    def adapt(self, coefficients: np.ndarray, noise: np.ndarray | None) -> bool:
        """Change in place, so that the error near `coefficients` is small beside `noise`. The parameters stay.

        Args:
            coefficients: Where the fit has got to.
            noise: The error that each sensor can bear for now, shape (sensors,); None before the first prediction.

        Returns:
            Whether its readings may have changed.
        """


@runtime_checkable
class Spatial(Protocol):
    """A Model of a meshed body, which tells its shape. All coordinates are in metres."""

    def covers(self, quantity: Quantity, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        """Which points of a grid lie on the place where `quantity` stands.

        `axes` holds the points along some of "x", "y" and "z". The mask has one dimension for each, in that order.
        """

    def outline(self) -> Mapping[str, np.ndarray]:
        """Each boundary's facets, shape (facets, corners, coordinates). The name "" holds the rest of the surface."""

    def path(self, quantity: Quantity) -> np.ndarray:
        """The vertices, in order, of the curve on which `quantity` stands: shape (vertices, 2).

        Raises:
            InputError: If its place is no curve.
        """

    def group_points(self, quantity: Quantity, group: str) -> np.ndarray:
        """Points spread over a named group of the mesh, one in each row.

        The group has the dimension of the place where `quantity` stands.
        """


@runtime_checkable
class Integrates(Protocol):
    """A Model of a mesh, whose regions and faces only it knows."""

    def integrals(self, quantity: Quantity) -> np.ndarray:
        """Each spatial basis function's integral over the place where the unknown `quantity` stands."""


@runtime_checkable
class WritesFields(Protocol):
    """A Model with the capability "fields"."""

    def write_fields(self, coefficients: np.ndarray, folder: Path) -> None:
        """Write files of the temperature field and the recovered maps into `folder`, which exists."""


@runtime_checkable
class Freezable(Protocol):
    """A Model with the capability "frozen jacobian"."""

    def frozen_jacobian(self, coefficients: np.ndarray) -> Jacobian:
        """The responses to the unknown loads if the properties kept the values that they have at `coefficients`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface:
    """The face on which an unknown flux stands, in terms of that unknown's spatial functions.

    Attributes:
        temperatures: The coefficients of the face's temperature, shape (times, functions), in the problem's unit.
        areas: Each function's integral over the face at the start, shape (functions,). In m²; for a cylinder or a
            plane 2D mesh per metre of length, and for a slab per m².
        growth: The face's area at each time over that at the start, shape (times,).
    """

    temperatures: np.ndarray
    areas: np.ndarray
    growth: np.ndarray


@runtime_checkable
class HasSurfaces(Protocol):
    """A Model with the capability "surfaces", from which heatinv makes the tables of temperature, heat and htc."""

    def surface(self, quantity: Quantity, coefficients: np.ndarray) -> Surface:
        """The face of `quantity`, which is an unknown flux."""


@runtime_checkable
class HasPencil(Protocol):
    """A Model of a linear transient problem that is small enough to show its matrices: the capability "pencil"."""

    def pencil(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The conductance K and the capacity M, dense and square. Free decay goes as exp(p t) if det(K + p M) = 0."""

    def poles(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The poles p in 1/s, slowest first, and the residues r, shape (poles, sensors).

        Under constant loads a sensor's true quantity is its final value + Σ r exp(p t), with t from the start.
        """


@dataclass(frozen=True, eq=False, kw_only=True)
class StateSpace:
    """A linear problem in modal form. With modes z(t) and loads g(t):

        z' = -rates z + forcing g,      readings = output z + direct g + direct_rate g',

    and at the start z = initial g and readings = at_start g. A steady problem has no modes.

    Attributes:
        rates: The modes' rates of decay, shape (modes,), in 1/s.
        output: Shape (sensors, modes).
        forcing, initial: Shape (modes, loads).
        direct, direct_rate, at_start: Shape (sensors, loads).
        known: The known loads, which follow the first load, a constant 1. Each is a quantity with its points, and
            gives a load at each point, or just one if it has none.
        unknown: For each unknown, the loads that are the coefficients of its spatial functions.
    """

    rates: np.ndarray
    output: np.ndarray
    forcing: np.ndarray
    direct: np.ndarray
    direct_rate: np.ndarray
    initial: np.ndarray
    at_start: np.ndarray
    known: Sequence[tuple[Quantity, Mapping[str, np.ndarray]]]
    unknown: Mapping[str, slice]


@runtime_checkable
class HasStateSpace(Protocol):
    """A Model with the capability "state space", for problems whose properties are known and do not change."""

    def state_space(self) -> StateSpace:
        """The problem in modal form."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Transition:
    """The state and the readings at one reading's time, with their derivatives.

    Attributes:
        state: Shape (n,). Only the model knows what it means.
        readings: Shape (sensors,).
        by_state: The derivatives of the state, then of the readings, by the state before: shape (n + sensors, n).
        columns: The indices of the coefficients that act during the step.
        by_coefficients: The derivatives by those coefficients, shape (n + sensors, len(columns)).
    """

    state: np.ndarray
    readings: np.ndarray
    by_state: np.ndarray
    columns: np.ndarray
    by_coefficients: np.ndarray


@runtime_checkable
class HasTransitions(Protocol):
    """A Model with the capability "transitions", for problems whose unknowns all depend on time."""

    def first_state(self) -> np.ndarray:
        """The state at the start, shape (n,)."""

    def transition(self, coefficients: np.ndarray, index: int, state: np.ndarray) -> Transition:
        """To `problem.readings.times[index]`, which lies after the start, from the `state` at the time before."""
