"""The mesh's part in a film of any body's flat face: it tells the body's shape, and simulates what lies deep."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.camera.flat.objections import Objection
from heatinv.camera.flat.skin import Bearable, Shape
from heatinv.errors import NOT_FINITE, ComputationError
from heatinv.io.case.load import Case
from heatinv.model.capabilities import Refinable, Spatial
from heatinv.model.protocols import Context, Model
from heatinv.problem.parts import Boundary
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import separated
from heatinv.workflows.pixels import seen_by_means
from heatinv.workflows.selection import Plugins

_NO_UNKNOWNS = np.zeros(0)
_MOST_REFINEMENTS = 8  # in time and of the mesh; two or three are usual


def shape_of(case: Case, context: Context) -> Shape:
    """Of a case whose one unknown is on the face in view."""
    problem = separated(case.problem)[0]
    face = problem.camera[0].on
    held = Boundary(where=problem.boundary[face].where, temperature=problem.typical_temperature)
    survey = replace(seen_by_means(problem, [face]), boundary={**problem.boundary, face: held})
    # Its warnings may be about a path that is not taken, and the simulation repeats those of the mesh.
    quiet = Context(context.ranks, context.allow_commands, folder=context.folder, display=context.display)
    plugins = Plugins.of(replace(case, problem=survey, backend=None, strategy=None), quiet, inverse=False)
    model = plugins.build(survey, quiet)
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
        fine = _refined(plugins.first_model(variation, context), bearable, context)
        choices.update(fine.choices)
        return fine.predict(_NO_UNKNOWNS)

    vertices = {name: model.group_points(in_body, name) for name in survey.region}
    return Shape(
        outline=model.outline(),
        vertices=vertices,
        covers=covers,
        simulate=simulate,
        backend=plugins.backend.name,
        choices=choices,
    )


def _refined(model: Model, bearable: Bearable, context: Context) -> Model:
    for _ in range(_MOST_REFINEMENTS):
        readings = model.predict(_NO_UNKNOWNS)
        if not np.isfinite(readings).all():
            raise ComputationError(NOT_FINITE)
        finer = model.refine(_NO_UNKNOWNS, bearable(readings)) if isinstance(model, Refinable) else None
        if finer is None:
            return model
        model = finer
    context.warn("The mesh under the camera's face was still being refined when the limit on refinements was reached.")
    return model
