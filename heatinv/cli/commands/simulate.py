"""heatinv simulate"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from heatinv.cli.arguments import AllowCommands, BackendName, CaseFile, Noise


def simulate(
    case: CaseFile,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Folder for the results. Default: CASE-result beside the case; with noise CASE-log or CASE-rehearsal.",
        ),
    ] = None,
    backend: BackendName = None,
    noise: Noise = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Add noise and draw the uncertain inputs, from this seed.")
    ] = None,
    repeats: Annotated[
        int | None, typer.Option(metavar="N", help="Rehearse: fit N noisy logs, for the real error and the coverage.")
    ] = None,
    allow_commands: AllowCommands = False,
) -> None:
    """Compute what the sensors would read.

    Any unknown takes its `nominal` value. Writes sensors.csv and result.json; a rehearsal writes what `run` does.
    """
    if noise is None and seed is None and repeats is None:
        from heatinv.cli.solving import solve_case

        solve_case(case, output, backend, None, allow_commands, inverse=False)
        return
    from heatinv.cli.planning import save_work
    from heatinv.workflows.pipeline import noisy_log
    from heatinv.workflows.planning.rehearsal import rehearsed

    if repeats is None:
        work = partial(noisy_log, noise=noise, seed=seed)
        ending = "log"
    else:
        work = partial(rehearsed, repeats=repeats, noise=noise, seed=seed or 0)
        ending = "rehearsal"
    # Never the folder of a real run's result, which this would replace.
    save_work(work, case, output or case.parent / f"{case.stem}-{ending}", backend, None, allow_commands)
