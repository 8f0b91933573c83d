"""The temperatures that a body meets, against those that its functions of T cover."""

from collections.abc import Iterator

import numpy as np

from heatinv.plugin import Parameters, Problem, Quantity
from heatinv_backends.conduction.kelvin import absolute_zero
from heatinv_backends.stepping.physics import Stepped

# A range counts as reached when its ends are within this share of its length. A smaller one would refit for nothing.
_NEAR = 0.01
# Temperatures that span less than this share of a basis's range are uniform, and give no range to move it to.
_UNIFORM = 1e-6


def moved_ranges(
    problem: Problem, parameters: Parameters, physics: Stepped, coefficients: np.ndarray
) -> dict[str, np.ndarray]:
    """The [low, high] that each unknown function of T without a stated `range` meets; nothing if none has moved."""
    ranges = {}
    moved = False
    for name, basis in parameters.bases.items():
        for axis in basis.axes:
            if axis.argument != "T" or problem.unknowns[name].range is not None:
                continue
            met = np.array([physics.reached(coefficients, place) for place in parameters.places[name]])
            reached = np.array([met.min(), met.max()])
            present = axis.breaks[[0, -1]]
            ranges[name] = reached if np.ptp(reached) > _UNIFORM * axis.length else present
            moved |= np.abs(ranges[name] - present).max() > _NEAR * np.ptp(ranges[name])
    return ranges if moved else {}


def range_warnings(problem: Problem, physics: Stepped, coefficients: np.ndarray) -> Iterator[str]:
    """About temperatures beyond the ends of a table or of a stated `range`, or below absolute zero."""
    unit = problem.unit("temperature")
    tables = [own for quantity in problem.quantities.values() for own in quantity.operands.values() if not own.unknown]
    for quantity in (*problem.quantities.values(), *tables):
        radiates = quantity.kind == "emissivity"
        if "T" not in quantity.arguments and not radiates:
            continue
        low, high = physics.reached(coefficients, quantity, between=True)
        label = ".".join(map(str, quantity.key))
        if radiates and low < absolute_zero(problem):
            yield f"The face of {label} falls to {low:.4g} {unit}, below absolute zero. Check the fluxes."
        covered = _covered(problem, quantity)
        if covered is not None and max(covered[0] - low, high - covered[1]) > _NEAR * (high - low):
            yield (
                f"{label} is given from {covered[0]:.4g} to {covered[1]:.4g} {unit}, but meets temperatures from "
                f"{low:.4g} to {high:.4g} {unit}. Beyond its ends it was taken as constant."
            )


def _covered(problem: Problem, quantity: Quantity) -> np.ndarray | None:
    """The [low, high] of T beyond which a quantity is constant, if the case gives one."""
    if "T" not in quantity.arguments:
        return None
    rows = getattr(quantity.value, "rows", None)
    if rows is not None and len(rows) > 1:
        return rows[[0, -1], 0]
    unknown = problem.unknowns.get(quantity.unknown or "")
    if unknown and unknown.range:
        return np.array(unknown.range[unknown.of.index("T")])
    return None
