"""Why a problem with a camera cannot take the fast path."""

import math
from collections.abc import Iterator, Mapping, Set
from typing import TYPE_CHECKING

import numpy as np

from heatinv.camera.flat.plate import MATERIAL, Plate, have_fixed_modes
from heatinv.camera.views import face_of_box
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import separated

if TYPE_CHECKING:
    from heatinv.camera.flat.skin import Skin

_FEWEST_FRAMES = 8  # for the noise to be told from the signal
_FEATURES = {
    *("mesh", "automatic mesh", "transient", "cameras", "temperature sensors", "uncertain inputs"),
    *("unknown loads", "unknown properties", "start from readings", "orthotropic conductivity", "surface film"),
    *("temperature dependence", "radiation", "graded properties", "time-dependent properties", "tables in formulas"),
    *("several regions", "contact", "contact htc", "stacked box", "switches", "faces by position"),
}
_UNKNOWNS = {("boundary", "flux"), ("boundary", "htc"), ("contact", "resistance")}
# Frames that heat must take to cross a skin. The mesh's face is linear between frames, and its kinks must die out.
_FRAMES_TO_CROSS = 2.0
_BEYOND_THE_VIEW = 0.05  # of the span between the outermost pixels' centres, since they reach further
_OF_WALLS = {"htc", "ambient", "emissivity", "surroundings"}
_MOST_BIOT = 0.5  # h d / k of a wall. Its correction is rough, and is about this share of the flux at the rim.
_MOST_SQUARES = 600  # as wide as a skin is deep, on its face. The mesh must resolve each.


class Objection(Exception):
    """Its text is a clause that gives the reason. Some reasons show only once the film is read or inverted."""


def _raise_first(reasons: Iterator[str]) -> None:
    for reason in reasons:
        raise Objection(reason)


def check_film(problem: Problem) -> None:
    """What must hold whatever the body's shape is."""
    _raise_first(_objections_to_film(problem))


def check_box(problem: Problem) -> None:
    """What else must hold for the whole body to be a plate."""
    _raise_first(_objections_to_box(problem))


def check_skin(problem: Problem, skin: "Skin") -> None:
    """What else must hold for a skin to be one."""
    _raise_first(_objections_to_skin(problem, skin))


def sees_unknown(problem: Problem) -> bool:
    face = ("boundary", problem.camera[0].on)
    return all(quantity.key[:2] == face for quantity in problem.quantities.values() if quantity.unknown)


def _objections_to_film(problem: Problem) -> Iterator[str]:
    if not problem.transient:
        yield "the case is steady"
    for feature in sorted(problem.features - _FEATURES):
        yield f"the case has {feature}"
    if problem.geometry.axisymmetric:
        yield "the body is one of revolution"
    if len(problem.camera) != 1 or problem.camera[0].use != "fit":
        yield 'the case does not have exactly one camera, with use = "fit"'
    camera = problem.camera[0]
    if not camera._spans or camera.block:
        yield "the camera has a `pose`, `positions` or a `block`"
    if len(camera._clock) < _FEWEST_FRAMES:
        yield f"the film has fewer than {_FEWEST_FRAMES} frames"
    for sensor in problem.sensor:
        is_plain = (sensor.gain, sensor.offset) == (1, 0) and len(sensor.at or ()) == len(camera._spans) + 1
        if sensor.use == "calibrate" or not is_plain:
            yield f"'{sensor.name}' is not a plain thermometer at a point"
        if sensor.use == "fit" and not (sees_unknown(problem) and _is_in_view(sensor.at or (), camera._spans)):
            yield f"'{sensor.name}' is fitted, and may tell what the camera cannot"
    yield from _objections_to_unknown(problem, set(camera._spans))
    seen = problem.boundary.get(camera.on)
    if seen is not None and seen.temperature is not None:
        yield "the face that the camera sees has a given temperature"


def _is_in_view(point: tuple[float, ...], spans: Mapping[str, tuple[float, float]]) -> bool:
    along = dict(zip("xyz", point, strict=False))
    return all(
        abs(along.get(axis, np.inf) - np.mean(ends)) <= (0.5 + _BEYOND_THE_VIEW) * np.ptp(ends)
        for axis, ends in spans.items()
    )


def _objections_to_box(problem: Problem) -> Iterator[str]:
    geometry = problem.geometry
    if not geometry.box:
        yield "the body is no `box`"
        return
    if "faces by position" in problem.features:
        yield "a boundary has a `where`"
    camera = problem.camera[0]
    axis, _ = face_of_box(geometry, camera.on)
    for quantity in problem.quantities.values():
        if (
            quantity.unknown
            and quantity.key[0] == "boundary"
            and face_of_box(geometry, str(quantity.key[1]))[0] != axis
        ):
            yield "the unknown is on a side of the box"
    along = {name for index, name in enumerate("xyz"[: len(geometry.box)]) if index != axis}
    if set(camera._spans) != along:
        yield f"the camera is not placed by {' and '.join(sorted(along))}"
    if len(problem.region) > 1 and axis != len(geometry.box) - 1:
        yield "the camera sees the edges of the layers"
    yield from _objections_to_materials(problem, axis, problem.region.keys())
    yield from _objections_to_walls(Plate(separated(problem)[0]))


def _objections_to_walls(plate: Plate) -> Iterator[str]:
    problem = plate.problem
    temperature = problem.typical_temperature
    resistance = sum(slab.thickness / float(slab.through(T=temperature)) for slab in plate.slabs)
    for face, _ in plate.walls:
        name = next(iter(face.known.values())).key[1]
        if plate.behind_jump is not None:
            yield f"a contact's map needs insulated sides, and '{name}' is not"
        if face.known.keys() - _OF_WALLS or any(own.arguments - {"t", "T"} for own in face.known.values()):
            yield f"the side '{name}' has more than even convection and radiation"
        if face.conductance({"t": problem.start}, temperature) * resistance > _MOST_BIOT:
            yield f"the side '{name}' exchanges too much heat"


def _objections_to_skin(problem: Problem, skin: "Skin") -> Iterator[str]:
    camera = problem.camera[0]
    yield from _objections_to_materials(problem, skin.normal, {skin.region})
    if camera.corners is not None and not skin.is_rectangle:
        yield "the camera has `corners`, and the face is no rectangle"
    plate = Plate(separated(problem)[0], skin)
    yield from _objections_to_walls(plate)
    widths = plate.spreading_depth * np.sqrt([1.0, plate.aspect])
    squares = math.prod((high - low) / width for (low, high), width in zip(skin.spans.values(), widths, strict=False))
    if squares > _MOST_SQUARES:
        yield f"the uniform layer under '{camera.on}' is too thin for the size of that face"
    if plate.crossing_time < _FRAMES_TO_CROSS * np.median(np.diff(camera._clock)):
        yield f"heat crosses the uniform layer under '{camera.on}' within {_FRAMES_TO_CROSS:g} frames"


def _objections_to_unknown(problem: Problem, along: set[str]) -> Iterator[str]:
    places = [quantity for quantity in problem.quantities.values() if quantity.unknowns]
    if len(places) != 1 or (places[0].key[0], places[0].kind) not in _UNKNOWNS:
        yield "the unknown is not just one face's `flux` or `htc`, or one contact's `resistance`"
        return
    (unknown,) = problem.unknowns.values()
    if places[0].kind == "resistance":
        if problem.sensor:
            yield "a contact's map goes with no thermometers"
        known = [own for own in problem.quantities.values() if not own.unknown]
        is_even = not any(own.arguments & along for own in known)
        if "t" in unknown.of or not is_even or not have_fixed_modes(known) or "start from readings" in problem.features:
            yield "a contact's map needs a linear case, with even loads and a stated start, and cannot depend on t"
    if set(unknown.of) - {"t"} != along:
        yield f"'{unknown.name}' is not a function of {', '.join(sorted(along))}, and perhaps t"
    for key in ("basis", "size", "range", "points"):
        if getattr(unknown, key) is not None:
            yield f"'{unknown.name}' has a `{key}`"


def _objections_to_materials(problem: Problem, axis: int, regions: Set[str]) -> Iterator[str]:
    """Of these regions, and of the contacts between them."""
    face = ("boundary", problem.camera[0].on)
    for quantity in problem.quantities.values():
        is_of_plate = len(regions) == len(problem.region) or quantity.key[:2] in (
            face,
            *(("region", own) for own in regions),
        )
        if quantity.unknown or not is_of_plate:
            continue
        allowed = {"T"} if quantity.kind in MATERIAL else set() if quantity.kind == "loss" else {"t"}
        if quantity.key[0] == "contact" or quantity.kind == "surface_resistance":
            allowed = set()
        elif quantity.key[0] != "region":
            continue
        for argument in sorted(quantity.arguments - allowed):
            yield f"`{quantity.kind}` depends on {argument}"
    ratios = set()
    for name in regions:
        region = problem.region[name]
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
