"""Checks of a strategy: its answers and bands against the truth, and that it needs no more than it says."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from heatinv.errors import HeatinvError, InputError
from heatinv.model.protocols import Context
from heatinv.problem.basis import grid_points
from heatinv.problem.problem import Problem
from heatinv.testing.inverse import Inverse, inverse_cases
from heatinv.testing.offers import PROTOCOLS
from heatinv.testing.report import Failure, Report, attempt, compare, require
from heatinv.testing.subject import Subject
from heatinv.workflows.pairing import choose
from heatinv.workflows.pipeline import build_model, run
from heatinv.workflows.registry import installed
from heatinv.workflows.result import Result
from heatinv.workflows.selection import first_model

_END_SHARE = 0.1  # of a range, left out at each end, of which the readings say little
# One record cannot show 95 %. But a band that is right misses by twice its width hardly ever.
_LEAST_COVERAGE = 0.8
_WIDEST_BAND = 2  # times the unknown's size; a wider one would hold any truth
# The reported noise over the true one. An estimate may take in some misfit of the strategy's, which is the safe side.
_NOISE_RATIOS = (0.5, 4)
_REPEAT_TOLERANCE = 1e-9  # rounding alone


def check_strategy(subject: Subject, report: Report) -> None:
    taken = []
    for case in _cases(subject):
        if attempt(report, case.name, _recovers, subject, case).outcome != "refused":
            taken.append(case.problem)
    attempt(report, "takes some problem", require, taken, "it took none of the kit's problems")
    if taken:
        attempt(report, "gives the same answer twice", _repeats, subject, taken[0])
        attempt(report, "uses only the capabilities that it needs", _needs_no_more, subject, taken)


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
    """Raise Failure if the estimate, its band or the noise is wrong. Returns words for the report."""
    json.dumps(result.choices)  # raises if they cannot be recorded
    found = result["u"]
    true: np.ndarray = case.truth(**grid_points(found.axes)).reshape(found.value.shape)
    inner = tuple(slice(int(_END_SHARE * size), size - int(_END_SHARE * size)) for size in true.shape)
    true, value, lower, upper = (array[inner] for array in (true, found.value, found.lower, found.upper))
    words = f"{compare('the estimate', value, true, tolerance)}, with {result.backend}"
    if np.isnan(lower).all() and np.isnan(upper).all():
        words += ", and no band"
    else:
        _judge_band(true, value, lower, upper)
    noise = next(iter(result.sensors.values())).noise
    low, high = _NOISE_RATIOS
    require(low <= noise / case.noise <= high, f"it gives the noise as {noise:.3g} K, but that is {case.noise:g} K")
    return words


def _judge_band(true: np.ndarray, value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    require(np.all((lower <= value) & (value <= upper)), "the band does not hold the estimate")
    covered = np.mean(np.abs(value - true) <= upper - lower)
    require(
        covered >= _LEAST_COVERAGE,
        f"even at twice its width, the band holds the truth at only {covered:.0%} of the points",
    )
    width = np.median(upper - lower) / np.abs(true).max()
    require(width <= _WIDEST_BAND, f"the band is {width:.3g} times as wide as the unknown is large")


def _repeats(subject: Subject, problem: Problem) -> None:
    first, second = (_run(subject, problem)["u"].value for _ in range(2))
    compare("the second answer (seed any randomness)", second, first, _REPEAT_TOLERANCE)


def _needs_no_more(subject: Subject, problems: Sequence[Problem]) -> None:
    """Solve again, on models from which all that the strategy does not declare has been taken away."""
    needs = installed("strategy")[subject.name].plugin.needs
    offers_by_method = {"jacobian": "jacobian"}
    for offer, protocol in PROTOCOLS.items():
        offers_by_method |= {name: offer for name in vars(protocol) if not name.startswith("_")}
    withheld = {name: offer for name, offer in offers_by_method.items() if offer not in needs}
    first, *others = problems
    _solve_without(withheld, subject, first)
    for problem in others:
        # These models are not refined, and the harder problems may need that.
        with suppress(HeatinvError):
            _solve_without(withheld, subject, problem)


def _solve_without(withheld: Mapping[str, str], subject: Subject, problem: Problem) -> None:
    entry = installed("strategy")[subject.name]
    backend, _ = choose(problem, None, subject.name, inverse=True)
    options = entry.options(subject.options)
    context = Context()
    context.build = lambda variation: _without(withheld, build_model(variation, backend=backend.name))
    try:
        entry.plugin.solve(problem, first_model(problem, entry, options, context), options, context)
    except AttributeError as error:
        if error.name is None or error.name not in withheld:
            raise
        raise Failure(f"it calls `{error.name}`, so its `needs` must hold '{withheld[error.name]}'") from None


def _without(withheld: Mapping[str, str], model: Any) -> Any:
    """A model with all the public members of another but those withheld."""

    def forwarded(name: str) -> property:
        return property(lambda _: getattr(model, name))

    names = [name for name in dir(model) if not name.startswith("_") and name not in withheld]
    return type("ModelWithOnlyWhatItNeeds", (), {name: forwarded(name) for name in names})()


def fingerprint(subject: Subject) -> dict[str, np.ndarray]:
    """An answer that should not depend on the number of ranks."""
    for case in _cases(subject):
        with suppress(InputError):
            found = _run(subject, case.problem)["u"]
            return {"the estimate and its band": np.array([found.value, found.lower, found.upper])}
    return {}
