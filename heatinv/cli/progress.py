"""Progress bars, on a terminal only."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heatinv.model.protocols import Display, Tick, no_progress
from heatinv.parallel import Ranks


@contextmanager
def progress_display(ranks: Ranks) -> Iterator[Display]:
    if ranks.rank != 0 or not (sys.stderr.isatty() or (ranks.size > 1 and _launcher_on_terminal())):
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
            task, done = bars.add_task(label, total=total, count=""), 0

            def tick() -> None:
                nonlocal done
                done += 1
                bars.update(task, completed=done, count=f"{done} of {total}" if total else f"step {done}")

            try:
                yield tick
            finally:
                bars.remove_task(task)

        yield display


def _launcher_on_terminal() -> bool:
    """A rank writes to a pipe, so look at where the launcher above it writes."""
    process = os.getppid()
    try:
        for _ in range(3):
            folder = Path("/proc", str(process))
            if (folder / "comm").read_text().startswith(("mpiexec", "mpirun", "prterun", "srun")):
                return str((folder / "fd" / "2").readlink()).startswith(("/dev/pts/", "/dev/tty"))
            process = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
    except (OSError, ValueError):
        pass
    return False
