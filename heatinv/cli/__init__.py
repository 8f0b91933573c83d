"""The heatinv command. Each command imports what it needs, so that help is quick."""

import gc
import os
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from heatinv.cli import commands
from heatinv.version import __version__

app = typer.Typer(
    help="Inverse heat conduction: from temperatures logged inside a part to what could not be measured.",
    epilog="Every command also runs under mpiexec. Exit status: 0 done, 2 bad input, 3 no result that can be trusted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"heatinv {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    # Must precede numpy. Idle BLAS threads slow the start and take cores from other ranks.
    os.environ.setdefault("OMP_NUM_THREADS", "1")


def _add_commands() -> None:
    """Each module in `commands` has a function of its own name."""
    for found in iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        app.command()(getattr(module, found.name))


_add_commands()


def main() -> None:
    try:
        app(prog_name="heatinv")
    finally:
        # As it exits, Python would search every library's objects for garbage: a sixth of a small run's time.
        gc.freeze()
