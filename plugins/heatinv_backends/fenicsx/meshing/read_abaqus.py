"""Reads the mesh of an Abaqus input file.

meshio's reader knows neither the heat-transfer elements nor *SURFACE, and can attach a set to the wrong elements.
"""

import re
from pathlib import Path

import numpy as np

from heatinv.plugin import InputError

from .abaqus_cards import Card, read_cards
from .cells import vtk_layout
from .source import Block, ElementSet, Source, node_indices, sets_by_dimension

# The shape of an element, by its number of nodes.
_SOLIDS = {
    4: "tetrahedron",
    10: "tetrahedron",
    8: "hexahedron",
    20: "hexahedron",
    6: "prism",
    15: "prism",
    5: "pyramid",
}
_PLANES = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
# Names of element types, each with a group for the number of nodes.
_FAMILIES = (
    (r"D?C{1,2}3D(\d+)", _SOLIDS),
    (r"(?:DC{1,2}2D|DC{0,2}AX|CAX|CPEG?|CPS|DS|STRI|S|M3D|R3D|SFM3D)(\d)", _PLANES),
    (r"(?:DC{1,2}1D|T[23]D)(\d)", {2: "interval", 3: "interval"}),
)
# The corners of the faces S1, S2, ... of each shape.
_FACES: dict[str, tuple[str, list[tuple[int, ...]]]] = {
    "triangle": ("interval", [(0, 1), (1, 2), (2, 0)]),
    "quadrilateral": ("interval", [(0, 1), (1, 2), (2, 3), (3, 0)]),
    "tetrahedron": ("triangle", [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)]),
    "hexahedron": (
        "quadrilateral",
        [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
    ),
}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}
_FLATTEN = "Write a flat input file (in Abaqus/CAE: 'Do not use parts and assemblies in input files')."


class _Sets:
    """Sets of node or element numbers. Abaqus ignores case in their names, and adds to a set defined twice."""

    def __init__(self) -> None:
        self.members: dict[str, list[int]] = {}
        self._spelling: dict[str, str] = {}

    def add(self, name: str, numbers: list[int]) -> None:
        first_spelling = self._spelling.setdefault(name.upper(), name)
        self.members.setdefault(first_spelling, []).extend(numbers)

    def expand(self, word: str) -> list[int]:
        """A number or a set's name, either of which may follow the instance's name and a dot."""
        for name in (word.upper(), word.upper().partition(".")[2]):
            if name.isdigit():
                return [int(name)]
            if name in self._spelling:
                return self.members[self._spelling[name]]
        raise InputError(f"the set '{word}' is used before it is defined. Export the mesh again.")

    def read(self, card: Card, highest: int) -> None:
        """Add an *NSET or *ELSET. A generated range stops at the `highest` number in use."""
        numbers: list[int] = []
        for row in card.rows:
            if "GENERATE" in card.options:
                first, last, step = map(int, [*row, "1"][:3])
                numbers += range(first, min(last, highest) + 1, step)
            else:
                numbers += [number for word in row for number in self.expand(word)]
        self.add(card.options[card.keyword], numbers)


class _Deck:
    """The nodes, elements and sets that the cards define, under the file's own numbers."""

    def __init__(self, cards: list[Card]) -> None:
        self.nodes: dict[int, list[float]] = {}
        self.shapes: list[str] = []  # these three have an entry for each *ELEMENT card
        self.element_numbers: list[np.ndarray] = []
        self.element_nodes: list[np.ndarray] = []
        self.node_sets = _Sets()
        self.element_sets = _Sets()
        for card in cards:
            if card.keyword == "NODE":
                self._add_nodes(card)
            elif card.keyword == "ELEMENT":
                self._add_elements(card)
            elif card.keyword == "NSET" and "ELSET" in card.options:
                self._add_nodes_of_elements(card)
            elif card.keyword == "NSET":
                self.node_sets.read(card, max(self.nodes, default=0))
            elif card.keyword == "ELSET":
                highest = max((int(numbers.max(initial=0)) for numbers in self.element_numbers), default=0)
                self.element_sets.read(card, highest)

    def rows_of(self, members: list[int]) -> list[np.ndarray]:
        """For each *ELEMENT card, the rows that have these element numbers."""
        return [np.flatnonzero(np.isin(numbers, members)) for numbers in self.element_numbers]

    def _add_nodes(self, card: Card) -> None:
        for number, *coordinates in card.rows:
            if int(number) in self.nodes:
                raise InputError(f"node {number} is defined twice. {_FLATTEN}")
            padded = [*coordinates, "", ""][:3]
            self.nodes[int(number)] = [_fortran_number(word) for word in padded]
        if "NSET" in card.options:
            self.node_sets.add(card.options["NSET"], [int(row[0]) for row in card.rows])

    def _add_elements(self, card: Card) -> None:
        shape, count = _element_type(card.options["TYPE"].upper())
        # An element's number and nodes may run over several lines.
        table = np.array([int(word) for row in card.rows for word in row], dtype=np.int64).reshape(-1, count + 1)
        self.shapes.append(shape)
        self.element_numbers.append(table[:, 0])
        self.element_nodes.append(table[:, 1:])
        if "ELSET" in card.options:
            self.element_sets.add(card.options["ELSET"], table[:, 0].tolist())

    def _add_nodes_of_elements(self, card: Card) -> None:
        chosen = self.rows_of(self.element_sets.expand(card.options["ELSET"]))
        numbers: list[int] = []
        for nodes, rows in zip(self.element_nodes, chosen, strict=True):
            numbers += nodes[rows].ravel().tolist()
        self.node_sets.add(card.options["NSET"], numbers)


def read_abaqus(path: Path) -> Source:
    """Read an .inp file and those that it includes."""
    try:
        cards, files = read_cards(path)
        source = _interpret(cards)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError) as error:
        raise InputError(f"cannot be read as an Abaqus mesh ({error!r}). Export it again.") from None
    source.files = files
    return source


def _interpret(cards: list[Card]) -> Source:
    _check_plain(cards)
    deck = _Deck(cards)
    tags = np.array(sorted(deck.nodes), dtype=np.int64)
    points = np.array([deck.nodes[tag] for tag in tags]).reshape(-1, 3)
    source = Source(points, _blocks(deck, tags, points), sets=[], files=[])

    # Abaqus/CAE marks the sets that it makes for its own use.
    internal = {card.options.get(card.keyword) for card in cards if "INTERNAL" in card.options}
    for name, members in deck.element_sets.members.items():
        if name not in internal:
            source.sets += sets_by_dimension(source.blocks, name, None, deck.rows_of(members))
    for card in cards:
        if card.keyword != "SURFACE":
            continue
        if card.options.get("TYPE", "").upper() == "NODE":
            numbers = [number for row in card.rows for number in deck.node_sets.expand(row[0])]
            deck.node_sets.add(card.options["NAME"], numbers)
        else:
            _add_surface(source, card, deck)
    for name, members in deck.node_sets.members.items():
        if name not in internal:
            source.node_sets[name] = np.flatnonzero(np.isin(tags, members))
    return source


def _blocks(deck: _Deck, tags: np.ndarray, points: np.ndarray) -> list[Block]:
    """A block for each *ELEMENT card. `tags` are the node numbers of `points`."""
    blocks = []
    for shape, listed in zip(deck.shapes, deck.element_nodes, strict=True):
        nodes = node_indices(tags, listed)
        if shape == "interval" and nodes.shape[1] == 3:
            nodes = _ends_first(points, nodes)
        blocks.append(Block(shape, nodes, vtk_layout(shape, nodes.shape[1])))
    if blocks:
        numbers = np.concatenate(deck.element_numbers)
        if len(np.unique(numbers)) < len(numbers):
            raise InputError(f"two elements have the same number. {_FLATTEN}")
    return blocks


def _check_plain(cards: list[Card]) -> None:
    """Refuse what would move, copy or generate nodes, since they are read as they stand."""
    keywords = [card.keyword for card in cards]
    if keywords.count("PART") > 1 or keywords.count("INSTANCE") > 1:
        raise InputError(f"the model has several parts or instances. {_FLATTEN}")
    for card in cards:
        if card.keyword == "INSTANCE" and any(float(word or 0) for row in card.rows for word in row):
            raise InputError(f"the instance is moved or rotated. {_FLATTEN}")
        not_cartesian = card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R"
        local_axes = card.keyword == "SYSTEM" and card.rows
        if not_cartesian or local_axes or card.keyword in _GENERATORS:
            raise InputError(
                f"*{card.keyword} generates or transforms part of the mesh, which is not supported. "
                "Export every node and element, in global Cartesian coordinates."
            )


def _fortran_number(word: str) -> float:
    """A number whose exponent may be written with D, and which is zero if blank."""
    return float(word.upper().replace("D", "E") or 0)


def _element_type(kind: str) -> tuple[str, int]:
    """The shape and the number of nodes of an element type, such as DC3D10."""
    beam = re.match(r"B[23]([123])", kind)
    if beam:
        quadratic = beam[1] == "2"
        return "interval", 3 if quadratic else 2
    for pattern, shapes in _FAMILIES:
        match = re.match(pattern, kind)
        if match and int(match[1]) in shapes:
            count = int(match[1])
            return shapes[count], count
    raise InputError(f"elements of type {kind} are not supported. Export only the solid or plane elements.")


def _ends_first(points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Abaqus lists a line's middle node second, and some exporters list it last."""
    first, second, third = points[lines.T]
    middle_is_second = np.linalg.norm(third - first, axis=1) > np.linalg.norm(second - first, axis=1)
    return np.where(middle_is_second[:, None], lines[:, [0, 2, 1]], lines)


def _add_surface(source: Source, card: Card, deck: _Deck) -> None:
    """Make elements of the faces that a *SURFACE lists, and a set of those."""
    name = card.options["NAME"]
    by_face: dict[int, list[int]] = {}
    for row in card.rows:
        if len(row) < 2 or not re.fullmatch(r"[SE][1-6]", row[1].upper()):
            source.warnings.append(f"the surface '{name}' is left out, since it does not list faces as S1 to S6.")
            return
        face = int(row[1][1]) - 1
        by_face.setdefault(face, []).extend(deck.element_sets.expand(row[0]))
    for face, members in by_face.items():
        for index, rows in enumerate(deck.rows_of(members)):
            block = source.blocks[index]
            if block.shape not in _FACES or not len(rows):
                continue
            shape, faces = _FACES[block.shape]
            source.sets.append(ElementSet(name, None, block.dim - 1, {len(source.blocks): np.arange(len(rows))}))
            source.blocks.append(Block(shape, block.nodes[rows].take(faces[face], axis=1), None))
