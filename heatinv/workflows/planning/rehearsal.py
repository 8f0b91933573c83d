"""A test tried many times on its nominal values, with fresh noise and freshly drawn inputs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from heatinv.analysis.record import Live
from heatinv.errors import ComputationError, InputError
from heatinv.io.case.load import Case
from heatinv.model.protocols import Context
from heatinv.parallel import Ranks
from heatinv.problem.problem import Problem
from heatinv.problem.synthetic import at_nominal, scattered, with_noise, with_readings
from heatinv.problem.uncertain import separated
from heatinv.workflows.assembly import assemble
from heatinv.workflows.fitting import fit
from heatinv.workflows.pipeline import (
    Options,
    Source,
    as_case,
    drawn,
    generator,
    is_whole_number,
    new_context,
    working_on,
)
from heatinv.workflows.planning.nominal import Figures, against_nominal, planned
from heatinv.workflows.result import Result
from heatinv.workflows.selection import Plugins

_MOST_REASONS = 3  # for failed repeats; more would bury the result's own warnings


class _Repeat(NamedTuple):
    """One that gave a result."""

    number: int
    figures: Figures
    warned: bool


class _Shown(NamedTuple):
    """A repeat's whole result, and what its report needs, in a form that can be sent between ranks."""

    number: int
    result: Result
    problem: Problem
    outline: Mapping[str, np.ndarray] | None


@dataclass
class _Share:
    """What one rank found."""

    repeats: list[_Repeat] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    first: _Shown | None = None


def rehearse(
    case: Source,
    repeats: int = 20,
    *,
    noise: float | None = None,
    seed: int = 0,
    backend: str | None = None,
    strategy: str | None = None,
    options: Options | None = None,
    comm: Any = None,
    allow_commands: bool = False,
) -> Result:
    """Simulate a noisy test and estimate its unknowns, many times over. The ranks share the repeats.

    Args:
        case, backend, strategy, options, comm, allow_commands: As in `run`. Each unknown needs a `nominal` value.
        repeats: The number of simulated tests.
        noise: The standard deviation, in K, for the temperature sensors that state none.
        seed: The seed of the noise and of the uncertain inputs' draws.

    Returns:
        The first repeat's result. Its `findings["rehearsal"]` holds, over all the repeats, each unknown's rms `error`
        and mean `half_width` in its own unit, and the `coverage` of its band from 0 to 1.

    Example:
        figures = heatinv.rehearse(problem, 50, noise=0.1).findings["rehearsal"]["unknowns"]["q"]
    """
    context = new_context(comm, allow_commands)
    return rehearsed(as_case(case, context.ranks, backend, strategy, options), context, repeats, noise, seed)


def rehearsed(case: Case, context: Context, repeats: int, noise: float | None, seed: int) -> Result:
    """`rehearse`, in a context that the caller has made."""
    if not is_whole_number(repeats) or repeats < 1:
        raise InputError(f"the number of repeats should be a whole number from 1 up; got {repeats!r:.60}")
    ranks = context.ranks
    with working_on(case, context):
        problem = planned(case.problem)
        plugins = Plugins.of(replace(case, problem=separated(problem)[0]), context, inverse=True)
        mine = range(ranks.rank, repeats, ranks.size)
        shares = ranks.gather(_run_repeats(problem, mine, noise, seed, plugins, context))
    done = sorted((repeat for share in shares for repeat in share.repeats), key=lambda repeat: repeat.number)
    failures = [reason for share in shares for reason in share.failures]
    if not done:
        raise ComputationError(f"no repeat gave a result: {failures[0]}")

    shown = min((share.first for share in shares if share.first), key=lambda first: first.number)
    result = shown.result
    unknowns, table = _over_all(done)
    findings = {
        "repeats": repeats,
        "seed": seed,
        "failed": len(failures),
        "warned": len([repeat for repeat in done if repeat.warned]),
        "unknowns": unknowns,
    }
    lost = [f"{count} of {repeats} repeats gave no result: {reason}." for reason, count in Counter(failures).items()]
    outline = shown.outline
    return replace(
        result,
        tables={**result.tables, "rehearsal.repeats": table},
        findings={**result.findings, "rehearsal": findings},
        warnings=(*lost[:_MOST_REASONS], *result.warnings),
        timings={**result.timings, **context.timings},
        _live=Live(
            problem=shown.problem,
            ranks=ranks,
            outline=None if outline is None else lambda: outline,
            write_fields=None,
            sources=plugins.sources(inverse=True),
        ),
    )


def _run_repeats(
    planned_problem: Problem, numbers: range, noise: float | None, seed: int, plugins: Plugins, context: Context
) -> _Share:
    """The repeats that fall to this rank, which makes them alone."""
    problem, uncertain_inputs = separated(planned_problem)
    nominal = with_noise(at_nominal(problem), noise)
    this_rank = context.ranks._detach(context.ranks.rank)
    share = _Share()
    true = None
    with context.progress("Rehearsing", len(numbers)) as tick, context.ranks.together():
        for number in numbers:
            random = generator(seed, number)
            if uncertain_inputs or true is None:
                true, _ = drawn(nominal, uncertain_inputs, plugins, _fresh(context, this_rank), random)
            measured = with_readings(problem, scattered(nominal, true.predicted, random))
            own = _fresh(context, this_rank)
            try:
                found = fit(measured, plugins, own)
                result = assemble(found, uncertain_inputs, plugins, own)
            except ComputationError as error:
                share.failures.append(str(error))
            else:
                figures, curves = against_nominal(found, result)
                share.repeats.append(_Repeat(number, figures, warned=len(own.warnings) > len(context.warnings)))
                share.first = share.first or _to_show(number, result, curves)
            tick()
    return share


def _fresh(context: Context, ranks: Ranks) -> Context:
    """One for a single repeat, whose warnings reach no other."""
    return Context(
        ranks, context.allow_commands, list(context.warnings), inputs=list(context.inputs), folder=context.folder
    )


def _to_show(number: int, result: Result, nominal_curves: Mapping[str, Any]) -> _Shown:
    live = result._live
    assert live
    portable = replace(result, tables={**result.tables, **nominal_curves}, _live=None)
    return _Shown(number, portable, live.problem, live.outline() if live.outline else None)


def _over_all(done: Sequence[_Repeat]) -> tuple[Figures, dict[str, np.ndarray]]:
    """Each unknown's figures over all the repeats, and a table with a row for each repeat."""
    table = {"repeat": np.array([repeat.number + 1 for repeat in done])}
    unknowns = {}
    for name, kinds in done[0].figures.items():
        columns = {kind: np.array([repeat.figures[name][kind] for repeat in done]) for kind in kinds}
        table |= {f"{name}_{kind}": column for kind, column in columns.items()}
        unknowns[name] = {kind: float(column.mean()) for kind, column in columns.items()}
        unknowns[name]["error"] = float(np.sqrt(np.mean(columns["error"] ** 2)))
    return unknowns, table
