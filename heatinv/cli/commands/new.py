"""heatinv new"""

from pathlib import Path
from typing import Annotated

import typer


def new(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="The case file to write. It must not exist yet.")],
    template: Annotated[str, typer.Option("--template", "-t", metavar="NAME", help="One of those above.")] = "flux",
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A logger's export, whose columns become the sensors.")
    ] = None,
) -> None:
    """Write a commented starter case: begin here.

    Replace each ? in it, and it runs. The templates estimate:

    \b
    flux        the flux into a wall, against time
    quench      the heat transfer coefficient of a quenched bar, against its surface temperature
    contact     the resistance between two layers
    properties  the conductivity and heat capacity of a heated sample
    mesh        the flux along a boundary of a 2D or 3D mesh, against position and time
    weld        the power and the radius of a torch that passes over a sheet
    cell        the heat that a cylindrical battery cell releases, against time
    casting     the heat transfer coefficient between a casting and its mould, against time
    building    the conductivity of a building's wall
    """
    from heatinv.cli.exits import guarded
    from heatinv.io.starters import write_starter

    with guarded() as ranks:
        ranks.from_first(lambda: print(write_starter(case, template, data)))
