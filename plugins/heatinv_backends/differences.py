"""Derivatives by differences, for the few unknowns that have no sensitivity equation."""

from collections.abc import Iterable

import numpy as np

from heatinv.plugin import Jacobian, Model
from heatinv_backends.staging import local_columns, stage_rows

_STEP = 1e-3  # relative; at fourth order this leaves about ten digits


def fill_by_differences(jacobian: Jacobian, model: Model, coefficients: np.ndarray, names: Iterable[str]) -> Jacobian:
    """Overwrite the columns of some positive constants, whose coefficients are their logarithms.

    By central differences of fourth order: f' = (8 (f(h) − f(−h)) − (f(2h) − f(−2h))) / (12 h).
    """
    for name in names:
        span = model.parameters.slices[name]
        step = np.zeros(len(coefficients))
        step[span] = _STEP
        near = model.predict(coefficients + step) - model.predict(coefficients - step)
        far = model.predict(coefficients + 2 * step) - model.predict(coefficients - 2 * step)
        slope = (8 * near - far) / (12 * _STEP)
        for stage, rows in zip(jacobian.stages, stage_rows(jacobian), strict=True):
            stage.response[:, :, local_columns(stage, span)] = slope[rows, :, None]
    return jacobian
