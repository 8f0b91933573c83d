"""The galerkin backend's models, which can show their matrices and poles."""

from typing import Self

import numpy as np

from heatinv.plugin import Context, InputError, Problem
from heatinv_backends.accuracy import bearable, largest_gap, too_coarse
from heatinv_backends.conduction.layers import interfaces, layer_parameters
from heatinv_backends.galerkin.line import Line
from heatinv_backends.galerkin.serial import Serial
from heatinv_backends.galerkin.sines import SineLine
from heatinv_backends.linear.physics import Transient
from heatinv_backends.linear.reduction import Subspace
from heatinv_backends.linear.system import System
from heatinv_backends.models.fixed import Method
from heatinv_backends.models.layered import LayeredModel
from heatinv_backends.stepping.clock import Clock

DEGREE = 6
_DEGREE_UNDER_SINES = 12


def _trial_fields(system: System) -> np.ndarray:
    return (system.space if isinstance(system.space, Line) else Serial()).trial_fields(system.held)


def _method(problem: Problem, steps: int | None = None) -> Method:
    return Method(lambda system, _: Subspace(system, problem, _trial_fields(system)), Clock(steps))


class PencilModel(LayeredModel):
    def pencil(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        system = self._transient(coefficients).system(coefficients)
        projected = system.project(_trial_fields(system))
        return projected.conductance, projected.capacity

    def poles(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._transient(coefficients).poles(coefficients)

    def _transient(self, coefficients: np.ndarray) -> Transient:
        if not isinstance(physics := self.at(coefficients).physics, Transient):
            raise InputError("only a linear transient problem has a pencil and poles")
        return physics


class ElementModel(PencilModel):
    def __init__(
        self, problem: Problem, degree: int, elements: int | None, context: Context, steps: int | None = None
    ) -> None:
        super().__init__(
            problem,
            lambda edges, layers: Line(problem, edges, layers, degree),
            _method(problem, steps),
            degree,
            elements,
            context,
        )


class SineModel(PencilModel):
    def __init__(self, problem: Problem, terms: int, context: Context) -> None:
        parameters, layers = layer_parameters(problem), problem.geometry.layers
        # At the guess: the lift only speeds convergence, and must not move with the unknowns.
        conductivities = np.concatenate(
            [
                parameters.evaluate(
                    problem.quantities["region", layer.name, "conductivity"], parameters.guess, {"x": x}
                )
                for layer, x in zip((layers[0], layers[-1]), interfaces(problem)[[0, -1], None], strict=True)
            ]
        )
        super().__init__(
            problem,
            lambda edges, layers: SineLine(problem, edges, layers, _DEGREE_UNDER_SINES, terms, conductivities),
            _method(problem),
            _DEGREE_UNDER_SINES,
            terms // 2 + 2,
            context,
        )
        self._terms = terms

    @property
    def choices(self) -> dict[str, int | str]:
        return {"basis": "sine", "terms": self._terms}

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        converged = ElementModel(self.problem, DEGREE, None, Context()).predict(coefficients)
        errors, limits = (
            largest_gap(self.problem, converged, self.predict(coefficients)),
            bearable(self.problem, converged, noise, 1e-4),
        )
        if warning := too_coarse(
            self.problem, errors, noise, limits, "The sine basis is", "Raise `terms`, or use elements."
        ):
            self._context.warn(warning)
        return None
