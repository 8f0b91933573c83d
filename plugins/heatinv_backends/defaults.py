"""Which of these backends heatinv tries first. It reads this module before it imports any of them."""

from heatinv.plugin import Problem


def preferred(problem: Problem | None) -> tuple[str, ...]:
    """The general backends. The first is far quicker to start, and the second takes meshes."""
    return ("galerkin", "fenicsx")
