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
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet, or a file's table.")] = None,
    header_line: Annotated[int | None, typer.Option(metavar="LINE", help="The line of the names; 0 for none.")] = None,
    first_line: Annotated[int | None, typer.Option(metavar="LINE", help="The line of the first readings.")] = None,
    names: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Once for each column, in order.")] = None,
    units: Annotated[list[str] | None, typer.Option(metavar="COLUMN=UNIT", help="Such as T1=degF; repeatable.")] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="Rows per second, in place of times.")] = None,
    time_format: Annotated[str | None, typer.Option(metavar="FORM", help="Such as '%d.%m.%Y %H:%M:%S'.")] = None,
    time_zone: Annotated[str | None, typer.Option(metavar="ZONE", help="Such as Europe/Berlin.")] = None,
    time_offset: Annotated[float | None, typer.Option(metavar="SECONDS", help="Added to the times.")] = None,
    clock: Annotated[bool, typer.Option("--clock", help="Show the file's own clock beside t.")] = False,
) -> None:
    """Print a data file as heatinv understands it.

    The options but --clock are the [data] keys of the same names, and are needed only where a file is ambiguous.
    """
    from heatinv.cli.reading import print_log

    print_log(
        file,
        time,
        units,
        clock,
        time_unit=time_unit,
        date_order=date_order,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        header_line=header_line,
        first_line=first_line,
        names=names or None,
        rate=rate,
        time_format=time_format,
        time_zone=time_zone,
        time_offset=time_offset,
    )
