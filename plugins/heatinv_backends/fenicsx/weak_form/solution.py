"""One run of a weak form through the whole record."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from heatinv_backends.fenicsx.weak_form.equations import Equations
from heatinv_backends.fenicsx.weak_form.march import march, settle


@dataclass(frozen=True, eq=False)
class Solution:
    at_sensors: np.ndarray  # times by sensors, before gain and offset
    lowest: np.ndarray  # the least temperature that each node has had
    highest: np.ndarray


def history(equations: Equations, coefficients: np.ndarray, edges: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """The time and the nodes' temperatures, at the start and after each step; or once, for a steady problem."""
    problem = equations.problem
    equations.use(coefficients)
    if not problem.transient:
        yield problem.readings.times[0], settle(equations).temperature
        return
    first = equations.first_temperature()
    yield problem.start, equations.with_dirichlet(first, problem.start)
    for step in march(equations, first, edges):
        yield step.end, step.second.temperature


def solve(equations: Equations, coefficients: np.ndarray, edges: np.ndarray) -> Solution:
    """`edges`, the times between steps, must include those of the readings."""
    reading_times = set(equations.problem.readings.times.tolist())
    rows = []
    lowest = np.full(len(equations.space.points), np.inf)
    highest = -lowest
    for time, temperature in history(equations, coefficients, edges):
        lowest = np.minimum(lowest, temperature)
        highest = np.maximum(highest, temperature)
        if time in reading_times:
            rows.append(equations.balance.probe @ temperature)
    return Solution(equations.space.ranks.sum(np.array(rows)), lowest, highest)
