"""heatinv compare"""

from pathlib import Path
from typing import Annotated

import typer


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="RESULT", help="Two or more folders that `run` wrote.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The page. Default: comparison.html.")
    ] = None,
) -> None:
    """Overlay several results on one page.

    Unknowns and sensors of the same name are drawn together, and the derived figures are tabulated with their spread.
    """
    from heatinv.cli.comparing import compare_folders

    compare_folders(folders, output or Path("comparison.html"))
