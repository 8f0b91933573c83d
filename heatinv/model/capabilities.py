"""What a Model may offer besides its readings and their Jacobian."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from heatinv.model.jacobian import Jacobian
from heatinv.problem.quantity import Quantity

if TYPE_CHECKING:
    from heatinv.model.protocols import Model


@runtime_checkable
class Refinable(Protocol):
    """A Model that can tell its own discretisation error."""

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> "Model | None":
        """A finer model, or None if this one's error is small beside each sensor's noise.

        `noise` is NaN where it is not known. A model that is too coarse and cannot be refined warns and returns None.
        """


@runtime_checkable
class Spatial(Protocol):
    """A Model of a meshed body."""

    def covers(self, quantity: Quantity, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        """Which points of a grid over some of x, y and z lie on the place where `quantity` stands."""

    def outline(self) -> Mapping[str, np.ndarray]:
        """Each boundary's facets, as facets by corners by coordinates; the name "" holds the rest of the surface."""

    def path(self, quantity: Quantity) -> np.ndarray:
        """The vertices, in order, of the curve on which `quantity` stands. Raises InputError if that is no curve."""

    def group_points(self, quantity: Quantity, group: str) -> np.ndarray:
        """Points spread over a group of the mesh that has the dimension of the place where `quantity` stands."""


@runtime_checkable
class WritesFields(Protocol):
    """A Model that can write the temperature field and the recovered maps."""

    def write_fields(self, coefficients: np.ndarray, folder: Path) -> None: ...


@runtime_checkable
class Freezable(Protocol):
    """A Model with the capability "frozen jacobian"."""

    def frozen_jacobian(self, coefficients: np.ndarray) -> Jacobian:
        """The responses to the unknown loads if the properties kept the values that they have at `coefficients`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface:
    """The face on which an unknown flux stands, in terms of that unknown's shapes (`basis.space`)."""

    temperatures: np.ndarray  # times by shapes: the coefficients of its temperature
    areas: np.ndarray  # each shape's integral over it at the start
    growth: np.ndarray  # its area at each time, relative to that at the start


@runtime_checkable
class HasSurfaces(Protocol):
    """A Model with the capability "surfaces"."""

    def surface(self, quantity: Quantity, coefficients: np.ndarray) -> Surface: ...


@runtime_checkable
class HasPencil(Protocol):
    """A Model of a linear transient problem that is small enough to show its matrices: the capability "pencil"."""

    def pencil(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The conductance K and the capacity M. Free decay goes as exp(p t) where det(K + p M) = 0."""

    def poles(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The poles p, slowest first, and the residues r as poles by sensors.

        Under constant loads a sensor's true quantity is its final value + Σ r exp(p t), with t from the start.
        """


@dataclass(frozen=True, eq=False, kw_only=True)
class StateSpace:
    """A linear problem in modal form. With loads g(t):

    z' = -rates z + forcing g,  readings = output z + direct g + direct_rate g';
    at the start z = initial g and readings = at_start g. A steady problem has no modes.

    The first load is the constant one. Then each of `known` gives a load at each of its points, or just one if it
    has none. Each unknown's shapes (`basis.space`) have the loads that `unknown` says.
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

    def state_space(self) -> StateSpace: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Transition:
    """The state and the readings at one reading's time. The derivatives have the state's rows, then the sensors'."""

    state: np.ndarray
    readings: np.ndarray
    by_state: np.ndarray  # by the state before
    columns: np.ndarray  # the coefficients that act in between
    by_coefficients: np.ndarray


@runtime_checkable
class HasTransitions(Protocol):
    """A Model with the capability "transitions", for problems whose unknowns all depend on time."""

    def first_state(self) -> np.ndarray: ...

    def transition(self, coefficients: np.ndarray, index: int, state: np.ndarray) -> Transition:
        """To `problem.readings.times[index]`, which lies after the start, from the `state` at the time before."""
