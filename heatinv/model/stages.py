"""A part's Jacobian within a longer vector of coefficients."""

import numpy as np

from heatinv.model.jacobian import Jacobian, Stage
from heatinv.model.protocols import Model
from heatinv.problem.problem import Problem


def part_jacobian(problem: Problem, model: Model, coefficients: np.ndarray) -> Jacobian:
    """A backend need not differentiate a model that has no unknowns."""
    if not len(coefficients):
        return Jacobian.dense(np.zeros((*problem.readings.values.shape, 0)))
    return model.jacobian(coefficients)


def relaid(stage: Stage, new_columns: np.ndarray, extra_columns: np.ndarray) -> Stage:
    """The stage with coefficient i moved to `new_columns[i]`. It also holds `extra_columns`, with zeros where new."""
    moved = new_columns[stage.columns]
    columns = np.union1d(moved, extra_columns).astype(int)
    state_size = stage.response.shape[2] - len(stage.columns)
    # Where each of the stage's variables goes: the coefficients, and after them the state.
    targets = np.append(np.searchsorted(columns, moved), len(columns) + np.arange(state_size))

    def widened(matrix: np.ndarray) -> np.ndarray:
        wider = np.zeros((*matrix.shape[:-1], len(columns) + state_size))
        wider[..., targets] = matrix
        return wider

    return Stage(columns, widened(stage.response), widened(stage.transition))
