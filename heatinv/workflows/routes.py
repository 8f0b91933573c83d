"""Whether a case takes the fast path for a flat face under a camera, or goes to a backend and a strategy."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.model.protocols import Context
from heatinv.workflows.selection import warn_of_unused_options

if TYPE_CHECKING:
    from heatinv.camera.flat.skin import Skin

FLAT = "flat"  # the path's name, as the backend and as the strategy


def on_flat_path[T](
    case: Case, context: Context, work: "Callable[[Skin | None], T]", *, samples: int | None = None
) -> T | None:
    """What `work` returns, given the body's skin or None for a plate. None if the case does not take this path.

    It does if it can, unless it names a plugin. If it names this path and cannot take it, that is an error.
    """
    named = {case.backend, case.strategy} - {None}
    # Without a camera the name is free for a plugin.
    if "cameras" not in case.problem.features or (named and FLAT not in named):
        return None
    from heatinv.camera.flat.objections import Objection

    earlier = list(context.warnings)
    try:
        if named - {FLAT}:
            raise Objection("it goes with no other backend or strategy")
        if samples is not None:
            raise Objection("it draws no samples")
        skin = _skin(case, context)
        warn_of_unused_options(case.options.keys() - {skin.shape.backend if skin else None}, context)
        return work(skin)
    except Objection as reason:
        if named:
            role = "backend" if case.backend == FLAT else "strategy"
            raise InputError(f"'{FLAT}' cannot take this case, as {reason}", ("solver", role)) from None
    context.warnings[:] = earlier
    return None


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
