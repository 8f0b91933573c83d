"""How large each unknown can be expected to be."""

from typing import NamedTuple

import numpy as np

from heatinv.errors import InputError
from heatinv.model.jacobian import Jacobian
from heatinv.model.parameters import Parameters
from heatinv.problem.problem import Problem

# The vague prior's width, in natural sizes. A gain may be in any unit, and a brief load far above its mean.
_GAIN_WIDTH = 1e8
_LOAD_WIDTH = 1e4
_PROPERTY_WIDTH = 100.0
_LOGARITHM_WIDTH = 10.0
# In natural sizes. Loads act almost linearly, even where the properties follow the temperature.
_LOAD_STEP = 30.0
# A response below this share of the signal is none at all.
_NO_RESPONSE = 1e-100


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
    # A quarter of their span stands for the readings' own spread, in case the start fits them already.
    spread = np.broadcast_to(readings.span(readings.values) / 4, residual.shape)
    signal = np.linalg.norm(np.maximum(np.hypot(residual, spread) / readings.rough_noise, 1)[readings.fitted])
    scales = {}
    for (name, places), response in zip(parameters.places.items(), np.linalg.norm(responses, axis=0), strict=True):
        level = float(np.abs(parameters.guess[parameters.slices[name]]).mean())
        if parameters.bases[name].logarithmic:
            scales[name] = Scale(1.0, _LOGARITHM_WIDTH, 1.0)
        elif places[0].kind == "gain":
            scales[name] = Scale(level or 1.0, _GAIN_WIDTH * (level or 1.0), np.inf)
        elif not places[0].is_load:
            scales[name] = Scale(level, _PROPERTY_WIDTH * level, level / 2)
        elif response > _NO_RESPONSE * signal:
            size = float(signal / response)
            scales[name] = Scale(size, _LOAD_WIDTH * size, np.inf if problem.is_linear else _LOAD_STEP * size)
        else:
            raise InputError(f"no fitted reading responds to '{name}', so it cannot be estimated", places[0].key)
    return scales
