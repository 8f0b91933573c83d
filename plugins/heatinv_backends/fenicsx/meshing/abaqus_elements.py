"""Abaqus's types of element, and their faces."""

import re

from heatinv.plugin import InputError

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
_LINES = {2: "interval", 3: "interval"}
# Names of element types, each with a group for the number of nodes.
_FAMILIES = (
    (r"(?:D?C{1,2}|AC)3D(\d{1,2})", _SOLIDS),
    (r"(?:DC{1,2}2D|DC{0,2}AX|CG?AX|CPEG?|CPS|DS|STRI|S|M3D|R3D|SFM3D)(\d)", _PLANES),
    (r"(?:DC{1,2}1D|T[23]D|R2D|RAX)(\d)", _LINES),
)
_AXISYMMETRIC = re.compile(r"DC{0,2}AX|CG?AX")
_WITHOUT_HEAT = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP")

# The corners of the faces S1, S2, ... of each shape.
FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetrahedron": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "hexahedron": [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
    "prism": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
}


def element_type(kind: str) -> tuple[str, int]:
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
    raise InputError(f"elements of type {kind} are not supported. Export only the solid or plane elements")


def is_axisymmetric(kind: str) -> bool:
    return bool(_AXISYMMETRIC.match(kind))


def carries_no_heat(kind: str) -> bool:
    """Whether it is one of the masses, springs and couplings of a mechanical model."""
    return bool(_WITHOUT_HEAT.match(kind))
