"""A test tried many times on its nominal values, with fresh noise and freshly drawn inputs."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.analysis.record import Live
from heatinv.errors import ComputationError, InputError
from heatinv.io.case.load import Case
from heatinv.model.protocols import Context
from heatinv.problem.synthetic import at_nominal, scattered, with_noise, with_readings
from heatinv.problem.uncertain import separated
from heatinv.workflows.assembly import assemble
from heatinv.workflows.fitting import fit
from heatinv.workflows.pipeline import Options, Source, as_case, drawn, generator, new_context, working_on
from heatinv.workflows.planning.nominal import against_nominal, planned
from heatinv.workflows.result import Result
from heatinv.workflows.selection import Plugins

type Figures = dict[str, dict[str, float]]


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
    """Simulate a noisy test and estimate its unknowns, so many times. The ranks share the repeats.

    Gives the first repeat's result, with the real errors and the bands' coverage of all in `findings["rehearsal"]`.
    The other arguments are those of `simulate` and `run`.
    """
    context = new_context(comm, allow_commands)
    return rehearsed(as_case(case, context.ranks, backend, strategy, options), context, repeats, noise, seed)


def rehearsed(case: Case, context: Context, repeats: int, noise: float | None, seed: int) -> Result:
    if isinstance(repeats, bool) or not isinstance(repeats, int | np.integer) or repeats < 1:
        raise InputError(f"the number of repeats should be a whole number from 1 up; got {repeats!r:.60}")
    ranks, done, failed = context.ranks, dict[int, tuple[Figures, bool]](), list[str]()
    with working_on(case, context):
        problem, doubts = separated(planned(case.problem))
        nominal = with_noise(at_nominal(problem), noise)
        plugins = Plugins.of(replace(case, problem=problem), context, inverse=True)
        alone, mine, true, first = ranks._detach(ranks.rank), range(ranks.rank, repeats, ranks.size), None, None
        with context.progress("Rehearsing", len(mine)) as tick, ranks.together():
            for number in mine:
                random = generator(seed, number)
                if doubts or true is None:
                    true = drawn(nominal, doubts, plugins, Context(alone, context.allow_commands), random)[0]
                own = Context(alone, context.allow_commands, list(context.warnings), inputs=list(context.inputs))
                try:
                    found = fit(with_readings(problem, scattered(nominal, true.predicted, random)), plugins, own)
                    result = assemble(found, doubts, plugins, own)
                except ComputationError as error:
                    failed.append(str(error))
                else:
                    figures, curves = against_nominal(found, result)
                    done[number] = figures, len(own.warnings) > len(context.warnings)
                    if first is None and (live := result._live):
                        shown = replace(result, tables={**result.tables, **curves}, _live=None)
                        first = number, shown, live.problem, live.outline() if live.outline else None
                tick()
        done = dict(sorted((pair for share in ranks.gather(done) for pair in share.items()), key=lambda pair: pair[0]))
        failed = [reason for share in ranks.gather(failed) for reason in share]
        if not done:
            raise ComputationError(f"no repeat gave a result: {failed[0]}")
    _, result, read, outline = min(filter(None, ranks.gather(first)), key=lambda kept: kept[0])
    findings, table = _summed(done)
    lost = [f"{count} of {repeats} repeats gave no result: {reason}." for reason, count in Counter(failed).items()]
    return replace(
        result,
        tables={**result.tables, "rehearsal.repeats": table},
        findings={**result.findings, "rehearsal": {"repeats": repeats, "seed": seed, "failed": len(failed)} | findings},
        warnings=(*lost[:3], *result.warnings),
        timings={**result.timings, **context.timings},
        _live=Live(read, ranks, None if outline is None else lambda: outline, None, plugins.sources(inverse=True)),
    )


def _summed(done: dict[int, tuple[Figures, bool]]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    table, unknowns = {"repeat": np.array(list(done)) + 1}, {}
    for name, kinds in next(iter(done.values()))[0].items():
        own = {kind: np.array([figures[name][kind] for figures, _ in done.values()]) for kind in kinds}
        table |= {f"{name}_{kind}": column for kind, column in own.items()}
        unknowns[name] = {kind: float(column.mean()) for kind, column in own.items()}
        unknowns[name]["error"] = float(np.sqrt(np.mean(own["error"] ** 2)))
    return {"warned": sum(warned for _, warned in done.values()), "unknowns": unknowns}, table
