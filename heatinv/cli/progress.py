"""Progress: bars on a terminal, and in a log file a line now and then."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from heatinv.model.protocols import Display, Tick, no_progress
from heatinv.parallel import Ranks

_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "srun")
_MOST_ANCESTORS = 3  # a launcher starts its ranks through a proxy or two
# Seconds between lines in a log. A short run writes none, and a run of a day about 160.
_FIRST_PAUSE = 30.0
_PAUSE_PER_ELAPSED = 0.2
_LONGEST_PAUSE = 600.0


@contextmanager
def progress_display(ranks: Ranks) -> Iterator[Display]:
    if ranks.rank != 0:
        yield no_progress
    elif sys.stderr.isatty() or (ranks.size > 1 and _launcher_on_terminal()):
        with _bars() as display:
            yield display
    else:
        with _lines() as display:
            yield display


@dataclass(eq=False)
class _Task:
    label: str
    total: int | None
    done: int = 0

    def tick(self) -> None:
        self.done += 1

    @property
    def count(self) -> str:
        return f"{self.done} of {self.total}" if self.total else f"step {self.done}"

    def __str__(self) -> str:
        return f"{self.label} ({self.count})" if self.done else self.label


@contextmanager
def _lines() -> Iterator[Display]:
    """A thread writes them, so that they also come during one long step."""
    tasks: list[_Task] = []
    finished = threading.Event()
    started = time.monotonic()

    def write() -> None:
        pause = _FIRST_PAUSE
        while not finished.wait(pause):
            elapsed = time.monotonic() - started
            doing = ": ".join(map(str, tasks.copy())) or "Working"
            with suppress(OSError, ValueError):  # a log that is full or closed must not end the run
                sys.stderr.write(f"[{timedelta(seconds=round(elapsed))}] {doing}\n")
                sys.stderr.flush()
            pause = min(max(_FIRST_PAUSE, _PAUSE_PER_ELAPSED * elapsed), _LONGEST_PAUSE)

    @contextmanager
    def display(label: str, total: int | None) -> Iterator[Tick]:
        task = _Task(label, total)
        tasks.append(task)
        try:
            yield task.tick
        finally:
            tasks.remove(task)

    writer = threading.Thread(target=write, name="progress", daemon=True)
    writer.start()
    try:
        yield display
    finally:
        finished.set()
        writer.join()


@contextmanager
def _bars() -> Iterator[Display]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    label_column = TextColumn("{task.description}", markup=False)
    columns = label_column, BarColumn(), TextColumn("{task.fields[count]}"), TimeElapsedColumn()
    console = Console(stderr=True, force_terminal=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bars:

        @contextmanager
        def display(label: str, total: int | None) -> Iterator[Tick]:
            bar = bars.add_task(label, total=total, count="")
            task = _Task(label, total)

            def tick() -> None:
                task.tick()
                bars.update(bar, completed=task.done, count=task.count)

            try:
                yield tick
            finally:
                bars.remove_task(bar)

        yield display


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
