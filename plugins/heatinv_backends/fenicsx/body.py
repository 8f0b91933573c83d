"""A problem on a user's mesh: its space, its unknowns, and what the core may ask about its shape."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from heatinv.plugin import Context, InputError, Parameters, Problem, Quantity
from heatinv_backends.fenicsx import footprint
from heatinv_backends.fenicsx.arc import trace
from heatinv_backends.fenicsx.consistency import check_against_mesh
from heatinv_backends.fenicsx.meshing import Domain, load_domain
from heatinv_backends.fenicsx.options import ElementOptions
from heatinv_backends.fenicsx.space import MeshSpace, site_of


class MeshedBody:
    """The part of a model on a mesh that knows no physics. It meets the protocol `Spatial`."""

    def __init__(self, problem: Problem, options: ElementOptions, context: Context, loaded: dict[Any, Any]) -> None:
        """`loaded` keeps the meshes that this run has loaded."""
        self.problem = problem
        domain = _domain_of(problem, context, loaded)
        context.inputs.extend(domain.files)
        for warning in domain.warnings:
            context.warn(warning)
        check_against_mesh(problem, domain)
        with context.progress("Assembling"):
            self.space = MeshSpace(problem, domain, options.degree_for(problem), options.petsc)
            self.parameters = Parameters(problem, self._extent, path=self.path)

    def covers(self, quantity: Quantity, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        site = site_of(self.problem, self.space, quantity)
        return footprint.shadow(self.space.domain, site.dimension, site.entities, axes)

    def outline(self) -> Mapping[str, np.ndarray]:
        domain = self.space.domain
        names = [*self.problem.boundary, *(sensor.on for sensor in self.problem.sensor if sensor.on)]
        return footprint.outline(domain, {name: domain.boundary(name) for name in names})

    def path(self, quantity: Quantity) -> np.ndarray:
        site = site_of(self.problem, self.space, quantity)
        return trace(self.space.domain, site.dimension, site.entities, quantity)

    def group_points(self, quantity: Quantity, group: str) -> np.ndarray:
        space = self.space
        site = space.face(group) if quantity.key[0] == "boundary" else space.region(group)
        corners = footprint.corners(space.domain, site.dimension, site.entities)
        own = np.unique(corners.reshape(-1, space.dimension), axis=0)
        return np.unique(np.concatenate(space.ranks.gather(own)), axis=0)

    def _extent(self, quantity: Quantity) -> np.ndarray:
        nodes = site_of(self.problem, self.space, quantity).nodes
        return footprint.bounding_box(self.space.domain, self.space.points[nodes])


def _domain_of(problem: Problem, context: Context, loaded: dict[Any, Any]) -> Domain:
    geometry = problem.geometry
    key = (geometry.mesh, geometry.scale, *geometry.parameters.items(), context.ranks)
    if key not in loaded:
        with context.progress("Meshing"):
            try:
                loaded[key] = load_domain(
                    cast(Path, geometry.mesh),
                    context.ranks,
                    scale=geometry.scale,
                    parameters=geometry.parameters,
                    allow_commands=context.allow_commands,
                )
            except InputError as error:
                raise InputError(error.message, ("geometry", "mesh")) from None
    return loaded[key]
