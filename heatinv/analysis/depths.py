"""How far off a sensor's depth is likely to be."""

import numpy as np

from heatinv.problem.problem import Problem

_USUAL_ERROR = 0.3e-3  # m: about the radius of a thermocouple's bead
_MOST_OF_DEPTH = 0.25  # in a thinner body the sensors must be finer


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
