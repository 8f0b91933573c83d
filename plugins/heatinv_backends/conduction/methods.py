"""Which problems are solved by steps in time, and which by modes."""

from heatinv.plugin import CHANGING, Problem
from heatinv_backends.conduction.formulas import shaping_unknowns

# Modes need symmetric equations, and a start that does not depend on what follows it.
_WITHOUT_MODES = CHANGING | {"moving material", "periodic start"}


def needs_steps(problem: Problem) -> bool:
    """Modes also need each unknown function in a load to multiply a fixed pattern."""
    return bool(problem.features & _WITHOUT_MODES) or any(
        problem.unknowns[name].of for name in shaping_unknowns(problem)
    )
