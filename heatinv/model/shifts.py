"""Which columns of a Jacobian are delayed copies of others, in a linear body whose properties do not change.

If the time function B_j(t) equals B_i(t - m Δt), and the readings come every Δt, then the response to B_j is the
response to B_i, m rows later.
"""

from typing import NamedTuple

import numpy as np

from heatinv.problem.basis import Axis, Basis

# Times that agree to this many decimals of a step count as equal: well above rounding, and far below any real jitter.
_DECIMALS = 6


class Delayed(NamedTuple):
    """The column `source`, so many `rows` later."""

    source: int
    rows: int


def delayed_columns(basis: Basis, first_column: int, times: np.ndarray) -> dict[int, Delayed]:
    """Those of an unknown's columns that are copies. Its coefficients begin at `first_column`."""
    if basis.time is None:
        return {}
    width = basis.space.size  # the columns of one time function
    return {
        first_column + function * width + offset: Delayed(first_column + source * width + offset, rows)
        for function, (source, rows) in _delayed_functions(basis.time, times).items()
        for offset in range(width)
    }


def _delayed_functions(axis: Axis, times: np.ndarray) -> dict[int, Delayed]:
    """A B-spline is fixed by its knots, so two are copies if their knots differ by a whole number of steps."""
    if len(times) < 2:
        return {}
    step = (times[-1] - times[0]) / (len(times) - 1)
    if np.round((times - times[0]) / step - np.arange(len(times)), _DECIMALS).any():
        return {}
    knots = (np.pad(axis.breaks, axis.degree, "edge") - times[0]) / step
    earliest: dict[tuple[float, ...], tuple[int, int]] = {}  # the first function of each form, and its row
    copies = {}
    # The first and the last function go on beyond the ends of the axis, so they are like no other.
    for function in range(1, axis.size - 1):
        own_knots = knots[function : function + axis.degree + 2]
        row = int(np.floor(np.round(own_knots[0], _DECIMALS)))
        if row < 0:
            continue  # the readings miss the beginning of its response
        form = tuple(np.round(own_knots - row, _DECIMALS).tolist())
        source, source_row = earliest.setdefault(form, (function, row))
        if source != function:
            copies[function] = Delayed(source, row - source_row)
    return copies
