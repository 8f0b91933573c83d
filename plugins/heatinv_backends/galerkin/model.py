"""The galerkin backend's models, which can show their matrices and poles."""

from dataclasses import replace
from typing import Self

import numpy as np

from heatinv.plugin import Context, InputError, Problem
from heatinv_backends.accuracy import WORTH_A_WARNING, bearable, largest_gap, too_coarse
from heatinv_backends.conduction.layers import interfaces, layer_parameters
from heatinv_backends.galerkin.line import Line
from heatinv_backends.galerkin.serial import Serial
from heatinv_backends.galerkin.sines import SineLine
from heatinv_backends.galerkin.stepped import LineStepped
from heatinv_backends.linear.physics import Transient
from heatinv_backends.linear.reduction import Subspace
from heatinv_backends.linear.system import System
from heatinv_backends.models.fixed import Method
from heatinv_backends.models.layered import LayeredModel
from heatinv_backends.stepping.clock import Clock

DEGREE = 6  # by default; on a graded grid, a high degree needs the fewest nodes
_DEGREE_UNDER_SINES = 12  # with at most one wave in an element, this holds the sines to about rounding


def _trial_fields(system: System) -> np.ndarray:
    # With contacts the Space is not the Line itself, and every node is a trial field.
    if system.ties:
        return system.ties.spread.toarray()[:, ~system.ties.dirichlet]
    algebra = system.space if isinstance(system.space, Line) else Serial(len(system.dirichlet))
    return algebra.trial_fields(system.dirichlet)


def _method(problem: Problem, steps: int | None = None) -> Method:
    """A line is small, so all its modes are taken."""
    return Method(lambda system, _: Subspace(system, problem, _trial_fields(system)), Clock(steps))


class PencilModel(LayeredModel):
    """A LayeredModel with the capability "pencil"."""

    def pencil(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        system = self._transient(coefficients).system(coefficients)
        projected = system.project(_trial_fields(system))
        return projected.conductance, projected.capacity

    def poles(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._transient(coefficients).poles(coefficients)

    def _transient(self, coefficients: np.ndarray) -> Transient:
        physics = self.at(coefficients).physics
        if not isinstance(physics, Transient):
            raise InputError("only a linear transient problem has a pencil and poles")
        return physics


class ElementModel(PencilModel):
    def __init__(
        self, problem: Problem, degree: int, elements: int | None, context: Context, steps: int | None = None
    ) -> None:
        def make_space(edges: np.ndarray, layers: np.ndarray) -> Line:
            return Line(problem, edges, layers, degree)

        method = replace(_method(problem, steps), stepped=LineStepped)
        super().__init__(problem, make_space, method, degree, elements, context)


class SineModel(PencilModel):
    def __init__(self, problem: Problem, terms: int, context: Context) -> None:
        conductivities = _conductivities_at_faces(problem)

        def make_space(edges: np.ndarray, layers: np.ndarray) -> SineLine:
            return SineLine(problem, edges, layers, _DEGREE_UNDER_SINES, terms, conductivities)

        elements = terms // 2 + 2  # the last sine has about terms / 2 waves
        super().__init__(problem, make_space, _method(problem), _DEGREE_UNDER_SINES, elements, context)
        self._terms = terms

    @property
    def choices(self) -> dict[str, int | str]:
        return {"basis": "sine", "terms": self._terms}

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        """The terms stay as they were asked for; their error is measured against elements."""
        problem = self.problem
        converged = ElementModel(problem, DEGREE, None, Context()).predict(coefficients)
        errors = largest_gap(problem, converged, self.predict(coefficients))
        limits = bearable(problem, converged, noise, WORTH_A_WARNING)
        warning = too_coarse(problem, errors, noise, limits, "The sine basis is", "Raise `terms`, or use elements.")
        if warning:
            self._context.warn(warning)
        return None


def _conductivities_at_faces(problem: Problem) -> np.ndarray:
    """At the guess: the lift only speeds convergence, and must not move with the unknowns."""
    parameters = layer_parameters(problem)
    faces = interfaces(problem)
    found = []
    for end in (0, -1):
        conductivity = problem.quantities["region", problem.geometry.layers[end].name, "conductivity"]
        found.append(parameters.evaluate(conductivity, parameters.guess, {"x": faces[[end]]}))
    return np.concatenate(found)
