"""The temperatures that a case's functions of T cover, against those that they meet."""

from collections.abc import Callable, Iterator

import numpy as np

from heatinv import Table
from heatinv.plugin import Parameters, Problem, Quantity
from heatinv_backends.fenicsx.weak_form.inputs import label

type Reached = Callable[[Quantity], np.ndarray]  # the lowest and highest temperature where a quantity acts

_NEAR = 0.01  # of a range's length: a smaller miss is not worth a new fit or a warning
_ISOTHERMAL = 1e-6  # of a basis's length: a narrower range of temperatures could not carry it


def moved_parameters(problem: Problem, parameters: Parameters, reached: Reached) -> Parameters | None:
    """Parameters whose unknown functions of T span what they meet; None if these do, or state their `range`."""
    ranges = {}
    misses = []
    for name, basis in parameters.bases.items():
        axis = next((axis for axis in basis.axes if axis.argument == "T"), None)
        if axis is None or problem.unknowns[name].range is not None:
            continue
        met = np.concatenate([reached(place) for place in parameters.places[name]])
        present = axis.breaks[[0, -1]]
        ranges[name] = np.array([met.min(), met.max()]) if np.ptp(met) > _ISOTHERMAL * axis.length else present
        misses.append(np.abs(ranges[name] - present).max() / np.ptp(ranges[name]))
    return parameters.over_temperatures(ranges) if max(misses, default=0) > _NEAR else None


def range_warnings(problem: Problem, reached: Reached) -> Iterator[str]:
    """One for each table of T, or unknown with a `range`, that the temperature leaves."""
    unit = problem.unit("temperature")
    for quantity in problem.quantities.values():
        covered = _covered(problem, quantity) if "T" in quantity.arguments else None
        if covered is None:
            continue
        first, last = covered
        low, high = reached(quantity)
        if max(first - low, high - last) > _NEAR * (high - low):
            yield (
                f"{label(quantity)} is given from {first:.4g} to {last:.4g} {unit}, but meets temperatures from "
                f"{low:.4g} to {high:.4g} {unit}. Beyond its ends it was taken as constant."
            )


def _covered(problem: Problem, quantity: Quantity) -> tuple[float, float] | None:
    if quantity.unknown:
        unknown = problem.unknowns[quantity.unknown]
        return unknown.range[unknown.of.index("T")] if unknown.range else None
    if isinstance(quantity.value, Table) and len(quantity.value.rows) > 1:
        arguments = quantity.value.rows[:, 0]
        return arguments[0], arguments[-1]
    return None
