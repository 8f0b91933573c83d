"""Reads XDMF, VTU and meshio's other formats, and finds the groups in each."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.plugin import InputError

from .cells import vtk_layout
from .source import DIMENSION, Block, Source, sets_by_dimension

_SHAPES = {"vertex": "point", "line": "interval", "quad": "quadrilateral", "tetra": "tetrahedron", "wedge": "prism"}
# Arrays of cell data that are known to hold group numbers, the likeliest first.
_TAGS = ("gmsh:physical", "cell_tags", "name_to_read", "CellEntityIds", "medit:ref", "MaterialIDs")
_NOT_TAGS = ("gmsh:", "vtk")
_MOST_GROUPS = 1000  # An array with more values than this numbers cells, not groups.
_EXPORT = (
    "Export the mesh as gmsh .msh, Abaqus .inp, .med, .unv, Nastran .bdf, Exodus .exo, .vtu or .xdmf (one grid), "
    "or the body as STEP, IGES or BREP."
)
_IN_NO_SET = -1  # meshio's mark in an array made from named sets


def read_meshio(path: Path) -> Source:
    """Groups come from named sets if the file has them, and else from numbers on the cells."""
    mesh, complaints = _read(path)
    blocks = [_block(cells.type, cells.data) for cells in mesh.cells]
    source = Source(np.asarray(mesh.points, dtype=float), blocks, sets=[], files=[path.resolve(), *_companions(path)])
    if complaints:
        source.warnings.append(f"meshio: {complaints}")
    source.node_sets = {name: np.asarray(nodes) for name, nodes in mesh.point_sets.items()}
    for name, members in mesh.cell_sets.items():
        if not name.startswith(_NOT_TAGS):
            source.sets += sets_by_dimension(blocks, name, None, [[] if rows is None else rows for rows in members])
    if not source.sets:
        _add_cell_data(mesh, source)
    return source


def _read(path: Path) -> tuple[Any, str]:
    """meshio's mesh, and what it printed."""
    output = io.StringIO()
    import meshio

    if not any(path.name.lower().endswith(suffix) for suffix in meshio.extension_to_filetypes):
        raise InputError(f"the format '{path.suffix}' is not supported. {_EXPORT}")
    try:
        # meshio prints its complaints, and leaves by SystemExit.
        with redirect_stdout(output), redirect_stderr(output):
            mesh = meshio.read(path)
    except (ImportError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        # meshio's own errors are sentences. Any other says nothing to a user.
        cause = " ".join(output.getvalue().split()) or (str(error) if isinstance(error, meshio.ReadError) else "")
        detail = f" ({cause})" if cause else ", or holds more than one plain mesh"
        raise InputError(f"cannot be read as a '{path.suffix}' mesh: it is damaged{detail}. {_EXPORT}") from error
    complaints = " ".join(output.getvalue().split())
    if "cannot handle" in complaints:
        raise InputError(f"some cells would be lost ({complaints}). Export the mesh with standard cells.")
    return mesh, complaints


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


def _add_cell_data(mesh: Any, source: Source) -> None:
    """Formats without sets keep groups as whole numbers on the cells."""
    arrays = _group_arrays(mesh, source.blocks)
    gmsh_names = {}
    for name, data in mesh.field_data.items():
        if np.shape(data) == (2,):
            number, dim = map(int, data)
            gmsh_names[dim, number] = name
    several = len(arrays) > 1
    for label, values in arrays.items():
        set_names = _set_names(label, values)
        for value in values:
            ungrouped = (set_names and value == _IN_NO_SET) or (label == "gmsh:physical" and value == 0)
            if ungrouped:
                continue
            members = [np.flatnonzero(np.ravel(part) == value) for part in mesh.cell_data[label]]
            for one in sets_by_dimension(source.blocks, "", None if several else value, members):
                if set_names:
                    one.name = set_names[value]
                elif several:
                    one.name = f"{label}_{value}"
                else:
                    one.name = gmsh_names.get((one.dim, value), "")
                source.sets.append(one)


def _group_arrays(mesh: Any, blocks: list[Block]) -> dict[str, list[int]]:
    """The arrays of cell data to take groups from, each with its distinct values."""
    arrays = {}
    for label, parts in mesh.cell_data.items():
        one_per_cell = all(np.size(part) == len(block.nodes) for part, block in zip(parts, blocks, strict=True))
        if not one_per_cell:
            continue
        values = np.unique(np.concatenate([np.ravel(part) for part in parts]))
        if _are_group_numbers(label, values):
            arrays[label] = [int(value) for value in values]
    for label in _TAGS:
        if label in arrays:
            return {label: arrays[label]}
    return arrays


def _are_group_numbers(label: str, values: np.ndarray) -> bool:
    integers = values.dtype.kind in "iu"
    if label in _TAGS:
        return integers or bool((values == np.round(values)).all())
    return integers and not label.startswith(_NOT_TAGS) and len(values) <= _MOST_GROUPS


def _set_names(label: str, values: list[int]) -> list[str]:
    """meshio saves named sets as one array called "first-second-third". Gives those names, or none."""
    names = label.split("-")
    numbers = [value for value in values if value != _IN_NO_SET]
    if label not in _TAGS and numbers == list(range(len(names))):
        return names
    return []
