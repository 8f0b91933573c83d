"""A box as a plate: layers from one face to the opposite one, with an unknown load on the first."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heatinv.camera.views import face_of_box
from heatinv.problem.consistency import ABSOLUTE_ZERO
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity

_STEFAN_BOLTZMANN = 5.670374419e-8
_FEWEST_FRAMES = 8  # for the noise to be told from the signal
# A face of fixed temperature is one with so many times the conductance of the plate.
_FIXED = 1e6
_FEATURES = {
    *("mesh", "automatic mesh", "transient", "cameras", "temperature sensors", "uncertain inputs"),
    *("unknown loads", "unknown properties", "start from readings", "orthotropic conductivity", "surface film"),
    *("temperature dependence", "radiation", "graded properties", "time-dependent properties", "tables in formulas"),
    *("several regions", "contact", "contact htc", "stacked box", "switches"),
}
_UNKNOWNS = {("boundary", "flux"), ("boundary", "htc"), ("contact", "resistance")}
# A contact whose resistance is unknown is one with so many times the conductance of the plate, and a jump across it.
_NEARLY_PERFECT = 1e4
_MATERIAL = ("conductivity", "heat_capacity", "density", "specific_heat")

type Points = Mapping[str, Any]  # coordinates, and perhaps a time, that broadcast together


def objection(problem: Problem) -> str | None:
    """Why a problem with a camera is not one of a plate."""
    return next(_objections(problem), None)


def _objections(problem: Problem) -> Iterator[str]:
    geometry = problem.geometry
    if not geometry.box or not geometry.faces:
        yield "the body is no `box`"
        return
    if not problem.transient:
        yield "the case is steady"
    for feature in sorted(problem.features - _FEATURES):
        yield f"the case has {feature}"
    if len(problem.camera) != 1 or problem.camera[0].use != "fit":
        yield "the case has not just one camera, which is fitted"
    camera = problem.camera[0]
    if not camera._spans or camera.block:
        yield "the camera has a `pose`, `positions` or a `block`"
    if len(camera._clock) < _FEWEST_FRAMES:
        yield f"the film has fewer than {_FEWEST_FRAMES} frames"
    for sensor in problem.sensor:
        is_plain = (sensor.gain, sensor.offset) == (1, 0) and len(sensor.at or ()) == len(geometry.box)
        if sensor.use != "check" or not is_plain:
            yield f"'{sensor.name}' is not a plain thermometer at a point, with use = \"check\""
    axis, _ = face_of_box(geometry, camera.on)
    if any(face_of_box(geometry, name)[0] != axis for name in problem.boundary):
        yield "a side of the box is not insulated"
    along = {name for index, name in enumerate("xyz"[: len(geometry.box)]) if index != axis}
    if set(camera._spans) != along:
        yield f"the camera is not placed by {' and '.join(sorted(along))}"
    if len(problem.region) > 1 and axis != len(geometry.box) - 1:
        yield "the camera sees the edges of the layers"
    yield from _objections_to_unknown(problem, along)
    yield from _objections_to_materials(problem, axis)
    seen = problem.boundary.get(camera.on)
    if seen is not None and seen.temperature is not None:
        yield "the face that the camera sees has a given temperature"


def _objections_to_unknown(problem: Problem, along: set[str]) -> Iterator[str]:
    places = [quantity for quantity in problem.quantities.values() if quantity.unknowns]
    if len(places) != 1 or (places[0].key[0], places[0].kind) not in _UNKNOWNS:
        yield "the unknown is not just one face's `flux` or `htc`, or one contact's `resistance`"
        return
    (unknown,) = problem.unknowns.values()
    if places[0].kind == "resistance":
        if problem.sensor:
            yield "a contact's map goes with no thermometers"
        is_even = not any(own.arguments & along for own in problem.quantities.values() if not own.unknown)
        if "t" in unknown.of or not is_even or not _is_linear(problem) or "start from readings" in problem.features:
            yield "a contact's map needs a linear case, with even loads and a stated start, and cannot depend on t"
    if set(unknown.of) - {"t"} != along:
        yield f"'{unknown.name}' is not a function of {', '.join(sorted(along))}, and perhaps t"
    for key in ("basis", "size", "range", "points"):
        if getattr(unknown, key) is not None:
            yield f"'{unknown.name}' has a `{key}`"


def _is_linear(problem: Problem) -> bool:
    varies = any(own.arguments for own in problem.quantities.values() if own.kind == "htc" and not own.unknown)
    return problem.is_linear and not varies


def _objections_to_materials(problem: Problem, axis: int) -> Iterator[str]:
    for quantity in problem.quantities.values():
        if quantity.unknown:
            continue
        allowed = {"T"} if quantity.kind in _MATERIAL else set() if quantity.kind == "loss" else {"t"}
        if quantity.key[0] == "contact" or quantity.kind == "surface_resistance":
            allowed = set()
        elif quantity.key[0] != "region":
            continue
        for argument in sorted(quantity.arguments - allowed):
            yield f"`{quantity.kind}` depends on {argument}"
    ratios = set()
    for name, region in problem.region.items():
        if region.axes or region.cylindrical:
            yield "the conductivity has axes of its own"
        entries = region.conductivity if isinstance(region.conductivity, tuple) else ()
        along = [problem.quantities["region", name, "conductivity", index].value for index in range(len(entries))]
        along = [value for index, value in enumerate(along) if index != axis]
        if all(isinstance(value, float) for value in along):
            ratios.add(round(float(along[-1]) / float(along[0]), 9) if along else 1.0)  # type: ignore[arg-type]
        elif along[0] == along[-1]:
            ratios.add(1.0)
        else:
            yield "the conductivities along the face differ, and depend on T"
    if len(ratios) > 1:
        yield "the conductivities along the face have another ratio in each layer"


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

    def inflow(self, points: Points, outer: np.ndarray) -> tuple[Any, Any]:
        """The flux into the face at an outer temperature, and by how much it falls with each kelvin."""

        def value(kind: str) -> np.ndarray:
            return self.known[kind](**points, **self.level, T=outer)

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

    @cached_property
    def is_insulated(self) -> bool:
        return not self.known.keys() & {"temperature", "flux", "htc", "emissivity"}


class Plate:
    """A problem to which `objection` finds none. Depth is measured from the heated face, which has the unknown.

    If the unknown is a contact's resistance, the face in view counts as the heated one. What is then recovered in place
    of a flux is the jump in temperature across that contact.

    Attributes:
        unknown: The flux, the heat transfer coefficient or the resistance.
        behind_jump: The index of the slab behind an unknown contact; or else None.
        axes: The coordinate along the columns, then any down the rows, each with the plate's length.
        aspect: The conductivity down the rows over that along the columns.
        slabs: From the heated face to the far one.
        sees_heated: Whether the camera sees the heated face, and not the far one.
    """

    def __init__(self, problem: Problem) -> None:
        geometry = problem.geometry
        assert geometry.box and geometry.faces
        self.problem = problem
        self.unknown = next(quantity for quantity in problem.quantities.values() if quantity.unknown)
        heated = problem.camera[0].on if self.unknown.kind == "resistance" else str(self.unknown.key[1])
        self.behind_jump: int | None = None
        self._normal, self._heated_end = face_of_box(geometry, heated)
        self.thickness = geometry.box[self._normal]
        self._in_plane = [index for index in range(len(geometry.box)) if index != self._normal]
        self.axes = {"xyz"[index]: geometry.box[index] for index in self._in_plane}
        self.sees_heated = problem.camera[0].on == heated

        stack = [(ply.name, ply.thickness) for ply in geometry.stack] or [("body", self.thickness)]
        if self._heated_end:
            stack.reverse()
        before = [None, *(name for name, _ in stack[:-1])]
        self.slabs = [self._slab(*layer, earlier) for layer, earlier in zip(stack, before, strict=True)]
        if self.unknown.kind == "resistance":
            names = [name for name, _ in stack]
            self.behind_jump = max(map(names.index, problem.contact[str(self.unknown.key[1])].between))
        down = self._conductivity(stack[0][0], self._in_plane[-1])
        self.aspect = float(down(T=problem.typical_temperature) / self.slabs[0].along(T=problem.typical_temperature))
        self.heated = self._face(heated)
        self.far = self._face(geometry.faces[2 * self._normal + 1 - self._heated_end])

    def depth_of(self, point: tuple[float, ...]) -> float:
        return self.thickness - point[self._normal] if self._heated_end else point[self._normal]

    def coordinate_at(self, depths: np.ndarray) -> dict[str, np.ndarray]:
        return {"xyz"[self._normal]: self.thickness - depths if self._heated_end else depths}

    @cached_property
    def known(self) -> list[Quantity]:
        return [quantity for quantity in self.problem.quantities.values() if not quantity.unknown]

    @cached_property
    def is_linear(self) -> bool:
        """Whether one set of modes describes it at every place and time."""
        return _is_linear(self.problem)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether all that is known is the same all across the face."""
        return not any(quantity.arguments & self.axes.keys() for quantity in self.known)

    def _conductivity(self, region: str, index: int) -> Quantity:
        key = ("region", region, "conductivity")
        return self.problem.quantities.get((*key, index)) or self.problem.quantities[key]

    def _slab(self, name: str, thickness: float, before: str | None) -> Slab:
        quantities = self.problem.quantities
        own = {kind: quantities.get(("region", name, kind)) for kind in (*_MATERIAL[1:], "source", "loss", "ambient")}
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
            capacity_factors=tuple(filter(None, (own[kind] for kind in _MATERIAL[1:]))),
            source=own["source"],
            loss=float(own["loss"]()) if own["loss"] else 0.0,
            ambient=own["ambient"],
            contact=contact,
        )

    def _face(self, name: str) -> Face:
        assert self.problem.geometry.box
        known = {quantity.kind: quantity for quantity in self.known if quantity.key[:2] == ("boundary", name)}
        _, end = face_of_box(self.problem.geometry, name)
        conductivity = float(self.slabs[-1].through(T=self.problem.typical_temperature))
        return Face(
            known=known,
            level={"xyz"[self._normal]: end * self.thickness},
            film=float(known["surface_resistance"]()) if "surface_resistance" in known else 0.0,
            fixed=_FIXED * conductivity / self.thickness,
            to_kelvin=-ABSOLUTE_ZERO[self.problem.temperature_unit],
        )
