"""A uniform body, and the closed-form solutions of its equation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

# Below this decay over the body, the two exponentials cancel, and the solutions without decay are as good.
_NO_DECAY = 1e-6


class Face(NamedTuple):
    """Without loads, value × T + slope × (outward derivative of T) = 0."""

    x: float
    outward: float
    value: float
    slope: float

    @property
    def is_dirichlet(self) -> bool:
        return not self.slope


class Field(NamedTuple):
    """A function of x, and its derivative."""

    value: np.ndarray
    slope: np.ndarray


@dataclass(frozen=True)
class Body:
    """The area at x is x^power. A solid cylinder or sphere has no `left` face."""

    power: int
    inner: float
    left: Face | None
    right: Face
    conductivity: float
    capacity: float
    loss: float

    @property
    def length(self) -> float:
        return self.right.x - self.inner

    @property
    def is_insulated(self) -> bool:
        """Whether no face ties the temperature to anything."""
        return not any(face.value for face in (self.left, self.right) if face)

    def wave(self, wavenumbers: np.ndarray, x: np.ndarray) -> Field:
        """Solutions of ∇²ψ = -wavenumber² ψ that meet the left condition."""
        return self._meeting(self.left, _oscillating, wavenumbers, x)

    def fading(self, face: Face | None, p: complex, x: np.ndarray) -> Field:
        """The solution of k ∇²u = (loss + p C) u that meets the condition at one face."""
        wavenumber = np.sqrt(complex(self.loss + p * self.capacity) / self.conductivity)
        pair = _static if abs(wavenumber) * self.right.x < _NO_DECAY else _exponential
        return self._meeting(face, pair, np.array(wavenumber), x)

    def _meeting(
        self, face: Face | None, pair: Callable[..., tuple[Field, Field]], number: np.ndarray, x: np.ndarray
    ) -> Field:
        """The mix of a `pair` of solutions that meets a face's condition. Without a face, the one that is regular."""
        with np.errstate(all="ignore"):
            regular, other = pair(self.power, number, x)
            if face is None:
                return regular
            regular_at_face, other_at_face = pair(self.power, number, np.array(face.x))
            regular_miss = imbalance(face, regular_at_face)
            other_miss = imbalance(face, other_at_face)
            return Field(
                value=other_miss * regular.value - regular_miss * other.value,
                slope=other_miss * regular.slope - regular_miss * other.slope,
            )


def imbalance(face: Face, field: Field) -> np.ndarray:
    """By how much a field, given at a face, misses its condition."""
    return face.value * field.value + face.slope * face.outward * field.slope


def _oscillating(power: int, number: np.ndarray, x: np.ndarray) -> tuple[Field, Field]:
    """Two solutions of ∇²ψ = -number² ψ. Here and below, the first is regular at x = 0."""
    z = number * x
    if power == 0:
        return Field(np.cos(z), -number * np.sin(z)), Field(np.sin(z), number * np.cos(z))
    if power == 1:
        return Field(special.j0(z), -number * special.j1(z)), Field(special.y0(z), -number * special.y1(z))
    first = special.spherical_jn
    second = special.spherical_yn
    return Field(first(0, z), -number * first(1, z)), Field(second(0, z), -number * second(1, z))


def _exponential(power: int, number: np.ndarray, x: np.ndarray) -> tuple[Field, Field]:
    """Two solutions of ∇²ψ = -number² ψ. Here and below, the first is regular at x = 0."""
    """Two solutions of ∇²u = number² u."""
    z = number * x
    if power == 0:
        return Field(np.cosh(z), number * np.sinh(z)), Field(np.exp(-z), -number * np.exp(-z))
    first = special.iv if power == 1 else special.spherical_in
    second = special.kv if power == 1 else special.spherical_kn
    return Field(first(0, z), number * first(1, z)), Field(second(0, z), -number * second(1, z))


def _static(power: int, number: np.ndarray, x: np.ndarray) -> tuple[Field, Field]:
    """Two solutions of ∇²u = 0."""
    constant = Field(np.ones_like(x), np.zeros_like(x))
    by_power = {0: x, 1: np.log(x), 2: -1 / x}
    return constant, Field(by_power[power], x ** -float(power))
