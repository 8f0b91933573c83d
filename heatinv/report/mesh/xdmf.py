"""Reads the XDMF files that a backend has written for ParaView: one mesh, and one value at each node in time."""

import math
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

# Finding the surface of more cells would take over ten seconds and a gigabyte.
MOST_CELLS = 5_000_000
_MOST_SNAPSHOTS = 25  # each adds a value for every node to the page


class Field(NamedTuple):
    cell_type: str  # as XDMF names it, in lower case, such as "triangle_6"
    cells: np.ndarray  # cells by nodes
    points: np.ndarray  # nodes by coordinates, in m
    times: np.ndarray
    values: np.ndarray  # times by nodes


def read_field(path: Path) -> Field:
    """Of many snapshots, every n-th is read, and the last always.

    Raises:
        ValueError: If the file is not of this kind, or its mesh is too large.
    """
    import h5py

    root = ElementTree.parse(path).getroot()
    topology = _child(root, ".//Topology")
    if int(topology.get("NumberOfElements", 0)) > MOST_CELLS:
        raise ValueError(f"the mesh has over {MOST_CELLS:,} cells")
    snapshots = root.findall(".//Grid[Attribute]")
    if not snapshots:
        raise ValueError(f"{path.name} holds no values")
    snapshots = snapshots[:: -math.ceil(len(snapshots) / _MOST_SNAPSHOTS)][::-1]
    with h5py.File(path.with_suffix(".h5")) as file:

        def array(parent: Element) -> np.ndarray:
            return file[(_child(parent, "DataItem").text or "").partition(":")[2]][()]

        points = array(_child(root, ".//Geometry"))
        values = [array(_child(snapshot, "Attribute")).reshape(len(points)) for snapshot in snapshots]
        times = [float(_child(snapshot, "Time").attrib["Value"]) for snapshot in snapshots]
        return Field(
            topology.attrib["TopologyType"].lower(), array(topology), points, np.array(times), np.array(values)
        )


def _child(parent: Element, path: str) -> Element:
    found = parent.find(path)
    if found is None:
        raise ValueError(f"the file has no {path.lstrip('./')}")
    return found
