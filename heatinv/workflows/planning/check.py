"""Whether a case can be run, with what, and about how long that would take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from heatinv.analysis.uncertainty import moved_together
from heatinv.fit.objective import Objective, Point
from heatinv.fit.smoothing import Smoothing
from heatinv.fit.solvers.chain import Chain
from heatinv.fit.solvers.spectral import MOST_EIGENVECTORS
from heatinv.io.case.load import Case
from heatinv.model.capabilities import Spatial
from heatinv.model.factored import FactoredJacobian
from heatinv.model.joint import parts_with_models
from heatinv.model.protocols import Context, Model
from heatinv.problem.problem import Problem
from heatinv.problem.task import check_task
from heatinv.problem.uncertain import UncertainInput, separated
from heatinv.workflows.pipeline import Options, Source, as_case, new_context, working_on
from heatinv.workflows.selection import Plugins

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Work(NamedTuple):
    passes: int  # through the model
    solves: int  # of the least-squares problem


# The least and the most work that is usual.
_SIMULATION = (_Work(1, 0), _Work(10, 0))
_LINEAR = (_Work(1, 8), _Work(8, 200))
_ITERATED = (_Work(4, 20), _Work(150, 1000))
_TRIAL_SIZE = 500  # of a matrix that is timed in place of a large one
_MOST_NAMED = 6  # uncertain inputs


@dataclass(frozen=True, eq=False, kw_only=True)
class Check:
    """What `check` found in a valid case."""

    title: str
    backend: str
    strategy: str | None  # None if nothing is unknown
    readings: int  # that would be fitted
    coefficients: Mapping[str, int | None]  # of each unknown; None without readings, on which the count depends
    uncertain: tuple[str, ...]
    seconds: tuple[float, float] | None  # the likely range of the computing time
    warnings: tuple[str, ...]
    _body: tuple[Problem, Mapping[str, np.ndarray], Any] = field(repr=False)

    def plot(self) -> "Figure":
        """A matplotlib figure of the body and its sensors; of several experiments, the first."""
        from heatinv.report.placement import draw_body

        return draw_body(*self._body)

    def __repr__(self) -> str:
        lines = [
            f"{self.title}: the case is valid." if self.title else "The case is valid.",
            f"  Backend: {self.backend}",
        ]
        if self.strategy:
            sizes = ", ".join(_with_size(name, size) for name, size in self.coefficients.items())
            readings = f"{self.readings:,}" if self.readings else "none yet, which does for `design` and `simulate`"
            lines += [f"  Strategy: {self.strategy}", f"  Unknown: {sizes}", f"  Readings: {readings}"]
        if self.uncertain:
            unnamed = len(self.uncertain) - _MOST_NAMED
            more = f" and {unnamed} more" if unnamed > 0 else ""
            lines.append(f"  Uncertain: {', '.join(self.uncertain[:_MOST_NAMED])}{more}")
        if self.seconds:
            least, most = (float(f"{seconds:.1g}") for seconds in self.seconds)
            lines.append(f"  Computing time: about {least:,g} to {most:,g} s")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def _with_size(name: str, size: int | None) -> str:
    if not size:
        return name
    return f"{name} ({size:,} coefficients)" if size > 1 else f"{name} (1 coefficient)"


def check(
    case: Source,
    *,
    timing: bool = True,
    backend: str | None = None,
    strategy: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Check:
    """Validate a case, its files and its mesh without estimating anything; raises InputError as `run` would.

    `timing` makes one pass through the model, to tell what a run costs. The other arguments are those of `run`.
    """
    context = new_context(comm, allow_commands)
    return checked(as_case(case, context.ranks, backend, strategy, options), context, timing=timing)


def checked(case: Case, context: Context, *, timing: bool) -> Check:
    with working_on(case, context):
        problem, inputs = separated(case.problem)
        readings = problem.readings
        has_readings = bool(np.isfinite(readings.values).any())
        check_task(problem, inverse=bool(problem.unknowns) and has_readings)
        plugins = Plugins.of(replace(case, problem=problem), context, inverse=bool(problem.unknowns))
        start = perf_counter()
        model = plugins.first_model(problem, context)
        seconds = None
        if timing and (has_readings or not problem.unknowns):
            seconds = context.ranks.gather(_seconds(problem, model, perf_counter() - start, inputs))[0]
        part, own = next(iter(parts_with_models(problem, model).values()))
        parameters = model.parameters
        guesses = {
            name: basis.values(parameters.guess[parameters.slices[name]], {})
            for name, basis in parameters.bases.items()
            if not basis.axes
        }
        return Check(
            title=problem.title,
            backend=plugins.backend.name,
            strategy=plugins.strategy.name if plugins.strategy else None,
            readings=int(readings.fitted.sum()),
            coefficients={name: basis.size if has_readings else None for name, basis in parameters.bases.items()},
            uncertain=tuple(one.name for one in inputs),
            seconds=seconds,
            warnings=(*context.warnings, *readings.warnings),
            _body=(part, guesses, own.outline() if isinstance(own, Spatial) else None),
        )


def _seconds(problem: Problem, model: Model, building: float, inputs: Sequence[UncertainInput]) -> tuple[float, float]:
    """The likely range of a run's time, from one pass through the model and one solve."""
    guess = model.parameters.guess
    start = perf_counter()
    model.predict(guess)
    forward = one_pass = perf_counter() - start
    solving = 0.0
    counts = _SIMULATION
    if problem.unknowns:
        point = Point.at(problem, model, guess)
        objective = Objective(problem, model, Smoothing(), point)
        one_pass = perf_counter() - start
        solving = _solving_time(objective, point)
        counts = _LINEAR if problem.is_linear_in_unknowns else _ITERATED
    # The first model also paid for loading the backend and the mesh, which those of the uncertain inputs do not.
    variations = 2 * len(moved_together(inputs)) if problem.unknowns else 0
    low, high = (
        building + passes * one_pass + (solves + len(inputs)) * solving + variations * variation
        for (passes, solves), variation in zip(counts, (forward / 2, forward + building / 2), strict=True)
    )
    return low, high


def _solving_time(objective: Objective, point: Point) -> float:
    if isinstance(point.jacobian, FactoredJacobian):
        # The readings see about a third of the eigenvectors, and only a tenth of the solves have all of those.
        count = min(objective.parameters.size / 3, MOST_EIGENVECTORS)
        start = perf_counter()
        np.linalg.inv(np.eye(_TRIAL_SIZE))
        return (perf_counter() - start) * (count / _TRIAL_SIZE) ** 3 / 10
    chain = Chain(objective.observations(point), objective.prior)
    start = perf_counter()
    chain.solve(objective.first_precisions(objective.prior))
    return perf_counter() - start
