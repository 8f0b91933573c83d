"""A log's missing readings matter only at the times at which their sensor counts."""

import numpy as np

from heatinv.io.datafile.channel import Gaps
from heatinv.problem.problem import Problem
from heatinv.problem.settling import column_uses

_ROUNDING = 1e-12  # times this close in relative terms are equal


def within_windows(warnings: list[str], problem: Problem) -> list[str]:
    """The warnings, with those of missing readings cut down to the ones that the problem would have used."""
    reworded = [_cut_down(warning, problem) if isinstance(warning, Gaps) else warning for warning in warnings]
    return [warning for warning in reworded if warning]


def _cut_down(gaps: Gaps, problem: Problem) -> str:
    # Among several logs, a name may have its file in front.
    uses = [use for use in column_uses(problem) if gaps.name in (use.name, use.name.partition(":")[2].strip())]
    if not uses or any(use.sensor is None for use in uses):
        return str(gaps)
    slack = _ROUNDING * np.abs(gaps.times).max()
    counts = np.zeros(len(gaps.times), bool)
    for use in uses:
        start = problem.start if use.sensor.start is None else max(use.sensor.start, problem.start)
        end = np.inf if use.sensor.end is None else use.sensor.end
        counts |= (gaps.times >= start - slack) & (gaps.times <= end + slack)
    return gaps.worded(counts) if counts.any() else ""
