"""heatinv stream"""

from pathlib import Path
from typing import Annotated

import typer


def stream(file: Annotated[Path, typer.Argument(metavar="FILE", help="What `prepare` wrote.")]) -> None:
    """Estimate in real time, from rows on standard input.

    Writes each estimate, with its 95 % band, to standard output as soon as it is known.
    """
    from heatinv.cli.streaming import stream_rows

    stream_rows(file)
