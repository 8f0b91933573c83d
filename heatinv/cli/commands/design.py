"""heatinv design"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from heatinv.cli.arguments import AllowCommands, BackendName, CaseFile, Noise, StrategyName


def design(
    case: CaseFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Folder for the results. Default: CASE-design beside it."),
    ] = None,
    sensors: Annotated[
        int | None, typer.Option(metavar="N", help="Choose the best N of the case's sensors, or N places --within.")
    ] = None,
    within: Annotated[
        str | None, typer.Option(metavar="WHERE", help="A region's name, or a box in metres such as 0:0.06,0.004.")
    ] = None,
    noise: Noise = None,
    backend: BackendName = None,
    strategy: StrategyName = None,
    allow_commands: AllowCommands = False,
) -> None:
    """Predict a planned test's bands, and place its sensors.

    Needs no readings, but a `nominal` value for each unknown. Writes what `run` would, for noiseless readings.
    """
    from heatinv.cli.planning import parse_within, save_work
    from heatinv.workflows.planning.design import designed

    work = partial(designed, sensors=sensors, within=parse_within(within), noise=noise)
    save_work(work, case, output or case.parent / f"{case.stem}-design", backend, strategy, allow_commands)
