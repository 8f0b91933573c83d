"""Whether a case can be run, with what, and about how long that would take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from heatinv.analysis.uncertainty import moved_together
from heatinv.fit.objective import Objective, linear_in_unknowns
from heatinv.fit.smoothing import Smoothing
from heatinv.fit.solvers.spectral import MOST_WAVES
from heatinv.io.case.load import Case
from heatinv.model.capabilities import Spatial
from heatinv.model.factored import FactoredJacobian
from heatinv.model.joint import parts_with_models
from heatinv.model.protocols import Context, Model
from heatinv.problem.problem import Problem
from heatinv.problem.task import check_task
from heatinv.problem.uncertain import Doubt, separated
from heatinv.workflows.pipeline import Options, Source, as_case, new_context, working_on
from heatinv.workflows.selection import Plugins

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The fewest and the most passes through the model, and solves of the least-squares problem, that are usual.
_SIMULATION, _LINEAR, _ITERATED = ((1, 0), (10, 0)), ((1, 5), (8, 60)), ((4, 10), (60, 300))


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
            sizes = ", ".join(
                f"{name} ({size:,} coefficient{'s' * (size > 1)})" if size else name
                for name, size in self.coefficients.items()
            )
            readings = f"{self.readings:,}" if self.readings else "none yet, which does for `design` and `simulate`"
            lines += [f"  Strategy: {self.strategy}", f"  Unknown: {sizes}", f"  Readings: {readings}"]
        if self.uncertain:
            more = f" and {len(self.uncertain) - 6} more" * (len(self.uncertain) > 6)
            lines.append(f"  Uncertain: {', '.join(self.uncertain[:6])}{more}")
        if self.seconds:
            lines.append("  Computing time: about {:,g} to {:,g} s".format(*(float(f"{s:.1g}") for s in self.seconds)))
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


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
        problem, doubts = separated(case.problem)
        readings = problem.readings
        has_readings = bool(np.isfinite(readings.values).any())
        check_task(problem, inverse=bool(problem.unknowns) and has_readings)
        plugins = Plugins.of(replace(case, problem=problem), context, inverse=bool(problem.unknowns))
        start = perf_counter()
        model = plugins.first_model(problem, context)
        seconds = None
        if timing and (has_readings or not problem.unknowns):
            seconds = context.ranks.gather(_seconds(problem, model, perf_counter() - start, doubts))[0]
        part, own = next(iter(parts_with_models(problem, model).values()))
        parameters = model.parameters
        guesses = {
            n: b.values(parameters.guess[parameters.slices[n]], {}) for n, b in parameters.bases.items() if not b.axes
        }
        return Check(
            title=problem.title,
            backend=plugins.backend.name,
            strategy=plugins.strategy.name if plugins.strategy else None,
            readings=int(readings.fitted.sum()),
            coefficients={name: basis.size if has_readings else None for name, basis in parameters.bases.items()},
            uncertain=tuple(doubt.name for doubt in doubts),
            seconds=seconds,
            warnings=(*context.warnings, *readings.warnings),
            _body=(part, guesses, own.outline() if isinstance(own, Spatial) else None),
        )


def _seconds(problem: Problem, model: Model, building: float, doubts: Sequence[Doubt]) -> tuple[float, float]:
    guess, start, solving = model.parameters.guess, perf_counter(), 0.0
    timed = 0.0
    model.predict(guess)
    forward, counts = perf_counter() - start, _SIMULATION
    if problem.unknowns:
        objective = Objective(problem, model, Smoothing(), guess)
        if isinstance(objective.first_jacobian, FactoredJacobian):
            # The readings see about a third of the waves, and only the last few of the solves have all of those.
            waves, matrix, solving = min(model.parameters.size / 3, MOST_WAVES), np.eye(500), perf_counter()
            np.linalg.inv(matrix)
            timed = perf_counter() - solving
            solving = timed * (waves / 500) ** 3 / 10
        else:
            chain, solving = objective.chain(objective.first_jacobian, guess, objective.first_residual), perf_counter()
            chain.solve(objective.first_precisions)
            solving = timed = perf_counter() - solving
        counts = _LINEAR if linear_in_unknowns(problem) else _ITERATED
    whole = perf_counter() - start - timed
    # The first model also paid for loading the backend and the mesh, which those of the uncertain inputs do not.
    models = 2 * len(moved_together(doubts)) * bool(problem.unknowns)
    extra = [len(doubts) * solving + models * cost for cost in (forward / 2, forward + building / 2)]
    low, high = (building + n * whole + m * solving + more for (n, m), more in zip(counts, extra, strict=True))
    return low, high
