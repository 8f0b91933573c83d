"""Checks that a problem and its mesh belong together."""

import numpy as np

from heatinv.plugin import InputError, Problem
from heatinv_backends.fenicsx.meshing import Domain


def check_against_mesh(problem: Problem, domain: Domain) -> None:
    mesh, ranks = domain.mesh, domain.ranks
    dimension = mesh.topology.dim
    named = [(("region", name), name, domain.region) for name in problem.region]
    faces = [(("boundary", name), name, domain.boundary) for name in problem.boundary]
    gauges = [
        (("sensor", index, "on"), sensor.on, domain.boundary)
        for index, sensor in enumerate(problem.sensor)
        if sensor.on
    ]
    for key, name, resolve in [*named, *faces, *gauges]:
        try:
            resolve(name)
        except InputError as error:
            raise InputError(error.message, key) from None

    materials = np.zeros(mesh.topology.index_map(dimension).size_local, int)
    for name in problem.region:
        cells = domain.regions[domain.region(name)]
        if ranks.sum(materials[cells].sum()):
            raise InputError("shares cells with another region that has a material; keep one of them", ("region", name))
        materials[cells] += 1
    for name, cells in domain.regions.items():
        if ranks.sum(int((materials[cells] == 0).sum())):
            raise InputError(f"the mesh's region '{name}' has no material; add [region.{name}]", ("region",))

    for quantity in problem.quantities.values():
        if absent := quantity.arguments & set("xyz"[dimension:]):
            raise InputError(f"depends on {min(absent)}, but the mesh is {dimension}D", quantity.key)
    if problem.geometry.axisymmetric:
        x = mesh.geometry.x[:, 0]
        low, high = min(ranks.gather(x.min(initial=np.inf))), max(ranks.gather(x.max(initial=-np.inf)))
        if dimension == 3 or low < -1e-9 * abs(high):
            raise InputError("needs a 2D mesh that lies in x ≥ 0, as x is the radius", ("geometry", "axisymmetric"))
