"""Noise that a logger's filter has made to last: e(n) = memory × e(n - 1) + white noise."""

from dataclasses import replace

import numpy as np

from heatinv.model.factored import FactoredJacobian, Factors
from heatinv.model.jacobian import Jacobian, Stage

# Sensors have their own noise but share the model's error, so they count as the root of their number, up to this.
_MOST_SENSORS = 16


def independent_readings(used: np.ndarray, memory: float) -> float:
    """What a record is worth in independent readings. `used` marks its readings, as times by sensors."""
    sensors = min(int(used.any(axis=0).sum()), _MOST_SENSORS)
    return float(used.sum(axis=0).max() * (1 - memory) / (1 + memory) * np.sqrt(sensors))


def whitened(values: np.ndarray, memories: np.ndarray) -> np.ndarray:
    """Each row less `memories` times the row before. Both are times by sensors; `values` may have more axes."""
    if not memories.any():
        return values
    factors = memories.reshape(*memories.shape, *[1] * (values.ndim - 2))
    return np.concatenate([values[:1], values[1:] - factors[1:] * values[:-1]])


def whitened_jacobian(jacobian: Jacobian, memories: np.ndarray) -> Jacobian:
    """The same of the readings' derivatives."""
    if not memories.any():
        return jacobian
    if not isinstance(jacobian, FactoredJacobian) or (memories != memories[:, :1]).any():
        return _staged(jacobian, memories)
    factors = [
        Factors(whitened(own.time.swapaxes(0, 1), memories[:, :1]).swapaxes(0, 1), own.space)
        for own in jacobian.factors
    ]
    return FactoredJacobian(factors, lambda: _staged(jacobian, memories))


def _staged(jacobian: Jacobian, memories: np.ndarray) -> Jacobian:
    """Each stage hands on, as more of the state, its last readings; or its variables, if those are fewer."""
    stages: list[Stage] = []
    first = 0
    last_readings = np.zeros((memories.shape[1], 0))  # from what the stage before has handed on
    for stage in jacobian.stages:
        times, sensors, variables = stage.response.shape
        own = memories[first : first + times]
        inherited = np.zeros((times, *last_readings.shape))
        inherited[0] = -own[0, :, None] * last_readings
        response = np.concatenate([whitened(stage.response, own), inherited], axis=2)
        if sensors <= variables:
            handed_on = stage.response[-1]
            last_readings = np.eye(sensors)
        else:
            handed_on = np.eye(variables)
            last_readings = stage.response[-1]
        transition = np.pad(np.vstack([stage.transition, handed_on]), ((0, 0), (0, inherited.shape[2])))
        stages.append(Stage(stage.columns, response, transition))
        first += times
    stages[-1] = replace(stages[-1], transition=stages[-1].transition[:0])
    return Jacobian(stages, jacobian.size)
