"""Cutting a record into the stages of a Jacobian."""

import math
from collections.abc import Iterable
from itertools import accumulate, pairwise

import numpy as np

from heatinv.plugin import Axis, Jacobian, Parameters, Stage

_FEWEST_NEW = 40  # coefficients in a stage; with fewer, the calls cost more than the algebra
_MOST_TIMES = 4096  # in a stage, which bounds the memory that it needs
# A spatial basis function that varies in time leaves three coefficients to the next stage, and about five modes.
_HANDED_ON = 8


def consecutive(lengths: Iterable[int]) -> list[slice]:
    """Where runs of these lengths stand when they follow each other."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0))]


def time_stages(parameters: Parameters, times: np.ndarray, fewest_new: int = _FEWEST_NEW) -> list[slice]:
    """Runs of `times`. Work per coefficient is least when a stage adds half as many as it inherits."""
    bases = parameters.bases.values()
    if not any(basis.time for basis in bases):
        return [slice(0, len(times))]
    inherited = sum(basis.space.size * (_HANDED_ON if basis.time else 1) for basis in bases)
    # A time that falls on a break belongs to the interval that it ends.
    just_before = np.nextafter(times, -np.inf)
    entered = np.sum([basis.time.interval(just_before) * basis.space.size for basis in bases if basis.time], axis=0)
    stage_of_time = entered // max(fewest_new, inherited // 2) + np.arange(len(times)) // _MOST_TIMES
    starts = (np.flatnonzero(np.diff(stage_of_time)) + 1).tolist()
    return [slice(start, stop) for start, stop in pairwise([0, *starts, len(times)])]


def time_window(axis: Axis | None, begin: float, end: float, rows: slice, count: int) -> slice:
    """The time functions that a stage from `begin` to `end` holds. The first and last take any beyond the record.

    `rows` are the stage's, among `count` times.
    """
    if axis is None:
        return slice(0, 1)
    first, last = axis.interval(np.array([begin, math.nextafter(end, begin)])).tolist()
    start = first if rows.start > 0 else 0
    stop = last + axis.degree + 1 if rows.stop < count else axis.size
    return slice(start, stop)


def stage_rows(jacobian: Jacobian) -> list[slice]:
    """Each stage's run of times."""
    return consecutive(len(stage.response) for stage in jacobian.stages)


def local_columns(stage: Stage, span: slice) -> slice:
    """Where a stage holds the coefficients at `span`."""
    start, stop = np.searchsorted(stage.columns, [span.start, span.stop]).tolist()
    return slice(start, stop)
