"""The commands `run` and `simulate`."""

from pathlib import Path

from heatinv.cli.exits import guarded
from heatinv.cli.progress import progress_display
from heatinv.output.staging import RECORD, check_destination
from heatinv.pipeline import as_case, solve
from heatinv.protocols import Context


def solve_case(
    path: Path, folder: Path | None, backend: str | None, strategy: str | None, allow_commands: bool, *, inverse: bool
) -> None:
    folder = folder or path.parent / f"{path.stem}-result"
    with guarded() as ranks:
        with progress_display(ranks) as display:
            context = Context(ranks, allow_commands, display=display)
            with context.progress("Reading"):
                case = as_case(path, ranks, backend, strategy, None)
            names = ["fit.csv", "report.html", *(f"{name}.csv" for name in case.problem.unknowns)]
            ranks.from_first(lambda: check_destination(folder, [RECORD, *(names if inverse else ["sensors.csv"])]))
            result = solve(case, context, inverse=inverse)
            with context.progress("Writing"):
                result.save(folder)
        if ranks.rank == 0:
            print(result)
            print(f"Report: {folder / 'report.html'}" if inverse else f"Readings: {folder / 'sensors.csv'}")
