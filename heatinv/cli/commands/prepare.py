"""heatinv prepare"""

from pathlib import Path
from typing import Annotated

import typer

from heatinv.cli.arguments import AllowCommands, BackendName, CaseFile, StrategyName


def prepare(
    case: CaseFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: CASE.prepared beside the case.")
    ] = None,
    backend: BackendName = None,
    strategy: StrategyName = None,
    allow_commands: AllowCommands = False,
) -> None:
    """Store all that `stream` needs for a linear case.

    The strategy must be one that can stream. The default depends on whether the case is steady.
    """
    from heatinv.cli.streaming import prepare_file

    prepare_file(case, output or case.parent / f"{case.stem}.prepared", backend, strategy, allow_commands)
