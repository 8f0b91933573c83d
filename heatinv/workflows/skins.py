"""The mesh's part in a film of any body's flat face: it tells the body's shape, and simulates what lies deep."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.camera.flat.objections import Objection
from heatinv.camera.flat.skin import Shape
from heatinv.io.case.load import Case
from heatinv.model.capabilities import Bearable, Spatial
from heatinv.model.protocols import Context
from heatinv.problem.parts import Boundary
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import separated
from heatinv.workflows.fitting import simulated
from heatinv.workflows.pixels import seen_by_means, surveyed


def shape_of(case: Case, context: Context) -> Shape:
    """Of a case whose one unknown is on the face in view."""
    problem = separated(case.problem)[0]
    face = problem.camera[0].on
    held = Boundary(where=problem.boundary[face].where, temperature=problem.typical_temperature)
    survey = replace(seen_by_means(problem, [face]), boundary={**problem.boundary, face: held})
    plugins, model = surveyed(replace(case, problem=survey, backend=None), context)
    if not isinstance(model, Spatial):
        raise Objection(f"'{plugins.backend.name}' cannot tell the shape of the body")
    if model.choices.get("periodic"):
        raise Objection("the mesh has periodic faces")
    on_face = survey.quantities["boundary", face, "temperature"]
    in_body = next(quantity for quantity in survey.quantities.values() if quantity.key[0] == "region")
    choices: dict[str, Any] = {}

    def covers(axes: Mapping[str, np.ndarray]) -> np.ndarray:
        in_order = sorted(axes)
        mask = model.covers(on_face, {axis: axes[axis] for axis in in_order})
        return mask.transpose([in_order.index(axis) for axis in axes])

    def simulate(variation: Problem, bearable: Bearable) -> np.ndarray:
        found = simulated(variation, plugins, context, bearable)
        choices.update(found.model.choices)
        return found.predicted

    vertices = {name: model.group_points(in_body, name) for name in survey.region}
    return Shape(
        outline=model.outline(),
        vertices=vertices,
        covers=covers,
        simulate=simulate,
        backend=plugins.backend.name,
        choices=choices,
    )
