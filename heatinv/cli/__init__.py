"""The heatinv command. Each command imports what it needs, so that help is quick."""

import os
from pathlib import Path
from typing import Annotated

import typer

import heatinv

app = typer.Typer(
    help="Inverse heat conduction: from temperatures logged inside a part to what could not be measured.",
    epilog="Every command also runs under mpiexec. Exit status: 0 done, 2 bad input, 3 no result that can be trusted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The case file (TOML).")]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="Folder for the results. Default: CASE-result beside the case."),
]
BackendName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Forward model. Default: the case's, or automatic.")
]
AllowCommands = Annotated[
    bool, typer.Option("--allow-commands", help="Let a .geo script run commands and write files.")
]


def _version(asked: bool) -> None:
    if asked:
        print(f"heatinv {heatinv.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    # Must precede numpy. Idle BLAS threads slow the start and take cores from other ranks.
    os.environ.setdefault("OMP_NUM_THREADS", "1")


@app.command()
def run(
    case: CaseFile,
    output: Output = None,
    backend: BackendName = None,
    strategy: Annotated[
        str | None, typer.Option(metavar="NAME", help="Inverse method. Default: the case's, or automatic.")
    ] = None,
    allow_commands: AllowCommands = False,
) -> None:
    """Estimate a case's unknowns, with 95 % bands and a report.

    Writes NAME.csv for each unknown, fit.csv, result.json and report.html.
    """
    from heatinv.cli.solving import solve_case

    solve_case(case, output, backend, strategy, allow_commands, inverse=True)


@app.command()
def simulate(
    case: CaseFile, output: Output = None, backend: BackendName = None, allow_commands: AllowCommands = False
) -> None:
    """Compute what the sensors read in a case that has no unknowns.

    Writes sensors.csv and result.json.
    """
    from heatinv.cli.solving import solve_case

    solve_case(case, output, backend, None, allow_commands, inverse=False)


@app.command()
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


@app.command()
def plugins() -> None:
    """List the backends and strategies, what each supports, and why any cannot load."""
    from heatinv.cli.listing import list_plugins

    list_plugins()


def main() -> None:
    app(prog_name="heatinv")
