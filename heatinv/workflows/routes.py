"""Whether a case takes the fast path for a flat face under a camera, or goes to a backend and a strategy."""

from typing import TYPE_CHECKING, NamedTuple

from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.model.protocols import Context
from heatinv.workflows.selection import warn_of_unused_options

if TYPE_CHECKING:
    from heatinv.camera.flat.skin import Skin

FLAT = "flat"  # the path's name, as the backend and as the strategy


class FlatRoute(NamedTuple):
    skin: "Skin | None"  # None if the whole body is a plate


def flat_route(case: Case, context: Context, *, samples: int | None = None) -> FlatRoute | None:
    """A case takes the path if it can, unless it names a plugin. If it names the path and cannot, that is an error."""
    named = {case.backend, case.strategy} - {None}
    # Without a camera the name is free for a plugin.
    if "cameras" not in case.problem.features or (named and FLAT not in named):
        return None
    from heatinv.camera.flat.objections import Objection

    try:
        if named - {FLAT}:
            raise Objection("it goes with no other backend or strategy")
        if samples is not None:
            raise Objection("it draws no samples")
        skin = _skin(case, context)
    except Objection as reason:
        if not named:
            return None
        role = "backend" if case.backend == FLAT else "strategy"
        raise InputError(f"'{FLAT}' cannot take this case, as {reason}", ("solver", role)) from None
    warn_of_unused_options(case.options.keys() - {skin.shape.backend if skin else None}, context)
    return FlatRoute(skin)


def _skin(case: Case, context: Context) -> "Skin | None":
    """None if the whole body is a plate. Raises Objection if not even its skin is one."""
    from heatinv.camera.flat import objections

    problem = case.problem
    objections.check_film(problem)
    try:
        objections.check_box(problem)
    except objections.Objection as reason:
        if not objections.sees_unknown(problem):
            raise objections.Objection(f"{reason}, and the unknown is not on the face in view") from None
    else:
        return None
    from heatinv.camera.flat.skin import skin_of
    from heatinv.workflows.skins import shape_of

    skin = skin_of(problem, shape_of(case, context))
    objections.check_skin(problem, skin)
    return skin
