"""A problem on a mesh: its space, its unknowns, the mesh's refinement, and what the core may ask about its shape."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from heatinv.plugin import Context, InputError, Problem, Quantity
from heatinv_backends.accuracy import bearable, largest_gap, too_coarse
from heatinv_backends.fenicsx import footprint
from heatinv_backends.fenicsx.consistency import check_against_mesh
from heatinv_backends.fenicsx.mesh_error import MESH_SHARE, MeshError, error_from_coarser, mesh_error
from heatinv_backends.fenicsx.mesher import Mesher
from heatinv_backends.fenicsx.meshing import Domain
from heatinv_backends.fenicsx.options import ElementOptions
from heatinv_backends.fenicsx.periodic import periodic_faces
from heatinv_backends.fenicsx.space import MeshSpace, parameters_on, path_of, site_of

# By dimension, an automatic mesh's greatest error over the bearable one. In 3D, halving it doubles the nodes at least.
_AIM = {2: 0.25, 3: 0.5}
_MARGIN = 0.9  # on the sizes that should just reach that aim, so that one round is usually enough
_SIZE_STEPS = (0.5, 0.75)  # in one round: a smaller factor trusts a coarse mesh's error too far, a larger gains little
_MOST_STALLS = 2  # rounds that barely lessen the error, after which a singularity has taken over
_LEAST_GAIN = 1.2  # the factor by which a round must lessen it
_SAME_FIT = 0.02  # of the signal: readings that have moved less since a mesh was judged leave its error as it was


class _Judged(NamedTuple):
    space: MeshSpace
    predicted: np.ndarray
    error: MeshError


class MeshedBody:
    """The part of a model on a mesh that knows no physics. It meets the protocol `Spatial`."""

    joins_periodic_faces = False

    def __init__(self, problem: Problem, options: ElementOptions, context: Context, loaded: dict[Any, Any]) -> None:
        """`loaded` keeps the meshes that this run has loaded."""
        self.problem = problem
        self._element_options = options
        self._context = context
        self._mesher = Mesher(problem, options, context, loaded)
        self._judged: _Judged | None = None
        self._stalls = 0
        with context.progress("Meshing"):
            domain = self._mesher.first()
        context.inputs.extend(domain.files)
        check_against_mesh(problem, domain)
        self._warn_about(domain)
        self.is_periodic = bool(periodic_faces(problem, domain))
        if self.is_periodic and not self.joins_periodic_faces:
            raise InputError(
                "declares periodic faces, which this backend cannot join. To insulate them, list them as a boundary",
                ("geometry", "mesh"),
            )
        with context.progress("Assembling"):
            self.space = self._space_on(domain, options.degree_for(problem))
            self.parameters = parameters_on(problem, self.space)

    def covers(self, quantity: Quantity, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        site = site_of(self.problem, self.space, quantity)
        return footprint.shadow(self.space.domain, site.dimension, site.entities, axes)

    def outline(self) -> Mapping[str, np.ndarray]:
        domain = self.space.domain
        names = [*self.problem.boundary, *(sensor.on for sensor in self.problem.sensor if sensor.on)]
        return footprint.outline(domain, {name: domain.boundary(name) for name in names})

    def path(self, quantity: Quantity) -> np.ndarray:
        return path_of(self.problem, self.space, quantity)

    def group_points(self, quantity: Quantity, group: str) -> np.ndarray:
        space = self.space
        site = space.face(group) if quantity.key[0] == "boundary" else space.region(group)
        corners = footprint.corners(space.domain, site.dimension, site.entities)
        own = np.unique(corners.reshape(-1, space.dimension), axis=0)
        return np.unique(np.concatenate(space.ranks.gather(own)), axis=0)

    def _space_on(self, domain: Domain, degree: int) -> MeshSpace:
        return MeshSpace(self.problem, domain, degree, self._element_options.petsc)

    def _warn_about(self, domain: Domain) -> None:
        for warning in domain.warnings:
            self._context.warn(warning)
        if len(periodic_faces(self.problem, domain)) < len(domain.periodic):
            self._context.warn(
                "The case lists a boundary on faces that the mesh declares periodic, so they are not joined."
            )

    def _mesh_limits(self, predicted: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The error that each sensor's readings may keep from the mesh."""
        limits = bearable(self.problem, predicted, noise, MESH_SHARE)
        return _AIM[self.space.dimension] * limits if self._mesher.is_automatic else limits

    def _converged_space(
        self,
        coefficients: np.ndarray,
        predicted: np.ndarray,
        noise: np.ndarray,
        predict_on: Callable[[MeshSpace], np.ndarray],
        table: str,
    ) -> tuple[MeshSpace, str | None]:
        """The space to go on with, and a warning if its error is too large or unknown.

        An automatic mesh is refined until its error is small beside the noise, and any other is only checked.
        `predict_on` gives the readings on another space, and `table` is where the user sets the options.
        """
        limits = self._mesh_limits(predicted, noise)

        def judge(space: MeshSpace, readings: np.ndarray, calibration: float) -> _Judged:
            def predict_at(degree: int) -> np.ndarray:
                return predict_on(self._space_on(space.domain, degree))

            return _Judged(space, readings, mesh_error(self.problem, space, readings, limits, predict_at, calibration))

        calibration = self._judged.error.calibration if self._judged and self._mesher.is_automatic else 1.0
        best = self._still_valid(predicted) or judge(self.space, predicted, calibration)
        while self._stalls < _MOST_STALLS and (best.error.errors > limits).any():
            excess = (best.error.errors / limits).max()
            degree = best.space.degree
            factor = np.clip(_MARGIN * excess ** (-1 / (degree + 1)), *_SIZE_STEPS)
            with self._context.progress("Meshing"):
                domain = self._mesher.finer(self.parameters, coefficients, factor, best.space.sharing.total)
            if domain is None:
                break
            space = self._space_on(domain, degree)
            finer = judge(space, predict_on(space), best.error.calibration)
            if not finer.error.is_measured:
                gap = largest_gap(self.problem, finer.predicted, best.predicted)
                errors = np.minimum(finer.error.errors, error_from_coarser(gap, best.space, space))
                finer = finer._replace(error=finer.error._replace(errors=errors))
            if (finer.error.errors / limits).max() > excess / _LEAST_GAIN:
                self._stalls += 1
            best = finer
        self._judged = best
        self._warn_about(best.space.domain)
        return best.space, self._mesh_warning(best, noise, table)

    def _still_valid(self, predicted: np.ndarray) -> _Judged | None:
        """The last judgement of an automatic mesh, if the fit on that mesh has changed the readings little."""
        judged = self._judged
        if judged is None or judged.space is not self.space or not self._mesher.is_automatic:
            return None
        moved = largest_gap(self.problem, predicted, judged.predicted)
        is_same_fit = (moved <= _SAME_FIT * self.problem.readings.span(predicted)).all()
        return judged._replace(predicted=predicted) if is_same_fit else None

    def _mesh_warning(self, judged: _Judged, noise: np.ndarray, table: str) -> str | None:
        errors, is_measured, _ = judged.error
        if not np.isfinite(errors).all():
            return "The error of so large a mesh of degree 1 was not checked. Compare a run at degree 2."
        if not self._mesher.is_automatic:
            remedy = f"Refine it near the sensors and the heated faces, or raise `degree` under {table}."
        elif self._stalls < _MOST_STALLS:
            remedy = f"It has not converged at {judged.space.sharing.total:,} nodes. Raise `max_nodes` under {table}."
        else:
            remedy = "It has not converged, and finer meshes gain little, as at a sharp corner or a jump in a load."
        limits = bearable(self.problem, judged.predicted, noise, MESH_SHARE)
        return too_coarse(
            self.problem, errors, noise, limits, "The mesh is" if is_measured else "The mesh may be", remedy
        )
