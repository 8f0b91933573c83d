"""Reads the mesh of an Abaqus input file.

meshio's reader knows neither the heat-transfer elements nor *SURFACE nor instances, and gmsh has none.
"""

from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from heatinv.plugin import InputError

from .abaqus_cards import Card, read_cards
from .abaqus_elements import FACES
from .abaqus_scope import FACES_PER_ELEMENT, Model, Named, Scope, rows_by_card
from .cells import vtk_layout
from .source import Block, ElementSet, Source, add_faces, sets_by_dimension

_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION"}
_TEMPERATURE = "11"  # its number among a node's degrees of freedom
_SAME_NODE = 1e-6  # of the model's size: Abaqus/CAE writes nine digits


def read_abaqus(path: Path) -> Source:
    """Read an .inp file and those that it includes."""
    cards, files = read_cards(path)
    for card in cards:
        with card.blamed():
            _refuse_unsupported(card)
    model = Model()
    assembly = _assemble(model, cards)
    points = np.vstack([np.zeros((0, 3)), *model.points])
    blocks = [_block(points, own.shape, own.nodes) for own in model.elements]
    source = Source(
        points, blocks, [], files, warnings=list(dict.fromkeys(model.warnings)), axisymmetric=model.axisymmetric
    )
    for kind in ("ELSET", "SURFACE", "NSET"):
        _add_groups(source, model, assembly, kind)
    _join_ties(source, model, assembly, [card for card in cards if card.keyword == "TIE"])
    if any(card.keyword == "MPC" for card in cards):
        source.warnings.append("*MPC is ignored, so no heat passes between the nodes that it joins.")
    return source


def _refuse_unsupported(card: Card) -> None:
    if card.keyword in _GENERATORS:
        raise InputError("it generates part of the mesh, which is not supported. Export every node and element")
    if card.keyword == "EQUATION" and any(_TEMPERATURE in row[1::3] for row in card.rows):
        raise InputError(
            "it ties temperatures together, which is not supported. For periodic faces, mesh with gmsh's `Periodic`"
        )


def _assemble(model: Model, cards: list[Card]) -> Scope:
    """Add every instance to the model, and then what lies outside them. Gives the scope of the latter."""
    parts: dict[str, list[Card]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    outside: list[Card] = []
    current = outside
    for card in cards:
        with card.blamed():
            if card.keyword in ("PART", "INSTANCE", "ASSEMBLY") and current is not outside:
                raise InputError("the part or instance before it has no *END line")
            if card.keyword == "PART":
                current = []
                if parts.setdefault(card.option("NAME").upper(), current) is not current:
                    raise InputError("another part has its name")
            elif card.keyword == "INSTANCE":
                current = []
                instances.append((card, current))
            elif card.keyword in ("ENDPART", "ENDINSTANCE"):
                current = outside
            else:
                current.append(card)
    if not instances:
        if len(parts) > 1:
            raise InputError("the model has several parts and no instance of any. Export it with its assembly.")
        return Scope(model, [card for own in (*parts.values(), outside) for card in own])
    for card, own in instances:
        with card.blamed():
            name = card.option("NAME").upper()
            part = card.option("PART")
            if part.upper() not in parts:
                raise InputError(f"there is no part '{part}'")
            if name in model.instances:
                raise InputError("another instance has its name")
        model.instances[name] = Scope(model, parts[part.upper()] + own, card)
    return Scope(model, outside)


def _block(points: np.ndarray, shape: str, nodes: np.ndarray) -> Block:
    if (nodes < 0).any():
        raise InputError("some elements use nodes that the file does not hold. Export the mesh again.")
    if shape == "interval" and nodes.shape[1] == 3:
        # Abaqus lists a line's middle node second, and some exporters list it last.
        first, second, third = points[nodes.T]
        middle_is_second = np.linalg.norm(third - first, axis=1) > np.linalg.norm(second - first, axis=1)
        nodes = np.where(middle_is_second[:, None], nodes[:, [0, 2, 1]], nodes)
    return Block(shape, nodes, vtk_layout(shape, nodes.shape[1]))


def _add_groups(source: Source, model: Model, assembly: Scope, kind: str) -> None:
    """An instance's group is called "instance.name", and by its name alone where that can mean nothing else."""
    in_instances: dict[str, list[tuple[Scope, Named]]] = {}
    for instance in model.instances.values():
        for key, group in instance.named[kind].items():
            if not group.internal:
                in_instances.setdefault(key, []).append((instance, group))
    own = {key: group for key, group in assembly.named[kind].items() if not group.internal}
    body_dim = max((block.dim for block in source.blocks), default=0)

    for key, alike in in_instances.items():
        name = alike[0][1].name
        full_names = [f"{instance.name}.{group.name}" for instance, group in alike]
        if key in own or len(model.instances) > 1:
            for full_name, (_, group) in zip(full_names, alike, strict=True):
                _add_group(source, model, kind, full_name, group.members)
        # The copies of one part are of one material, but their faces seldom share a load.
        is_one_region = kind == "ELSET" and len({instance.part for instance, _ in alike}) == 1
        if key in own:
            if kind != "NSET":
                source.warnings.append(f"'{own[key].name}' is the assembly's own. Its part's is '{full_names[0]}'.")
        elif len(alike) == 1 or is_one_region:
            _add_group(source, model, kind, name, np.concatenate([group.members for _, group in alike]))
        else:
            fault = f"stands in several instances, so write one of {', '.join(map(repr, full_names))}"
            source.sets.append(ElementSet(name, None, body_dim if kind == "ELSET" else body_dim - 1, fault=fault))
    for group in own.values():
        _add_group(source, model, kind, group.name, group.members)


def _add_group(source: Source, model: Model, kind: str, name: str, members: np.ndarray) -> None:
    index_of = {id(own): index for index, own in enumerate(model.elements)}
    if kind == "NSET":
        source.node_sets[name] = members
    elif kind == "ELSET":
        rows = [np.zeros(0, int)] * len(model.elements)
        for own, chosen in rows_by_card(model, members):
            rows[index_of[id(own)]] = chosen
        source.sets += sets_by_dimension(source.blocks, name, None, rows)
    else:
        add_faces(source, name, None, _face_corners(model, name, members))


def _face_corners(model: Model, name: str, members: np.ndarray) -> list[np.ndarray]:
    """The faces of a surface: rows of corners for each kind of them."""
    elements, faces = np.divmod(members, FACES_PER_ELEMENT)
    found = []
    for face in np.unique(faces):
        for own, rows in rows_by_card(model, elements[faces == face]):
            if own.shape not in FACES:
                continue
            if face >= len(FACES[own.shape]):
                raise InputError(
                    f"the surface '{name}' lists the face S{face + 1} of a {own.shape}, which has none such."
                )
            found.append(own.nodes[rows].take(FACES[own.shape][face], axis=1))
    return found


def _join_ties(source: Source, model: Model, assembly: Scope, ties: list[Card]) -> None:
    """Merge the nodes of tied surfaces where they match."""
    links = []
    for tie in ties:
        for row in tie.rows:
            pairs = _matching_nodes(source.points, [_nodes_of(model, assembly, word) for word in row[:2]])
            links.append(pairs)
            if not len(pairs):
                source.warnings.append(
                    f"the *TIE in {tie.place} is ignored, since its surfaces do not match node for node. "
                    "No heat passes there. Merge the instances in Abaqus, and mesh them as one part."
                )
    if not links:
        return
    one, other = np.vstack(links).T
    count = len(source.points)
    _, family = connected_components(coo_array((np.ones(len(one), bool), (one, other)), (count, count)), directed=False)
    merged = np.unique(family, return_index=True)[1][family]
    source.blocks = [Block(block.shape, merged[block.nodes], block.layout) for block in source.blocks]
    source.node_sets = {name: merged[nodes] for name, nodes in source.node_sets.items()}


def _nodes_of(model: Model, assembly: Scope, surface: str) -> np.ndarray:
    """The corners of a surface's faces, or the nodes of a surface of nodes; none of any other."""
    for kind in ("SURFACE", "NSET"):
        try:
            members = assembly.lookup(kind, surface)
        except InputError:
            continue
        if kind == "NSET":
            return members
        corners = [nodes.ravel() for nodes in _face_corners(model, surface, members)]
        return np.unique(np.concatenate([np.zeros(0, int), *corners]))
    return np.zeros(0, int)


def _matching_nodes(points: np.ndarray, surfaces: list[np.ndarray]) -> np.ndarray:
    """Rows of two nodes at one place, if every node of one of the two surfaces has such a partner."""
    if len(surfaces) == 2 and all(map(len, surfaces)):
        for one, other in (surfaces, surfaces[::-1]):
            gaps, nearest = KDTree(points[other]).query(points[one])
            if gaps.max() <= _SAME_NODE * np.ptp(points, axis=0).max():
                return np.column_stack([one, other[nearest]])
    return np.zeros((0, 2), int)
