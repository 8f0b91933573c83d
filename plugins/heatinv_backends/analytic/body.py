"""A uniform body, and the closed-form solutions of its equation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special


class Face(NamedTuple):
    """Without loads, value × T + slope × (outward derivative of T) = 0."""

    x: float
    outward: float
    value: float
    slope: float


class Field(NamedTuple):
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

    def wave(self, numbers: np.ndarray, x: np.ndarray) -> Field:
        """Solutions of ∇²ψ = -number² ψ that meet the left condition."""
        return self._meeting(self.left, _oscillating, numbers, x)

    def fading(self, face: Face | None, p: complex, x: np.ndarray) -> Field:
        """The solution of k ∇²u = (loss + p C) u that meets the condition at one face."""
        number = np.sqrt(complex(self.loss + p * self.capacity) / self.conductivity)
        # Near zero the two exponentials cancel, and the solutions without decay are as good.
        return self._meeting(face, _static if abs(number) * self.right.x < 1e-6 else _exponential, np.array(number), x)

    def _meeting(
        self, face: Face | None, pair: Callable[..., tuple[Field, Field]], number: np.ndarray, x: np.ndarray
    ) -> Field:
        with np.errstate(all="ignore"):
            regular, other = pair(self.power, number, x)
            if face is None:
                return regular
            first, second = (imbalance(face, field) for field in pair(self.power, number, np.array(face.x)))
            return Field(second * regular.value - first * other.value, second * regular.slope - first * other.slope)


def imbalance(face: Face, field: Field) -> np.ndarray:
    """By how much a field, given at a face, misses its condition."""
    return face.value * field.value + face.slope * face.outward * field.slope


def _oscillating(power: int, number: np.ndarray, x: np.ndarray) -> tuple[Field, Field]:
    z = number * x
    if power == 0:
        return Field(np.cos(z), -number * np.sin(z)), Field(np.sin(z), number * np.cos(z))
    if power == 1:
        return Field(special.j0(z), -number * special.j1(z)), Field(special.y0(z), -number * special.y1(z))
    first, second = special.spherical_jn, special.spherical_yn
    return Field(first(0, z), -number * first(1, z)), Field(second(0, z), -number * second(1, z))


def _exponential(power: int, number: np.ndarray, x: np.ndarray) -> tuple[Field, Field]:
    z = number * x
    if power == 0:
        return Field(np.cosh(z), number * np.sinh(z)), Field(np.exp(-z), -number * np.exp(-z))
    first, second = (special.iv, special.kv) if power == 1 else (special.spherical_in, special.spherical_kn)
    return Field(first(0, z), number * first(1, z)), Field(second(0, z), -number * second(1, z))


def _static(power: int, number: np.ndarray, x: np.ndarray) -> tuple[Field, Field]:
    return Field(np.ones_like(x), np.zeros_like(x)), Field((x, np.log(x), -1 / x)[power], x ** -float(power))
