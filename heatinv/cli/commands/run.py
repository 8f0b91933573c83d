"""heatinv run"""

from pathlib import Path
from typing import Annotated

import typer

from heatinv.cli.arguments import AllowCommands, BackendName, Output, StrategyName


def run(
    cases: Annotated[list[Path], typer.Argument(metavar="CASE", help="One case file (TOML), or many.")],
    output: Output = None,
    backend: BackendName = None,
    strategy: StrategyName = None,
    allow_commands: AllowCommands = False,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on from an interrupted run's checkpoint.")] = False,
    groups: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Most cases to run at a time under mpiexec. Default: one for each rank."),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Take the bands from N draws of the posterior, such as 2000.")
    ] = None,
) -> None:
    """Estimate a case's unknowns, with bands and a report.

    Writes NAME.csv for each unknown, fit.csv, result.json and report.html. Of many cases, each gets a folder of its
    own, and one that fails does not stop the others.
    """
    if len(cases) == 1:
        from heatinv.cli.solving import solve_case

        solve_case(cases[0], output, backend, strategy, allow_commands, inverse=True, resume=resume, samples=samples)
    else:
        from heatinv.cli.batch import run_cases

        run_cases(cases, output, backend, strategy, allow_commands, groups=groups, resume=resume, samples=samples)
