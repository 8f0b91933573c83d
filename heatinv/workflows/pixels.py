"""Cameras on any backend: their pixels become sensors before the fit, and films again after it."""

from dataclasses import replace
from typing import NamedTuple

from heatinv.camera.blocks import Blocks, with_blocks
from heatinv.camera.footage import Footage
from heatinv.camera.views import Outline, box_outline
from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.model.capabilities import Spatial
from heatinv.model.protocols import Context, Model
from heatinv.problem.experiments import Experiments, parts_of, within
from heatinv.problem.parts import Sensor, Time
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import separated
from heatinv.workflows.result import Result
from heatinv.workflows.selection import Plugins


class Cameras(NamedTuple):
    stated: Problem  # with its cameras
    blocks: dict[str, list[Blocks]]  # by experiment


def with_pixels(case: Case, context: Context, most_blocks: int | None = None) -> tuple[Case, Cameras]:
    """The case with sensors in place of its cameras, and the blocks of pixels that those stand for."""
    cameras: dict[str, list[Blocks]] = {}
    if "cameras" not in case.problem.features:
        return case, Cameras(case.problem, cameras)
    parts = dict(parts_of(case.problem))
    for label, part in parts.items():
        if not part.camera:
            continue
        with within(label):
            outline = _outline(replace(case, problem=part), context)
            with context.progress("Reading the frames"), context.ranks.together():
                films = [Footage(part, index) for index in range(len(part.camera))]
                cameras[label] = [Blocks(footage, outline, most_blocks) for footage in films]
            parts[label] = with_blocks(part, cameras[label])
        has_map = any(set(unknown.of) & set("xyzs") for unknown in part.unknowns.values())
        for blocks in cameras[label]:
            for warning in blocks.warnings(has_map):
                context.warn(warning)
    problem = Experiments(parts, case.problem.title) if isinstance(case.problem, Experiments) else parts[""]
    return replace(case, problem=problem), Cameras(case.problem, cameras)


def _outline(case: Case, context: Context) -> Outline:
    """The body's surface, with the faces that the cameras see. Only a box's is known without a mesh."""
    problem = case.problem
    geometry = problem.geometry
    faces = dict.fromkeys(camera.on for camera in problem.camera)
    picked = {name for name, boundary in problem.boundary.items() if boundary.where}
    if geometry.box and not picked & faces.keys():
        return box_outline(geometry)
    survey = separated(seen_by_means(problem, list(faces)))[0]
    try:
        _, model = surveyed(replace(case, problem=survey), context)
    except InputError as error:
        if error.key[:1] != ("sensor",) or error.key[2:] != ("on",):
            raise
        face = list(faces)[int(error.key[1])]
        index = next(index for index, camera in enumerate(problem.camera) if camera.on == face)
        raise InputError(error.message, ("camera", index, "on")) from None
    if not isinstance(model, Spatial):
        raise InputError("needs a backend that can tell the shape of the body", ("camera", 0))
    return model.outline()


def surveyed(case: Case, context: Context) -> tuple[Plugins, Model]:
    """A model that is only asked for the body's shape. Its warnings are dropped, as later models repeat them."""
    quiet = Context(context.ranks, context.allow_commands, folder=context.folder, display=context.display)
    plugins = Plugins.of(replace(case, strategy=None), quiet, inverse=False)
    return plugins, plugins.build(case.problem, quiet)


def seen_by_means(problem: Problem, faces: list[str]) -> Problem:
    """The same body with one sensor on each of these faces, and no others."""
    sensors = tuple(Sensor(on=face) for face in faces)
    if problem.initial is None:
        return replace(problem, camera=(), sensor=sensors)
    end = max(float(camera._clock[-1]) for camera in problem.camera)
    time = None if problem.data else Time(end=end, step=end - problem.start)
    temperature = problem.typical_temperature if problem.initial.rule else problem.initial.temperature
    initial = replace(problem.initial, temperature=temperature, period=None, time=problem.start)
    return replace(problem, camera=(), sensor=sensors, time=time, initial=initial)


def with_films(result: Result, cameras: Cameras) -> Result:
    """The result with a film in place of each camera's sensors."""
    if not cameras.blocks:
        return result
    sensors = dict(result.sensors)
    films = {}
    sides = {}
    for label, own in cameras.blocks.items():
        prefix = f"{label}." if label else ""
        for blocks in own:
            names = [str(sensor.name) for sensor in blocks.sensors]
            film = blocks.film(result.times, {name: sensors.pop(prefix + name) for name in names})
            films[prefix + film.name] = replace(film, name=prefix + film.name)
            sides[prefix + film.name] = {"block": blocks.side, "blocks": len(names)}
    choices = {**result.choices, "backend": {**result.choices["backend"], "cameras": sides}}
    live = result._live and replace(result._live, problem=separated(cameras.stated)[0])
    return replace(result, sensors=sensors, cameras=films, choices=choices, _live=live)
