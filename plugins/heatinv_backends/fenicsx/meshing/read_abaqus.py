"""Reads the mesh of an Abaqus input file.

meshio's reader knows neither the heat-transfer elements nor *SURFACE, and can attach a set to the wrong elements.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from heatinv.plugin import InputError

from .cells import vtk_layout
from .source import Block, ElementSet, Source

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


@dataclass
class _Card:
    """A keyword line and the data lines under it."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)


class _Sets:
    """Sets of node or element numbers. Abaqus ignores case in their names, and adds to a set defined twice."""

    def __init__(self) -> None:
        self.members: dict[str, list[int]] = {}
        self._spelling: dict[str, str] = {}

    def add(self, name: str, numbers: list[int]) -> None:
        self.members.setdefault(self._spelling.setdefault(name.upper(), name), []).extend(numbers)

    def expand(self, word: str) -> list[int]:
        """A number or a set's name, either of which may follow the instance's name and a dot."""
        for name in (word.upper(), word.upper().partition(".")[2]):
            if name.isdigit():
                return [int(name)]
            if name in self._spelling:
                return self.members[self._spelling[name]]
        raise InputError(f"the set '{word}' is used before it is defined. Export the mesh again.")

    def read(self, card: _Card, most: int) -> None:
        numbers = [] if "GENERATE" in card.options else [n for row in card.rows for w in row for n in self.expand(w)]
        for row in card.rows if "GENERATE" in card.options else []:
            first, last, step = map(int, [*row, "1"][:3])
            numbers += range(first, min(last, most) + 1, step)
        self.add(card.options[card.keyword], numbers)


def read_abaqus(path: Path) -> Source:
    files: list[Path] = []
    try:
        source = _interpret(_cards(path, files))
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError) as error:
        raise InputError(f"cannot be read as an Abaqus mesh ({error!r}). Export it again.") from None
    source.files = list(dict.fromkeys(files))
    return source


def _cards(path: Path, files: list[Path]) -> list[_Card]:
    cards = [_Card("", {})]

    def take(file: Path, depth: int) -> None:
        if depth > 16 or not file.is_file():
            raise InputError(f"the included file {file} is missing or includes itself. Correct its INPUT= line.")
        files.append(file.resolve())
        for words in _lines(file):
            if not words[0].startswith("*"):
                cards[-1].rows.append(words)
                continue
            pairs = (word.partition("=") for word in words[1:])
            card = _Card(words[0][1:].strip().upper(), {key.strip().upper(): v.strip(' "') for key, _, v in pairs})
            if card.keyword != "INCLUDE":
                cards.append(card)
            if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in card.options:
                take(file.parent / card.options["INPUT"], depth + 1)

    take(path, 0)
    return cards


def _lines(file: Path) -> Iterator[list[str]]:
    text = file.read_text(encoding="utf-8-sig", errors="replace")
    # A keyword line that ends in a comma goes on in the next.
    for line in re.sub(r"(?m)^(\*[^*\n].*,)[ \t]*\n(?=\s*[A-Za-z])", r"\1", text).splitlines():
        if (line := line.strip().rstrip(", ")) and not line.startswith("**"):
            yield [word.strip().strip('"') if "=" not in word else word for word in line.split(",")]


def _interpret(cards: list[_Card]) -> Source:
    _check_plain(cards)
    nodes: dict[int, list[float]] = {}
    tables: list[tuple[str, np.ndarray]] = []
    node_sets, element_sets = _Sets(), _Sets()
    for card in cards:
        if card.keyword == "NODE":
            for number, *xyz in card.rows:
                if int(number) in nodes:
                    raise InputError(f"node {number} is defined twice. {_FLATTEN}")
                nodes[int(number)] = [float(word.upper().replace("D", "E") or 0) for word in [*xyz, "", ""][:3]]
            if "NSET" in card.options:
                node_sets.add(card.options["NSET"], [int(row[0]) for row in card.rows])
        elif card.keyword == "ELEMENT":
            shape, count = _element_type(card.options["TYPE"].upper())
            table = np.array([int(word) for row in card.rows for word in row], dtype=np.int64).reshape(-1, count + 1)
            tables.append((shape, table))
            if "ELSET" in card.options:
                element_sets.add(card.options["ELSET"], table[:, 0].tolist())
        elif card.keyword == "NSET" and "ELSET" in card.options:
            chosen = element_sets.expand(card.options["ELSET"])
            node_sets.add(card.options["NSET"], [n for _, t in tables for n in t[np.isin(t[:, 0], chosen), 1:].flat])
        elif card.keyword == "NSET":
            node_sets.read(card, max(nodes, default=0))
        elif card.keyword == "ELSET":
            element_sets.read(card, max((int(table[:, 0].max(initial=0)) for _, table in tables), default=0))

    tags = np.array(sorted(nodes), dtype=np.int64)
    source = Source(np.array([nodes[tag] for tag in tags]).reshape(-1, 3), [], [], [])
    for shape, table in tables:
        indices = np.where(np.isin(table[:, 1:], tags), np.searchsorted(tags, table[:, 1:]), -1)
        if shape == "interval" and indices.shape[1] == 3:
            indices = _ends_first(source.points, indices)
        source.blocks.append(Block(shape, indices, vtk_layout(shape, indices.shape[1])))
    numbers = [table[:, 0] for _, table in tables]
    if numbers and len(np.unique(np.concatenate(numbers))) < sum(map(len, numbers)):
        raise InputError(f"two elements have the same number. {_FLATTEN}")

    internal = {card.options.get(card.keyword) for card in cards if "INTERNAL" in card.options}
    for name, members in element_sets.members.items():
        by_dim: dict[int, ElementSet] = {}
        for index, listed in enumerate(numbers if name not in internal else []):
            if len(rows := np.flatnonzero(np.isin(listed, members))):
                dim = source.blocks[index].dim
                by_dim.setdefault(dim, ElementSet(name, None, dim)).rows[index] = rows
        source.sets += by_dim.values()
    for card in cards:
        if card.keyword == "SURFACE" and card.options.get("TYPE", "").upper() == "NODE":
            node_sets.add(card.options["NAME"], [number for row in card.rows for number in node_sets.expand(row[0])])
        elif card.keyword == "SURFACE":
            _add_surface(source, card, numbers, element_sets)
    for name, members in node_sets.members.items():
        if name not in internal:
            source.node_sets[name] = np.flatnonzero(np.isin(tags, members))
    return source


def _check_plain(cards: list[_Card]) -> None:
    """Refuse what would move, copy or generate nodes, since they are read as they stand."""
    if any(sum(card.keyword == word for card in cards) > 1 for word in ("PART", "INSTANCE")):
        raise InputError(f"the model has several parts or instances. {_FLATTEN}")
    for card in cards:
        if card.keyword == "INSTANCE" and any(float(word or 0) for row in card.rows for word in row):
            raise InputError(f"the instance is moved or rotated. {_FLATTEN}")
        local = card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R"
        if local or card.keyword in _GENERATORS or (card.keyword == "SYSTEM" and card.rows):
            raise InputError(
                f"*{card.keyword} generates or transforms part of the mesh, which is not supported. "
                "Export every node and element, in global Cartesian coordinates."
            )


def _element_type(kind: str) -> tuple[str, int]:
    if beam := re.match(r"B[23]([123])", kind):
        return "interval", 3 if beam[1] == "2" else 2
    for pattern, shapes in _FAMILIES:
        if (match := re.match(pattern, kind)) and (count := 6 if kind == "STRI65" else int(match[1])) in shapes:
            return shapes[count], count
    raise InputError(f"elements of type {kind} are not supported. Export only the solid or plane elements.")


def _ends_first(points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Abaqus lists a line's middle node second, and some exporters list it last."""
    a, b, c = points[lines.T]
    second = np.linalg.norm(c - a, axis=1) > np.linalg.norm(b - a, axis=1)
    return np.where(second[:, None], lines[:, [0, 2, 1]], lines)


def _add_surface(source: Source, card: _Card, numbers: list[np.ndarray], element_sets: _Sets) -> None:
    name = card.options["NAME"]
    by_face: dict[int, list[int]] = {}
    for row in card.rows:
        if len(row) < 2 or not re.fullmatch(r"[SE][1-6]", row[1].upper()):
            source.warnings.append(f"the surface '{name}' is left out, since it does not list faces as S1 to S6.")
            return
        by_face.setdefault(int(row[1][1]) - 1, []).extend(element_sets.expand(row[0]))
    for face, members in by_face.items():
        for block, listed in zip(source.blocks[: len(numbers)], numbers, strict=True):
            if block.shape in _FACES and (chosen := np.isin(listed, members)).any():
                shape, faces = _FACES[block.shape]
                source.blocks.append(Block(shape, block.nodes[chosen].take(faces[face], axis=1), None))
                rows = {len(source.blocks) - 1: np.arange(chosen.sum())}
                source.sets.append(ElementSet(name, None, block.dim - 1, rows))
