"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The case file (TOML).")]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="Folder for the results. Default: CASE-result beside the case."),
]
BackendName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Forward model. Default: the case's, or automatic.")
]
AllowCommands = Annotated[
    bool, typer.Option("--allow-commands", help="Let the case run programs: a .geo script's, or its own solver.")
]
StrategyName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Inverse method. Default: the case's, or automatic.")
]
Noise = Annotated[
    float | None, typer.Option(metavar="K", help="Standard deviation for temperature sensors that state no noise.")
]
