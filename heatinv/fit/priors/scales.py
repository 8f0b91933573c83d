"""How large each unknown can be expected to be."""

from typing import NamedTuple

import numpy as np

from heatinv.errors import InputError
from heatinv.model.jacobian import Jacobian
from heatinv.model.parameters import Parameters
from heatinv.problem.problem import Problem


class Scale(NamedTuple):
    size: float  # of a coefficient's natural variation
    # Of a prior so wide that it bends nothing which the readings determine. It keeps the equations solvable where
    # they determine nothing, and the band then shows that.
    width: float
    step: float  # the longest change for which a linearisation is trusted at first


def natural_scales(
    problem: Problem, parameters: Parameters, jacobian: Jacobian, residual: np.ndarray
) -> dict[str, Scale]:
    """A load's size is that which would cause the whole signal by itself."""
    readings = problem.readings
    probes = np.zeros((parameters.size, len(parameters.slices)))
    for column, span in enumerate(parameters.slices.values()):
        # Not quite uniform, or symmetry could hide the response.
        probes[span, column] = np.linspace(0.5, 1.5, span.stop - span.start)
    responses = (jacobian.apply(probes) / readings.rough_noise[:, None])[readings.fitted]
    spread = np.broadcast_to(readings.span(readings.values) / 4, residual.shape)
    signal = np.linalg.norm(np.maximum(np.hypot(residual, spread) / readings.rough_noise, 1)[readings.fitted])
    scales = {}
    for (name, places), response in zip(parameters.places.items(), np.linalg.norm(responses, axis=0), strict=True):
        level = float(np.abs(parameters.guess[parameters.slices[name]]).mean())
        if parameters.bases[name].logarithmic:
            scales[name] = Scale(1.0, 10.0, 1.0)
        elif places[0].kind == "gain":
            scales[name] = Scale(level or 1.0, 1e8 * (level or 1.0), np.inf)
        elif not places[0].is_load:
            scales[name] = Scale(level, 100 * level, level / 2)
        elif response > 1e-100 * signal:
            size = float(signal / response)
            scales[name] = Scale(size, 1e4 * size, np.inf if problem.is_linear else 30 * size)
        else:
            raise InputError(f"no fitted reading responds to '{name}', so it cannot be estimated", places[0].key)
    return scales
