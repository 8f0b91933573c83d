"""The shape of the body."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from heatinv.errors import InputError
from heatinv.problem.kinds import Kind
from heatinv.problem.record import FrozenDict, Name, Number, Positive, record
from heatinv.problem.values import Value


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
class Geometry:
    """Either `layers`, from left to right, or a `mesh` file.

    Args:
        layers: From the boundary "left" to the boundary "right".
        shape: Of the layers. In a slab x starts at 0; in a cylinder or a sphere x is the radius.
        inner_radius: In m, of a hollow cylinder or sphere. A solid one has only the boundary "right".
        mesh: A mesh file or a gmsh script, whose named groups are the regions and the boundaries.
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
    mesh: Path | None = None
    scale: Positive = 1.0
    axisymmetric: bool = False
    parameters: Annotated[Mapping[str, Number], AfterValidator(FrozenDict)] = field(default_factory=FrozenDict)

    def __post_init__(self) -> None:
        if bool(self.layers) == (self.mesh is not None):
            raise InputError("give either `layers` or `mesh`")
        if self.layers:
            chosen = "layers"
            misplaced = {"scale": self.scale != 1, "axisymmetric": self.axisymmetric, "parameters": self.parameters}
        else:
            chosen = "mesh"
            misplaced = {"shape": self.shape != "slab", "inner_radius": self.inner_radius}
        for key, given in misplaced.items():
            if given:
                raise InputError(f"has no meaning with `{chosen}`; remove it", (key,))
        if self.inner_radius and self.shape == "slab":
            raise InputError('needs shape = "cylinder" or "sphere"', ("inner_radius",))
        names = [layer.name for layer in self.layers]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise InputError(f"two layers are named '{name}'; give each its own name", ("layers", index, "name"))
