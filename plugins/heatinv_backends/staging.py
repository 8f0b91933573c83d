"""Cutting a record into the stages of a Jacobian."""

import math

import numpy as np

from heatinv.plugin import Axis, Jacobian, Parameters, Stage

_FEWEST_NEW = 40  # coefficients in a stage; with fewer, the calls cost more than the algebra
_MOST_TIMES = 4096


def time_stages(parameters: Parameters, times: np.ndarray, fewest_new: int = _FEWEST_NEW) -> list[slice]:
    """Runs of `times`. Work per coefficient is least when a stage adds half as many as it inherits."""
    splines = [(basis.time, basis.space.size) for basis in parameters.bases.values() if basis.time]
    if not splines:
        return [slice(0, len(times))]
    # A shape that varies in time leaves three coefficients to the next stage, and about five modes.
    inherited = sum(basis.space.size * (8 if basis.time else 1) for basis in parameters.bases.values())
    # A time that falls on a break belongs to the interval that it ends.
    entered = np.sum([axis.interval(np.nextafter(times, -np.inf)) * shapes for axis, shapes in splines], axis=0)
    number = entered // max(fewest_new, inherited // 2) + np.arange(len(times)) // _MOST_TIMES
    ends = [0, *(np.flatnonzero(np.diff(number)) + 1).tolist(), len(times)]
    return list(map(slice, ends, ends[1:]))


def time_window(axis: Axis | None, begin: float, end: float, rows: slice, count: int) -> slice:
    """The time functions that a stage from `begin` to `end` holds. The first and last take any beyond the record."""
    if axis is None:
        return slice(0, 1)
    first, last = axis.interval(np.array([begin, math.nextafter(end, begin)])).tolist()
    return slice(first if rows.start else 0, last + axis.degree + 1 if rows.stop < count else axis.size)


def stage_rows(jacobian: Jacobian) -> list[slice]:
    """Each stage's run of times."""
    ends = np.cumsum([0, *(len(stage.response) for stage in jacobian.stages)]).tolist()
    return list(map(slice, ends, ends[1:]))


def local_columns(stage: Stage, span: slice) -> slice:
    """Where a stage holds the coefficients at `span`."""
    return slice(*np.searchsorted(stage.columns, [span.start, span.stop]).tolist())
