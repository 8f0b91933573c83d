"""A penalised function of two arguments, in the variables that suit L-BFGS."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize

from benchmarks.peers.terms import Finished, Referee, root_of_gram, splines

type Linear = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Smooth:
    """Cubic splines, combined into orthonormal shapes that the second-derivative penalty does not couple."""

    spans: tuple[float, float]
    functions: tuple[int, int]
    unit: float  # the function's typical size, which is the length of the first step
    weights: tuple[float, float]  # of the penalty, with each argument running from 0 to 1 and the function in `unit`
    knee: float  # shapes with a larger penalty than this are scaled down, which preconditions by the prior

    @cached_property
    def _axes(self) -> list[tuple[np.ndarray, ...]]:
        """For each argument: the breaks, and the shapes' penalties and coefficients."""
        axes = []
        for count in self.functions:
            breaks = np.linspace(0, 1, count - 2)
            bending, mass = (root_of_gram(breaks, derivative).toarray() for derivative in (2, 0))
            axes.append((breaks, *eigh(bending.T @ bending, mass.T @ mass)))
        return axes

    @cached_property
    def penalties(self) -> np.ndarray:
        return np.add.outer(*(weight * axis[1].clip(0) for weight, axis in zip(self.weights, self._axes, strict=True)))

    @cached_property
    def scales(self) -> np.ndarray:
        return 1 / np.sqrt(1 + self.penalties / self.knee)

    def shapes(self, *lines: np.ndarray) -> list[np.ndarray]:
        """Along each argument, points by shapes."""
        return [
            splines(breaks, line / span) @ vectors
            for (breaks, _, vectors), line, span in zip(self._axes, lines, self.spans, strict=True)
        ]

    def fit(self, misfit: Callable[[np.ndarray], tuple[float, np.ndarray]], referee: Referee) -> None:
        """Minimise until the referee says stop. `misfit` gives χ²/2 and its gradient by the shapes' amplitudes."""

        def objective(variables: np.ndarray) -> tuple[float, np.ndarray]:
            amplitudes = self.scales * variables.reshape(self.functions)
            referee.judge(self.unit * amplitudes)
            value, gradient = misfit(self.unit * amplitudes)
            pull = self.penalties * amplitudes
            return value + np.sum(pull * amplitudes) / 2, (self.scales * (self.unit * gradient + pull)).ravel()

        options = {"maxcor": 100, "ftol": 0, "gtol": 0}
        with suppress(Finished):
            minimize(objective, np.zeros(self.scales.size), jac=True, method="L-BFGS-B", options=options)

    def fit_linear(self, forward: Linear, backward: Linear, targets: np.ndarray, referee: Referee) -> None:
        """The same for the misfit |forward(amplitudes) − targets|²/2, by conjugate gradients.

        `backward` is the transpose of `forward`.
        """
        amplitudes = np.zeros(self.functions)
        direction = np.zeros(self.functions)
        descent = self.unit * backward(targets)
        last_size = np.inf
        with suppress(Finished):
            referee.judge(amplitudes)
            for _ in range(amplitudes.size):
                size = np.sum((self.scales * descent) ** 2)
                direction = self.scales**2 * descent + size / last_size * direction
                seen = forward(self.unit * direction)
                length = size / (np.sum(seen**2) + np.sum(self.penalties * direction**2))
                amplitudes += length * direction
                referee.judge(self.unit * amplitudes)
                descent -= length * (self.unit * backward(seen) + self.penalties * direction)
                last_size = size
