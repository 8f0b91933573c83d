"""The command `run`, for many cases."""

import gc
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from heatinv.cli.exits import all_arrive, explain, guarded, patience
from heatinv.cli.solving import beside, solve_into
from heatinv.errors import InputError
from heatinv.fit.checkpoint import Resumable
from heatinv.parallel import Ranks

_OUTCOMES = {0: "done", 1: "fault", 2: "bad input", 3: "no result"}


def run_cases(
    paths: list[Path],
    output: Path | None,
    backend: str | None,
    strategy: str | None,
    allow_commands: bool,
    *,
    groups: int | None,
    resume: bool,
) -> None:
    """The groups take the cases in turn, as cards are dealt."""
    with guarded() as world:
        folders = _folders(paths, output)
        count = min(groups or world.size, world.size, len(paths))
        number = world.rank * count // world.size
        group = world._detach(number)
        side = group.comm.Dup() if group.size > 1 else None
        statuses = {}
        for index in range(number, len(paths), count):
            context = Resumable(group, allow_commands)
            work = partial(
                solve_into, folders[index], paths[index], context, backend, strategy, inverse=True, resume=resume
            )
            statuses[index], words = _attempt(work, group, side)
            if group.rank == 0:
                stream = sys.stderr if statuses[index] else sys.stdout
                # In one piece, as other groups write too.
                stream.write(f"== {paths[index]}\n{words}\n\n")
                stream.flush()
            # A model's cycles hold memory and communicators, which all its ranks must free at the same point.
            del context, work
            gc.collect()
        if world.size > 1:
            all_arrive(world.comm)
        statuses = {index: status for share in world.gather(statuses) for index, status in share.items()}
        if world.rank == 0:
            print(f"{sum(not status for status in statuses.values())} of {len(paths)} cases done")
            for index, status in sorted(statuses.items()):
                print(f"  {_OUTCOMES[status]:9}  {paths[index]}" + ("" if status else f" -> {folders[index]}"))
    if failures := set(statuses.values()) - {0}:
        raise SystemExit(min(failures))


def _attempt(work: Callable[[], str], group: Ranks, side: object) -> tuple[int, str]:
    """The status and the words for one case, the same on all the ranks of its group."""
    try:
        outcome = 0, work()
        if side is not None:
            all_arrive(side)
    except (Exception, SystemExit) as error:
        if side is not None and not all_arrive(side, patience(group)):
            # The rest of the group waits for this rank inside MPI, which only ending them all can break.
            raise
        outcome = explain(error)
    return next((failed for failed in group.gather(outcome) if failed[0]), outcome)


def _folders(paths: list[Path], output: Path | None) -> list[Path]:
    """Under `output`, each case keeps its path from the folder that holds them all."""
    whole = [Path(os.path.normpath(path.absolute())) for path in paths]
    common = Path(os.path.commonpath([path.parent for path in whole]))
    if output is None:
        folders = [beside(path) for path in paths]
    else:
        folders = [output / path.parent.relative_to(common) / path.stem for path in whole]
    taken: dict[str, Path] = {}
    for path, folder in zip(paths, folders, strict=True):
        # Some file systems ignore letter case.
        if (place := os.path.realpath(folder).casefold()) in taken:
            raise InputError(f"{taken[place]} and {path} would share the folder {folder}. Leave one out, or rename it")
        taken[place] = path
    return folders
