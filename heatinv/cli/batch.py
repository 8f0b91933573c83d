"""The command `run`, for many cases."""

import gc
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from heatinv.cli.exits import Outcome, explain, guarded
from heatinv.cli.no_answer import NO_ANSWER
from heatinv.cli.solving import beside, solve_into
from heatinv.errors import InputError
from heatinv.fit.checkpoint import Resumable
from heatinv.parallel import Ranks, all_arrive, patience

_STATUS_WORDS = {0: "done", 1: "fault", 2: "bad input", 3: "no result"}


def run_cases(
    paths: list[Path],
    output: Path | None,
    backend: str | None,
    strategy: str | None,
    allow_commands: bool,
    *,
    groups: int | None,
    resume: bool,
    samples: int | None = None,
) -> None:
    """Split the ranks into groups. Of n groups, each takes every n-th case."""
    with guarded() as world:
        folders = _folders(paths, output)
        group_count = min(groups or world.size, world.size, len(paths))
        group_number = world.rank * group_count // world.size
        group = world._detach(group_number)
        side_channel = group.comm.Dup() if group.size > 1 else None
        statuses = {}
        for index in range(group_number, len(paths), group_count):
            context = Resumable(group, allow_commands)
            work = partial(
                solve_into,
                folders[index],
                paths[index],
                context,
                backend,
                strategy,
                inverse=True,
                resume=resume,
                samples=samples,
            )
            outcome = _attempt(work, group, side_channel)
            statuses[index] = outcome.status
            if group.rank == 0:
                _print_outcome(paths[index], outcome)
            # A model's cycles hold memory and communicators, which all its ranks must free at the same point.
            del context, work
            gc.collect()
        if world.size > 1:
            all_arrive(world.comm)
        statuses = {index: status for share in world.gather(statuses) for index, status in share.items()}
        if world.rank == 0:
            _print_list(paths, folders, statuses)
    failures = set(statuses.values()) - {0}
    if failures:
        raise SystemExit(min(failures))


def _attempt(work: Callable[[], str], group: Ranks, side_channel: Any) -> Outcome:
    """The outcome of one case, the same on all the ranks of its group."""
    try:
        outcome = Outcome(0, work())
        if side_channel is not None:
            all_arrive(side_channel)
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        if side_channel is not None and not all_arrive(side_channel, patience(group)):
            # The rest of the group waits for this rank inside MPI, which only ending them all can break.
            raise
        outcome = explain(error)
    return next((other for other in group.gather(outcome) if other.status), outcome)


def _print_outcome(path: Path, outcome: Outcome) -> None:
    stream = sys.stderr if outcome.status else sys.stdout
    # In one piece, as other groups write too.
    stream.write(f"== {path}\n{outcome.message}\n\n")
    stream.flush()


def _print_list(paths: list[Path], folders: list[Path], statuses: dict[int, int]) -> None:
    print(f"{list(statuses.values()).count(0)} of {len(paths)} cases done")
    for index, status in sorted(statuses.items()):
        line = f"  {_STATUS_WORDS[status]:9}  {paths[index]}"
        print(line if status else f"{line} -> {folders[index]}")


def _folders(paths: list[Path], output: Path | None) -> list[Path]:
    """Under `output`, each case keeps its path from the folder that holds them all."""
    if output is None:
        folders = [beside(path) for path in paths]
    else:
        absolute = [Path(os.path.normpath(path.absolute())) for path in paths]
        common = Path(os.path.commonpath([path.parent for path in absolute]))
        folders = [output / path.parent.relative_to(common) / path.stem for path in absolute]
    owners: dict[str, Path] = {}
    for path, folder in zip(paths, folders, strict=True):
        for used in (folder, folder / NO_ANSWER):
            # Some file systems ignore letter case.
            place = os.path.realpath(used).casefold()
            if place in owners:
                raise InputError(
                    f"{owners[place]} and {path} would share the folder {used}. Leave one out, or rename it"
                )
            owners[place] = path
    return folders
