"""What the noise in measured loads adds to the bands."""

from collections.abc import Sequence

import numpy as np

from heatinv.analysis.bands import on_grid
from heatinv.analysis.uncertainty import Effect
from heatinv.errors import Key
from heatinv.fit.measured_loads import MeasuredLoad
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import Parameters, on_bases
from heatinv.model.protocols import Context
from heatinv.problem.problem import Problem
from heatinv.problem.values import Table

NAME = "noise in measured loads"
# Each draw costs a forward solution. So many give their part of a band to a quarter, and for a constant to a seventh.
_FIRST_DRAWS = 2
_DRAWS_FOR_FUNCTIONS = 8
_DRAWS_FOR_CONSTANTS = 24
# In a long record one draw serves several times, each time turned further round in time by at least so many rows.
_ROWS_PER_TURN = 1000
_NEGLIGIBLE = 0.25  # of the band without it, which that would widen by 3 %
_POINTS = 50  # along each argument, at which that is judged


def load_noise_effect(
    problem: Problem,
    loads: Sequence[MeasuredLoad],
    parameters: Parameters,
    coefficients: np.ndarray,
    linear: Linearised,
    context: Context,
) -> dict[str, Effect]:
    """Adds seeded noise to the columns, and passes the change in the readings through the fit. Empty if it is faint."""
    fixed, fitted = on_bases(problem, parameters.bases), problem.readings.fitted
    earlier = list(context.warnings)
    random = np.random.default_rng(0)

    def readings(share: float) -> np.ndarray:
        values: dict[Key, Table] = {}
        for load in loads:
            noise = share * random.normal(0, load.noise, len(load.rows))
            # The first value decides whether a face starts at rest, and so which readings count.
            noise[0] = 0
            values |= load.with_values(load.rows[:, 1] + noise)
        return np.where(fitted, context.build(fixed.with_values(values)).predict(coefficients), 0)

    has_constants = any(not basis.axes for basis in parameters.bases.values())
    count = _DRAWS_FOR_CONSTANTS if has_constants else _DRAWS_FOR_FUNCTIONS
    rows = len(fitted)
    turns = int(np.clip(rows // _ROWS_PER_TURN, 1, _DRAWS_FOR_FUNCTIONS))
    shifts: list[np.ndarray] = []
    with context.progress("Weighing the noise in the loads") as tick:
        # A new model has not been refined, so the fit's own readings are no base for a difference.
        base = readings(0)
        while len(shifts) < count:
            change = readings(1) - base
            shifts += [linear.shift(np.roll(change, turn * rows // turns, axis=0)) for turn in range(turns)]
            tick()
            if _FIRST_DRAWS <= len(shifts) < _FIRST_DRAWS + turns and _is_negligible(parameters, linear, shifts):
                shifts = []
                break
    context.warnings[:] = earlier
    return {NAME: Effect(np.column_stack(shifts) / np.sqrt(len(shifts)), None)} if shifts else {}


def _is_negligible(parameters: Parameters, linear: Linearised, shifts: list[np.ndarray]) -> bool:
    for name, basis in parameters.bases.items():
        span = parameters.slices[name]
        axes = {axis.argument: np.linspace(axis.breaks[0], axis.breaks[-1], _POINTS) for axis in basis.axes}
        deviation = np.maximum(linear.covariance.deviation(basis, span, axes), np.finfo(float).tiny)
        if np.mean([(on_grid(basis, shift[span], axes) / deviation) ** 2 for shift in shifts]) > _NEGLIGIBLE**2:
            return False
    return True
