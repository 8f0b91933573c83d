"""Whatever else in a file looks like a time or a rate either agrees with the times, or is named in a warning."""

from dataclasses import replace

import numpy as np

from heatinv.errors import InputError
from heatinv.io.datafile import units
from heatinv.io.datafile.clock import Clock
from heatinv.io.datafile.columns import numbers_of
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.options import Options
from heatinv.io.datafile.preamble import paces_in, place_of, time_mention
from heatinv.io.datafile.timeaxis import from_stamps
from heatinv.io.datafile.timecolumn import names_time, with_partners
from heatinv.io.datafile.timeparts import part_unit
from heatinv.io.datafile.timeunits import stated_time_unit

_AGREEMENT = 0.02  # of a span or a step: far more than clocks drift, and far less than any two units differ


def agree(one: float, other: float, slack: float = 0) -> bool:
    return abs(one - other) <= _AGREEMENT * abs(other) + slack


def usual_step(times: np.ndarray) -> float:
    """NaN for a single row."""
    return float(np.median(np.diff(times))) if len(times) > 1 else np.nan


def other_clock(grid: Grid, used: list[str], times: np.ndarray, options: Options) -> tuple[Clock | None, list[str]]:
    """The clock at t = 0 by the first other column of timestamps, if that agrees with `times`; and doubts."""
    for column in grid.columns:
        is_meant = names_time(column) or units.fold(column.heading) in ("", "clock")
        if column.kind not in ("clock", "both") or column.name in used or not is_meant:
            continue
        try:
            stamps = from_stamps(replace(grid, warnings=[]), with_partners(grid, column), options)
        except InputError:
            continue
        if agree(stamps.times[-1], times[-1] - times[0], stamps.resolution):
            return stamps.clock and stamps.clock.later(-times[0]), []
        return None, [_disagreement(column, f"{stamps.times[-1]:g} s", times)]
    return None, []


def doubts_of_columns(grid: Grid, used: list[str], times: np.ndarray, resolution: float) -> list[str]:
    """Of the other columns of numbers that are named as times. `resolution` is that of `times`, in seconds."""
    doubts = []
    shares_times = len(times) > 1 and resolution > 0 and not np.diff(times).all()
    for column in grid.columns:
        if column.kind != "number" or column.name in used or not names_time(column):
            continue
        try:
            values = numbers_of(grid, column)[0]
        except InputError:
            continue
        values = values[np.isfinite(values)]
        if len(values) < len(times) or values.min() == values.max():
            continue
        unit = stated_time_unit(column)
        span = float(values[-1]) - float(values[0])
        rises = (values[1:] >= values[:-1]).all()
        may_be_part = shares_times or (part_unit(column) and len(column.heading) > 1)
        is_finer = may_be_part and unit and units.SECONDS[unit] < resolution
        if rises and not _spans_agree(values, unit, times[-1] - times[0], resolution):
            doubts.append(_disagreement(column, f"{span:g} {unit or ''}".strip(), times))
        elif (rises and shares_times) or (is_finer and not rises):
            doubts.append(f"column {column.name!r} looks like a finer time, and was not used. Set `time` or `rate`.")
    return doubts


def _spans_agree(values: np.ndarray, unit: str | None, seconds: float, resolution: float) -> bool:
    span = float(values[-1]) - float(values[0])
    if unit is None:
        return any(agree(span * factor, seconds, resolution) for factor in units.SECONDS.values())
    factor = units.SECONDS[unit]
    rounding = factor if (values == np.round(values)).all() else 0
    return agree(span * factor, seconds, resolution + rounding)


def _disagreement(column: Column, span: str, times: np.ndarray) -> str:
    return (
        f"column {column.name!r} looks like a time too, but spans {span} where the times used span "
        f"{times[-1] - times[0]:g} s. Set `time`, with `time_unit` for plain numbers, to settle which is right."
    )


def doubts_of_settings(grid: Grid, times: np.ndarray, *, is_unit_assumed: bool) -> list[str]:
    """Of the lines above the readings. `is_unit_assumed` says that plain numbers were taken for seconds."""
    paces = paces_in(grid.preamble)
    mention = time_mention(grid.preamble) if is_unit_assumed else None
    if len(times) < 2 or not (paces or mention):
        return []
    if any(agree(usual_step(times), pace.seconds) for pace in paces):
        return []
    remedy = "Set `time_unit` or `rate` to confirm or change that."
    if mention:
        named = f"{place_of(mention.line)} names the unit {mention.unit}"
        return [f"{named}, but the times were taken for seconds. {remedy}"]
    stated = f"{place_of(paces[0].line)} gives {paces[0].seconds:g} s between rows"
    if is_unit_assumed:
        return [f"{stated}, but the times were taken for seconds, and step by {usual_step(times):g}. {remedy}"]
    if not np.diff(times).all():
        return [f"{stated}, which is finer than the times. Set `rate` to use every row."]
    return []
