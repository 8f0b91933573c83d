"""A box, or a body's skin, as a plate: layers from one face to the opposite one, with an unknown on the first."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from heatinv.camera.views import box_outline, edges_of, face_of_box
from heatinv.problem.consistency import ABSOLUTE_ZERO
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity

if TYPE_CHECKING:
    from heatinv.camera.flat.skin import Skin

_STEFAN_BOLTZMANN = 5.670374419e-8
# A face of fixed temperature is one with so many times the conductance of the plate.
_FIXED = 1e6
# A contact whose resistance is unknown is one with so many times the conductance of the plate, and a jump across it.
_NEARLY_PERFECT = 1e4
_ON_THE_FACE = 1e-4  # of the thickness
MATERIAL = ("conductivity", "heat_capacity", "density", "specific_heat")

type Points = Mapping[str, Any]  # coordinates, and perhaps a time, that broadcast together


def have_fixed_modes(known: Iterable[Quantity]) -> bool:
    """Whether these quantities let one set of modes describe a plate at every place and time."""
    return not any(
        "T" in own.arguments or own.kind == "emissivity" or (own.kind == "htc" and own.arguments) for own in known
    )


@dataclass(frozen=True, eq=False)
class Slab:
    """One layer. `contact` is the conductance to the layer before, in W/(m²·K); None if they are joined."""

    thickness: float
    through: Quantity
    along: Quantity  # the conductivity along the plate's columns
    capacity_factors: tuple[Quantity, ...]
    source: Quantity | None
    loss: float
    ambient: Quantity | None
    contact: float | None

    def capacity(self, temperatures: np.ndarray) -> np.ndarray:
        return np.prod([factor(T=temperatures) for factor in self.capacity_factors], axis=0)


@dataclass(frozen=True, eq=False)
class Face:
    """The known conditions of one face, at the coordinate `level`. They act on the outer side of any film."""

    known: Mapping[str, Quantity]
    level: Mapping[str, float]
    film: float  # m²·K/W
    fixed: float  # W/(m²·K), the conductance that holds a given temperature
    to_kelvin: float
    # Under a skin: the temperature at a time, on cells of a shape.
    underside: Callable[[float, tuple[int, ...]], np.ndarray] | None = None

    def inflow(self, points: Points, outer: np.ndarray) -> tuple[Any, Any]:
        """The flux into the face at an outer temperature, and by how much it falls with each kelvin."""

        def value(kind: str) -> np.ndarray:
            return self.known[kind](**points, **self.level, T=outer)

        if self.underside:
            return self.fixed * (self.underside(points["t"], outer.shape) - outer), self.fixed
        if "temperature" in self.known:
            return self.fixed * (value("temperature") - outer), self.fixed
        flux: Any = value("flux") if "flux" in self.known else 0.0
        conductance: Any = 0.0
        if "htc" in self.known:
            conductance = value("htc")
            flux = flux + conductance * (value("ambient") - outer)
        if "emissivity" in self.known:
            far = value("surroundings" if "surroundings" in self.known else "ambient") + self.to_kelvin
            strength = _STEFAN_BOLTZMANN * value("emissivity")
            kelvin = outer + self.to_kelvin
            flux = flux + strength * (far**4 - kelvin**4)
            conductance = conductance + 4 * strength * kelvin**3
        return flux, conductance

    def conductance(self, points: Points, temperature: float) -> float:
        """Its mean over the points."""
        return self.fixed if self.underside else float(np.mean(self.inflow(points, np.array(temperature))[1]))

    @cached_property
    def is_insulated(self) -> bool:
        return not self.underside and not self.known.keys() & {"temperature", "flux", "htc", "emissivity"}


class Plate:
    """A problem that `objections` lets pass. Depth is measured from the heated face, which has the unknown.

    If the unknown is a contact's resistance, the face in view counts as the heated one. What is then recovered in place
    of a flux is the jump in temperature across that contact.

    Attributes:
        unknown: The flux, the heat transfer coefficient or the resistance.
        behind_jump: The index of the slab behind an unknown contact; or else None.
        axes: The coordinate along the columns, then any down the rows, each with the plate's two ends.
        outline: The body's. `facets` are those of the face in view.
        walls: Each side wall that has conditions, with its edges on the heated face, as `along_face` gives them.
        aspect: The conductivity down the rows over that along the columns.
        slabs: From the heated face to the far one.
        sees_heated: Whether the camera sees the heated face, and not the far one.
    """

    def __init__(self, problem: Problem, skin: "Skin | None" = None) -> None:
        """With a `skin`, the far face lacks its `underside` as yet."""
        self.problem = problem
        self.skin = skin
        self.unknown = next(quantity for quantity in problem.quantities.values() if quantity.unknown)
        heated = problem.camera[0].on if self.unknown.kind == "resistance" else str(self.unknown.key[1])
        self.sees_heated = problem.camera[0].on == heated
        far, stack = self._place_skin(skin) if skin else self._place_box(heated)
        self._in_plane = ["xyz".index(axis) for axis in self.axes]

        before = [None, *(name for name, _ in stack[:-1])]
        self.slabs = [self._slab(*layer, earlier) for layer, earlier in zip(stack, before, strict=True)]
        self.behind_jump: int | None = None
        if self.unknown.kind == "resistance":
            names = [name for name, _ in stack]
            self.behind_jump = max(map(names.index, problem.contact[str(self.unknown.key[1])].between))
        down = self._conductivity(stack[0][0], self._in_plane[-1])
        self.aspect = float(down(T=problem.typical_temperature) / self.slabs[0].along(T=problem.typical_temperature))
        self.heated = self._face(heated, 0.0)
        self.far = self._face(far, self.thickness)
        self.facets = self.outline[problem.camera[0].on]
        self.walls = list(self._walls(name for name in problem.boundary if name not in (heated, far)))

    def _walls(self, names: Iterable[str]) -> Iterator[tuple[Face, np.ndarray]]:
        for name in names:
            edges = edges_of(self.outline[name])
            is_on_rim = (np.abs(edges[..., self._normal] - self._level) < _ON_THE_FACE * self.thickness).all(axis=1)
            face = self._face(name, 0.0)
            if is_on_rim.any() and not face.is_insulated:
                yield face, self.along_face(edges[is_on_rim])

    def along_face(self, points: np.ndarray) -> np.ndarray:
        """Points with only their coordinates along the face, that down the rows first."""
        return points[..., self._in_plane[::-1]]

    def _place_box(self, heated: str) -> tuple[str | None, list[tuple[str, float]]]:
        """Returns the far face, and the regions with their thicknesses from the heated face on."""
        geometry = self.problem.geometry
        assert geometry.box and geometry.faces
        self._normal, end = face_of_box(geometry, heated)
        self.thickness = geometry.box[self._normal]
        self._level = end * self.thickness
        self._inwards = -1 if end else 1
        self.axes = {"xyz"[index]: (0.0, length) for index, length in enumerate(geometry.box) if index != self._normal}
        self.outline = box_outline(geometry)
        stack = [(ply.name, ply.thickness) for ply in geometry.stack] or [("body", self.thickness)]
        return geometry.faces[2 * self._normal + 1 - end], stack[:: self._inwards]

    def _place_skin(self, skin: "Skin") -> tuple[str | None, list[tuple[str, float]]]:
        self._normal = skin.normal
        self.thickness = skin.depth
        self._level = skin.level
        self._inwards = skin.inwards
        # The plate goes on beyond any other rim, with the face's mirror image.
        self.axes = skin.spans if skin.is_rectangle else dict.fromkeys(skin.spans, (-np.inf, np.inf))
        self.outline = skin.shape.outline
        return None, [(skin.region, skin.depth)]

    def depth_of(self, point: tuple[float, ...]) -> float:
        return self._inwards * (point[self._normal] - self._level)

    def coordinate_at(self, depths: Any) -> dict[str, Any]:
        return {"xyz"[self._normal]: self._level + self._inwards * depths}

    @cached_property
    def spreading_depth(self) -> float:
        """The first slab's thickness, stretched so that it conducts alike in depth and along the columns."""
        slab = self.slabs[0]
        temperature = self.problem.typical_temperature
        return slab.thickness * float(np.sqrt(slab.along(T=temperature) / slab.through(T=temperature)))

    @cached_property
    def crossing_time(self) -> float:
        """d² / α of the first slab."""
        slab = self.slabs[0]
        temperature = np.array(self.problem.typical_temperature)
        return slab.thickness**2 * float(slab.capacity(temperature) / slab.through(T=temperature))

    @cached_property
    def known(self) -> list[Quantity]:
        """The known quantities that act within the plate and on its two faces."""
        places = {key[:2] for key in self.problem.quantities if key[0] != "boundary"}
        if self.skin:
            places = {("initial", "temperature"), ("region", self.skin.region)}
        within = [own for own in self.problem.quantities.values() if own.key[:2] in places and not own.unknown]
        return [*within, *self.heated.known.values(), *self.far.known.values()]

    @cached_property
    def is_linear(self) -> bool:
        return have_fixed_modes(self.known)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether all that is known is the same all across the face."""
        return not any(quantity.arguments & self.axes.keys() for quantity in self.known)

    def _conductivity(self, region: str, index: int) -> Quantity:
        key = ("region", region, "conductivity")
        return self.problem.quantities.get((*key, index)) or self.problem.quantities[key]

    def _slab(self, name: str, thickness: float, before: str | None) -> Slab:
        quantities = self.problem.quantities
        own = {kind: quantities.get(("region", name, kind)) for kind in (*MATERIAL[1:], "source", "loss", "ambient")}
        contact = None
        for label, between in self.problem.contact.items():
            if set(between.between) != {name, before}:
                continue
            htc = quantities.get(("contact", label, "htc"))
            if self.unknown.key[:2] == ("contact", label):
                conductivity = self._conductivity(name, self._normal)(T=self.problem.typical_temperature)
                contact = _NEARLY_PERFECT * float(conductivity) / self.thickness
            else:
                contact = float(htc() if htc else 1 / quantities["contact", label, "resistance"]())
        return Slab(
            thickness=thickness,
            through=self._conductivity(name, self._normal),
            along=self._conductivity(name, self._in_plane[0]),
            capacity_factors=tuple(filter(None, (own[kind] for kind in MATERIAL[1:]))),
            source=own["source"],
            loss=float(own["loss"]()) if own["loss"] else 0.0,
            ambient=own["ambient"],
            contact=contact,
        )

    def _face(self, name: str | None, depth: float) -> Face:
        quantities = self.problem.quantities.values()
        known = {own.kind: own for own in quantities if own.key[:2] == ("boundary", name) and not own.unknown}
        if "flux" in known and isinstance(known["flux"].value, float) and known["flux"].value == 0:
            del known["flux"]  # It only says that the face is insulated.
        conductivity = float(self.slabs[-1].through(T=self.problem.typical_temperature))
        return Face(
            known=known,
            level=self.coordinate_at(depth),
            film=float(known["surface_resistance"]()) if "surface_resistance" in known else 0.0,
            fixed=_FIXED * conductivity / self.thickness,
            to_kelvin=-ABSOLUTE_ZERO[self.problem.temperature_unit],
        )
