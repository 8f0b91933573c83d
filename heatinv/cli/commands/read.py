"""heatinv read"""

from pathlib import Path
from typing import Annotated

import typer


def read(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A logger's export: CSV, TSV, xlsx and the like.")],
    time: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="The time column; twice for a date and a time.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="The unit of numeric times, such as ms or min.")
    ] = None,
    date_order: Annotated[str | None, typer.Option(metavar="ORDER", help="dmy, mdy or ymd.")] = None,
    separator: Annotated[str | None, typer.Option(metavar="CHAR", help="What stands between cells.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="CHAR", help="The decimal mark.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1252.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")] = None,
) -> None:
    """Print a data file as heatinv understands it.

    The options are the [data] keys of the same names, and are needed only where a file is ambiguous.
    """
    from heatinv.cli.reading import print_log

    print_log(
        file,
        time,
        time_unit=time_unit,
        date_order=date_order,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
