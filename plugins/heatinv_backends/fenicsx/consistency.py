"""Checks that a problem and its mesh belong together."""

from collections.abc import Callable

import numpy as np

from heatinv.plugin import InputError, Problem
from heatinv_backends.fenicsx.meshing import Domain

_ON_AXIS = 1e-9  # of the outer radius: a node this far across the axis is on it, but for rounding


def check_against_mesh(problem: Problem, domain: Domain) -> None:
    """Raise InputError, on every rank, if the problem does not fit the mesh."""
    _check_names(problem, domain)
    _check_materials(problem, domain)
    dimension = domain.mesh.topology.dim
    for quantity in problem.quantities.values():
        absent = quantity.arguments & set("xyz"[dimension:])
        if absent:
            raise InputError(f"depends on {min(absent)}, but the mesh is {dimension}D", quantity.key)
    if problem.geometry.axisymmetric:
        _check_section(domain)
    elif domain.axisymmetric:
        raise InputError(
            "the mesh's elements are axisymmetric, so it is the section of a body of revolution. Set this to true",
            ("geometry", "axisymmetric"),
        )


def _check_names(problem: Problem, domain: Domain) -> None:
    def check(resolve: Callable[[str], str], name: str, *key: str | int) -> None:
        try:
            resolve(name)
        except InputError as error:
            raise InputError(error.message, key) from None

    for name in problem.region:
        check(domain.region, name, "region", name)
    for name in problem.boundary:
        check(domain.boundary, name, "boundary", name)
    for index, sensor in enumerate(problem.sensor):
        if sensor.on:
            check(domain.boundary, sensor.on, "sensor", index, "on")


def _check_materials(problem: Problem, domain: Domain) -> None:
    """Each cell must have exactly one material."""
    topology = domain.mesh.topology
    has_material = np.zeros(topology.index_map(topology.dim).size_local, bool)
    for name in problem.region:
        cells = domain.regions[domain.region(name)]
        if any(domain.ranks.gather(has_material[cells].any())):
            raise InputError("shares cells with another region that has a material; keep one of them", ("region", name))
        has_material[cells] = True
    for name, cells in domain.regions.items():
        if not all(domain.ranks.gather(has_material[cells].all())):
            raise InputError(f"the mesh's region '{name}' has no material; add [region.{name}]", ("region",))


def _check_section(domain: Domain) -> None:
    """The mesh must be the section of a body of revolution."""
    x = domain.mesh.geometry.x[:, 0]
    low = min(domain.ranks.gather(x.min(initial=np.inf)))
    high = max(domain.ranks.gather(x.max(initial=-np.inf)))
    if domain.mesh.topology.dim == 3 or low < -_ON_AXIS * abs(high):
        raise InputError("needs a 2D mesh that lies in x ≥ 0, as x is the radius", ("geometry", "axisymmetric"))
