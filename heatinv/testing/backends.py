"""Checks of a backend: its readings against closed forms, and its Jacobian against its readings."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.model.differences import DifferencedModel
from heatinv.model.jacobian import Jacobian
from heatinv.model.protocols import Model
from heatinv.problem.basis import grid_points
from heatinv.problem.definitions import defined_name
from heatinv.problem.problem import Problem
from heatinv.testing.exact import Exact, L, heated, steady_cases, transient_cases, with_convection, with_gain_and_offset
from heatinv.testing.materials import material_cases
from heatinv.testing.report import TINY, Failure, Finding, Report, attempt, compare, require
from heatinv.testing.subject import Subject

# Of J·v against a central difference: above that difference's own error, and below any dropped term's.
_SLOPE_TOLERANCE = 1e-4
# The steps of that difference, tried in turn. A short one suits a curved model, and a long one a model that iterates.
_TAYLOR_STEPS = (1e-3, 1e-4, 1e-2)
_ADJOINT_TOLERANCE = 1e-8  # J·v and Jᵀ·w use the same numbers, so only rounding may part them
_REPEAT_TOLERANCE = 1e-6  # leaves room for an iteration that starts from its last solution


class _Trials:
    """Puts cases to a backend, and keeps count of the features that it was offered and that it took."""

    def __init__(self, subject: Subject, report: Report) -> None:
        self._subject = subject
        self._report = report
        self.offered: set[str] = set()
        self.taken: set[str] = set()

    def check(self, case: Exact) -> bool:
        """Check the readings and their derivatives. False if the backend refused the case."""
        readings = attempt(self._report, case.name, _closed_form, self._subject, case)
        self._count(case.problem, readings)
        free = free_keys(self._subject, case)
        if free:
            problem = case.freed(*free)
            name = f"{case.name}, derivatives by {', '.join(problem.unknowns)}"
            self._count(problem, attempt(self._report, name, _derivatives, self._subject, case, problem))
        return readings.outcome != "refused"

    def _count(self, problem: Problem, finding: Finding) -> None:
        self.offered |= problem.features
        if finding.outcome != "refused":
            self.taken |= problem.features


def check_backend(subject: Subject, report: Report) -> None:
    trials = _Trials(subject, report)
    first_taken: dict[str, Exact] = {}  # on each kind of body
    for case in cases(subject):
        # To refuse Dirichlet temperatures must not spare a backend the checks of all else in a case.
        for form in filter(None, (case, with_convection(case))):
            if trials.check(form):
                first_taken.setdefault(_body(form), form)
                break
    # On a case that it is known to take, so that no other refusal can hide this check.
    for case in first_taken.values():
        trials.check(with_gain_and_offset(case))

    for feature in sorted(subject.handles - trials.taken):
        if feature in trials.offered:
            finding = Finding(f"handles {feature}", "FAILED", "every such problem was refused")
        else:
            finding = Finding(f"handles {feature}", "unchecked", "the kit has no such problem that it takes")
        report.findings.append(finding)
    attempt(report, "takes some problem", require, trials.taken, "its `handles` cover none of the kit's problems")
    for case in subject.forms(heated()):
        attempt(report, f"refuses a sensor outside the {_body(case)}", _outside, subject, case.problem)


def cases(subject: Subject) -> Iterator[Exact]:
    """The closed forms that the backend says it handles."""
    for case in (*transient_cases(), *steady_cases(), *material_cases()):
        yield from subject.forms(case)


def _body(case: Exact) -> str:
    return "layers" if case.problem.geometry.layers else "mesh"


def free_keys(subject: Subject, case: Exact) -> list[Key]:
    """Those of the case's quantities that the backend can take as unknowns."""
    return [key for key in case.free if case.freed(key).features <= subject.handles]


def true_coefficients(case: Exact, model: Model) -> np.ndarray:
    """The coefficients at which a model of the freed case is the case itself."""
    parameters = model.parameters
    coefficients = np.zeros(parameters.size)
    for name, basis in parameters.bases.items():
        key = parameters.places[name][0].key
        defined = defined_name(key)
        true = case.problem.quantities[("define", defined) if defined else key]
        values = true(**grid_points({axis.argument: axis.sites for axis in basis.axes}))
        coefficients[parameters.slices[name]] = basis.interpolate(values.reshape([axis.size for axis in basis.axes]))
    return coefficients


def _closed_form(subject: Subject, case: Exact) -> str:
    result = subject.simulate(case.problem)
    json.dumps(result.choices)  # raises if they cannot be recorded
    readings = np.column_stack([trace.model for trace in result.sensors.values()])
    return compare("the readings", readings, case.readings, subject.tolerance, case.signal)


def _derivatives(subject: Subject, case: Exact, problem: Problem) -> str:
    model = subject.build(problem)
    parameters = model.parameters
    active = problem.readings.active
    is_differenced = isinstance(model, DifferencedModel)
    require(not (is_differenced and "jacobian" in subject.offers), "it offers jacobian, but its model has none")
    centre = true_coefficients(case, model)
    first = model.predict(centre).copy()
    compare("the readings at the true coefficients", first, case.readings, subject.unrefined_tolerance, case.signal)

    # A backend that keeps its last solution must notice that the coefficients have changed.
    model.jacobian(parameters.guess)
    jacobian = model.jacobian(centre)
    _check_stages(jacobian, parameters.size)
    # Finite differences show whether the backend is smooth, and can be no better than its readings.
    tolerance = max(subject.tolerance, _SLOPE_TOLERANCE) if is_differenced else _SLOPE_TOLERANCE
    random = np.random.default_rng(0)
    worst = 0.0
    for name, span in parameters.slices.items():
        size = 1.0 if parameters.bases[name].logarithmic else np.abs(centre[span]).max()
        change = np.zeros(parameters.size)
        change[span] = size * random.uniform(0.2, 1, span.stop - span.start)  # all count, and no two alike
        slope = jacobian.apply(change)
        require(slope.shape == first.shape, f"J·v should have the shape {first.shape}, and not {slope.shape}")
        error = _taylor_error(model, centre, change, slope, active, tolerance)
        require(error <= tolerance, f"Taylor test: J·v for '{name}' is {error:.2g} off the change of `predict`")
        worst = max(worst, error)

        weights = np.where(active, random.normal(size=first.shape), 0)
        terms = (weights * slope)[active]
        gap = abs(terms.sum() - jacobian.apply_transposed(weights) @ change) / max(np.abs(terms).sum(), TINY)
        require(gap <= _ADJOINT_TOLERANCE, f"adjoint test: w·Jv and Jᵀw·v for '{name}' differ by {gap:.2g}")
        require(terms.any(), f"'{name}' has no effect on its readings")

    again = model.predict(centre)
    compare("a second `predict` of the same", again, np.where(active, first, np.nan), _REPEAT_TOLERANCE, case.signal)
    return f"Taylor remainder {worst:.1e}"


def _taylor_error(
    model: Model, centre: np.ndarray, change: np.ndarray, slope: np.ndarray, active: np.ndarray, tolerance: float
) -> float:
    """How far `slope` is from (f(c + h v) - f(c - h v)) / 2h, as a share of that."""
    for step in _TAYLOR_STEPS:
        difference = (model.predict(centre + step * change) - model.predict(centre - step * change)) / (2 * step)
        error = np.abs(slope - difference)[active].max() / max(np.abs(difference[active]).max(), TINY)
        if error <= tolerance:
            break
    return float(error)


def _check_stages(jacobian: Jacobian, size: int) -> None:
    require(jacobian.size == size, f"the Jacobian's `size` is {jacobian.size}, but there are {size} coefficients")
    present = np.zeros((len(jacobian.stages) + 1, size), int)  # the first row is for before the first stage
    for number, stage in enumerate(jacobian.stages, 1):
        require((np.diff(stage.columns) > 0).all(), f"the `columns` of stage {number} are not sorted")
        present[number, stage.columns] = 1
    entries = (np.diff(present, axis=0) > 0).sum(axis=0)
    require((entries <= 1).all(), "a coefficient leaves the stages and comes back")


def _outside(subject: Subject, problem: Problem) -> None:
    sensor = problem.sensor[0]
    stray = replace(sensor, at=(2 * L, *(sensor.at or ())[1:]))
    try:
        subject.simulate(replace(problem, sensor=(stray,)))
    except InputError:
        return
    raise Failure("it gave readings there, where it should raise InputError")


def fingerprint(subject: Subject) -> dict[str, np.ndarray]:
    """Readings and derivatives that should not depend on the number of ranks, once for each kind of body."""
    found = {}
    for case in cases(subject):
        body = _body(case)
        if f"readings on {body}" in found:
            continue
        try:
            model = subject.build(case.freed(*free_keys(subject, case)))
        except InputError:
            continue
        centre = true_coefficients(case, model)
        active = case.problem.readings.active
        found[f"readings on {body}"] = model.predict(centre)[active]
        if len(centre):
            found[f"derivatives on {body}"] = model.jacobian(centre).apply(centre)[active]
    return found
