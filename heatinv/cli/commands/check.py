"""heatinv check"""

from pathlib import Path
from typing import Annotated

import typer

from heatinv.cli.arguments import AllowCommands, BackendName, CaseFile, StrategyName


def check(
    case: CaseFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The drawing. Default: CASE-sensors.svg beside the case."),
    ] = None,
    backend: BackendName = None,
    strategy: StrategyName = None,
    no_timing: Annotated[
        bool, typer.Option("--no-timing", help="Skip the passes through the model that tell the cost.")
    ] = False,
    allow_commands: AllowCommands = False,
) -> None:
    """Validate a case, and draw its body and sensors.

    Estimates nothing. Says which backend and strategy a run would use, and about how long it would take.
    """
    from heatinv.cli.planning import check_case

    drawing = output or case.parent / f"{case.stem}-sensors.svg"
    check_case(case, drawing, backend, strategy, allow_commands, timing=not no_timing)
