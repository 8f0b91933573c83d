"""The nodes, elements and sets of one Abaqus instance, or of the model outside all instances.

Each of these has its own numbers and its own names. Here nodes and elements go by their index in the whole model.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from heatinv.plugin import InputError

from .abaqus_cards import Card
from .abaqus_elements import carries_no_heat, element_type, is_axisymmetric
from .source import frame, real_number, whole_number

FACES_PER_ELEMENT = 6  # a member of a surface is element × this + face
_FACE = re.compile(r"[SE][1-6]")
_FLATTEN = "Write a flat input file (in Abaqus/CAE: 'Do not use parts and assemblies in input files')"


class Elements(NamedTuple):
    """Those of one *ELEMENT card."""

    shape: str
    first: int  # the index of the first of them
    nodes: np.ndarray


@dataclass
class Named:
    """A set or a surface."""

    name: str  # as first spelled; Abaqus ignores case
    internal: bool  # made by Abaqus/CAE for its own use
    parts: list[np.ndarray] = field(default_factory=list)  # a set that is defined twice holds both

    @property
    def members(self) -> np.ndarray:
        if len(self.parts) != 1:
            self.parts = [_united(self.parts)]
        return self.parts[0]


@dataclass
class Model:
    """What all scopes add to."""

    points: list[np.ndarray] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    instances: dict[str, "Scope"] = field(default_factory=dict)  # by name, in capitals
    warnings: list[str] = field(default_factory=list)
    node_count: int = 0
    element_count: int = 0
    axisymmetric: bool = False


class _Numbers(NamedTuple):
    """A scope's numbers of nodes or of elements, ascending, and the index that each stands for."""

    numbers: np.ndarray
    indices: np.ndarray

    @classmethod
    def of(cls, listed: list[int], first: int, what: str) -> "_Numbers":
        numbers, order, counts = np.unique(np.array(listed, np.int64), return_index=True, return_counts=True)
        if (counts > 1).any():
            raise InputError(f"{what} {numbers[counts.argmax()]} is defined twice. {_FLATTEN}.")
        return cls(numbers, first + order)

    def find(self, listed: np.ndarray) -> np.ndarray:
        """The indices; -1 for a number that is not in use."""
        if not len(self.numbers):
            return np.full(listed.shape, -1)
        places = np.searchsorted(self.numbers, listed).clip(max=len(self.numbers) - 1)
        return np.where(self.numbers[places] == listed, self.indices[places], -1)

    def in_range(self, first: int, last: int, step: int) -> np.ndarray:
        span = slice(np.searchsorted(self.numbers, first), np.searchsorted(self.numbers, last, "right"))
        return self.indices[span][(self.numbers[span] - first) % step == 0]


class Scope:
    """`named` holds its "NSET", "ELSET" and "SURFACE" groups, by their names in capitals."""

    def __init__(self, model: Model, cards: list[Card], instance: Card | None = None) -> None:
        """An `instance` gives the name and the placing of the `cards`, which are its part's and its own."""
        self._model = model
        self.name = instance.options.get("NAME", "") if instance else ""
        self.part = instance.options.get("PART", "").upper() if instance else ""
        self.named: dict[str, dict[str, Named]] = {"NSET": {}, "ELSET": {}, "SURFACE": {}}
        self._numbers: dict[str, _Numbers] = {}
        self._add_nodes(cards, instance)
        self._add_elements(cards)
        readers: dict[str, Callable[[Card], None]] = {
            "NSET": self._add_set,
            "ELSET": self._add_set,
            "SURFACE": self._add_surface,
        }
        for card in cards:
            if card.keyword in readers:
                with card.blamed():
                    readers[card.keyword](card)

    def lookup(self, kind: str, word: str) -> np.ndarray:
        """What a word of a data line stands for: a number or a name, either of which may follow "instance."."""
        if word.upper() in self.named[kind]:
            return self.named[kind][word.upper()].members
        if word.isdecimal() and kind in self._numbers:
            return self._by_number(kind, [whole_number(word)])
        instance, dot, rest = word.replace('"', "").partition(".")
        owner = self._model.instances.get(instance.upper())
        if dot and owner and "." not in rest:
            return owner.lookup(kind, rest)
        if not self.name and len(self._model.instances) == 1:
            return self._only_instance.lookup(kind, word)
        raise InputError(f"'{word:.80}' is used before it is defined. Export the mesh again")

    @cached_property
    def _only_instance(self) -> "Scope":
        (instance,) = self._model.instances.values()
        return instance

    def _by_number(self, kind: str, listed: list[int]) -> np.ndarray:
        found = self._numbered(kind).find(np.array(listed, np.int64))
        return found[found >= 0]

    def _numbered(self, kind: str) -> _Numbers:
        """Files that other programs write leave out INSTANCE= if there is only one."""
        own = self._numbers[kind]
        if not len(own.numbers) and not self.name and len(self._model.instances) == 1:
            return self._only_instance._numbers[kind]
        return own

    def _add(self, kind: str, name: str, members: np.ndarray, card: Card) -> None:
        group = self.named[kind].setdefault(name.upper(), Named(name, "INTERNAL" in card.options))
        group.parts.append(np.unique(members))

    def _add_nodes(self, cards: list[Card], instance: Card | None) -> None:
        model = self._model
        first = model.node_count
        numbers: list[int] = []
        origin = np.zeros(3)
        axes = np.eye(3)
        for card in cards:
            with card.blamed():
                if card.keyword == "SYSTEM":
                    origin, axes = _local_axes(card)
                if card.keyword != "NODE":
                    continue
                numbers += [whole_number(row[0]) for row in card.rows]
                points = origin + _cartesian(card) @ axes
                if "NSET" in card.options:
                    self._add("NSET", card.option("NSET"), model.node_count + np.arange(len(points)), card)
            model.points.append(_placed(points, instance) if instance else points)
            model.node_count += len(points)
        self._numbers["NSET"] = _Numbers.of(numbers, first, "node")

    def _add_elements(self, cards: list[Card]) -> None:
        model = self._model
        first = model.element_count
        numbers: list[int] = []
        for card in cards:
            if card.keyword != "ELEMENT":
                continue
            with card.blamed():
                kind = "".join(card.option("TYPE").upper().split())
                count = 0
                if not carries_no_heat(kind):
                    shape, nodes_each = element_type(kind)
                    table = _element_table(card, nodes_each)
                    numbers += table[:, 0].tolist()
                    model.elements.append(
                        Elements(shape, model.element_count, self._numbers["NSET"].find(table[:, 1:]))
                    )
                    model.axisymmetric |= is_axisymmetric(kind)
                    count = len(table)
                if "ELSET" in card.options:
                    self._add("ELSET", card.option("ELSET"), model.element_count + np.arange(count), card)
            model.element_count += count
        self._numbers["ELSET"] = _Numbers.of(numbers, first, "element")

    def _owner(self, card: Card) -> "Scope":
        """The scope whose numbers a set lists."""
        if "INSTANCE" not in card.options:
            return self
        name = card.option("INSTANCE")
        if name.upper() == self.name.upper():
            return self
        if name.upper() not in self._model.instances:
            raise InputError(f"there is no instance '{name}'")
        return self._model.instances[name.upper()]

    def _add_set(self, card: Card) -> None:
        kind = card.keyword
        owner = self._owner(card)
        words = {word for row in card.rows for word in row if word}
        if kind == "NSET" and "ELSET" in card.options:
            chosen = owner.lookup("ELSET", card.option("ELSET"))
            parts = [own.nodes[rows].ravel() for own, rows in rows_by_card(self._model, chosen)]
        elif "GENERATE" in card.options:
            parts = [owner._numbered(kind).in_range(*limits) for limits in set(map(_limits, card.rows))]
        else:
            parts = [owner._by_number(kind, [whole_number(word) for word in words if word.isdecimal()])]
            for word in sorted(word for word in words if not word.isdecimal()):
                is_own = word.upper() in self.named[kind] and word.upper() not in owner.named[kind]
                parts.append((self if is_own else owner).lookup(kind, word))
        self._add(kind, card.option(kind), _united(parts), card)

    def _add_surface(self, card: Card) -> None:
        name = card.option("NAME")
        if card.options.get("TYPE", "").upper() == "NODE":
            self._add("NSET", name, _united([self.lookup("NSET", row[0]) for row in card.rows]), card)
        elif all(len(row) > 1 and _FACE.fullmatch(row[1].upper()) for row in card.rows):
            listed = dict.fromkeys((row[0], int(row[1][1]) - 1) for row in card.rows)
            faces = [self.lookup("ELSET", word) * FACES_PER_ELEMENT + face for word, face in listed]
            self._add("SURFACE", name, _united(faces), card)
        else:
            self._model.warnings.append(f"the surface '{name}' is left out, since it does not list faces as S1 to S6.")


def rows_by_card(model: Model, chosen: np.ndarray) -> list[tuple[Elements, np.ndarray]]:
    """Each card that has some of the `chosen` elements, which are ascending, with their rows in it."""
    firsts = [own.first for own in model.elements]
    parts = np.split(chosen, np.searchsorted(chosen, firsts[1:])) if firsts else []
    return [(own, part - own.first) for own, part in zip(model.elements, parts, strict=True) if len(part)]


def _united(parts: list[np.ndarray]) -> np.ndarray:
    return np.unique(np.concatenate([np.zeros(0, np.int64), *parts]))


def _limits(row: list[str]) -> tuple[int, int, int]:
    if len(row) not in (2, 3):
        raise InputError("GENERATE needs the first number, the last, and perhaps a step")
    first, last, step = map(whole_number, [*row, "1"][:3])
    if last < first or step < 1:
        raise InputError(f"it generates from {first} to {last} in steps of {step}")
    return first, last, step


def _element_table(card: Card, nodes_each: int) -> np.ndarray:
    """Rows of an element's number and its nodes, which may run over several lines."""
    if "OFFSET" in card.options:
        raise InputError("OFFSET generates nodes, which is not supported. Export every node")
    table = []
    row: list[int] = []
    for words in card.rows:
        row += map(whole_number, words)
        if len(row) > nodes_each + 1:
            break
        if len(row) == nodes_each + 1:
            table.append(row)
            row = []
    if row:
        raise InputError(f"element {row[0]} does not have {nodes_each} nodes")
    return np.array(table, np.int64).reshape(-1, nodes_each + 1)


def _reals(words: list[str], count: int) -> list[float]:
    """So many numbers; those left out are zero."""
    return [real_number(word) for word in words[:count]] + [0.0] * (count - len(words))


def _cartesian(card: Card) -> np.ndarray:
    points = np.array([_reals(row[1:], 3) for row in card.rows]).reshape(-1, 3)
    system = card.options.get("SYSTEM", "R").upper()
    if system == "R":
        return points
    if system != "C":
        raise InputError(f"SYSTEM={system} is not supported. Export the nodes in Cartesian coordinates")
    radius, angle, z = points.T
    return np.column_stack([radius * np.cos(np.radians(angle)), radius * np.sin(np.radians(angle)), z])


def _local_axes(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """The origin of a *SYSTEM, and its axes as rows. It gives the origin, a point on x, and one in the x-y plane."""
    first, second = [*card.rows, [], []][:2]
    origin, on_x = np.reshape(_reals(first, 6), (2, 3))
    if len(first) <= 3:
        return origin, np.eye(3)
    if second:
        return origin, frame(on_x - origin, _reals(second, 3) - origin)
    # The z axis stays as it is.
    z, x, y = frame(np.array([0.0, 0, 1]), on_x - origin)
    return origin, np.array([x, y, z])


def _placed(points: np.ndarray, instance: Card) -> np.ndarray:
    """An instance is shifted first, and then turned by some degrees about the line through two points."""
    with instance.blamed():
        if len(instance.rows) > 2 or any(len(row) > 3 for row in instance.rows[:1]):
            raise InputError("it should have a line for its shift, and then one for its rotation")
        shift, turn = [*instance.rows, [], []][:2]
        points = points + _reals(shift, 3)
        *ends, angle = _reals(turn, 7)
        if not angle or not len(points):
            return points
        start, end = np.reshape(ends, (2, 3))
        length = np.linalg.norm(end - start)
        if not length:
            raise InputError("its axis of rotation has no length")
        return start + Rotation.from_rotvec((end - start) / length * (angle % 360), degrees=True).apply(points - start)
