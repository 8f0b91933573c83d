"""The temperature field and the recovered maps, as XDMF files for ParaView."""

from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from heatinv_backends.conduction.contact import JointedSpace
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.fenicsx.space import MeshSpace, site_of
from heatinv_backends.models.fixed import ConductionModel
from heatinv_backends.stepping.motion import Motion


def write_fields(
    model: ConductionModel, space: MeshSpace, coefficients: np.ndarray, snapshots: int, folder: Path
) -> None:
    problem, mesh, motion = model.problem, space.domain.mesh, Motion.of(model.problem)
    end = problem.readings.times[-1]
    times = np.linspace(end, problem.start, snapshots if problem.transient else 1)[::-1]
    fields = model.physics.fields(coefficients, times)
    # XDMF holds one value at a node, so where the temperature jumps each region gets a file of its own.
    jointed = model.space if isinstance(model.space, JointedSpace) else None
    for number, (region, side) in enumerate((jointed.sides if jointed else {"": np.arange(len(fields))}).items(), 1):
        part, parents = mesh, np.arange(len(space.sides), dtype=np.int32)
        if jointed:
            part, cells = dolfinx.mesh.create_submesh(mesh, space.dimension, space.region(region).entities)[:2]
            parents = cells.sub_topology_to_topology(
                np.arange(len(space.region(region).entities), dtype=np.int32), False
            )
        shown = _at_mesh_nodes(part, "temperature")
        with dolfinx.io.XDMFFile(
            mesh.comm, folder / f"temperature_field{f'.{number}' * bool(jointed)}.xdmf", "w"
        ) as file:
            at_rest = part.geometry.x[:, 0].copy()
            for index, (time, field) in enumerate(zip(times, fields[side].T, strict=True)):
                if motion:
                    part.name, part.geometry.x[:, 0] = f"mesh{index}", motion.positions(np.array([time]), at_rest)[0]
                if motion or not index:
                    file.write_mesh(part)
                part.geometry.x[:, 0] = at_rest
                space.scratch.x.array[:] = field
                shown.interpolate(space.scratch, cells0=parents, cells1=np.arange(len(parents), dtype=np.int32))
                shown.x.scatter_forward()
                file.write_function(shown, time, f"/Xdmf/Domain/Grid[@Name='{part.name}']")

    for name, places in model.parameters.places.items():
        if not places[0].arguments & set("xyz") or "T" in places[0].arguments:
            continue
        sites = [site_of(problem, space, quantity) for quantity in places]
        dimension = max(site.dimension for site in sites)
        entities = np.unique(np.concatenate([site.entities for site in sites if site.dimension == dimension]))
        part = dolfinx.mesh.create_submesh(mesh, dimension, entities)[0]
        shown = _at_mesh_nodes(part, name)
        where = coordinates(shown.function_space.tabulate_dof_coordinates())
        with dolfinx.io.XDMFFile(mesh.comm, folder / f"{name}.xdmf", "w") as file:
            file.write_mesh(part)
            for time in times if "t" in places[0].arguments else times[:1]:
                when = {"t": np.full(len(shown.x.array), time)}
                shown.x.array[:] = model.parameters.evaluate(places[0], coefficients, where | when)
                file.write_function(shown, time, f"/Xdmf/Domain/Grid[@Name='{part.name}']")


def _at_mesh_nodes(mesh: Any, name: str) -> Any:
    """XDMF holds a function only at the mesh's own nodes."""
    return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", mesh.geometry.cmaps[0].degree)), name=name)
