"""Whether a case takes the fast path for a flat body under a camera, or goes to a backend and a strategy."""

from heatinv.camera.flat.plate import objection
from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.model.protocols import Context
from heatinv.workflows.selection import warn_of_unused_options

FLAT = "flat"  # the path's name, as the backend and as the strategy


def takes_flat_path(case: Case, context: Context, *, samples: int | None = None) -> bool:
    """It does if it can, unless the case names a plugin. If it names this path and cannot take it, that is an error."""
    named = {case.backend, case.strategy} - {None}
    # Without a camera the name is free for a plugin.
    if "cameras" not in case.problem.features or (named and FLAT not in named):
        return False
    reason = objection(case.problem)
    if samples is not None:
        reason = reason or "it draws no samples"
    if named - {FLAT}:
        reason = reason or "it goes with no other backend or strategy"
    if reason and named:
        role = "backend" if case.backend == FLAT else "strategy"
        raise InputError(f"'{FLAT}' cannot take this case, as {reason}", ("solver", role))
    if not reason:
        warn_of_unused_options(case.options, context)
    return not reason
