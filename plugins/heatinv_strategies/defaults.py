"""Which of these strategies heatinv tries first. It reads this module before it imports any of them."""

from heatinv.plugin import Problem


def preferred(problem: Problem | None) -> tuple[str, ...]:
    """The general strategies, which ask nothing of a problem but its readings and its unknowns."""
    if problem is not None and not problem.is_linear:
        # Frozen coefficients converge slowly, so influence takes a nonlinear problem only when asked to.
        return ("tikhonov", "influence")
    return ("influence", "tikhonov")
