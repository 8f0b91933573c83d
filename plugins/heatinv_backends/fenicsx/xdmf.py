"""The temperature field and the recovered maps, as XDMF files for ParaView."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import dolfinx
import numpy as np

from heatinv.plugin import Parameters, Problem, Ranks
from heatinv_backends.conduction.contact import JointedSpace
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.fenicsx.space import MeshSpace, site_of
from heatinv_backends.models.fixed import ConductionModel
from heatinv_backends.stepping.motion import Motion

_HIGHEST_DEGREE = 2  # of the cells that XDMF can hold
_XINCLUDE = b"://www.w3.org/2001/XInclude"


def snapshot_times(problem: Problem, count: int) -> np.ndarray:
    """Even times from the start to the last reading. A single one is the last."""
    end = problem.readings.times[-1]
    return np.linspace(end, problem.start, count if problem.transient else 1)[::-1]


def write_fields(
    model: ConductionModel, space: MeshSpace, coefficients: np.ndarray, snapshots: int, folder: Path
) -> None:
    """Write all the files of a model on `space`. Collective."""
    problem = model.problem
    motion = Motion.of(problem)
    times = snapshot_times(problem, snapshots)
    fields = model.physics.fields(coefficients, times)
    if isinstance(model.space, JointedSpace):
        # XDMF holds one value at a node, so where the temperature jumps each region gets a file of its own.
        for number, (region, nodes) in enumerate(model.space.sides.items(), 1):
            path = folder / f"temperature_field.{number}.xdmf"
            write_temperatures(path, space, times, fields[nodes], region=region, motion=motion)
    else:
        write_temperatures(folder / "temperature_field.xdmf", space, times, fields, motion=motion)
    write_maps(folder, problem, space, model.parameters, coefficients, times)


def write_temperatures(
    path: Path,
    space: MeshSpace,
    times: np.ndarray,
    fields: np.ndarray,
    *,
    region: str | None = None,
    motion: Motion | None = None,
) -> None:
    """Write `fields`, given as nodes by times, on the whole mesh or on one region."""
    part, parents = _part(space, region)
    cells = np.arange(len(parents), dtype=np.int32)
    part = _writable(part)
    shown = _at_mesh_nodes(part, "temperature")
    at_rest = part.geometry.x[:, 0].copy()
    with _xdmf_file(path, space.ranks) as file:
        if not motion:
            file.write_mesh(part)
        for index, (time, field) in enumerate(zip(times, fields.T, strict=True)):
            if motion:
                part.name = f"mesh{index}"
                part.geometry.x[:, 0] = motion.positions(np.array([time]), at_rest)[0]
                file.write_mesh(part)
                part.geometry.x[:, 0] = at_rest
            space.scratch.x.array[:] = field
            shown.interpolate(space.scratch, cells0=parents, cells1=cells)
            shown.x.scatter_forward()
            file.write_function(shown, time, _grid_of(part))
    if motion:
        space.ranks.from_first(lambda: _move_meshes_into_snapshots(path))


def write_maps(
    folder: Path,
    problem: Problem,
    space: MeshSpace,
    parameters: Parameters,
    coefficients: np.ndarray,
    times: np.ndarray,
) -> None:
    """Write NAME.xdmf for each unknown that depends on position and not on T, on the place where it stands."""
    mesh = space.domain.mesh
    for name, places in parameters.places.items():
        arguments = places[0].arguments
        if not arguments & set("xyz") or "T" in arguments:
            continue
        sites = [site_of(problem, space, quantity) for quantity in places]
        dimension = max(site.dimension for site in sites)
        entities = np.unique(np.concatenate([site.entities for site in sites if site.dimension == dimension]))
        part = dolfinx.mesh.create_submesh(_writable(mesh), dimension, entities)[0]
        shown = _at_mesh_nodes(part, name)
        where = coordinates(shown.function_space.tabulate_dof_coordinates())
        with _xdmf_file(folder / f"{name}.xdmf", space.ranks) as file:
            file.write_mesh(part)
            for time in times if "t" in arguments else times[:1]:
                when = {"t": np.full(len(shown.x.array), time)}
                shown.x.array[:] = parameters.evaluate(places[0], coefficients, where | when)
                file.write_function(shown, time, _grid_of(part))


@contextmanager
def _xdmf_file(path: Path, ranks: Ranks) -> Iterator[Any]:
    """A new file. DOLFINx spells the namespace of XInclude with https, on which VTK's reader crashes."""

    def mend_namespace() -> None:
        path.write_bytes(path.read_bytes().replace(b"https" + _XINCLUDE, b"http" + _XINCLUDE))

    with dolfinx.io.XDMFFile(ranks.comm, path, "w") as file:
        yield file
    ranks.from_first(mend_namespace)


def _move_meshes_into_snapshots(path: Path) -> None:
    """DOLFINx lists each snapshot's mesh as a grid of its own too, and VTK would show them all at every time."""
    tree = ElementTree.parse(path)
    (domain,) = tree.getroot()
    for snapshot, mesh in zip(domain.findall("Grid/Grid"), domain.findall("Grid[Geometry]"), strict=True):
        snapshot[:1] = list(mesh)  # in place of the reference to it
        domain.remove(mesh)
    tree.write(path, xml_declaration=True, encoding="utf-8")


def _writable(mesh: Any) -> Any:
    """The same cells, of an order that XDMF can hold."""
    if mesh.geometry.cmaps[0].degree <= _HIGHEST_DEGREE:
        return mesh
    return dolfinx.fem.interpolate_geometry(
        mesh, dolfinx.fem.coordinate_element(mesh.topology.cell_type, _HIGHEST_DEGREE)
    )


def _part(space: MeshSpace, region: str | None) -> tuple[Any, np.ndarray]:
    """The mesh of a region or of the whole body, and the index in the whole of each of its cells."""
    if region is None:
        return space.domain.mesh, space.body().entities
    cells = space.region(region).entities
    part, cell_map = dolfinx.mesh.create_submesh(space.domain.mesh, space.dimension, cells)[:2]
    return part, cell_map.sub_topology_to_topology(np.arange(len(cells), dtype=np.int32), False)


def _grid_of(mesh: Any) -> str:
    return f"/Xdmf/Domain/Grid[@Name='{mesh.name}']"


def _at_mesh_nodes(mesh: Any, name: str) -> Any:
    """XDMF holds a function only at the mesh's own nodes."""
    return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", mesh.geometry.cmaps[0].degree)), name=name)
