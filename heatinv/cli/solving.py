"""The commands `run` and `simulate`, for one case."""

from contextlib import nullcontext
from pathlib import Path

from heatinv.cli.exits import guarded
from heatinv.cli.no_answer import remove_best_state, save_best_state
from heatinv.cli.progress import progress_display
from heatinv.errors import ComputationError
from heatinv.fit.checkpoint import Resumable
from heatinv.io.output.checkpoint_file import checkpointed
from heatinv.io.output.staging import RECORD, check_destination
from heatinv.io.output.stored import ARRAYS
from heatinv.workflows.pipeline import as_case, solve
from heatinv.workflows.saving import REPORT, save_what_can_be


def solve_case(
    path: Path,
    folder: Path | None,
    backend: str | None,
    strategy: str | None,
    allow_commands: bool,
    *,
    inverse: bool,
    resume: bool = False,
    samples: int | None = None,
) -> None:
    with guarded() as ranks:
        with progress_display(ranks) as display:
            context = Resumable(ranks, allow_commands, display=display)
            summary = solve_into(
                folder or beside(path),
                path,
                context,
                backend,
                strategy,
                inverse=inverse,
                resume=resume,
                samples=samples,
            )
        if ranks.rank == 0:
            print(summary)


def beside(case: Path) -> Path:
    """The default folder for a case's result."""
    return case.parent / f"{case.stem}-result"


def solve_into(
    folder: Path,
    path: Path,
    context: Resumable,
    backend: str | None,
    strategy: str | None,
    *,
    inverse: bool,
    resume: bool,
    samples: int | None = None,
) -> str:
    """Solve a case file and save its result. Returns what to tell the user."""
    with context.progress("Reading"):
        case = as_case(path, context.ranks, backend, strategy, None)
    if inverse:
        names = ["fit.csv", REPORT, *(f"{name}.csv" for name in case.problem.unknowns)]
        pointer = f"Report: {folder / REPORT}"
    else:
        names = ["sensors.csv"]
        pointer = f"Readings: {folder / 'sensors.csv'}"
    context.ranks.from_first(lambda: check_destination(folder, [RECORD, ARRAYS, *names]))
    try:
        with checkpointed(context, case, folder, resume) if inverse else nullcontext():
            result = solve(case, context, inverse=inverse, samples=samples)
            with context.progress("Writing"):
                omissions = save_what_can_be(result, folder)
    except ComputationError as error:
        if error.result is None:
            raise
        with context.progress("Writing"):
            whereabouts = save_best_state(error.result, folder, context.ranks)
        raise ComputationError(f"{error}\n{whereabouts}") from None
    if inverse:
        context.ranks.from_first(lambda: remove_best_state(folder))
    if inverse and not (folder / REPORT).exists():
        pointer = f"Result: {folder}"
    return "\n".join([str(result), *(f"Warning: {omission}" for omission in omissions), pointer])
