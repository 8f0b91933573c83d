"""An answer beside the truth that it was made from."""

from typing import Any

import numpy as np

from heatinv.errors import InputError
from heatinv.model.arc import ArcAxis
from heatinv.model.protocols import Context
from heatinv.problem.basis import grid_points
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity
from heatinv.problem.synthetic import at_nominal, with_readings, without_readings
from heatinv.problem.task import check_task
from heatinv.problem.values import Table
from heatinv.workflows.fitting import Fit, fit
from heatinv.workflows.result import Result
from heatinv.workflows.selection import Plugins


def planned(problem: Problem) -> Problem:
    """The problem without whatever readings it has, once it is clear that there is something to plan."""
    check_task(problem, inverse=False)
    if not problem.unknowns:
        raise InputError('nothing is unknown. Mark a value with { unknown = "NAME", nominal = VALUE }')
    if all(sensor.use != "fit" for sensor in problem.sensor):
        raise InputError('every sensor has use = "check", so there is nothing to fit', ("sensor",))
    return without_readings(problem)


def noiseless_fit(problem: Problem, plugins: Plugins, context: Context) -> Fit:
    earlier = list(context.warnings)
    true = fit(at_nominal(problem), plugins, context).predicted
    context.warnings[:] = earlier
    return fit(with_readings(problem, true), plugins, context)


def against_nominal(found: Fit, result: Result) -> tuple[dict[str, dict[str, float]], dict[str, Any]]:
    """Each unknown's rms error, mean half-width and share of points in the band; and the nominal curves."""
    parameters, figures, tables = found.model.parameters, {}, {}
    for name, unknown in result.unknowns.items():
        known, nominal = np.isfinite(unknown.value).ravel(), found.problem.unknowns[name].nominal
        assert isinstance(nominal, float | str | Table)
        points = {argument: line[known] for argument, line in grid_points(unknown.axes).items()}
        arcs = [axis.path.at(points["s"]) for axis in parameters.bases[name].axes if isinstance(axis, ArcAxis)]
        truth = Quantity(parameters.places[name][0].key, nominal)(**points, **next(iter(arcs), {}))
        value, lower, upper = (np.ravel(part)[known] for part in (unknown.value, unknown.lower, unknown.upper))
        figures[name] = {
            "error": float(np.sqrt(np.mean((value - truth) ** 2))),
            "half_width": float(np.mean(upper - lower) / 2),
            "coverage": float(np.mean((lower <= truth) & (truth <= upper))),
        }
        if len(points) == 1:
            tables[f"{name}.nominal"] = points | {"value": np.array(truth)}
    return figures, tables
