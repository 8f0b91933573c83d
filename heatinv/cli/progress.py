"""Progress bars, on a terminal only."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heatinv.model.protocols import Display, Tick, no_progress
from heatinv.parallel import Ranks

_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "srun")
_MOST_ANCESTORS = 3  # a launcher starts its ranks through a proxy or two


@contextmanager
def progress_display(ranks: Ranks) -> Iterator[Display]:
    if not _is_watched(ranks):
        yield no_progress
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    label_column = TextColumn("{task.description}", markup=False)
    columns = label_column, BarColumn(), TextColumn("{task.fields[count]}"), TimeElapsedColumn()
    console = Console(stderr=True, force_terminal=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bars:

        @contextmanager
        def display(label: str, total: int | None) -> Iterator[Tick]:
            task = bars.add_task(label, total=total, count="")
            done = 0

            def tick() -> None:
                nonlocal done
                done += 1
                bars.update(task, completed=done, count=f"{done} of {total}" if total else f"step {done}")

            try:
                yield tick
            finally:
                bars.remove_task(task)

        yield display


def _is_watched(ranks: Ranks) -> bool:
    """Whether this is the rank that speaks, and what it says reaches a terminal."""
    if ranks.rank != 0:
        return False
    return sys.stderr.isatty() or (ranks.size > 1 and _launcher_on_terminal())


def _launcher_on_terminal() -> bool:
    """A rank writes to a pipe, so look at where the launcher above it writes."""
    process = os.getppid()
    try:
        for _ in range(_MOST_ANCESTORS):
            folder = Path("/proc", str(process))
            if (folder / "comm").read_text().startswith(_LAUNCHERS):
                standard_error = (folder / "fd" / "2").readlink()
                return str(standard_error).startswith(("/dev/pts/", "/dev/tty"))
            # The file reads "number (name) state parent ...", and the name may hold anything.
            after_name = (folder / "stat").read_text().rpartition(")")[2]
            process = int(after_name.split()[1])
    except (OSError, ValueError):
        pass
    return False
