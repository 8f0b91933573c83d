"""The walls of the closed forms as 2D meshes, whose other two edges are insulated."""

from dataclasses import replace
from itertools import product
from pathlib import Path

from heatinv.problem.parts import Geometry
from heatinv.problem.problem import Problem
from heatinv.testing.exact import L

_ALONG, _ACROSS = 24, 6  # pairs of triangles
HEIGHT = L / 2


def on_mesh(problem: Problem, folder: Path) -> Problem | None:
    """None if the body is no slab at rest. Its layers are taken to be equally thick."""
    if problem.geometry.shape != "slab" or "moving face" in problem.features:
        return None
    regions = [layer.name for layer in problem.geometry.layers]
    path = folder / f"{'-'.join(regions)}.msh"
    if not path.exists():
        path.write_text(_gmsh_text(regions))
    sensors = tuple(replace(s, at=(s.at[0], 0.4 * HEIGHT)) if s.at else s for s in problem.sensor)
    return replace(problem, geometry=Geometry(mesh=path), sensor=sensors)


def _gmsh_text(regions: list[str]) -> str:
    """Version 2.2 of gmsh's format, which most readers know, written here so that the kit needs no gmsh."""
    node = {place: number for number, place in enumerate(product(range(_ALONG + 1), range(_ACROSS + 1)), 1)}
    # Each is its type, its group and its nodes.
    elements = [(1, group, node[i, j], node[i, j + 1]) for group, i in ((1, 0), (2, _ALONG)) for j in range(_ACROSS)]
    triangles = [
        (2, 3 + i * len(regions) // _ALONG, *corners)
        for i, j in product(range(_ALONG), range(_ACROSS))
        for corners in (
            (node[i, j], node[i + 1, j], node[i + 1, j + 1]),
            (node[i, j], node[i + 1, j + 1], node[i, j + 1]),
        )
    ]
    sections = {
        "PhysicalNames": [f'{1 + (n > 2)} {n} "{name}"' for n, name in enumerate(["left", "right", *regions], 1)],
        "Nodes": [f"{n} {i * L / _ALONG!r} {j * HEIGHT / _ACROSS!r} 0" for (i, j), n in node.items()],
        "Elements": [
            " ".join(map(str, (n, kind, 2, group, group, *nodes)))
            for n, (kind, group, *nodes) in enumerate([*elements, *triangles], 1)
        ],
    }
    blocks = ("\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"]) for name, rows in sections.items())
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(blocks)
