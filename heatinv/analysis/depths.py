"""Whether the answer hangs on a sensor's depth, which nobody knows exactly and the residuals seldom show."""

from collections.abc import Iterator, Mapping

import numpy as np

from heatinv.analysis.bands import NORMAL, on_grid
from heatinv.analysis.record import Recovered
from heatinv.errors import HeatinvError
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import Parameters, on_bases
from heatinv.model.protocols import Context
from heatinv.problem.problem import Problem

_USUAL_ERROR = 0.3e-3  # m: about the radius of a thermocouple's bead
_MOST_OF_DEPTH = 0.25  # in a thinner body the sensors must be finer
_MATTERS = 0.12  # of the unknown, as root mean squares


def depth_warnings(
    problem: Problem,
    parameters: Parameters,
    coefficients: np.ndarray,
    linear: Linearised,
    unknowns: Mapping[str, Recovered],
    context: Context,
) -> Iterator[str]:
    """For the positive unknowns of a layered body. It costs two forward solutions, which a mesh would make dear."""
    errors = likely_errors(problem)
    positive = [name for name, basis in parameters.bases.items() if basis.logarithmic]
    if not errors or not positive:
        return
    earlier = list(context.warnings)
    fixed = on_bases(problem, parameters.bases)
    try:
        deeper, shallower = (_readings(fixed, errors, sign, coefficients, context) for sign in (1, -1))
    except HeatinvError:
        return
    finally:
        context.warnings[:] = earlier
    change = np.where(problem.readings.fitted, deeper - shallower, 0) / 2
    shifts = {index: linear.shift(change * (np.arange(change.shape[1]) == index)) for index in errors}
    for name in positive:
        basis, span, unknown = parameters.bases[name], parameters.slices[name], unknowns[name]
        if len(basis.axes) > 1:
            continue
        value = np.ravel(unknown.value)
        moves = {
            index: np.linalg.norm(value * on_grid(basis, shift[span], unknown.axes).ravel())
            for index, shift in shifts.items()
        }
        worst = max(moves, key=moves.__getitem__)
        share = moves[worst] / np.linalg.norm(value)
        # The median, since the band flares where the readings end.
        deviation = np.median(np.ravel(unknown.upper - unknown.lower) / value) / (2 * NORMAL)
        if share > max(_MATTERS, deviation):
            yield (
                f"If '{problem.sensor[worst].name}' lies {1e3 * errors[worst]:.2g} mm off its stated place, '{name}' "
                f"changes by {100 * share:.0f} %, which its band does not include. Give the sensor an `at_deviation`; "
                "0 if it is exact."
            )


def likely_errors(problem: Problem) -> dict[int, float]:
    """For each fitted sensor that lies inside a layer of known thickness."""
    thicknesses = [layer.thickness for layer in problem.geometry.layers]
    if "several experiments" in problem.features or not all(isinstance(own, float) for own in thicknesses):
        return {}
    faces = (problem.geometry.inner_radius or 0) + np.cumsum([0, *thicknesses])
    errors = {}
    for index, sensor in enumerate(problem.sensor):
        is_fitted = sensor.use == "fit" and sensor.quantity == "temperature"
        if thicknesses and sensor.at and is_fitted and sensor.at_deviation is None:
            depth = np.abs(faces - sensor.at[0]).min()
            if not np.isclose(depth / faces[-1], 0):
                errors[index] = min(_USUAL_ERROR, _MOST_OF_DEPTH * depth)
    return errors


def _readings(
    problem: Problem, errors: Mapping[int, float], sign: int, coefficients: np.ndarray, context: Context
) -> np.ndarray:
    places = {index: problem.sensor[index].at or (0.0,) for index in errors}
    moved = problem.with_values(
        {("sensor", index, "at"): [places[index][0] + sign * errors[index]] for index in errors}
    )
    return context.build(moved).predict(coefficients)
