"""A few unknown constants under a camera's many pixels.

A Krylov space from every sensor would, for hundreds of pixels, be the whole mesh. One from the few loads gives all the
readings, but not their derivatives. Those at some constants and at a neighbour along each of them give both, for any
constants near by, and with no further factorisation.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from heatinv.plugin import Context, Jacobian, Problem
from heatinv_backends.accuracy import SMALL_BESIDE_NOISE, largest_gap
from heatinv_backends.conduction.formulas import shaping_unknowns
from heatinv_backends.conduction.methods import needs_steps
from heatinv_backends.fenicsx.body import MeshedBody
from heatinv_backends.fenicsx.options import Options
from heatinv_backends.fenicsx.space import MeshSpace
from heatinv_backends.fenicsx.xdmf import write_fields
from heatinv_backends.linear.physics import Reduce, Transient
from heatinv_backends.linear.reduction import KrylovReduction, Subspace
from heatinv_backends.models.fixed import ConductionModel, Method
from heatinv_backends.stepping.clock import Clock

_FEWEST_SENSORS = 30  # with fewer, their own Krylov space is small enough
_TOLERANCE = 3e-4  # of the signal, for each Krylov space
_NEIGHBOUR = 0.5  # its distance, in the logarithm of a constant. The joint space serves as far as that.
_DEPENDENT = 1e-12  # of the greatest eigenvalue of the fields' Gram matrix
# On a user's mesh the degree is raised, unless it was set, within these limits.
_HIGHEST_DEGREE = 4
_MOST_NODES = 30_000


def is_filmed(problem: Problem) -> bool:
    if not problem.features >= {"pixels", "transient", "unknown properties"} or needs_steps(problem):
        return False
    if shaping_unknowns(problem):
        return False
    return len(problem.sensor) >= _FEWEST_SENSORS and not any(unknown.of for unknown in problem.unknowns.values())


class _FromLoads(KrylovReduction):
    def converge_for_steps(self, sizes: np.ndarray, guessed: list[slice], tolerance: np.ndarray) -> bool:
        """To a tolerance of its own. That for unknown properties is far finer, for the sake of derivatives."""
        readings = self._problem.readings
        return super().converge_for_steps(sizes, guessed, _TOLERANCE * readings.span(readings.values))


class FilmedModel(MeshedBody):
    joins_periodic_faces = True

    def __init__(self, problem: Problem, options: Options, context: Context, loaded: dict[Any, Any]) -> None:
        super().__init__(problem, options, context, loaded)
        self._options = options
        self._use(self.space)

    def _use(self, space: MeshSpace) -> None:
        self.space = space
        self._exact = self._model_on(space, self._context)
        self._joint: tuple[np.ndarray, ConductionModel] | None = None  # with the constants that it was made at

    @property
    def choices(self) -> Mapping[str, Any]:
        return {"degree": self.space.degree, "nodes": self.space.sharing.total, "petsc": self.space.options}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return (self._serving(coefficients) or self._exact).predict(coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return (self._serving(coefficients) or self._join(coefficients)).jacobian(coefficients)

    def _serving(self, coefficients: np.ndarray) -> ConductionModel | None:
        if self._joint is None:
            return None
        centre, model = self._joint
        is_near = np.abs(coefficients - centre)[self._are_logarithms()] <= _NEIGHBOUR
        return model if is_near.all() else None

    def _are_logarithms(self) -> np.ndarray:
        """The other constants are loads, in which the readings are linear."""
        return np.array([basis.logarithmic for basis in self.parameters.bases.values()])

    def _join(self, centre: np.ndarray) -> ConductionModel:
        physics = cast(Transient, self._exact.physics)
        steps = np.where(self._are_logarithms(), _NEIGHBOUR, np.abs(centre) + 1)
        steps = np.where(centre + steps > self.parameters.bounds[1], -steps, steps)
        parts = []
        for neighbour in [centre, *(centre + np.diag(steps))]:
            physics.predict(neighbour)
            parts.append(physics.reduction.mode_fields)
        fields = np.hstack(parts)
        sizes, directions = np.linalg.eigh(physics.system(centre).project(fields).capacity)
        kept = sizes > _DEPENDENT * sizes[-1]
        fields = fields @ (directions[:, kept] / np.sqrt(sizes[kept]))
        model = self._model_on(self.space, self._context, lambda system, _: Subspace(system, self.problem, fields))
        self._joint = centre.copy(), model
        return model

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        predicted = self._exact.predict(coefficients)
        gap = largest_gap(self.problem, self.predict(coefficients), predicted)
        if (gap > SMALL_BESIDE_NOISE * self._mesh_limits(predicted, noise)).any():
            self._joint = None
            return self
        space = self.space
        warning = None
        if self._options.check_mesh:
            with self._context.progress("Checking the mesh"):
                space, warning = self._better_space(coefficients, predicted, noise)
        if space is not self.space:
            self._use(space)
            return self
        self._exact.review(coefficients)
        if warning:
            self._context.warn(warning)
        return None

    def write_fields(self, coefficients: np.ndarray, folder: Path) -> None:
        if self._options.fields:
            write_fields(self._exact, self.space, coefficients, self._options.fields, folder)

    def _better_space(
        self, coefficients: np.ndarray, predicted: np.ndarray, noise: np.ndarray
    ) -> tuple[MeshSpace, str | None]:
        def predict_on(space: MeshSpace) -> np.ndarray:
            return self._model_on(space, Context(self._context.ranks)).predict(coefficients)

        degree = self.space.degree
        may_rise = not self._mesher.is_automatic and self._options.degree is None and degree < _HIGHEST_DEGREE
        if may_rise and self.space.sharing.total * ((degree + 1) / degree) ** self.space.dimension <= _MOST_NODES:
            higher = self._space_on(self.space.domain, degree + 1)
            if (largest_gap(self.problem, predict_on(higher), predicted) > self._mesh_limits(predicted, noise)).any():
                return higher, None
        return self._converged_space(coefficients, predicted, noise, predict_on, "[solver.fenicsx]")

    def _model_on(self, space: MeshSpace, context: Context, reduce: Reduce | None = None) -> ConductionModel:
        problem = self.problem
        reduce = reduce or (lambda system, mix: _FromLoads(system, problem, context, mix, only=True))
        return ConductionModel(problem, self.parameters, space, Method(reduce, Clock(None)), context)
