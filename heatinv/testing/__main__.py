"""python -m heatinv.testing"""

import os
from typing import Annotated

import typer

from heatinv.cli.exits import guarded
from heatinv.testing.kit import check_plugin


def main(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="Installed backends or strategies.")],
    tolerance: Annotated[float | None, typer.Option(help="Bearable error, as a share of the signal.")] = None,
    ranks: Annotated[int, typer.Option(help="Compare one rank with this many; 1 leaves that out.")] = 2,
) -> None:
    """Hold plugins against closed forms and their own declarations. Exit status 1 means that a check failed."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    passed = True
    with guarded():
        for name in names:
            report = check_plugin(name, tolerance=tolerance, ranks=ranks)
            print(report, flush=True)
            passed &= report.passed
    raise typer.Exit(0 if passed else 1)


if __name__ == "__main__":
    typer.run(main)
