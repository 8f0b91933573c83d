"""The fenicsx backend's models: of layers, and of a mesh."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from heatinv.plugin import Context, Jacobian, Parameters, Problem, Quantity, StateSpace, Surface
from heatinv_backends.accuracy import SMALL_BESIDE_NOISE, bearable
from heatinv_backends.fenicsx.body import MeshedBody
from heatinv_backends.fenicsx.integrals import basis_integrals
from heatinv_backends.fenicsx.meshing import interval_domain
from heatinv_backends.fenicsx.options import Options
from heatinv_backends.fenicsx.space import MeshSpace
from heatinv_backends.fenicsx.xdmf import write_fields
from heatinv_backends.linear.physics import Transient
from heatinv_backends.linear.reduction import KrylovReduction
from heatinv_backends.models.fixed import ConductionModel, Method
from heatinv_backends.models.layered import LayeredModel
from heatinv_backends.stepping.algebra import suits_compiling
from heatinv_backends.stepping.clock import Clock
from heatinv_backends.stepping.physics import Stepped

# The bearable error in time, as a share of the signal, where no noise is known. Steps buy digits dearer than modes.
_STEPPED_SHARE = 1e-4
_MODAL_SHARE = 1e-6
_CHECK_TOLERANCE = 0.3  # of the bearable error: a model made only to check the mesh need be no more exact in time
_NEARLY_SHARP = 2.0  # a subspace made for up to this times the noise serves a fit, as `refine` checks it afterwards
_MAIN_TERMS = 5  # products of time and space kept to check the mesh; each more costs solves on another space


def _method(problem: Problem, context: Context, clock: Clock) -> Method:
    return Method(lambda system, mix: KrylovReduction(system, problem, context, mix), clock)


class LayersModel(LayeredModel):
    """Layers, on 1D meshes of DOLFINx."""

    def __init__(self, problem: Problem, options: Options, context: Context) -> None:
        names = [layer.name for layer in problem.geometry.layers]
        degree = options.degree_for(problem)

        def make_space(edges: np.ndarray, layers: np.ndarray) -> MeshSpace:
            return MeshSpace(problem, interval_domain(edges, layers, names, context.ranks), degree, options.petsc)

        self._snapshots = options.fields
        method = _method(problem, context, Clock(options.steps))
        super().__init__(problem, make_space, method, degree, options.elements, context)

    def write_fields(self, coefficients: np.ndarray, folder: Path) -> None:
        if self._snapshots:
            model = self.at(coefficients)
            write_fields(model, cast(MeshSpace, model.base), coefficients, self._snapshots, folder)


class MeshModel(MeshedBody):
    """A mesh. An automatic one is refined, and a user's is only checked."""

    joins_periodic_faces = True

    def __init__(
        self,
        problem: Problem,
        options: Options,
        context: Context,
        loaded: dict[Any, Any],
        served: np.ndarray | None = None,
    ) -> None:
        """`loaded` keeps the meshes that this run has loaded. Only the `served` sensors get true readings."""
        super().__init__(problem, options, context, loaded)
        self._options = options
        self._served = served
        self._is_being_fitted = False  # by iteration, for which stepped models are projected
        self._needs_whole_mesh = False  # as under a moving front, which another mesh would have too
        self._steps_sharp_for = np.array(np.inf)  # each sensor's noise, beside which their error was last made small
        self._method = _method(problem, context, Clock(options.steps))
        self._model = ConductionModel(problem, self.parameters, self.space, self._method, context, served=served)

    @property
    def choices(self) -> Mapping[str, Any]:
        space = self.space
        choices = {"degree": space.degree, "nodes": space.sharing.total, "petsc": space.options}
        if self.is_periodic:
            choices["periodic"] = True
        if space.has_dissected:
            choices["factorisation"] = "nested dissection"
        return {**choices, **self._model.choices}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._model.predict(coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return self._model.jacobian(coefficients)

    def frozen_jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return self._model.jacobian(coefficients, frozen=True)

    def surface(self, quantity: Quantity, coefficients: np.ndarray) -> Surface:
        return self._model.surface(quantity, coefficients)

    def integrals(self, quantity: Quantity) -> np.ndarray:
        return basis_integrals(self.space, self.parameters, quantity)

    def adapt(self, coefficients: np.ndarray, noise: np.ndarray | None) -> bool:
        """A stepped problem is projected on a subspace, if that pays, and its steps and fields follow the fit."""
        self._is_being_fitted = True
        before = self._model.physics
        if not self._needs_whole_mesh:
            self._model.project(coefficients)
        subspace = self._model.subspace
        sharp_for = subspace.noise if subspace else self._steps_sharp_for
        if noise is None or not isinstance(before, Stepped) or (sharp_for < _NEARLY_SHARP * noise).all():
            return self._model.physics is not before
        # Steps that are too long for a sudden change make the readings rough in the unknowns, and the fit slow.
        limits = bearable(self.problem, self.predict(coefficients), noise, _STEPPED_SHARE)
        return self._sharpen(coefficients, limits) or subspace is not None

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        """Refine in time, and move functions of T to the temperatures met. Once both are settled, see to the mesh."""
        predicted = self.predict(coefficients)
        ranged = self._model.ranged(coefficients)
        share = _STEPPED_SHARE if isinstance(self._model.physics, Stepped) else _MODAL_SHARE
        limits = bearable(self.problem, predicted, noise, share)
        sharpened = self._sharpen(coefficients, limits)
        subspace = self._model.subspace
        self._needs_whole_mesh |= self._model.gave_up_subspace
        if ranged:
            before = self.parameters
            self.parameters = ranged
            self._model = ConductionModel(self.problem, ranged, self.space, self._method, self._context)
            if subspace:
                self._model.project(ranged.adopted(before, coefficients), subspace)
        if sharpened or ranged:
            return self
        space, warning = self.space, None
        if self._options.check_mesh:
            with self._context.progress("Checking the mesh"):
                space, warning = self._check_mesh(coefficients, predicted, noise)
        if space is not self.space:
            # The few iterations that are left would not repay a first subspace.
            self._needs_whole_mesh |= subspace is None and suits_compiling(self.problem, space)
            self.space = space
            self._model = ConductionModel(
                self.problem, self.parameters, space, self._method, self._context, served=self._served
            )
            if isinstance(self._model.physics, Transient):
                self._model.sharpen(coefficients, limits)  # now, which saves a fit
            elif self._is_being_fitted:
                self.adapt(coefficients, noise)
            return self
        self._model.review(coefficients)
        if warning:
            self._context.warn(warning)
        return None

    def state_space(self) -> StateSpace:
        return self._model.state_space()

    def write_fields(self, coefficients: np.ndarray, folder: Path) -> None:
        if self._options.fields:
            write_fields(self._model, self.space, coefficients, self._options.fields, folder)

    def _sharpen(self, coefficients: np.ndarray, limits: np.ndarray) -> bool:
        has_changed = self._model.sharpen(coefficients, limits)
        self._steps_sharp_for = limits
        if self._model.subspace:
            self._model.subspace.noise = limits
        return has_changed

    def _check_mesh(
        self, coefficients: np.ndarray, predicted: np.ndarray, noise: np.ndarray
    ) -> tuple[MeshSpace, str | None]:
        problem = self.problem
        if isinstance(self._model.physics, Transient):
            coefficients = _main_part(self.parameters, coefficients)
            predicted = self.predict(coefficients)
        tolerance = _CHECK_TOLERANCE * self._mesh_limits(predicted, noise)

        def predict_on(space: MeshSpace) -> np.ndarray:
            quiet = Context(self._context.ranks)
            method = _method(problem, quiet, self._method.clock)
            model = ConductionModel(problem, self.parameters, space, method, quiet, tolerance, self._served)
            # One compiled march takes less time than finding a subspace for it.
            if self._is_being_fitted and not self._needs_whole_mesh and not suits_compiling(problem, space):
                model.project(coefficients)
                model.enrich(coefficients, tolerance / SMALL_BESIDE_NOISE)
            return model.predict_once(coefficients)

        return self._converged_space(coefficients, predicted, noise, predict_on, "[solver.fenicsx]")


def _main_part(parameters: Parameters, coefficients: np.ndarray) -> np.ndarray:
    """Each unknown's few largest products of time and space. They show a mesh's error as well as the whole does."""
    main = coefficients.copy()
    for name, basis in parameters.bases.items():
        own = main[parameters.slices[name]].reshape(-1, basis.space.size)
        in_time, sizes, in_space = np.linalg.svd(own, full_matrices=False)
        own[:] = (in_time * sizes)[:, :_MAIN_TERMS] @ in_space[:_MAIN_TERMS]
    return main
