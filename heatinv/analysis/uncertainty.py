"""What the deviations of the inputs do to an estimate, to first order."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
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
from heatinv.problem.uncertain import UncertainInput, moved

NOISE = "noise and smoothing"
# In deviations. A step that is no shorter keeps a model's own error out of the difference.
_STEP = 0.5
_MOST_CURVES = 6

type Group = tuple[UncertainInput, ...]


class Effect(NamedTuple):
    """Of an input that is one deviation off."""

    shifts: np.ndarray  # of the coefficients; a column for each independent part of the error
    residual: np.ndarray | None  # what the fit would leave in the fitted readings, if that is known


def effects(
    problem: Problem,
    inputs: Sequence[UncertainInput],
    model: Model,
    estimate: Estimate,
    linear: Linearised | None,
    refit: Callable[[Problem, Model], Estimate],
    context: Context,
) -> dict[str, Effect]:
    """The shared fit answers with one solve for each input. Any other strategy is run again with the input moved."""
    fixed = on_bases(problem, model.parameters.bases)
    fitted = problem.readings.fitted
    earlier = list(context.warnings)

    @cache
    def outcome(group: Group, step: float) -> np.ndarray:
        variation = moved(fixed, dict.fromkeys(group, step))
        if variation.readings.values.shape != fitted.shape:
            raise InputError("the readings that count are no longer the same")
        if linear:
            return np.where(fitted, context.build(variation).predict(estimate.coefficients), 0)
        return refit(variation, context.build(variation)).coefficients

    found = {}
    with context.progress("Weighing the uncertain inputs", len(inputs)) as tick:
        for group in moved_together(inputs) if linear else [(one,) for one in inputs]:
            for one, slope in _slopes(outcome, group):
                if not np.isfinite(slope).all():
                    raise ComputationError(f"the effect of the deviation of {one.name} is not finite; lower it")
                found[one.name] = _effect(linear, one, slope, fitted) if linear else Effect(slope[:, None], None)
                tick()
    context.warnings[:] = earlier
    return found


def moved_together(inputs: Sequence[UncertainInput]) -> list[Group]:
    """Sensors do not disturb each other, so one model serves for the same error in all of them."""
    groups: dict[Hashable, list[UncertainInput]] = {}
    for one in inputs:
        kinds = {(target.key[-1], target.axis) for target in one.targets}
        of_one_kind = len(kinds) == 1 and all(target.sensor is not None for target in one.targets)
        groups.setdefault(kinds.pop() if of_one_kind else one, []).append(one)
    return list(map(tuple, groups.values()))


def _slopes(outcome: Callable[[Group, float], np.ndarray], group: Group) -> Iterator[tuple[UncertainInput, np.ndarray]]:
    """A central difference, or a one-sided one at a limit, as for a sensor on the surface."""
    sides = {}
    failure = ""
    for step in (_STEP, -_STEP):
        try:
            sides[step] = outcome(group, step)
        except InputError as error:
            failure = str(error)
    if len(sides) == 1:
        sides[0.0] = outcome((), 0.0)
    if sides:
        slope = (sides[max(sides)] - sides[min(sides)]) / (max(sides) - min(sides))
        yield from ((one, slope) for one in group)
    elif len(group) > 1:
        yield from _slopes(outcome, group[: len(group) // 2])
        yield from _slopes(outcome, group[len(group) // 2 :])
    else:
        raise InputError(
            f"cannot be half a deviation off in either direction ({failure}). Lower the deviation of {group[0].name}",
            group[0].targets[0].key,
        )


def _effect(linear: Linearised, one: UncertainInput, slope: np.ndarray, fitted: np.ndarray) -> Effect:
    sensors = [target.sensor for target in one.targets]
    if None not in sensors:
        slope = np.where(np.isin(np.arange(slope.shape[1]), np.array(sensors)), slope, 0)
    shift = linear.shift(slope)
    return Effect(shift[:, None], (slope - linear.jacobian.apply(shift))[fitted])


def widened(estimate: Estimate, found: Mapping[str, Effect]) -> Estimate:
    assert estimate.covariance
    # Bands allow for the error of an estimated noise by Student's t, which stated deviations do not need.
    shifts = np.hstack([effect.shifts for effect in found.values()]) * NORMAL / quantile(estimate)
    return replace(estimate, covariance=estimate.covariance.widened(shifts))


def contributions(
    parameters: Parameters, from_noise: Estimate, found: Mapping[str, Effect], unknown: Recovered
) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
    """The sources of an unknown's band, largest first; and for a curve, the half-widths that they give one by one."""
    basis, span = parameters.bases[unknown.name], parameters.slices[unknown.name]
    axes = {axis.argument: unknown.axes[axis.argument] for axis in basis.axes}
    values = np.transpose(unknown.value, [list(unknown.axes).index(argument) for argument in axes]).ravel()
    known = np.isfinite(values)
    if not known.any():
        return [], {}
    # A change of the logarithm is a share of the value.
    unit = values[known] if basis.logarithmic else 1

    def half_width(source: str) -> np.ndarray:
        if source == NOISE:
            assert from_noise.covariance
            return unit * quantile(from_noise) * from_noise.covariance.deviation(basis, span, axes).ravel()[known]
        variance = sum(on_grid(basis, shift, axes) ** 2 for shift in found[source].shifts[span].T)
        return unit * NORMAL * np.sqrt(variance).ravel()[known]

    sources = [NOISE, *found]
    total = np.sqrt(sum(half_width(source) ** 2 for source in sources))
    # At each point the band's width is split as the variance is.
    weights = 1 / np.maximum(total * total.sum(), np.finfo(float).tiny)
    rows: list[dict[str, Any]] = [
        {"source": source, "half_width": float(own.mean()), "share": float(own**2 @ weights)}
        for source, own in zip(sources, map(half_width, sources), strict=True)
    ]
    rows.sort(key=lambda row: -row["share"])
    if len(axes) != 1:
        return rows, {}
    shown = dict.fromkeys([NOISE, *(row["source"] for row in rows[:_MOST_CURVES])])
    curves = {name: line[known] for name, line in axes.items()} | {"all": total}
    return rows, curves | {source: half_width(source) for source in shown}
