"""Reads an Exodus II file, which is netCDF: classic through SciPy, or HDF5.

meshio's reader drops the side sets and the blocks' numbers, which are the boundaries and the regions.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heatinv.plugin import InputError

from .cells import uprights_first_layout
from .source import DIMENSION, Block, ElementSet, Source, add_faces, decoded

# By the first three letters of a block's type.
_SHAPES = {
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "interval"),
    **dict.fromkeys(("QUA", "SHE"), "quadrilateral"),
    **dict.fromkeys(("SPH", "CIR"), "point"),
    **{"TRI": "triangle", "TET": "tetrahedron", "PYR": "pyramid", "WED": "prism", "HEX": "hexahedron"},
}
_SIDES: dict[str, list[tuple[int, ...]]] = {
    "interval": [(0,), (1,)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetrahedron": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "pyramid": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)],
    "prism": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "hexahedron": [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)],
}
_CLASSIC = (b"CDF\x01", b"CDF\x02")


class _Variable(NamedTuple):
    values: np.ndarray
    element_type: str


def read_exodus(path: Path) -> Source:
    """Element blocks are regions, and side sets and node sets are boundaries, each by its name or its number."""
    variables = _variables(path)
    axes = [variables[name].values for name in ("coordx", "coordy", "coordz") if name in variables]
    points = np.array(axes or variables["coord"].values, float).T
    source = Source(points, [], [], [path.resolve()])
    sides = []
    for place, name, number in _listed(variables, "eb"):
        if f"connect{place}" not in variables:
            continue
        nodes, kind = variables[f"connect{place}"]
        shape = _SHAPES.get(kind[:3])
        if shape is None:
            raise InputError(f"cells of type {kind} are not supported. Export standard cells of first or second order.")
        source.sets.append(ElementSet(name, number, DIMENSION[shape], {len(source.blocks): np.arange(len(nodes))}))
        source.blocks.append(Block(shape, nodes.astype(np.int64) - 1, uprights_first_layout(shape, nodes.shape[1])))
        own = _SIDES.get(shape, [])
        is_shell = "SHELL" in kind or (shape == "triangle" and points.shape[1] == 3)
        # A shell's first two sides are its two faces.
        sides.append([tuple(range(len(own)))] * 2 + own if is_shell else own)

    blocks = list(source.blocks)
    for place, name, number in _listed(variables, "ss"):
        if f"elem_ss{place}" in variables:
            elements = variables[f"elem_ss{place}"].values - 1
            add_faces(source, name, number, _corners(blocks, sides, elements, variables[f"side_ss{place}"].values - 1))
    for place, name, number in _listed(variables, "ns"):
        if f"node_ns{place}" in variables:
            source.node_sets[name or str(number)] = variables[f"node_ns{place}"].values - 1
    return source


def _corners(
    blocks: list[Block], sides: list[list[tuple[int, ...]]], elements: np.ndarray, numbers: np.ndarray
) -> list[np.ndarray]:
    """The faces of a side set: rows of corners for each kind. Elements count on through the blocks."""
    found = []
    first = 0
    for block, own in zip(blocks, sides, strict=True):
        in_block = (first <= elements) & (elements < first + len(block.nodes))
        for number, corners in enumerate(own):
            rows = elements[in_block & (numbers == number)] - first
            if len(rows):
                found.append(block.nodes[rows].take(corners, axis=1))
        first += len(block.nodes)
    if sum(len(nodes) for nodes in found) < len(elements):
        raise InputError("a side set lists sides that its elements do not have. Export the mesh again.")
    return found


def _listed(variables: dict[str, _Variable], kind: str) -> list[tuple[int, str, int]]:
    """The place in the file, the name and the number of each block or set."""
    if f"{kind}_prop1" not in variables:
        return []
    numbers = variables[f"{kind}_prop1"].values
    names = [""] * len(numbers)
    if f"{kind}_names" in variables:
        names = [_text(row.tobytes()) for row in variables[f"{kind}_names"].values]
    return [(place, name, int(number)) for place, (name, number) in enumerate(zip(names, numbers, strict=True), 1)]


def _text(value: Any) -> str:
    return (decoded(value.partition(b"\0")[0]) if isinstance(value, bytes) else str(value)).strip()


def _variables(path: Path) -> dict[str, _Variable]:
    """All but the results, which can be large."""
    with path.open("rb") as stream:
        is_classic = stream.read(4) in _CLASSIC
    if is_classic:
        from scipy.io import netcdf_file

        with netcdf_file(path) as file:
            return {
                name: _Variable(np.array(one.data), _text(getattr(one, "elem_type", "")).upper())
                for name, one in file.variables.items()
                if not name.startswith("vals_")
            }
    import h5py

    if not h5py.is_hdf5(path):
        raise InputError("this is not an Exodus file in netCDF's classic, 64-bit offset or HDF5 form. Export it again.")
    with h5py.File(path) as file:
        return {
            name: _Variable(np.asarray(one), _text(one.attrs.get("elem_type", "")).upper())
            for name, one in file.items()
            if isinstance(one, h5py.Dataset) and not name.startswith("vals_")
        }
