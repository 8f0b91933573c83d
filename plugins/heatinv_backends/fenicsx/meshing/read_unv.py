"""Reads an I-DEAS universal file: its nodes and cells through gmsh, and its groups here.

gmsh skips the groups that Salome writes and all groups of nodes, cuts a name at its first blank, and drops
elements that it does not know without a word.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heatinv.plugin import InputError

from .read_gmsh import read_numbered
from .source import Source, decoded, sets_by_dimension

# The datasets that hold groups, and how many numbers each gives for a member. The first two are its kind and number.
_GROUP_DATASETS = {
    **dict.fromkeys(("2417", "2429", "2430", "2432"), 2),
    **dict.fromkeys(("2435", "2452", "2467", "2477"), 4),
}
_ELEMENT_DATASET = "2412"
_BEAMS = range(11, 33)  # types of element that give three more numbers before their nodes
_AXISYMMETRIC = (81, 82, 84, 85)
_NO_CELLS = range(121, 209)  # rigid links, springs, gaps and masses
_NODE = 7
_ELEMENT = 8
_BETWEEN_DATASETS = re.compile(r"(?m)^ {0,4}-1[ \t\r]*$")


def read_unv(path: Path) -> Source:
    source, node_numbers, element_numbers = read_numbered(path)
    datasets = [dataset.strip().splitlines() for dataset in _BETWEEN_DATASETS.split(decoded(path.read_bytes()))]
    datasets = [lines for lines in datasets if lines]
    read = {number for own in element_numbers for number in own.tolist()}
    for number, kind in _elements(datasets):
        source.axisymmetric |= kind in _AXISYMMETRIC
        if number not in read and kind not in _NO_CELLS:
            raise InputError(f"elements of type {kind} cannot be read, and would be lost. Export the mesh as .med.")
    named = []
    for number, name, members in _groups(datasets):
        kinds, numbers = members.T[:2]
        rows = [np.flatnonzero(np.isin(own, numbers[kinds == _ELEMENT])) for own in element_numbers]
        named += sets_by_dimension(source.blocks, name, number, rows)
        if (kinds == _NODE).any():
            source.node_sets[name or str(number)] = np.flatnonzero(np.isin(node_numbers, numbers[kinds == _NODE]))
    # gmsh's groups are the numbers of the materials, which serve only where the file names none.
    source.sets = named or source.sets
    return source


def _elements(datasets: list[list[str]]) -> Iterator[tuple[int, int]]:
    """Each element's number and type."""
    for label, *lines in datasets:
        if label.strip() != _ELEMENT_DATASET:
            continue
        words = " ".join(lines).split()
        start = 0
        while start < len(words):
            number, kind, _, _, _, nodes = map(int, words[start : start + 6])
            yield number, kind
            start += 6 + abs(nodes) + (3 if kind in _BEAMS else 0)


def _groups(datasets: list[list[str]]) -> Iterator[tuple[int, str, np.ndarray]]:
    """Each group's number, its name, and a row for each member."""
    for label, *rest in datasets:
        width = _GROUP_DATASETS.get(label.strip())
        if width is None:
            continue
        lines = iter(rest)
        for header in lines:
            number, *_, count = map(int, header.split())
            name = next(lines, "").strip()
            members: list[str] = []
            while len(members) < width * count:
                line = next(lines, None)
                if line is None:
                    raise InputError(f"the group '{name}' is cut short. Export the mesh again.")
                members += line.split()
            yield number, name, np.array(members, np.int64).reshape(count, width)
