"""What every reader gives: the contents of a mesh file, unchecked. And what several readers need for that."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.plugin import InputError

DIMENSION = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "polygon": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "prism": 3,
    "pyramid": 3,
    "polyhedron": 3,
}
_FACE_SHAPES = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}  # by the number of corners
_WHOLE = re.compile(r"\+?[0-9]{1,18}")  # more digits would overflow
# Fortran writes an exponent with E, with D, or with its sign alone.
_REAL = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:(?:[ED]|(?=[+-]))([+-]?[0-9]+))?", re.IGNORECASE)
_LARGEST_REAL = 1e50  # far beyond any body, and its sixth power does not overflow
_IN_LINE = 1e-9  # the sine of an angle at which two directions span no plane


@dataclass(frozen=True)
class Block:
    """Elements of one type."""

    shape: str
    nodes: np.ndarray  # a row of indices into the points per element
    layout: (
        np.ndarray | None
    )  # each node's place in the reference cell (basix's, if it takes the shape); None if unknown

    @property
    def dim(self) -> int:
        return DIMENSION[self.shape]


@dataclass
class ElementSet:
    """A group of elements of one dimension."""

    name: str
    number: int | None
    dim: int
    rows: dict[int, np.ndarray] = field(default_factory=dict)  # block -> its elements in the group
    fault: str = ""  # why it holds none, as the end of a sentence about it


@dataclass
class Source:
    """A mesh file's nodes, elements and groups, in the file's own units. `files` are all that were read."""

    points: np.ndarray
    blocks: list[Block]
    sets: list[ElementSet]
    files: list[Path]
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    periodic: list[np.ndarray] = field(default_factory=list)  # for each periodic face, rows of a node and its partner
    blocks_are_faces: bool = False  # whether each block of sides is one whole face of the body
    axisymmetric: bool = False  # whether the type of its elements says so
    unit: float | None = None  # metres in the unit of length, if the file states it


def sets_by_dimension(blocks: list[Block], name: str, number: int | None, members: list[Any]) -> list[ElementSet]:
    """One set for each dimension that has members; `members` holds the rows of each block."""
    sets: dict[int, ElementSet] = {}
    for index, rows in enumerate(members):
        if len(rows):
            dim = blocks[index].dim
            sets.setdefault(dim, ElementSet(name, number, dim)).rows[index] = np.asarray(rows, dtype=np.int64)
    return list(sets.values())


def node_indices(tags: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """Where each listed node number stands among the sorted `tags`; -1 for one that is not there."""
    return np.where(np.isin(listed, tags), np.searchsorted(tags, listed), -1)


def add_faces(source: Source, name: str, number: int | None, faces: list[np.ndarray]) -> None:
    """Make elements of some faces of cells, and a set of those. `faces` holds arrays of rows of corners."""
    sets: dict[int, ElementSet] = {}
    for corners in faces:
        shape = _FACE_SHAPES[corners.shape[1]]
        dim = DIMENSION[shape]
        sets.setdefault(dim, ElementSet(name, number, dim)).rows[len(source.blocks)] = np.arange(len(corners))
        source.blocks.append(Block(shape, corners, None))
    source.sets += sets.values()


def decoded(text: bytes) -> str:
    """UTF-8 if it is that, and else Latin-1, as older programs write it."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def whole_number(word: str) -> int:
    if not _WHOLE.fullmatch(word):
        raise InputError(f"'{word:.40}' is not a whole number")
    return int(word)


def real_number(word: str) -> float:
    """A number as Fortran reads it, which is zero if blank."""
    match = _REAL.fullmatch(word or "0")
    value = float(f"{match[1]}e{match[2] or 0}") if match else np.inf
    if abs(value) > _LARGEST_REAL:
        raise InputError(f"'{word:.40}' is not a number that a mesh can hold")
    return value


def frame(first: np.ndarray, in_plane: np.ndarray) -> np.ndarray:
    """Right-handed unit axes, as rows: along `first`, towards `in_plane`, and normal to both."""
    normal = np.cross(first, in_plane)
    if np.linalg.norm(normal) <= _IN_LINE * np.linalg.norm(first) * np.linalg.norm(in_plane):
        raise InputError("the points of a coordinate system lie on one line")
    axes = np.array([first, np.cross(normal, first), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
