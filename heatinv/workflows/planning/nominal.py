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

type Figures = dict[str, dict[str, float]]  # for each unknown: its error, half_width and coverage


def planned(problem: Problem) -> Problem:
    """The problem without whatever readings it has, once it is clear that there is something to plan."""
    check_task(problem, inverse=False)
    if "cameras" in problem.features:
        raise InputError("a test with a camera cannot be planned. `simulate` it with noise, and `run` on that film")
    if not problem.unknowns:
        raise InputError('nothing is unknown. Mark a value with { unknown = "NAME", nominal = VALUE }')
    if all(sensor.use != "fit" for sensor in problem.sensor):
        raise InputError('every sensor has use = "check", so there is nothing to fit', ("sensor",))
    return without_readings(problem)


def noiseless_fit(problem: Problem, plugins: Plugins, context: Context) -> Fit:
    """The fit to the readings that the nominal values give."""
    earlier_warnings = list(context.warnings)
    true_readings = fit(at_nominal(problem), plugins, context).predicted
    context.warnings[:] = earlier_warnings
    return fit(with_readings(problem, true_readings), plugins, context)


def against_nominal(found: Fit, result: Result) -> tuple[Figures, dict[str, Any]]:
    """Each unknown's rms error, mean half-width and share of points in the band; and the nominal curves.

    Without a band, the last two figures are NaN.
    """
    figures: Figures = {}
    curves = {}
    for name, unknown in result.unknowns.items():
        on_place = np.isfinite(unknown.value).ravel()
        points = {argument: line[on_place] for argument, line in grid_points(unknown.axes).items()}
        truth = _nominal_at(found, name, points)
        value, lower, upper = (np.ravel(part)[on_place] for part in (unknown.value, unknown.lower, unknown.upper))
        half_width = float(np.mean(upper - lower) / 2)
        in_band = (lower <= truth) & (truth <= upper)
        figures[name] = {
            "error": float(np.sqrt(np.mean((value - truth) ** 2))),
            "half_width": half_width,
            "coverage": np.nan if np.isnan(half_width) else float(np.mean(in_band)),
        }
        if len(points) == 1:
            curves[f"{name}.nominal"] = points | {"value": np.array(truth)}
    return figures, curves


def _nominal_at(found: Fit, name: str, points: dict[str, np.ndarray]) -> np.ndarray:
    parameters = found.model.parameters
    nominal = found.problem.unknowns[name].nominal
    assert isinstance(nominal, float | str | Table)
    for axis in parameters.bases[name].axes:
        if isinstance(axis, ArcAxis):
            # The nominal value of a function of the arc length is stated in x and y.
            points = points | axis.path.at(points["s"])
    return Quantity(parameters.places[name][0].key, nominal)(**points)
