"""What the deviations of the inputs do to an estimate, to first order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from heatinv.analysis.bands import NORMAL, on_grid, quantile
from heatinv.analysis.record import Recovered
from heatinv.errors import ComputationError, InputError
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import Parameters, on_bases
from heatinv.model.protocols import Context, Estimate, Model
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import Doubt, moved

NOISE = "noise and smoothing"
# In deviations. A step that is no shorter keeps a model's own error out of the difference.
_STEP = 0.5
_MOST_CURVES = 6


class Effect(NamedTuple):
    """Of an input that is one deviation off."""

    shift: np.ndarray  # of the coefficients
    residual: np.ndarray | None  # what the fit would leave in the fitted readings, if that is known


def effects(
    problem: Problem,
    doubts: Sequence[Doubt],
    model: Model,
    estimate: Estimate,
    linear: Linearised | None,
    refit: Callable[[Problem, Model], Estimate],
    context: Context,
) -> dict[str, Effect]:
    """The shared fit answers with one solve for each input. Any other strategy is run again with the input moved."""
    fixed, fitted, earlier = on_bases(problem, model.parameters.bases), problem.readings.fitted, list(context.warnings)

    @cache
    def outcome(group: tuple[Doubt, ...], step: float) -> np.ndarray:
        variation = moved(fixed, dict.fromkeys(group, step))
        if variation.readings.values.shape != fitted.shape:
            raise InputError("the readings that count are no longer the same")
        if linear:
            return np.where(fitted, context.build(variation).predict(estimate.coefficients), 0)
        return refit(variation, context.build(variation)).coefficients

    found = {}
    with context.progress("Weighing the uncertain inputs", len(doubts)) as tick:
        for group in moved_together(doubts) if linear else [(doubt,) for doubt in doubts]:
            for doubt, slope in _slopes(outcome, group):
                if not np.isfinite(slope).all():
                    raise ComputationError(f"the effect of the deviation of {doubt.name} is not finite; lower it")
                found[doubt.name] = _effect(linear, doubt, slope, fitted) if linear else Effect(slope, None)
                tick()
    context.warnings[:] = earlier
    return found


def moved_together(doubts: Sequence[Doubt]) -> list[tuple[Doubt, ...]]:
    """Sensors do not disturb each other, so one model serves for the same error in all of them."""
    groups: dict[Any, list[Doubt]] = {}
    for doubt in doubts:
        kinds = {doubt if target.sensor is None else (target.key[-1], target.axis) for target in doubt.targets}
        groups.setdefault(kinds.pop() if len(kinds) == 1 else doubt, []).append(doubt)
    return list(map(tuple, groups.values()))


def _slopes(
    outcome: Callable[[tuple[Doubt, ...], float], np.ndarray], group: tuple[Doubt, ...]
) -> Iterator[tuple[Doubt, np.ndarray]]:
    """A central difference, or a one-sided one at a limit, as for a sensor on the surface."""
    sides, failure = {}, ""
    for step in (_STEP, -_STEP):
        try:
            sides[step] = outcome(group, step)
        except InputError as error:
            failure = str(error)
    if sides:
        (one, first), (other, second) = (sides if len(sides) == 2 else sides | {0.0: outcome((), 0.0)}).items()
        slope = (first - second) / (one - other)
        yield from ((doubt, slope) for doubt in group)
    elif len(group) > 1:
        yield from _slopes(outcome, group[: len(group) // 2])
        yield from _slopes(outcome, group[len(group) // 2 :])
    else:
        target = group[0].targets[0]
        raise InputError(
            f"cannot be half a deviation off in either direction ({failure}). Lower the deviation of {group[0].name}",
            target.key,
        )


def _effect(linear: Linearised, doubt: Doubt, slope: np.ndarray, fitted: np.ndarray) -> Effect:
    if None not in (sensors := [target.sensor for target in doubt.targets]):
        slope = slope * np.isin(np.arange(slope.shape[1]), np.array(sensors))
    shift = linear.shift(slope)
    return Effect(shift, (slope - linear.jacobian.apply(shift))[fitted])


def widened(estimate: Estimate, found: Mapping[str, Effect]) -> Estimate:
    # Bands allow for the doubt in an estimated noise by Student's t, which stated deviations do not need.
    shifts = np.column_stack([effect.shift for effect in found.values()]) * NORMAL / quantile(estimate)
    return replace(estimate, covariance=estimate.covariance.widened(shifts))


def contributions(
    parameters: Parameters, narrow: Estimate, found: Mapping[str, Effect], unknown: Recovered
) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
    """The sources of an unknown's band, largest first; and for a curve, the half-widths that they give one by one."""
    basis, span = parameters.bases[unknown.name], parameters.slices[unknown.name]
    axes = {axis.argument: unknown.axes[axis.argument] for axis in basis.axes}
    values = np.transpose(unknown.value, [list(unknown.axes).index(argument) for argument in axes]).ravel()
    if not (known := np.isfinite(values)).any():
        return [], {}
    # A change of the logarithm is a share of the value.
    unit = values[known] if basis.logarithmic else 1

    def half(source: str) -> np.ndarray:
        if source == NOISE:
            return unit * quantile(narrow) * narrow.covariance.deviation(basis, span, axes).ravel()[known]
        return unit * NORMAL * np.abs(on_grid(basis, found[source].shift[span], axes)).ravel()[known]

    sources = [NOISE, *found]
    total = np.sqrt(sum(half(source) ** 2 for source in sources))
    # At each point the band's width is split as the variance is.
    weights = 1 / np.maximum(total * total.sum(), 1e-300)
    rows: list[dict[str, Any]] = [
        {"source": source, "half_width": float(own.mean()), "share": float(own**2 @ weights)}
        for source, own in zip(sources, map(half, sources), strict=True)
    ]
    rows.sort(key=lambda row: -row["share"])
    if len(axes) != 1:
        return rows, {}
    shown = dict.fromkeys([NOISE, *(row["source"] for row in rows[:_MOST_CURVES])])
    return rows, {name: line[known] for name, line in axes.items()} | {"all": total} | {s: half(s) for s in shown}
