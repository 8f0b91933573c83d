"""Reads the mesh of Nastran bulk data. Each property number is a group.

The readers of meshio and gmsh ignore coordinate systems, and so give another body without a word.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heatinv.plugin import InputError

from .cells import uprights_first_layout
from .includes import Includes
from .source import Block, Source, decoded, frame, node_indices, real_number, sets_by_dimension, whole_number

# The shape of each element, its corners, and the most nodes that it may have.
_ELEMENTS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD", "CTUBE"), ("interval", 2, 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), ("triangle", 3, 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), ("triangle", 3, 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), ("quadrilateral", 4, 4)),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), ("quadrilateral", 4, 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quadrilateral", 4, 9)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 5, 13)),
    "CTETRA": ("tetrahedron", 4, 10),
    "CPENTA": ("prism", 6, 15),
    "CHEXA": ("hexahedron", 8, 20),
}
_AXISYMMETRIC = re.compile(r"CTRIAX|CTRAX|CQUADX")
# Other cards that start with C and hold no part of the body: loads, masses, springs and gaps.
_NO_CELLS = re.compile(r"CORD|CON[MV]|CHBDY|CELAS|CDAMP|CMASS|CBUSH|CVISC|CGAP|CEND")
_SYSTEM = re.compile(r"CORD([12])([RCS])")
_BEGIN_BULK = re.compile(r"\s*BEGIN\s+BULK", re.IGNORECASE)
_INCLUDE = re.compile(r"""\s*INCLUDE\s*['"]?([^'"]*)""", re.IGNORECASE)
_FIELD = 8  # characters in a small field, and small fields of data in a line
_DATA_END = 72  # the column after which a line has its mark of continuation


class _Card(NamedTuple):
    name: str
    fields: list[str]
    place: str

    def field(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def number(self, index: int) -> int:
        """A whole number, which is zero if blank."""
        return whole_number(self.field(index) or "0")

    def point(self, index: int) -> np.ndarray:
        return np.array([real_number(self.field(index + axis)) for axis in range(3)])


def read_nastran(path: Path) -> Source:
    includes = Includes(path)
    lines = list(_lines(path, includes))
    begin = next((index for index, (line, _) in enumerate(lines) if _BEGIN_BULK.match(line)), -1)
    deck = _Deck()
    for card in _cards(lines[begin + 1 :]):
        try:
            deck.add(card)
        except InputError as error:
            raise InputError(f"{card.name} in {card.place} cannot be read: {error.message}.") from None

    tags = np.array(sorted(deck.grids), np.int64)
    source = Source(np.array([deck.position(tag) for tag in tags]).reshape(-1, 3), [], [], includes.files)
    properties = []
    for (shape, count), rows in deck.elements.items():
        table = np.array(rows, np.int64)
        properties.append(table[:, 0])
        source.blocks.append(Block(shape, node_indices(tags, table[:, 1:]), uprights_first_layout(shape, count)))
    for number in sorted({int(number) for own in properties for number in np.unique(own)} - {0}):
        source.sets += sets_by_dimension(
            source.blocks, "", number, [np.flatnonzero(own == number) for own in properties]
        )
    if deck.left_out:
        source.warnings.append(f"the cards {', '.join(sorted(deck.left_out))} are not known, and are left out.")
    return source


class _Deck:
    """The grid points, coordinate systems and elements, under the file's own numbers."""

    def __init__(self) -> None:
        self.grids: dict[int, tuple[int | None, np.ndarray]] = {}  # the coordinate system, and the coordinates in it
        self.elements: dict[tuple[str, int], list[list[int]]] = {}  # by shape and nodes: the property, then the nodes
        self.left_out: set[str] = set()
        self._default_system = 0
        self._systems: dict[int, tuple[str, list[int] | tuple[int, list[np.ndarray]]]] = {}
        self._frames: dict[int, tuple[np.ndarray, np.ndarray] | None] = {}

    def add(self, card: _Card) -> None:
        system = _SYSTEM.fullmatch(card.name)
        if card.name == "GRID":
            if card.number(0) in self.grids:
                raise InputError(f"point {card.number(0)} is defined twice")
            self.grids[card.number(0)] = (card.number(1) if card.field(1) else None, card.point(2))
        elif card.name == "GRDSET":
            self._default_system = card.number(1)
        elif system and system[1] == "2":
            self._systems[card.number(0)] = (system[2], (card.number(1), [card.point(index) for index in (2, 5, 8)]))
        elif system:
            for start in (0, 4):  # one card may hold two systems
                if card.field(start):
                    self._systems[card.number(start)] = (system[2], [card.number(start + index) for index in (1, 2, 3)])
        elif card.name in _ELEMENTS:
            self._add_element(card)
        elif _AXISYMMETRIC.match(card.name):
            raise InputError(
                "axisymmetric elements are not supported. Export the section as CQUAD4 or CTRIA3 in the x-y plane, "
                "and set `axisymmetric = true`"
            )
        elif card.name.startswith("C") and not _NO_CELLS.match(card.name):
            self.left_out.add(card.name)

    def position(self, grid: int) -> np.ndarray:
        if grid not in self.grids:
            raise InputError(f"a coordinate system uses the point {grid}, which the file does not hold.")
        system, coordinates = self.grids[grid]
        return self._in_basic(self._default_system if system is None else system, coordinates)

    def _add_element(self, card: _Card) -> None:
        shape, corners, most = _ELEMENTS[card.name]
        nodes = [card.number(2 + index) for index in range(most)]
        while len(nodes) > corners and not nodes[-1]:
            nodes.pop()
        if not all(nodes) or uprights_first_layout(shape, len(nodes)) is None:
            raise InputError("it should have all its corners, and either all its edge nodes or none")
        self.elements.setdefault((shape, len(nodes)), []).append([card.number(1), *nodes])

    def _in_basic(self, system: int, coordinates: np.ndarray) -> np.ndarray:
        """A point in the basic system. Cylindrical coordinates are R, θ, Z, and spherical ones R, θ from z, φ."""
        if not system:
            return coordinates
        origin, axes = self._frame(system)
        kind, _ = self._systems[system]
        radius = coordinates[0]
        theta, phi = np.radians(coordinates[1:])
        if kind == "C":
            coordinates = np.array([radius * np.cos(theta), radius * np.sin(theta), coordinates[2]])
        elif kind == "S":
            coordinates = radius * np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
        return origin + coordinates @ axes

    def _frame(self, system: int) -> tuple[np.ndarray, np.ndarray]:
        """A system's origin and axes. It is given by its origin, a point on z, and one in the x-z plane."""
        if system not in self._systems:
            raise InputError(f"the coordinate system {system} is used, and no CORD1 or CORD2 card defines it.")
        if system not in self._frames:
            self._frames[system] = None
            _, given = self._systems[system]
            if isinstance(given, list):
                origin, on_z, in_plane = map(self.position, given)
            else:
                origin, on_z, in_plane = (self._in_basic(given[0], point) for point in given[1])
            z, x, y = frame(on_z - origin, in_plane - origin)
            self._frames[system] = (origin, np.array([x, y, z]))
        found = self._frames[system]
        if found is None:
            raise InputError(f"the coordinate system {system} is defined in terms of itself.")
        return found


def _lines(file: Path, includes: Includes) -> Iterator[tuple[str, str]]:
    """Each line without its comment, and its place, with included files in place."""
    for number, raw in enumerate(re.split(r"\r\n?|\n", decoded(file.read_bytes())), 1):
        line = raw.partition("$")[0].rstrip()
        include = _INCLUDE.match(line)
        if include:
            with includes.entering(include[1].strip()) as included:
                yield from _lines(included, includes)
        elif line:
            yield line.upper(), f"line {number} of {file.name}"


def _cards(lines: list[tuple[str, str]]) -> Iterator[_Card]:
    """A line that starts with +, * or no name continues the card before it."""
    card = None
    awaited = ""
    for line, place in lines:
        head, fields, mark = _fields(line)
        if head == "ENDDATA":
            break
        if line.startswith("BEGIN"):
            raise InputError(f"{place} begins another section of bulk data, which is not supported. Export one mesh.")
        if head and head[0] not in "+*":
            if card:
                yield card
            card = _Card(head.rstrip("*_"), fields, place)
        elif card is None or (head[1:] and awaited[1:] and head[1:] != awaited[1:]):
            raise InputError(f"{place} does not continue the line before it. Export the mesh again.")
        else:
            card.fields.extend(fields)
        awaited = mark
    if card:
        yield card


def _fields(line: str) -> tuple[str, list[str], str]:
    """A line's first field, its data, and its mark of continuation, in free, small or large format."""
    if "," in line:
        head, *fields = (word.strip() for word in line.split(","))
        count = _FIELD // 2 if "*" in head else _FIELD
        has_mark = bool(fields) and fields[-1].startswith(("+", "*")) and "." not in fields[-1]
        mark = fields.pop() if has_mark else ""
        if len(fields) == count + 1 and not fields[-1]:
            fields.pop()
        return head, fields + [""] * (-len(fields) % count), mark
    line = line.expandtabs(_FIELD)
    head = line[:_FIELD].strip()
    width = 2 * _FIELD if "*" in head else _FIELD
    fields = [line[start : start + width].strip() for start in range(_FIELD, _DATA_END, width)]
    return head, fields, line[_DATA_END : _DATA_END + _FIELD].strip()
