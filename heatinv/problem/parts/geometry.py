"""The shape of the body."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from heatinv.errors import InputError
from heatinv.problem.kinds import Kind
from heatinv.problem.record import FrozenDict, Name, Number, Positive, record
from heatinv.problem.values import Value

_ROUNDING = 1e-9
_CAD_SUFFIXES = (".step", ".stp", ".iges", ".igs", ".brep")
_BOX_FACES = {2: ("left", "right", "bottom", "top"), 3: ("left", "right", "front", "back", "bottom", "top")}
# The keys that go with each way to give the body.
_OPTIONS = {
    "layers": ("shape", "inner_radius"),
    "box": ("stack",),
    "cylinder": ("axisymmetric",),
    "mesh": ("scale", "axisymmetric", "parameters"),
}


@record
class Layer:
    """One layer of a 1D body; its material is the region of the same name.

    Args:
        name: The key of its material in `Problem.region`.
        thickness: In m. It may be an `Unknown`. If all thicknesses are known, the last layer's may depend on t.
    """

    name: Name
    thickness: Annotated[Value, Kind("m", sign="positive")]


@record
class Ply:
    """One layer of a box; its material is the region of the same name.

    Args:
        name: The key of its material in `Problem.region`.
        thickness: In m.
    """

    name: Name
    thickness: Positive


@record
class Cylinder:
    """A solid cylinder, solved as a body of revolution: x is the radius and y runs along the axis.

    Args:
        radius: In m, out to the boundary "side".
        length: In m, from the boundary "bottom" to the boundary "top".
    """

    radius: Positive
    length: Positive


@record
class Geometry:
    """One of `layers`, a `box`, a `cylinder` or a `mesh` file.

    Args:
        layers: From the boundary "left" to the boundary "right".
        shape: Of the layers. In a slab x starts at 0; in a cylinder or a sphere x is the radius.
        inner_radius: In m, of a hollow cylinder or sphere. A solid one has only the boundary "right".
        box: Its lengths along x and y, or x, y and z, in m, from the origin. Its region is "body". In 2D its
            boundaries are "left" and "right" (x), and "bottom" and "top" (y). In 3D they are "left" and "right" (x),
            "front" and "back" (y), and "bottom" and "top" (z).
        stack: The layers of a `box` from "bottom" to "top", each as {"name": ..., "thickness": ...}. They take the
            place of the region "body", and their thicknesses add up to the box's last length.
        cylinder: Such as {"radius": 0.01, "length": 0.05}. Its region is "body", and its boundaries are "side",
            "bottom" and "top". It makes `axisymmetric` true.
        mesh: A mesh file or a gmsh script, whose named groups are the regions and the boundaries; or a STEP, IGES or
            BREP file, whose faces are picked by `Boundary.where`.
        scale: Metres for each length unit of the mesh, such as 1e-3 for millimetres.
        axisymmetric: Whether a 2D mesh is the section of a body of revolution, with x as the radius.
        parameters: Numbers for a gmsh script, by the names that it uses.

    Example:
        Geometry(layers=[Layer("steel", 0.01), Layer("wool", 0.05)], shape="cylinder", inner_radius=0.1)
    """

    _: KW_ONLY
    layers: tuple[Layer, ...] = ()
    shape: Literal["slab", "cylinder", "sphere"] = "slab"
    inner_radius: Annotated[Number, Field(ge=0)] = 0.0
    box: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    cylinder: Cylinder | None = None
    mesh: Path | None = None
    scale: Positive = 1.0
    axisymmetric: bool = False
    parameters: Annotated[Mapping[str, Number], AfterValidator(FrozenDict)] = field(default_factory=FrozenDict)
    stack: tuple[Ply, ...] = ()

    def __post_init__(self) -> None:
        bodies = [key for key in _OPTIONS if getattr(self, key)]
        if len(bodies) != 1:
            raise InputError("give either `layers` or `mesh`, or else a `box` or a `cylinder`")
        options = {
            "shape": self.shape != "slab",
            "inner_radius": self.inner_radius,
            "scale": self.scale != 1,
            "axisymmetric": self.axisymmetric,
            "parameters": self.parameters,
            "stack": self.stack,
        }
        for key, given in options.items():
            if given and key not in _OPTIONS[bodies[0]]:
                raise InputError(f"has no meaning with `{bodies[0]}`; remove it", (key,))
        if self.is_cad and self.parameters:
            raise InputError("are for a gmsh script, and not for a CAD file; remove them", ("parameters",))
        if self.cylinder:
            object.__setattr__(self, "axisymmetric", True)
        if self.inner_radius and self.shape == "slab":
            raise InputError('needs shape = "cylinder" or "sphere"', ("inner_radius",))
        for key in ("layers", "stack"):
            names = [layer.name for layer in getattr(self, key)]
            for index, name in enumerate(names):
                if name in names[:index]:
                    raise InputError(f"two layers are named '{name}'; give each its own name", (key, index, "name"))
        total = sum(ply.thickness for ply in self.stack)
        if self.box and self.stack and not math.isclose(total, self.box[-1], rel_tol=_ROUNDING):
            raise InputError(f"adds up to {total:g} m, but the box's last length is {self.box[-1]:g} m", ("stack",))

    @property
    def is_cad(self) -> bool:
        """Whether `mesh` is a STEP, IGES or BREP file."""
        return self.mesh is not None and self.mesh.suffix.lower() in _CAD_SUFFIXES

    @property
    def faces(self) -> tuple[str, ...] | None:
        """The names of the body's own boundaries; None if a file gives them."""
        if self.layers:
            return ("left", "right")
        if self.box:
            return _BOX_FACES[len(self.box)]
        return ("side", "bottom", "top") if self.cylinder else None

    @property
    def dimension(self) -> int | None:
        """The number of the body's coordinates; None if a file gives it."""
        if self.layers:
            return 1
        if self.box:
            return len(self.box)
        return 2 if self.cylinder else None
