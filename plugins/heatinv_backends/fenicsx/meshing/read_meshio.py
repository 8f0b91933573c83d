"""Reads XDMF, VTU, MED and meshio's other formats, and finds the groups in each."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.plugin import InputError

from .cells import vtk_layout
from .source import DIMENSION, Block, ElementSet, Source

_SHAPES = {"vertex": "point", "line": "interval", "quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}
# Arrays of cell data that are known to hold group numbers, the likeliest first.
_TAGS = ("gmsh:physical", "cell_tags", "name_to_read", "CellEntityIds", "medit:ref", "MaterialIDs")
_NOT_TAGS = ("gmsh:", "vtk")
_MOST_GROUPS = 1000  # An array with more values than this numbers cells, not groups.


def read_meshio(path: Path) -> Source:
    mesh, said = _read(path)
    blocks = [_block(cells.type, cells.data) for cells in mesh.cells]
    source = Source(np.asarray(mesh.points, dtype=float), blocks, [], [path.resolve(), *_companions(path)])
    source.warnings += [f"meshio: {said}"] if said else []
    source.node_sets = {name: np.asarray(nodes) for name, nodes in mesh.point_sets.items()}
    for name, members in mesh.cell_sets.items():
        if not name.startswith(_NOT_TAGS):
            source.sets += _sets(blocks, name, None, [[] if rows is None else rows for rows in members])
    if hasattr(mesh, "cell_tags"):
        _add_families(mesh, source)
    elif not source.sets:
        _add_cell_data(mesh, source)
    return source


def _read(path: Path) -> tuple[Any, str]:
    output = io.StringIO()
    try:
        import meshio

        # meshio prints its complaints, and leaves by SystemExit.
        with redirect_stdout(output), redirect_stderr(output):
            mesh = meshio.read(path)
    except ImportError as error:
        raise InputError(f"this format needs the package {error.name}. Install heatinv's `fem` extra.") from None
    except (Exception, SystemExit) as error:
        cause = " ".join(output.getvalue().split()) or f"{type(error).__name__}: {error}"
        raise InputError(
            f"cannot be read as a mesh ({cause}). Export it again as .msh, .xdmf (one grid), .vtu, .inp or .med; "
            "mesh a CAD file through a .geo script that merges it."
        ) from None
    said = " ".join(output.getvalue().split())
    if "cannot handle" in said:
        raise InputError(f"some cells would be lost ({said}). Export the mesh with standard cells.")
    return mesh, said


def _block(kind: str, data: Any) -> Block:
    stem = kind.rstrip("0123456789")
    shape = _SHAPES.get(stem, stem)
    if shape not in DIMENSION or shape == "polyhedron":
        raise InputError(f"cells of type {kind} are not supported. Export standard cells of first or second order.")
    nodes = np.asarray(data, dtype=np.int64)
    return Block(shape, nodes, vtk_layout(shape, nodes.shape[1]))


def _companions(path: Path) -> list[Path]:
    """The files in which an XDMF file keeps its numbers."""
    if path.suffix.lower() not in (".xdmf", ".xmf"):
        return []
    names = re.findall(r"""Format=["'](?:HDF|Binary)["'][^>]*>\s*([^<:]+)""", path.read_text(errors="replace"))
    files = dict.fromkeys((path.parent / name.strip()).resolve() for name in names)
    return [file for file in files if file.is_file()]


def _sets(blocks: list[Block], name: str, number: int | None, members: list[Any]) -> list[ElementSet]:
    """One set for each dimension that has members; `members` holds the rows of each block."""
    sets: dict[int, ElementSet] = {}
    for index, rows in enumerate(members):
        if len(rows):
            dim = blocks[index].dim
            sets.setdefault(dim, ElementSet(name, number, dim)).rows[index] = np.asarray(rows, dtype=np.int64)
    return list(sets.values())


def _add_families(mesh: Any, source: Source) -> None:
    """MED gives each element and node a family, and each family a list of groups."""

    def families(table: dict[int, list[str]]) -> dict[str, list[int]]:
        names = dict.fromkeys(name for listed in table.values() for name in listed)
        return {name: [family for family, listed in table.items() if name in listed] for name in names}

    tags = mesh.cell_data.get("cell_tags", [])
    for name, numbers in families(mesh.cell_tags).items():
        source.sets += _sets(source.blocks, name, None, [np.flatnonzero(np.isin(part, numbers)) for part in tags])
    for name, numbers in families(mesh.point_tags).items():
        source.node_sets[name] = np.flatnonzero(np.isin(mesh.point_data.get("point_tags", []), numbers))
    if not mesh.cell_tags:
        _add_cell_data(mesh, source)


def _add_cell_data(mesh: Any, source: Source) -> None:
    """Formats without sets keep groups as whole numbers on the cells."""
    arrays = {}
    for label, parts in mesh.cell_data.items():
        if all(np.size(part) == len(block.nodes) for part, block in zip(parts, source.blocks, strict=True)):
            values = np.unique(np.concatenate([np.ravel(part) for part in parts]))
            whole = values.dtype.kind in "iu" or (label in _TAGS and (values == np.round(values)).all())
            if whole and (label in _TAGS or (not label.startswith(_NOT_TAGS) and len(values) <= _MOST_GROUPS)):
                arrays[label] = [int(value) for value in values]
    labels = [label for label in _TAGS if label in arrays][:1] or list(arrays)
    names = {(int(data[1]), int(data[0])): name for name, data in mesh.field_data.items() if np.shape(data) == (2,)}
    for label in labels:
        # meshio saves named sets as one array called "first-second-third", with -1 for cells in none.
        joined = label.split("-")
        named = label not in _TAGS and [value for value in arrays[label] if value != -1] == list(range(len(joined)))
        for value in arrays[label]:
            if (named and value == -1) or (label == "gmsh:physical" and value == 0):
                continue
            members = [np.flatnonzero(np.ravel(part) == value) for part in mesh.cell_data[label]]
            for one in _sets(source.blocks, "", value if len(labels) == 1 else None, members):
                fallback = "" if len(labels) == 1 else f"{label}_{value}"
                one.name = joined[value] if named else fallback or names.get((one.dim, value), "")
                source.sets.append(one)
