"""The walls of the closed forms as 2D meshes, whose other two edges are insulated."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple, cast

from heatinv.problem.parts import Geometry, Region
from heatinv.problem.problem import Problem
from heatinv.testing.exact import K, L

HEIGHT = L / 2
_SENSOR_HEIGHT = 0.4 * HEIGHT  # between two rows of nodes
# Pairs of triangles: enough for the kit's tolerance, and few enough to be quick.
_ALONG = 24
_ACROSS = 6
# gmsh's numbers for the types of element.
_LINE = 1
_TRIANGLE = 2


class _Element(NamedTuple):
    type: int
    group: str
    nodes: tuple[int, ...]


def on_mesh(problem: Problem, folder: Path) -> Problem | None:
    """None if the body is no slab at rest. Its layers are taken to be equally thick."""
    if not problem.geometry.layers or problem.geometry.shape != "slab" or "moving face" in problem.features:
        return None
    regions = [layer.name for layer in problem.geometry.layers]
    path = folder / f"{'-'.join(regions)}.msh"
    if not path.exists():
        path.write_text(_gmsh_text(regions))
    sensors = tuple(
        replace(sensor, at=(sensor.at[0], _SENSOR_HEIGHT)) if sensor.at else sensor for sensor in problem.sensor
    )
    in_two_dimensions = {name: _with_second_axis(region) for name, region in problem.region.items()}
    meshed = replace(problem, geometry=Geometry(mesh=path), sensor=sensors, region=in_two_dimensions)
    # A power is now for each metre of depth, and not for each m².
    powers = {key: own.value for key, own in meshed.quantities.items() if own.kind == "power"}
    return meshed.with_values({key: HEIGHT * cast(float, power) for key, power in powers.items()})


def _with_second_axis(region: Region) -> Region:
    """Nothing varies along y, so any conductivity will do there, but it shows if the axes are mixed up."""
    if isinstance(region.conductivity, tuple):
        region = replace(region, conductivity=(*region.conductivity, 3 * K))
    return replace(region, velocity=(*region.velocity, 0.0)) if region.velocity else region


def _gmsh_text(regions: list[str]) -> str:
    """Version 2.2 of gmsh's format, which most readers know, written here so that the kit needs no gmsh."""
    node = {place: number for number, place in enumerate(product(range(_ALONG + 1), range(_ACROSS + 1)), 1)}
    dimensions = {"left": 1, "right": 1} | dict.fromkeys(regions, 2)
    tags = {group: tag for tag, group in enumerate(dimensions, 1)}

    elements = []
    for face, i in (("left", 0), ("right", _ALONG)):
        elements += [_Element(_LINE, face, (node[i, j], node[i, j + 1])) for j in range(_ACROSS)]
    for i, j in product(range(_ALONG), range(_ACROSS)):
        region = regions[i * len(regions) // _ALONG]
        elements.append(_Element(_TRIANGLE, region, (node[i, j], node[i + 1, j], node[i + 1, j + 1])))
        elements.append(_Element(_TRIANGLE, region, (node[i, j], node[i + 1, j + 1], node[i, j + 1])))

    sections = {
        "PhysicalNames": [f'{dimensions[group]} {tag} "{group}"' for group, tag in tags.items()],
        "Nodes": [f"{number} {i * L / _ALONG!r} {j * HEIGHT / _ACROSS!r} 0" for (i, j), number in node.items()],
        # Each has two tags: its physical group, and its geometrical entity.
        "Elements": [
            f"{number} {one.type} 2 {tags[one.group]} {tags[one.group]} {' '.join(map(str, one.nodes))}"
            for number, one in enumerate(elements, 1)
        ],
    }
    blocks = ("\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"]) for name, rows in sections.items())
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(blocks)
