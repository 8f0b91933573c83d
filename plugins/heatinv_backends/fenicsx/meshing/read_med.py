"""Reads a MED file, which is HDF5.

gmsh's library cannot open the versions that Salome now writes, and meshio fails on a family without groups.
"""

from pathlib import Path
from typing import Any

import numpy as np

from heatinv.plugin import InputError

from .cells import vtk_layout
from .source import Block, Source, decoded, sets_by_dimension

_CELLS = {
    "PO1": ("point", 1),
    **{f"SE{count}": ("interval", count) for count in (2, 3)},
    **{f"TR{count}": ("triangle", count) for count in (3, 6)},
    **{f"QU{count}": ("quadrilateral", count) for count in (4, 8, 9)},
    **{"TE4": ("tetrahedron", 4), "T10": ("tetrahedron", 10)},
    **{"PY5": ("pyramid", 5), "P13": ("pyramid", 13)},
    **{"PE6": ("prism", 6), "P15": ("prism", 15), "P18": ("prism", 18)},
    **{"HE8": ("hexahedron", 8), "H20": ("hexahedron", 20), "H27": ("hexahedron", 27)},
}
_H27_IN_VTK = [*range(20), 24, 22, 21, 23, 20, 25, 26]  # the other cells' nodes are in VTK's order, mirrored
_NAME_BYTES = 80


def read_med(path: Path) -> Source:
    import h5py

    if not h5py.is_hdf5(path):
        raise InputError("this is not a MED file, which would be HDF5. Export it again.")
    with h5py.File(path) as file:
        meshes = file.get("ENS_MAA", {})
        if len(meshes) != 1:
            raise InputError(f"it holds {len(meshes)} meshes, and should hold one. Export the body's mesh alone.")
        ((name, mesh),) = meshes.items()
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
            raise InputError(
                "its mesh is a structured grid, or is not in Cartesian coordinates. Export an ordinary one."
            )
        families = mesh.get("FAS") or file.get(f"FAS/{name}") or {}
        # A mesh that changes is stored once for each step. The first is the body at rest.
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        return _source(path, step, int(mesh.attrs["ESP"]), families)


def _source(path: Path, step: Any, dim: int, families: Any) -> Source:
    points = np.asarray(step["NOE/COO"], float).reshape(dim, -1).T
    source = Source(points, [], [], [path.resolve()])
    cell_families = []
    for kind, cells in step.get("MAI", {}).items():
        if kind not in _CELLS or "NOD" not in cells:
            raise InputError(f"cells of type {kind} are not supported. Export standard cells of first or second order.")
        shape, count = _CELLS[kind]
        nodes = np.asarray(cells["NOD"], np.int64).reshape(count, -1).T - 1
        layout = vtk_layout(shape, count)
        source.blocks.append(
            Block(shape, nodes, layout[_H27_IN_VTK] if layout is not None and kind == "H27" else layout)
        )
        cell_families.append(np.asarray(cells.get("FAM", np.zeros(len(nodes), int))))

    for name, numbers in _families_by_group(families.get("ELEME", {})).items():
        members = [np.flatnonzero(np.isin(own, numbers)) for own in cell_families]
        source.sets += sets_by_dimension(source.blocks, name, None, members)
    for name, numbers in _families_by_group(families.get("NOEUD", {})).items():
        source.node_sets[name] = np.flatnonzero(np.isin(step["NOE"].get("FAM", []), numbers))
    if not len(families.get("ELEME", {})):
        # Converters store the cells' numbers as families that they do not describe.
        used = sorted({int(number) for own in cell_families for number in np.unique(own)})
        for number in used:
            members = [np.flatnonzero(own == number) for own in cell_families]
            source.sets += sets_by_dimension(source.blocks, "body" if used == [0] else "", number, members)
    return source


def _families_by_group(families: Any) -> dict[str, list[int]]:
    """MED gives each cell and node a family, and each family a list of groups."""
    groups: dict[str, list[int]] = {}
    for family in families.values():
        if "GRO/NOM" not in family:
            continue
        names = np.asarray(family["GRO/NOM"][()]).tobytes()
        for start in range(0, len(names), _NAME_BYTES):
            name = decoded(names[start : start + _NAME_BYTES].partition(b"\0")[0]).strip()
            groups.setdefault(name, []).append(int(family.attrs["NUM"]))
    return groups
