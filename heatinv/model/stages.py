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


def relaid(stage: Stage, places: np.ndarray, held: np.ndarray) -> Stage:
    """The stage with its coefficients at `places`, and with the coefficients `held` besides."""
    columns = np.union1d(places[stage.columns], held).astype(int)
    state = stage.response.shape[2] - len(stage.columns)
    targets = np.append(np.searchsorted(columns, places[stage.columns]), len(columns) + np.arange(state))

    def spread(matrix: np.ndarray) -> np.ndarray:
        wider = np.zeros((*matrix.shape[:-1], len(columns) + state))
        wider[..., targets] = matrix
        return wider

    return Stage(columns, spread(stage.response), spread(stage.transition))
