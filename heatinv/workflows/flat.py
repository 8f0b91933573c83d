"""A run on the fast path for a flat body under a camera."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.analysis.diagnostics import missed_checks
from heatinv.analysis.record import Live, Recovered
from heatinv.analysis.verdicts import verdicts
from heatinv.camera.flat.answer import Answer
from heatinv.camera.flat.inversion import Inversion
from heatinv.camera.flat.maps import ISOLATED, Map, solve_for_map
from heatinv.camera.flat.plate import Plate
from heatinv.camera.flat.skin import Skin
from heatinv.camera.flat.team import Team, pieces
from heatinv.camera.footage import left_out_warnings
from heatinv.camera.views import Outline, box_outline
from heatinv.io.hashing import hash_ahead, hashes
from heatinv.model.protocols import Context
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import moved, separated
from heatinv.workflows.result import Result
from heatinv.workflows.routes import FLAT

_TOO_NOISY = 1.5  # times the noise: a misfit or a scatter beyond this draws a warning
_LEAST_MISFIT = 5e-3  # of the readings' span; a smaller misfit cannot move the answer by much
# What a run costs on a recent core: for each cell of each frame, and in a march for each step and each node of a cell.
_SECONDS_TO_START = 1.0
_SECONDS_A_CELL = 1.5e-7
_SECONDS_A_STEP = 4e-4
_SECONDS_A_NODE = 1e-7
_USUAL_ROUNDS = 3
# Under a skin, with the checks: for each node of a linear body's mesh, and for each node and frame of any other.
_SECONDS_A_MESH_NODE = 5e-4
_SECONDS_A_MESH_STEP = 6e-5
_JUDGED_POINTS = 32  # along each axis, from which the verdict takes the band's typical width


def run_flat(stated: Problem, skin: Skin | None, context: Context) -> Result:
    """Invert a problem that is a plate, or whose `skin` is one."""
    problem, uncertain_inputs = separated(_with_checks_only(stated, context))
    team = Team(context.ranks)
    if context.ranks.rank == 0:
        hash_ahead(context.inputs)
    context.warnings += problem.readings.warnings
    inversion = Inversion(Plate(problem, skin), team, context)
    earlier = list(context.warnings)
    found = solve_for_map(inversion, team, is_main=True)
    of_the_mesh = [warning for warning in context.warnings if warning not in earlier]
    choices = _choices(inversion)
    assert found.film
    del inversion.residuals, inversion.holes  # to make room

    others = [(moved(problem, {one: 1.0}), False) for one in uncertain_inputs]
    if inversion.deepest_hole > ISOLATED:
        others.append((problem, True))
    for other, taut in others:
        variation = Inversion(Plate(other, skin), team, context, taut=taut)
        _add_difference(found, solve_for_map(variation, team, is_main=False), team)
        del variation
    context.warnings[:] = earlier

    for warning in warnings_of_the_film(inversion):
        context.warn(warning)
    with context.progress("Computing the bands"):
        answer = Answer(inversion, found, team)
        derived = answer.figures(context)
        recovered = answer.recovered()
    doubts = [*of_the_mesh, *_of_the_answer(inversion, found)]
    times = inversion.footage.times
    return Result(
        title=problem.title,
        temperature_unit=problem.temperature_unit,
        backend=FLAT,
        strategy=FLAT,
        converged=True,
        times=problem.readings.times if problem.sensor else times,
        unknowns={recovered.name: recovered},
        sensors=found.sensors,
        cameras={found.film.name: found.film},
        correlations={},
        derived=derived,
        findings=_findings(inversion, recovered, doubts),
        warnings=(*context.warnings, *doubts),
        choices=choices,
        timings=dict(context.timings),
        inputs=context.ranks.from_first(lambda: hashes(context.inputs)),
        _live=Live(
            problem=problem,
            ranks=context.ranks,
            outline=lambda: outline(problem, skin),
            write_fields=None,
            sources={},
        ),
    )


def _with_checks_only(problem: Problem, context: Context) -> Problem:
    fitted = [f"'{sensor.name}'" for sensor in problem.sensor if sensor.use == "fit"]
    if not fitted:
        return problem
    context.warn(
        f"The model was compared with {', '.join(fitted)}, but fitted to the camera alone, which sees the heated face "
        'itself. To say so, set use = "check". To fit them all, at a coarser resolution, set backend = "fenicsx".'
    )
    return replace(problem, sensor=tuple(replace(sensor, use="check") for sensor in problem.sensor))


def _choices(inversion: Inversion) -> dict[str, Any]:
    backend: dict[str, Any] = {"cells": list(inversion.grid.shape), "nodes": len(inversion.body.column.depths)}
    skin = inversion.plate.skin
    if skin:
        backend |= {"skin": skin.depth, "mesh": {"backend": skin.shape.backend, **skin.shape.choices}}
    return {"backend": backend, "strategy": {"iterations": inversion.rounds}}


def likely_seconds(inversion: Inversion, uncertain_inputs: int) -> float:
    """Of a run, from the size of its work."""
    cells = math.prod(inversion.shape)
    seconds = _SECONDS_A_CELL * cells
    if not (inversion.plate.is_linear and inversion.plate.is_uniform):
        march = _SECONDS_A_STEP * len(inversion.instants) + _SECONDS_A_NODE * cells * len(inversion.body.column.depths)
        seconds += _USUAL_ROUNDS * (seconds + march)
    skin = inversion.plate.skin
    if skin:
        # Quadratic elements have about 2ⁿ nodes for each vertex.
        nodes = sum(len(vertices) * 2 ** vertices.shape[1] for vertices in skin.shape.vertices.values())
        is_stepped = not inversion.plate.problem.is_linear
        of_node = _SECONDS_A_MESH_STEP * len(inversion.instants) if is_stepped else _SECONDS_A_MESH_NODE
        seconds += _SECONDS_TO_START + nodes * of_node
    refilled = 1 if inversion.deepest_hole > ISOLATED else 0
    return _SECONDS_TO_START + seconds * (1 + uncertain_inputs + refilled)


def outline(problem: Problem, skin: Skin | None) -> Outline:
    """As a backend gives it: the faces that the case names, and the rest under an empty name."""
    if skin:
        return skin.shape.outline
    faces = dict(box_outline(problem.geometry))
    named = {name: faces.pop(name) for name in dict.fromkeys([*problem.boundary, problem.camera[0].on])}
    return named | {"": np.concatenate(list(faces.values()))}


def _add_difference(found: Map, other: Map, team: Team) -> None:
    """Widen a map's deviations by its difference from one that is as plausible."""
    deviation = found.deviation
    assert deviation is not None

    def widen(own: slice) -> None:
        deviation[own] = np.hypot(deviation[own], other.value[own] - found.value[own])

    team.each(pieces(len(deviation), deviation[0].size), widen)
    found.heat_deviation = float(np.hypot(found.heat_deviation, other.heat - found.heat))


def _findings(inversion: Inversion, unknown: Recovered, doubts: list[str]) -> dict[str, Any]:
    lag = inversion.body.lag
    undetermined = {}
    if lag and "t" in unknown.axes:
        first, last = unknown.axes["t"][[0, -1]].tolist()
        undetermined[unknown.name] = {"t": [[max(first, last - lag), last]]}
    # Few enough points to copy.
    some = tuple(slice(None, None, len(line) // _JUDGED_POINTS + 1) for line in unknown.axes.values())
    thinned = replace(unknown, value=unknown.value[some], lower=unknown.lower[some], upper=unknown.upper[some])
    findings: dict[str, Any] = {"undetermined": undetermined} if undetermined else {}
    # A map in time can follow any film.
    is_unchecked = "t" in unknown.axes and not inversion.plate.problem.sensor
    return findings | {"verdicts": verdicts({unknown.name: thinned}, undetermined, doubts, is_unchecked=is_unchecked)}


def warnings_of_the_film(inversion: Inversion) -> Iterator[str]:
    footage = inversion.footage
    yield from footage.warnings
    yield from left_out_warnings(str(footage.camera.name), inversion.left_out, len(footage.times) * footage.usable.size)


def _of_the_answer(inversion: Inversion, found: Map) -> Iterator[str]:
    """The warnings that bear on the verdict."""
    assert found.film
    camera = found.film.name
    name = inversion.plate.unknown.unknown
    if inversion.left_out["saturated"]:
        yield (
            f"'{camera}' was saturated in places, so the peak of '{name}' may be higher than its band. "
            "Film again with a wider range of temperatures."
        )
    if found.hides_peak:
        yield (
            f"'{name}' seems greatest where the pixels of '{camera}' are masked or dead, so its highest value is only "
            "that of the rest."
        )
    if inversion.scatter > _TOO_NOISY * inversion.noise:
        yield (
            f"The pixels of '{camera}' scatter by {inversion.scatter:.2g} K, but its `noise` is "
            f"{inversion.noise:.2g} K, so '{name}' is rougher than the truth and its band too narrow. "
            "Correct or remove the `noise`."
        )
    if inversion.first_frame_gap is not None:
        yield (
            f"The first frame of '{camera}' differs from the initial temperature by {inversion.first_frame_gap:.2g} K, "
            f"which gives '{name}' a false start. If the pixels' offsets are the cause, give the camera `quiet_until`. "
            'If the body was not even, use temperature = "readings" under [initial].'
        )
    if found.sensors:
        problem = inversion.plate.problem
        residual = np.column_stack([trace.measured - trace.model for trace in found.sensors.values()])
        yield from missed_checks(problem, residual, problem.readings.noise)
    misfit = found.film.misfit
    if misfit > max(_TOO_NOISY * inversion.total_noise, _LEAST_MISFIT * inversion.span):
        cause = "Check the thickness, the properties and the other face's conditions."
        if "t" not in inversion.plate.unknown.arguments:
            cause = 'If it changes in time, add "t" to its `of`. If not, check the properties and the start.'
        yield (
            f"No '{name}' fits the frames of '{camera}': they differ from the model by {misfit:.2g} K, and their "
            f"noise is {inversion.noise:.2g} K. {cause}"
        )
