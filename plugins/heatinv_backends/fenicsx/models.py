"""The fenicsx backend's models: of layers, and of a user's mesh."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from mpi4py import MPI  # noqa: F401  DOLFINx finds the MPI library only once mpi4py has loaded it.

from heatinv.plugin import Context, InputError, Jacobian, Parameters, Problem, Quantity, StateSpace, Surface
from heatinv_backends.accuracy import bearable, largest_gap, too_coarse
from heatinv_backends.fenicsx import footprint
from heatinv_backends.fenicsx.arc import trace
from heatinv_backends.fenicsx.consistency import check_against_mesh
from heatinv_backends.fenicsx.meshing import Domain, interval_domain, load_domain
from heatinv_backends.fenicsx.space import MeshSpace, site_of
from heatinv_backends.fenicsx.xdmf import write_fields
from heatinv_backends.linear.physics import Transient
from heatinv_backends.linear.reduction import KrylovReduction
from heatinv_backends.models.fixed import ConductionModel, Method
from heatinv_backends.models.layered import LayeredModel
from heatinv_backends.stepping.clock import Clock
from heatinv_backends.stepping.physics import Stepped

if TYPE_CHECKING:
    from heatinv_backends.fenicsx import Options

# Up to this many unknowns, a doubt about the mesh is settled by solving again at the next degree.
_LARGEST_RECHECK = {1: 100_000, 2: 60_000, 3: 25_000}


def _method(problem: Problem, context: Context, clock: Clock) -> Method:
    return Method(lambda system, mix: KrylovReduction(system, problem, context, mix), clock)


class LayersModel(LayeredModel):
    def __init__(self, problem: Problem, options: "Options", context: Context) -> None:
        names, degree = [layer.name for layer in problem.geometry.layers], options.degree or 4

        def make_space(edges: np.ndarray, layers: np.ndarray) -> MeshSpace:
            return MeshSpace(problem, interval_domain(edges, layers, names, context.ranks), degree, options.petsc)

        self._snapshots = options.fields
        super().__init__(
            problem, make_space, _method(problem, context, Clock(options.steps)), degree, options.elements, context
        )

    def write_fields(self, coefficients: np.ndarray, folder: Path) -> None:
        if self._snapshots:
            model = self.at(coefficients)
            write_fields(model, cast(MeshSpace, model.base), coefficients, self._snapshots, folder)


class MeshModel:
    def __init__(
        self,
        problem: Problem,
        options: "Options",
        context: Context,
        domains: dict[Any, Any],
        served: np.ndarray | None = None,
    ) -> None:
        """`domains` keeps the meshes that this run has loaded. Only the `served` sensors get true readings."""
        geometry, self._served = problem.geometry, served
        self._problem, self._options, self._context, self._degree = problem, options, context, options.degree or 2
        if (key := (geometry.mesh, geometry.scale, *geometry.parameters.items(), context.ranks)) not in domains:
            with context.progress("Meshing"):
                try:
                    domains[key] = load_domain(
                        cast(Path, geometry.mesh),
                        context.ranks,
                        scale=geometry.scale,
                        parameters=geometry.parameters,
                        allow_commands=context.allow_commands,
                    )
                except InputError as error:
                    raise InputError(error.message, ("geometry", "mesh")) from None
        self._domain: Domain = domains[key]
        context.inputs.extend(self._domain.files)
        for warning in self._domain.warnings:
            context.warn(warning)
        check_against_mesh(problem, self._domain)
        with context.progress("Assembling"):
            self._space = space = MeshSpace(problem, self._domain, self._degree, options.petsc)
            self.parameters = Parameters(
                problem,
                lambda quantity: footprint.bounding_box(
                    self._domain, space.points[site_of(problem, space, quantity).nodes]
                ),
                path=self.path,
            )
        self._method = _method(problem, context, Clock(options.steps))
        self._model = ConductionModel(problem, self.parameters, space, self._method, context, served=served)

    @property
    def choices(self) -> Mapping[str, Any]:
        space = self._space
        return {"degree": self._degree, "nodes": space.sharing.total, "petsc": space.options, **self._model.choices}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._model.predict(coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return self._model.jacobian(coefficients)

    def frozen_jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return self._model.jacobian(coefficients, frozen=True)

    def surface(self, quantity: Quantity, coefficients: np.ndarray) -> Surface:
        return self._model.surface(quantity, coefficients)

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        predicted, ranged = self.predict(coefficients), self._model.ranged(coefficients)
        share = 1e-4 if isinstance(self._model.physics, Stepped) else 1e-6
        sharpened = self._model.sharpen(coefficients, bearable(self._problem, predicted, noise, share))
        if ranged:
            self.parameters = ranged
            self._model = ConductionModel(self._problem, ranged, self._space, self._method, self._context)
        if sharpened or ranged:
            return self
        self._model.review(coefficients)
        if self._options.check_mesh:
            with self._context.progress("Checking the mesh"):
                self._check_mesh(coefficients, predicted, noise)
        return None

    def covers(self, quantity: Quantity, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        site = site_of(self._problem, self._space, quantity)
        return footprint.shadow(self._domain, site.dimension, site.entities, axes)

    def outline(self) -> Mapping[str, np.ndarray]:
        names = [*self._problem.boundary, *(sensor.on for sensor in self._problem.sensor if sensor.on)]
        return footprint.outline(self._domain, {name: self._domain.boundary(name) for name in names})

    def path(self, quantity: Quantity) -> np.ndarray:
        site = site_of(self._problem, self._space, quantity)
        return trace(self._domain, site.dimension, site.entities, quantity)

    def group_points(self, quantity: Quantity, group: str) -> np.ndarray:
        site = self._space.face(group) if quantity.key[0] == "boundary" else self._space.region(group)
        points = footprint.corners(self._domain, site.dimension, site.entities).reshape(-1, self._space.dimension)
        return np.unique(np.concatenate(self._domain.ranks.gather(np.unique(points, axis=0))), axis=0)

    def state_space(self) -> StateSpace:
        return self._model.state_space()

    def write_fields(self, coefficients: np.ndarray, folder: Path) -> None:
        if self._options.fields:
            write_fields(self._model, self._space, coefficients, self._options.fields, folder)

    def _check_mesh(self, coefficients: np.ndarray, predicted: np.ndarray, noise: np.ndarray) -> None:
        """Extrapolate from the degree below, which is cheap, and ask the degree above only if that leaves doubt."""
        problem, degree = self._problem, self._degree
        if isinstance(self._model.physics, Transient):
            coefficients = _main_part(self.parameters, coefficients)
            predicted = self.predict(coefficients)
        limits, errors = bearable(problem, predicted, noise, 1e-3), np.full(len(noise), np.inf)

        def gap(other: int) -> np.ndarray:
            quiet = Context(self._context.ranks)
            space = MeshSpace(problem, self._domain, other, self._options.petsc)
            model = ConductionModel(
                problem,
                self.parameters,
                space,
                _method(problem, quiet, self._method.clock),
                quiet,
                0.3 * limits,
                self._served,
            )
            return largest_gap(problem, model.predict_once(coefficients), predicted)

        if degree > 1:
            below = gap(degree - 1)
            # Relative errors go as the cells' size to the power of the degree plus one.
            errors = below * (below / problem.readings.span(predicted)) ** (1 / degree)
        what = "The mesh may be"
        if (errors > limits / 3).any() and self._space.sharing.total <= _LARGEST_RECHECK[self._space.dimension]:
            errors, what = gap(degree + 1), "The mesh is"
        remedy = "Refine it near the sensors and the heated faces, or raise `degree` under [solver.fenicsx]."
        if not np.isfinite(errors).all():
            self._context.warn("The error of so large a mesh of degree 1 was not checked. Compare a run at degree 2.")
        elif warning := too_coarse(problem, errors, noise, limits, what, remedy):
            self._context.warn(warning)


def _main_part(parameters: Parameters, coefficients: np.ndarray) -> np.ndarray:
    """Each unknown's few largest products of time and space. They show a mesh's error as well as the whole does."""
    main = coefficients.copy()
    for name, basis in parameters.bases.items():
        own = main[parameters.slices[name]].reshape(-1, basis.space.size)
        histories, sizes, shapes = np.linalg.svd(own, full_matrices=False)
        own[:] = (histories * sizes)[:, :5] @ shapes[:5]
    return main
