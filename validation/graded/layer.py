"""The graded layer, and its surface temperature by a method that shares nothing with heatinv.

c W_t = (k W_x)_x on 0 < x < 1, with W(0, t) = 0, a unit flux at x = 1 and W(x, 0) = 0. One of k and c follows a law
below x = depth; everything else is one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh

from heatinv import Boundary, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Unknown

_DEGREE = 40


@dataclass(frozen=True)
class Law:
    label: str  # starts with the letter of the graded property, k or c
    formula: str
    truth: Callable[[np.ndarray], np.ndarray]
    depth: float = 0.7
    both: bool = False  # k and c follow the law together

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(kind for kind in ("conductivity", "heat_capacity") if self.both or _LETTERS[kind] == self.label[0])

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Decay rates, and their shares of the steady surface temperature, from two elements of degree 40."""
        nodes, weights = legendre.leggauss(2 * _DEGREE)
        # The unknowns are the Legendre coefficients of the slope, which keeps the stiffness well conditioned.
        slopes = legendre.legvander(nodes, _DEGREE - 1)
        rises = legendre.legval(nodes, legendre.legint(np.eye(_DEGREE), lbnd=-1)).T
        size = 2 * _DEGREE
        stiffness, mass, top = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
        for part, (start, end) in enumerate(((0, self.depth), (self.depth, 1))):
            half, own = (end - start) / 2, slice(part * _DEGREE, (part + 1) * _DEGREE)
            k, c = (
                self.truth(start + half * (nodes + 1)) if part == 0 and kind in self.kinds else 1.0 for kind in _LETTERS
            )
            values = np.tile(top, (len(nodes), 1))
            values[:, own] = half * rises
            stiffness[own, own] = slopes.T * (half * weights * k) @ slopes
            mass += values.T * (half * weights * c) @ values
            top[own.start] = 2 * half
        constants, shapes = eigh(mass, stiffness)
        return 1 / constants[::-1], (top @ shapes)[::-1] ** 2

    def surface(self, times: np.ndarray) -> np.ndarray:
        rates, shares = self.modes
        return -np.expm1(-np.outer(times, rates)) @ shares

    def problem(
        self, value: str | Unknown, times: np.ndarray, readings: np.ndarray, relative_noise: float | None = None
    ) -> Problem:
        graded = {kind: value if kind in self.kinds else 1.0 for kind in _LETTERS}
        return Problem(
            geometry=Geometry(layers=(Layer("graded", self.depth), Layer("top", 1 - self.depth))),
            region={"graded": Region(**graded), "top": Region(conductivity=1, heat_capacity=1)},
            boundary={"left": Boundary(temperature=0), "right": Boundary(flux=1)},
            initial=Initial(0, time=0),
            sensor=(Sensor(column="W", at=(1,), relative_noise=relative_noise),),
            data=Data(times, {"W": readings}),
        )

    def noisy(self, times: np.ndarray, level: float, seed: int) -> np.ndarray:
        """Readings with uniform relative noise of at most `level`, whose deviation is `level` / √3."""
        return self.surface(times) * (1 + level * np.random.default_rng(seed).uniform(-1, 1, len(times)))


_LETTERS = {"conductivity": "k", "heat_capacity": "c"}

C_GENTLE = Law("c = 1 + 0.4x²", "1 + 0.4*x**2", lambda x: 1 + 0.4 * x**2)
C_FALLING = Law("c = 1 − 0.3eˣ", "1 - 0.3*exp(x)", lambda x: 1 - 0.3 * np.exp(x))
C_COSINE = Law("c = cos x", "cos(x)", np.cos)
C_STEEP = Law("c = 1 + x + 2.1x²", "1 + x + 2.1*x**2", lambda x: 1 + x + 2.1 * x**2)
C_HIGH = Law("c = 2.1 + x + x²", "2.1 + x + x**2", lambda x: 2.1 + x + x**2)
K_COSINE = Law("k = cos x", "cos(x)", np.cos)
K_SINE = Law("k = 1 + sin 1.43πx", "1 + sin(1.43*pi*x)", lambda x: 1 + np.sin(1.43 * np.pi * x))
K_FALLING = Law("k = 0.8 + e⁻ˣ", "0.8 + exp(-x)", lambda x: 0.8 + np.exp(-x))
K_THIN = Law("k = 0.8 + e⁻ˣ, depth 0.4", K_FALLING.formula, K_FALLING.truth, depth=0.4)
STEP = Law("k = c = 0.5", "0.5", lambda x: np.full_like(x, 0.5), both=True)
