"""Checks of a strategy: its answers and bands against the truth, and that it needs no more than it says."""

import json
from contextlib import suppress

import numpy as np

from heatinv.errors import InputError
from heatinv.model.protocols import Context, Model
from heatinv.problem.basis import grid_points
from heatinv.problem.problem import Problem
from heatinv.testing.inverse import Inverse, inverse_cases
from heatinv.testing.offers import PROTOCOLS
from heatinv.testing.report import Report, attempt, compare, require
from heatinv.testing.subject import Subject
from heatinv.workflows.pairing import choose
from heatinv.workflows.pipeline import build_model, run
from heatinv.workflows.registry import installed
from heatinv.workflows.result import Result
from heatinv.workflows.selection import first_model


def check_strategy(subject: Subject, report: Report) -> None:
    taken = []
    for case in _cases(subject):
        if attempt(report, case.name, _recovers, subject, case).outcome != "refused":
            taken.append(case)
    attempt(report, "takes some problem", require, taken, "it took none of the kit's problems")
    if taken:
        attempt(report, "gives the same answer twice", _repeats, subject, taken[0].problem)
        attempt(report, "uses only the capabilities that it needs", _needs_no_more, subject, taken[0].problem)


def _cases(subject: Subject) -> list[Inverse]:
    return [
        case
        for case in inverse_cases(subject.folder)
        if {feature for feature in case.problem.features if feature.startswith("unknown")} <= subject.handles
    ]


def _run(subject: Subject, problem: Problem) -> Result:
    return run(problem, strategy=subject.name, options={subject.name: subject.options})


def _recovers(subject: Subject, case: Inverse) -> str:
    return judge(case, _run(subject, case.problem), subject.tolerance)


def judge(case: Inverse, result: Result, tolerance: float) -> str:
    json.dumps(result.choices)
    found = result["u"]
    true: np.ndarray = case.truth(**grid_points(found.axes)).reshape(found.value.shape)
    # The readings say little of the ends of a range.
    inner = tuple(slice(size // 10, size - size // 10) for size in true.shape)
    true, value, lower, upper = (array[inner] for array in (true, found.value, found.lower, found.upper))
    error = compare("the estimate", value, true, tolerance)
    require(np.all((lower <= value) & (value <= upper)), "the band does not hold the estimate")
    # One record cannot show 95 %. But a band that is right misses by twice its width hardly ever.
    covered = np.mean(np.abs(value - true) <= upper - lower)
    require(covered >= 0.8, f"even at twice its width, the band holds the truth at only {covered:.0%} of the points")
    width = np.median(upper - lower) / np.abs(true).max()
    require(width <= 2, f"the band is {width:.3g} times as wide as the unknown is large")
    noise = next(iter(result.sensors.values())).noise
    # An estimated noise may take in some of the strategy's own misfit, which errs on the safe side.
    require(0.5 <= noise / case.noise <= 4, f"it gives the noise as {noise:.3g} K, but that is {case.noise:g} K")
    return f"{error}, with {result.backend}"


def _repeats(subject: Subject, problem: Problem) -> None:
    first, second = (_run(subject, problem)["u"].value for _ in range(2))
    compare("the second answer (seed any randomness)", second, first, 1e-9)


def _needs_no_more(subject: Subject, problem: Problem) -> None:
    entry, context = installed("strategy")[subject.name], Context()
    backend = choose(problem, None, subject.name, inverse=True)[0].name
    withheld = [protocol for offer, protocol in PROTOCOLS.items() if offer not in entry.plugin.needs]
    hidden = {name for protocol in withheld for name in vars(protocol)}

    def build(variation: Problem) -> Model:
        model = build_model(variation, backend=backend)
        names = (name for name in dir(model) if not name.startswith("_") and name not in hidden)
        return type("ModelWithOnlyWhatItNeeds", (), {name: _forwarded(model, name) for name in names})()

    context.build, options = build, entry.options(subject.options)
    entry.plugin.solve(problem, first_model(problem, entry, options, context), options, context)


def _forwarded(model: Model, name: str) -> property:
    return property(lambda _: getattr(model, name))


def fingerprint(subject: Subject) -> dict[str, np.ndarray]:
    """An answer that should not depend on the number of ranks."""
    for case in _cases(subject):
        with suppress(InputError):
            found = _run(subject, case.problem)["u"]
            return {"the estimate and its band": np.array([found.value, found.lower, found.upper])}
    return {}
