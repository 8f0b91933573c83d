"""Checks of a backend: its readings against closed forms, and its Jacobian against its readings."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.model.jacobian import Jacobian
from heatinv.model.protocols import Model
from heatinv.problem.basis import grid_points
from heatinv.problem.problem import Problem
from heatinv.testing.exact import Exact, L, heated, steady_cases, transient_cases
from heatinv.testing.report import Failure, Finding, Report, attempt, compare, require
from heatinv.testing.subject import Subject
from heatinv.workflows.pipeline import simulate

_SLOPE_TOLERANCE = 1e-4


def check_backend(subject: Subject, report: Report) -> None:
    tried: set[str] = set()
    shown: set[str] = set()
    for case in cases(subject):
        checks = [(case.name, case.problem, _closed_form)]
        if free := free_keys(subject, case):
            freed = case.freed(*free)
            checks.append((f"{case.name}, derivatives by {', '.join(freed.unknowns)}", freed, _derivatives))
        for name, problem, check in checks:
            tried |= problem.features
            if attempt(report, name, check, subject, case, problem).outcome != "refused":
                shown |= problem.features
    for feature in sorted(subject.handles - shown):
        reason = "every such problem was refused" if feature in tried else "the kit has no such problem that it takes"
        report.findings.append(Finding(f"handles {feature}", "FAILED" if feature in tried else "unchecked", reason))
    attempt(report, "takes some problem", require, shown, "its `handles` cover none of the kit's problems")
    for case in subject.forms(heated()):
        body = "layers" if case.problem.geometry.layers else "mesh"
        attempt(report, f"refuses a sensor outside the {body}", _outside, subject, case.problem)


def cases(subject: Subject) -> Iterator[Exact]:
    for case in (*transient_cases(), *steady_cases()):
        yield from subject.forms(case)


def free_keys(subject: Subject, case: Exact) -> list[Key]:
    return [key for key in case.free if case.freed(key).features <= subject.handles]


def true_coefficients(case: Exact, model: Model) -> np.ndarray:
    coefficients = np.zeros(model.parameters.size)
    for name, basis in model.parameters.bases.items():
        true = case.problem.quantities[model.parameters.places[name][0].key]
        values = true(**grid_points({axis.argument: axis.sites for axis in basis.axes}))
        coefficients[model.parameters.slices[name]] = basis.interpolate(values.reshape([a.size for a in basis.axes]))
    return coefficients


def _closed_form(subject: Subject, case: Exact, problem: Problem) -> str:
    result = simulate(problem, backend=subject.name, options={subject.name: subject.options})
    json.dumps(result.choices)
    readings = np.column_stack([trace.model for trace in result.sensors.values()])
    return compare("the readings", readings, case.readings, subject.tolerance, case.signal)


def _derivatives(subject: Subject, case: Exact, problem: Problem) -> str:
    model, random = subject.build(problem), np.random.default_rng(0)
    centre, active = true_coefficients(case, model), problem.readings.active
    first = model.predict(centre).copy()
    # This model has not been refined, so only a wrong use of the coefficients should show.
    compare("the readings at the true coefficients", first, case.readings, 10 * subject.tolerance, case.signal)
    # A backend that keeps its last solution must notice that the coefficients have changed.
    model.jacobian(model.parameters.guess)
    jacobian, worst = model.jacobian(centre), 0.0
    _check_stages(jacobian, model.parameters.size)
    for name, span in model.parameters.slices.items():
        change = np.zeros(len(centre))
        size = 1.0 if model.parameters.bases[name].logarithmic else np.abs(centre[span]).max()
        change[span] = size * random.uniform(0.2, 1, span.stop - span.start)
        slope, weights = jacobian.apply(change), random.normal(size=first.shape) * active
        require(slope.shape == first.shape, f"J·v should have the shape {first.shape}, and not {slope.shape}")
        # Taylor: the remainder of a central difference falls with the square of the step, down to rounding.
        for step in (1e-3, 1e-4, 1e-2):
            difference = (model.predict(centre + step * change) - model.predict(centre - step * change)) / (2 * step)
            error = np.abs(slope - difference)[active].max() / max(np.abs(difference[active]).max(), 1e-300)
            if error <= _SLOPE_TOLERANCE:
                break
        require(error <= _SLOPE_TOLERANCE, f"Taylor test: J·v for '{name}' is {error:.2g} off the change of `predict`")
        terms = (weights * slope)[active]
        gap = abs(terms.sum() - jacobian.apply_transposed(weights) @ change) / np.abs(terms).sum()
        require(gap <= 1e-8, f"adjoint test: w·Jv and Jᵀw·v for '{name}' differ by {gap:.2g}")
        worst = max(worst, error)
    compare("a second `predict` of the same", model.predict(centre), np.where(active, first, np.nan), 1e-6, case.signal)
    return f"Taylor remainder {worst:.1e}"


def _check_stages(jacobian: Jacobian, size: int) -> None:
    require(jacobian.size == size, f"the Jacobian's `size` is {jacobian.size}, but there are {size} coefficients")
    held = np.zeros((len(jacobian.stages) + 1, size), int)
    for number, stage in enumerate(jacobian.stages, 1):
        require((np.diff(stage.columns) > 0).all(), f"the `columns` of stage {number} are not sorted")
        held[number, stage.columns] = 1
    require(((np.diff(held, axis=0) > 0).sum(axis=0) <= 1).all(), "a coefficient leaves the stages and comes back")


def _outside(subject: Subject, problem: Problem) -> None:
    stray = replace(problem.sensor[0], at=(2 * L, *(problem.sensor[0].at or ())[1:]))
    try:
        simulate(replace(problem, sensor=(stray,)), backend=subject.name, options={subject.name: subject.options})
    except InputError:
        return
    raise Failure("it gave readings there, where it should raise InputError")


def fingerprint(subject: Subject) -> dict[str, np.ndarray]:
    """Readings and derivatives that should not depend on the number of ranks, once for each kind of geometry."""
    found = {}
    for case in cases(subject):
        if f"readings on {(kind := 'layers' if case.problem.geometry.layers else 'a mesh')}" in found:
            continue
        try:
            model = subject.build(case.freed(*free_keys(subject, case)))
        except InputError:
            continue
        centre, active = true_coefficients(case, model), case.problem.readings.active
        found[f"readings on {kind}"] = model.predict(centre)[active]
        if len(centre):
            found[f"derivatives on {kind}"] = model.jacobian(centre).apply(centre)[active]
    return found
